//! What goes to the clipboard. It is masked and escaped as on the screen.

use tagwire_core::{Frame, Severity, Wire};
use tagwire_doctor::format::counted;

use super::{Effect, Monitor, Pane, View};
use crate::text::Clock;
use crate::tree::{self, RowKind};

/// Terminals drop or cut a longer text.
const MAX_LEN: usize = 64 << 10;

impl Monitor {
    /// Copies the frame, the field or the bytes, whichever has the focus.
    pub(super) fn copy_chosen(&mut self) {
        let Some(frame) = self.frame_to_copy() else {
            return;
        };
        match self.focus {
            Pane::Bytes => self.copy_bytes(),
            Pane::Fields => {
                let chosen = self
                    .tree_rows()
                    .into_iter()
                    .nth(self.scroll(Pane::Fields).cursor);
                if let Some(row) = chosen {
                    self.copy(
                        "the value",
                        row.whole.map_or(row.value, |it| it.to_string()),
                    );
                }
            }
            _ => self.copy(&format!("frame {}", frame.n), self.frame_as_text(&frame)),
        }
    }

    pub(super) fn copy_bytes(&mut self) {
        let Some(frame) = self.frame_to_copy() else {
            return;
        };
        let what = match &frame.wire {
            Wire::Bytes(bytes) => counted(bytes.len() as u64, "byte"),
            Wire::Bits(bits) => counted(bits.len() as u64, "bit"),
        };
        self.copy(&what, wire_as_text(&frame));
    }

    fn frame_to_copy(&mut self) -> Option<std::rc::Rc<Frame>> {
        let is_listed = matches!(self.focus.view(), View::Frames | View::Signal);
        let frame = self.selected().filter(|_| is_listed);
        if frame.is_none() {
            self.say(Severity::Note, "Choose a frame to copy.");
        }
        frame
    }

    fn frame_as_text(&self, frame: &Frame) -> String {
        let clock = if self.clock == Clock::Absolute {
            Clock::Absolute
        } else {
            Clock::Relative
        };
        let time = clock.format(frame.time, self.capture.info(), 6);
        let mut lines = vec![format!("{} {time} {} {}", frame.n, frame.from, frame.name)];
        for row in tree::tree_rows(frame, &self.capture, MAX_LEN) {
            match (row.kind, row.label) {
                (RowKind::Explanation, _) | (_, "name") => {}
                (_, "") => lines.push(format!("  {}", row.value)),
                (_, label) => lines.push(format!("  {label}: {}", row.value)),
            }
        }
        let label = if matches!(frame.wire, Wire::Bits(_)) {
            "bits"
        } else {
            "raw"
        };
        lines.push(format!("  {label}: {}", wire_as_text(frame)));
        lines.join("\n")
    }

    fn copy(&mut self, what: &str, text: String) {
        if text.is_empty() {
            return self.say(Severity::Note, "There is nothing to copy.");
        } else if text.len() > MAX_LEN {
            return self.say(
                Severity::Warning,
                "That is too long for the clipboard: s saves it.",
            );
        }
        self.effects.push(Effect::Copy(text));
        self.say(
            Severity::Note,
            format!("Sent {what} to the terminal's clipboard."),
        );
    }
}

/// Bytes as hex with spaces, or bits without.
fn wire_as_text(frame: &Frame) -> String {
    let digits = frame.wire_text();
    match frame.wire {
        Wire::Bits(_) => digits,
        Wire::Bytes(_) => {
            let pairs = (0..digits.len()).step_by(2).map(|at| &digits[at..at + 2]);
            pairs.collect::<Vec<_>>().join(" ")
        }
    }
}
