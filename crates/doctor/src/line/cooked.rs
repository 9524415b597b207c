//! A tty that is not in raw mode, which shows in frames that are whole once its work is undone.

use std::collections::BTreeSet;

use tagwire_core::{Bytes, Direction, Frame, Sender, Severity};
use tagwire_spec::{Console, Description};

use super::{CONFUSION, DAMAGE, is_whole};
use crate::Cause;
use crate::diagnosis::{Evidence, Suspicion};
use crate::words::{counted, listed};

const CR: u8 = 0x0D;
const LF: u8 = 0x0A;
const XON: u8 = 0x11;
const XOFF: u8 = 0x13;
/// Longer runs of damaged bytes are not searched for a frame.
const LONGEST: usize = 34;

/// What a tty does to bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Habit {
    CrToLf,
    LfToCr,
    AddsCr,
    AddsLf,
    DropsFlowControl,
    EchoesCarets,
}

impl Habit {
    fn in_words(self) -> &'static str {
        match self {
            Habit::CrToLf => "CR (0D) became LF (0A)",
            Habit::LfToCr => "LF (0A) became CR (0D)",
            Habit::AddsCr => "a CR was put before LF (0A)",
            Habit::AddsLf => "an LF was put after CR (0D)",
            Habit::DropsFlowControl => "XON (11) or XOFF (13) was swallowed",
            Habit::EchoesCarets => "control codes were echoed as ^B and the like",
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct Cooked {
    /// The bytes of the damaged frames that came last in a row, which may be one frame in pieces.
    pieces: Bytes,
    pieces_from: Option<Sender>,
    is_explained: bool,
    incidents: u64,
    altered: Evidence,
    habits: BTreeSet<Habit>,
    /// The first byte of the reader's last frame.
    reply_start: u8,
}

impl Cooked {
    pub(super) fn observe(&mut self, frame: &Frame, is_mangled: bool) {
        let habit =
            tagwire_spec::reader(frame.protocol).and_then(|reader| match reader.console() {
                Some(console) => line_ending(console, frame),
                None if is_mangled => self.examine(reader, frame),
                None => None,
            });
        if !is_mangled {
            self.pieces_from = None;
        }
        if frame.from == Sender::Reader {
            self.reply_start = frame.bytes()[0];
        }
        if let Some(habit) = habit {
            self.habits.insert(habit);
            self.altered.add(frame);
        }
    }

    fn examine(&mut self, reader: &Description, frame: &Frame) -> Option<Habit> {
        if self.pieces_from.replace(frame.from) != Some(frame.from) || self.pieces.len() > LONGEST {
            self.pieces.clear();
            self.incidents += 1;
            self.is_explained = false;
        }
        self.pieces.extend_from_slice(frame.bytes());
        if self.is_explained || self.pieces.len() > LONGEST {
            return None;
        }
        let is_caret =
            frame.from == Sender::Host && self.pieces.starts_with(&[b'^', self.reply_start ^ 0x40]);
        let habit = if is_caret {
            Some(Habit::EchoesCarets)
        } else {
            undo(reader, &self.pieces)
        };
        self.is_explained = habit.is_some();
        habit
    }

    pub(super) fn suspect(&self) -> Option<Suspicion> {
        // One byte in 128 that noise swallows happens to be XON or XOFF.
        let count = self.altered.count;
        let is_pattern =
            count > 0 && 2 * count > self.incidents || count >= 3 && 5 * count >= self.incidents;
        is_pattern.then(|| {
            let habits = listed(self.habits.iter().map(|habit| habit.in_words().to_owned()));
            let message = format!("In {}, {habits}.", counted(count, "frame"));
            let severity = if self.incidents > 0 {
                Severity::Error
            } else {
                Severity::Warning
            };
            let suspicion = self.altered.suggests(Cause::CookedTty, severity, message);
            let suspicion = suspicion
                .explains(DAMAGE, 4 * count)
                .explains(CONFUSION, count);
            suspicion.explains(
                &[Cause::NoisyLine, Cause::DuplicateNode, Cause::SilentNode],
                2 * count + 2,
            )
        })
    }
}

/// What has changed the line's ending. A host that ends its lines with CR and LF does no harm.
fn line_ending(console: &Console, frame: &Frame) -> Option<Habit> {
    let from_reader = |habit| (frame.from == Sender::Reader).then_some(habit);
    match (console.line_end.as_bytes(), frame.bytes()) {
        ([CR], [.., CR, LF]) => from_reader(Habit::AddsLf),
        ([LF], [.., CR, LF]) => from_reader(Habit::AddsCr),
        ([CR], [.., last, LF]) if last.is_ascii_graphic() => Some(Habit::CrToLf),
        ([LF], [.., last, CR]) if last.is_ascii_graphic() => Some(Habit::LfToCr),
        _ => None,
    }
}

/// The habit without which these bytes would be a whole frame.
fn undo(reader: &Description, bytes: &[u8]) -> Option<Habit> {
    let mut bare = Bytes::from_slice(bytes);
    let mut next = bytes.iter().skip(1);
    bare.retain(|byte| next.next() != Some(&LF) || *byte != CR);
    match bytes {
        _ if bare.len() < bytes.len() && is_whole(reader, &bare) => Some(Habit::AddsCr),
        _ if mends_by_replacing(reader, bytes, LF, CR) => Some(Habit::CrToLf),
        _ if mends_by_replacing(reader, bytes, CR, LF) => Some(Habit::LfToCr),
        _ => mends_by_adding(reader, bytes).then_some(Habit::DropsFlowControl),
    }
}

/// Whether the frame is whole with `meant` in place of one `seen`, or of all.
fn mends_by_replacing(reader: &Description, bytes: &[u8], seen: u8, meant: u8) -> bool {
    let mut all = Bytes::from_slice(bytes);
    (0..bytes.len()).filter(|at| bytes[*at] == seen).any(|at| {
        let mut one = Bytes::from_slice(bytes);
        (one[at], all[at]) = (meant, meant);
        is_whole(reader, &one) || is_whole(reader, &all)
    })
}

/// Whether the frame is whole with one or two XON or XOFF more.
fn mends_by_adding(reader: &Description, bytes: &[u8]) -> bool {
    // A lone byte may make a valid frame with two more, but is far likelier to be anything else.
    if bytes.len() < 2 {
        return false;
    }
    let lost: [&[u8]; 5] = [&[XON], &[XOFF], &[XON, XON], &[XON, XOFF], &[XOFF, XOFF]];
    lost.iter().any(|lost| {
        (0..=bytes.len()).any(|at| {
            let mut mended = Bytes::from_slice(bytes);
            mended.insert_from_slice(at, lost);
            // A new first byte may be a length that fits by chance.
            is_whole(reader, &mended) && (at > 0 || is_plausible(reader, &mended))
        })
    })
}

/// True if `packet` is a request with a documented layout, or a reply that reports no failure.
fn is_plausible(reader: &Description, packet: &[u8]) -> bool {
    let header = reader
        .packets()
        .and_then(|it| it.header(packet, Direction::Reader));
    let is_ok = |code: i16| reader.status(None, code.into()).is_ok();
    reader.is_listed_request(packet) || header.is_some_and(|it| it.status.is_none_or(is_ok))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_habit_is_told_from_a_flipped_bit() {
        let undo = |bytes: &[u8]| undo(tagwire_spec::reader_named("rmxx1").unwrap(), bytes);
        assert_eq!(undo(&[0x03, 0x82, LF, 0x8C]), Some(Habit::CrToLf));
        assert_eq!(undo(&[0x03, 0x82, CR, 0x8B]), Some(Habit::LfToCr));
        assert_eq!(undo(&[0x03, 0x82, CR, LF, 0x8B]), Some(Habit::AddsCr));
        assert_eq!(undo(&[0x03, 0x82, 0x90]), Some(Habit::DropsFlowControl));
        assert_eq!(undo(&[0x03, 0x82, LF, 0x8A]), None);
    }
}
