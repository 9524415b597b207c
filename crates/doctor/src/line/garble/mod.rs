//! Stretches in which nothing decodes, and the baud rate or polarity that would explain them.

mod guess;
mod speech;
mod uart;

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tagwire_core::{Code, Frame, Protocol, Severity, Time};

use super::{CONFUSION, DAMAGE, LANES, lane};
use crate::Cause;
use crate::diagnosis::{Evidence, Suspicion};
use crate::exchange::{Seen, console};
use crate::words::{counted, listed};
use guess::{Guess, PAUSE, Symbol};

/// How much of a stretch is kept to judge it by.
const SAMPLE: usize = 1024;
/// Bytes that come further apart than an adapter holds them back were not sent in one go.
const GAP: Duration = Duration::from_millis(18);
/// So many sound frames in a row end a stretch; garbage passes for one now and then.
const RECOVERY: u32 = 3;
/// Among sound traffic, fewer damaged frames in a row than this are a burst of noise.
const LONG_STRETCH: u64 = 30;

/// Damaged frames in a row. Its sample may hold secrets, and is never shown.
#[derive(Clone, Default)]
struct Stretch {
    frames: Evidence,
    bytes: u64,
    sample: Vec<Symbol>,
}

#[derive(Clone, Default)]
struct Lane {
    current: Stretch,
    longest: Stretch,
    sound_in_a_row: u32,
    sound_bytes: u64,
    /// The record, time and length of the last damaged piece.
    last: (u64, Option<Time>, u32),
}

impl Lane {
    fn add_sound(&mut self, frame: &Frame) {
        self.sound_bytes += frame.bytes().len() as u64;
        self.sound_in_a_row = self.sound_in_a_row.saturating_add(1);
        if self.sound_in_a_row == RECOVERY {
            let ended = std::mem::take(&mut self.current);
            if ended.bytes > self.longest.bytes {
                self.longest = ended;
            }
        }
    }

    fn add_damaged(&mut self, frame: &Frame, mut is_new_turn: bool) {
        let (stretch, mut bytes) = (&mut self.current, frame.bytes().iter());
        self.sound_in_a_row = 0;
        stretch.frames.add(frame);
        stretch.bytes += bytes.len() as u64;
        for piece in &frame.pieces {
            let Some(room) = SAMPLE.checked_sub(stretch.sample.len() + 1) else {
                break;
            };
            let (record, time, len) =
                std::mem::replace(&mut self.last, (piece.record, piece.time, piece.len));
            // A log of single bytes says nothing by where its records end.
            let is_new_burst = piece.record != record && piece.len.min(len) > 1;
            let has_paused = piece
                .time
                .zip(time)
                .map_or(is_new_burst, |(now, then)| now.since(then) > GAP);
            if (std::mem::take(&mut is_new_turn) || has_paused) && !stretch.sample.is_empty() {
                stretch.sample.push(PAUSE);
            }
            let own = bytes.by_ref().take(room.min(piece.len as usize));
            stretch.sample.extend(own.map(|byte| Symbol::from(*byte)));
        }
    }

    /// The longest stretch, if it is most of the lane or too long for a burst of noise.
    fn garbled(&self) -> Option<&Stretch> {
        let stretch = [&self.longest, &self.current]
            .into_iter()
            .max_by_key(|stretch| stretch.bytes)?;
        (stretch.frames.count >= LONG_STRETCH || stretch.bytes > 3 * self.sound_bytes)
            .then_some(stretch)
    }
}

/// The last sample that was judged, its baud rate, and the result.
type Judged = (Vec<Symbol>, Option<u32>, Vec<Guess>);

#[derive(Clone, Default)]
pub(super) struct Garble {
    lanes: [Lane; 3],
    last_lane: usize,
    /// Whether any protocol was recognised, or named by the user.
    has_protocol: bool,
    /// The frame in which the host changed the rate, after which the recording's is unknown.
    baud_change: Option<u64>,
    /// Guessing takes some milliseconds, and a monitor asks many times a second.
    judged: Arc<Mutex<Judged>>,
}

impl Garble {
    pub(super) fn observe(&mut self, seen: &Seen, is_mangled: bool) {
        let (frame, index) = (seen.frame, lane(seen.frame));
        let is_new_turn = std::mem::replace(&mut self.last_lane, index) != index;
        let is_nonsense = frame.has(Code::UnknownCommand)
            || console(frame).is_some()
                && frame.has(Code::UnexpectedReply)
                && frame.status.is_none();
        match is_mangled || is_nonsense {
            true => self.lanes[index].add_damaged(frame, is_new_turn),
            false => self.lanes[index].add_sound(frame),
        }
        self.has_protocol |= frame.protocol != Protocol::Unknown;
        if tagwire_host::new_baud(frame).is_some() {
            self.baud_change = Some(frame.n);
        }
    }

