//! A block a frame: each field beside its place and its bytes or bits.

use std::ops::Range;

use tagwire_core::tree::{Item, items};
use tagwire_core::{CaptureInfo, Field, Frame, Wire};

use super::Layout;
use super::clock::Clock;
use super::style::{
    Ansi, Painter, offset_label, push_bits_of_byte, push_left, push_spaces, push_value,
};
use super::text::Text;

const INDENT: usize = 8;
const LABEL_WIDTH: usize = 27;
const VALUE_WIDTH: usize = 21;

pub(super) struct Tree {
    heading: Text,
    painter: Painter,
    /// The frame's hex digits or bits, masked.
    wire: String,
}

impl Tree {
    pub(super) fn new(clock: Clock, painter: Painter) -> Tree {
        Tree {
            heading: Text::new(clock, painter),
            painter,
            wire: String::new(),
        }
    }

    /// Bytes in pairs of digits, bits in one run.
    fn push_wire(&self, out: &mut String, frame: &Frame, positions: Range<usize>) {
        if matches!(frame.wire, Wire::Bits(_)) {
            return out.push_str(self.wire.get(positions).unwrap_or(""));
        }
        let pairs = positions.map_while(|byte| self.wire.get(byte * 2..byte * 2 + 2));
        for (index, pair) in pairs.enumerate() {
            out.extend([if index > 0 { " " } else { "" }, pair]);
        }
    }

    fn push_field(&self, out: &mut String, frame: &Frame, field: &Field) {
        let depth = if field.detail { 2 } else { 0 };
        push_spaces(out, INDENT + depth);
        push_left(out, field.name, LABEL_WIDTH - depth);
        out.push(' ');
        let value_start = out.len();
        push_value(out, &field.value);
        let (bits, positions) = (field.span.bit_range(), frame.positions(field));
        if !bits.is_empty() {
            let value_width = out[value_start..].chars().count();
            push_spaces(out, VALUE_WIDTH.saturating_sub(value_width) + 1);
            self.painter.with(Ansi::DIM, out, |out| {
                push_left(out, &offset_label(&positions), 9);
                out.push(' ');
                match frame.wire {
                    Wire::Bytes(_) if bits.len() < 8 && positions.len() == 1 => {
                        push_bits_of_byte(out, frame, bits);
                    }
                    _ => self.push_wire(out, frame, positions),
                }
            });
        }
        out.push('\n');
    }
}

fn row(out: &mut String, label: &str, push_value: impl FnOnce(&mut String)) {
    push_spaces(out, INDENT);
    push_left(out, label, LABEL_WIDTH + 1);
    push_value(out);
    out.push('\n');
}

impl Layout for Tree {
    fn push(&mut self, out: &mut String, frame: &Frame, info: &CaptureInfo) {
        self.wire.clear();
        frame.push_wire_text(&mut self.wire);
        self.heading.push_start(out, frame, info);
        out.push('\n');
        if !self.wire.is_empty() {
            let is_air = matches!(frame.wire, Wire::Bits(_));
            row(out, if is_air { "bits" } else { "raw" }, |out| {
                self.push_wire(out, frame, 0..self.wire.len());
            });
        }
        for item in items(frame, info) {
            match item {
                Item::Field(field) => self.push_field(out, frame, field),
                Item::Status(status) => row(out, item.label(), |out| {
                    self.painter.push_status(out, status)
                }),
                _ => row(out, item.label(), |out| item.push_value(out)),
            }
        }
        for finding in &frame.findings {
            push_spaces(out, INDENT);
            self.painter.push_finding(out, finding);
            out.push('\n');
        }
        for comment in &frame.comments {
            push_spaces(out, INDENT);
            self.painter.push_comment(out, comment);
            out.push('\n');
        }
    }
}
