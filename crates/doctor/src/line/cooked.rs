//! A tty that is not in raw mode, which shows in frames that are whole once its work is undone.

use std::collections::BTreeSet;

use tagwire_core::{Bytes, Frame, Protocol, Sender, Severity};

use super::{CONFUSION, DAMAGE, is_whole};
use crate::Cause;
use crate::diagnosis::{Evidence, Suspicion};
use crate::words::{counted, listed};

const CR: u8 = 0x0D;
const LF: u8 = 0x0A;
const XON: u8 = 0x11;
const XOFF: u8 = 0x13;
const OK: u8 = 0x00;
const EE_WRITE: u8 = 0x65;
/// No frame with a layout is longer.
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
        let habit = match frame.protocol {
            Protocol::Scotty => line_ending(frame),
            Protocol::Rmxx1 | Protocol::Vegas if is_mangled => self.examine(frame),
            _ => None,
        };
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

    fn examine(&mut self, frame: &Frame) -> Option<Habit> {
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
            undo(&self.pieces)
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

/// A Scotty line ends in CR alone. A host that adds an LF does no harm.
fn line_ending(frame: &Frame) -> Option<Habit> {
    match frame.bytes() {
        [.., CR, LF] => (frame.from == Sender::Reader).then_some(Habit::AddsLf),
        [.., last, LF] if last.is_ascii_graphic() => Some(Habit::CrToLf),
        _ => None,
    }
}

/// The habit without which these bytes would be a whole frame.
fn undo(bytes: &[u8]) -> Option<Habit> {
    let mut bare = Bytes::from_slice(bytes);
    let mut next = bytes.iter().skip(1);
    bare.retain(|byte| next.next() != Some(&LF) || *byte != CR);
    match bytes {
        _ if bare.len() < bytes.len() && is_whole(&bare) => Some(Habit::AddsCr),
        _ if mends_by_replacing(bytes, LF, CR) => Some(Habit::CrToLf),
        _ if mends_by_replacing(bytes, CR, LF) => Some(Habit::LfToCr),
        _ => mends_by_adding(bytes).then_some(Habit::DropsFlowControl),
    }
}

/// Whether the frame is whole with `meant` in place of one `seen`, or of all.
fn mends_by_replacing(bytes: &[u8], seen: u8, meant: u8) -> bool {
    let mut all = Bytes::from_slice(bytes);
    (0..bytes.len()).filter(|at| bytes[*at] == seen).any(|at| {
        let mut one = Bytes::from_slice(bytes);
        (one[at], all[at]) = (meant, meant);
        is_whole(&one) || is_whole(&all)
    })
}

/// Whether the frame is whole with one or two XON or XOFF more.
fn mends_by_adding(bytes: &[u8]) -> bool {
    // 02 11 13 has a right checksum, but a lone 02 is far likelier to be anything else.
    if bytes.len() < 2 {
        return false;
    }
    let lost: [&[u8]; 5] = [&[XON], &[XOFF], &[XON, XON], &[XON, XOFF], &[XOFF, XOFF]];
    // Neither checksum depends on the order of the bytes before it.
    let places = [1, bytes.len(), 0];
    // Only EEPROM data comes in frames whose length byte is XON or XOFF.
    let places = &places[..if matches!(bytes[0], OK | EE_WRITE) {
        3
    } else {
        2
    }];
    lost.iter().any(|lost| {
        places.iter().any(|&at| {
            let mut mended = Bytes::from_slice(bytes);
            mended.insert_from_slice(at, lost);
            is_whole(&mended)
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_habit_is_told_from_a_flipped_bit() {
        assert_eq!(undo(&[0x03, 0x82, LF, 0x8C]), Some(Habit::CrToLf));
        assert_eq!(undo(&[0x03, 0x82, CR, 0x8B]), Some(Habit::LfToCr));
        assert_eq!(undo(&[0x03, 0x82, CR, LF, 0x8B]), Some(Habit::AddsCr));
        assert_eq!(undo(&[0x03, 0x82, 0x90]), Some(Habit::DropsFlowControl));
        assert_eq!(undo(&[0x03, 0x82, LF, 0x8A]), None);
    }
}