    /// Says whether it has explained the damage.
    pub(super) fn suspect(&self, baud: Option<u32>, out: &mut Vec<Suspicion>) -> bool {
        let garbled = || self.lanes.iter().filter_map(Lane::garbled);
        let evidence = Evidence::sum(garbled().map(|stretch| &stretch.frames));
        if evidence.count == 0 {
            return false;
        }
        let mut sample = Vec::new();
        for stretch in garbled() {
            sample.extend(steady_part(&stretch.sample));
            sample.push(PAUSE);
        }
        let baud = baud.filter(|_| self.baud_change.is_none());
        let extent = self.extent(garbled().map(|stretch| stretch.bytes).sum(), &evidence);
        let is_text = is_text(&sample);
        let guesses = if is_text {
            Vec::new()
        } else {
            self.guesses(sample, baud)
        };
        let mut found = Vec::new();
        if let Some(best) = guesses.first() {
            found.extend(
                best.is_inverted
                    .then(|| inversion(best, &evidence, &extent)),
            );
            found.extend(
                best.has_wrong_rate()
                    .then(|| self.wrong_rate(&guesses, baud, &evidence, &extent)),
            );
        }
        if found.is_empty() && !self.has_protocol {
            found.push(unexplained(is_text, &evidence, &extent));
        }
        let others = [
            Cause::SwappedTaps,
            Cause::OneDirection,
            Cause::Echo,
            Cause::CookedTty,
            Cause::LinkLost,
            Cause::DuplicateNode,
            Cause::SilentNode,
            Cause::BlockDelay,
        ];
        let (symptoms, is_explained) = ([DAMAGE, CONFUSION, &others].concat(), !found.is_empty());
        out.extend(
            found
                .into_iter()
                .map(|suspicion| suspicion.explains(&symptoms, u64::MAX)),
        );
        is_explained
    }

    fn guesses(&self, sample: Vec<Symbol>, baud: Option<u32>) -> Vec<Guess> {
        let mut judged = self.judged.lock().unwrap_or_else(PoisonError::into_inner);
        if (&judged.0, judged.1) != (&sample, baud) {
            let guesses = guess::guesses(&sample, baud);
            *judged = (sample, baud, guesses);
        }
        judged.2.clone()
    }

    /// What does not decode, in words.
    fn extent(&self, bytes: u64, evidence: &Evidence) -> String {
        let lanes = self.lanes.iter().zip(LANES);
        let directions: Vec<&str> = lanes
            .filter(|(lane, _)| lane.garbled().is_some())
            .map(|(_, direction)| direction)
            .collect();
        let direction = if let [only] = directions[..] {
            format!(" {only}")
        } else {
            String::new()
        };
        let start = match evidence.first_frame() {
            ..=2 => String::new(),
            frame => format!(", starting at frame {frame}"),
        };
        format!(
            "Nothing decodes in {}{direction}{start}.",
            counted(bytes, "byte")
        )
    }

    fn wrong_rate(
        &self,
        guesses: &[Guess],
        baud: Option<u32>,
        evidence: &Evidence,
        extent: &str,
    ) -> Suspicion {
        let Guess {
            line_rate,
            recorded_at,
            ref speech,
            default_rate,
            ..
        } = guesses[0];
        let mut message = format!(
            "{extent} They look like {speech} traffic at {line_rate} baud that was read at {recorded_at}."
        );
        match (self.baud_change, baud) {
            (Some(frame), _) => message += &format!(" The host changed the rate in frame {frame}."),
            (None, None) => {
                message += " The capture does not state its rate, so only the ratio of the two is measured."
            }
            (None, Some(_)) => {}
        }
        let mut rivals: Vec<u32> = guesses
            .iter()
            .filter(|guess| guess.has_wrong_rate())
            .map(|guess| guess.line_rate)
            .collect();
        rivals.retain(|rate| *rate != line_rate);
        rivals.sort_unstable();
        rivals.dedup();
        let otherwise = match &rivals[..] {
            [] => String::new(),
            _ => format!(
                " If that fails, try {}.",
                listed(rivals.iter().map(u32::to_string))
            ),
        };
        let advice = format!(
            "Record again with --baud {line_rate}.{otherwise} If the host cannot read the reader either, set both to the same rate; readers start at {default_rate}."
        );
        evidence
            .suggests(Cause::WrongBaud, Severity::Error, message)
            .advise(advice)
    }
}

/// The sample up to a length that only grows in steps, so that it is seldom judged anew.
fn steady_part(sample: &[Symbol]) -> &[Symbol] {
    match sample.len() {
        len @ 64.. => &sample[..len - len % (1 << len.ilog2())],
        _ => sample,
    }
}

/// Whether the sample is lines of plain text, which no wrong rate or polarity produces.
fn is_text(sample: &[Symbol]) -> bool {
    let has = |wanted: fn(&u8) -> bool| {
        sample
            .iter()
            .filter(|symbol| u8::try_from(**symbol).is_ok_and(|byte| wanted(&byte)))
            .count()
    };
    let plain = has(|byte| byte.is_ascii_graphic() || b" \r\n".contains(byte));
    20 * plain >= 19 * has(|_| true) && has(|byte| b"\r\n".contains(byte)) > 0
}

fn inversion(best: &Guess, evidence: &Evidence, extent: &str) -> Suspicion {
    let message = format!(
        "{extent} They look like {} traffic with high and low exchanged.",
        best.speech
    );
    evidence.suggests(Cause::InvertedLine, Severity::Error, message)
}

fn unexplained(is_text: bool, evidence: &Evidence, extent: &str) -> Suspicion {
    let (reason, advice) = match is_text {
        true => (
            "They are plain text, so the rate and the wiring are right, but the protocol is none that tagwire knows.",
            "Check that this is the reader's port; `tagwire protocols` lists what is decoded.",
        ),
        false => (
            "No baud rate or polarity makes them look like a known protocol.",
            "Check that the tap's ground is connected, since an open input picks up noise, and that the line uses 8N1. \
             If the reader is of a known kind, record for longer or name it with --protocol.",
        ),
    };
    evidence
        .suggests(
            Cause::Unframed,
            Severity::Error,
            format!("{extent} {reason}"),
        )
        .advise(advice)
}
