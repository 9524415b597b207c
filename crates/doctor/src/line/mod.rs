//! Faults of the serial line: its wiring, its noise, and the readers on it.

mod bus;
mod cooked;
mod echo;
mod garble;
mod noise;
mod outage;
mod taps;

use tagwire_core::{Code, Direction, Frame, Sender};
use tagwire_spec::Description;

use crate::Cause;
use crate::diagnosis::Suspicion;
use crate::exchange::Seen;

/// What damaged bytes are found to be, and what they do to the conversation.
const DAMAGE: &[Cause] = &[
    Cause::BadChecksum,
    Cause::BadLength,
    Cause::Truncated,
    Cause::Unframed,
    Cause::LineError,
    Cause::UnknownCommand,
    Cause::NoReply,
    Cause::UnexpectedReply,
    Cause::OutOfTurn,
];

/// What else is found when frames go missing or damage passes for another frame.
const CONFUSION: &[Cause] = &[
    Cause::ChecksumMode,
    Cause::CharDelay,
    Cause::OutOfOrder,
    Cause::UnverifiedWrite,
];

#[derive(Clone, Default)]
pub(crate) struct LineChecks {
    taps: taps::Taps,
    garble: garble::Garble,
    echo: echo::Echo,
    cooked: cooked::Cooked,
    noise: noise::Noise,
    outages: outage::Outages,
    bus: bus::Bus,
}

impl LineChecks {
    pub(crate) fn observe(&mut self, seen: &Seen) {
        let frame = seen.frame;
        self.outages.observe(seen);
        if frame.bytes().is_empty() {
            return self.noise.observe_event(frame);
        }
        let is_mangled = is_mangled(frame);
        let is_echo = self.echo.observe(frame);
        self.taps.observe(seen, is_mangled || is_echo);
        if is_echo {
            return;
        }
        self.garble.observe(seen, is_mangled);
        self.cooked.observe(frame, is_mangled);
        self.noise.observe(seen, is_mangled);
        self.bus.observe(seen, is_mangled);
    }

    pub(crate) fn suspect(&self, baud: Option<u32>, out: &mut Vec<Suspicion>) {
        let is_garbled = self.garble.suspect(baud, out);
        self.taps.suspect(out);
        out.extend(self.echo.suspect());
        out.extend(self.cooked.suspect());
        out.extend(self.outages.suspect());
        self.bus.suspect(out);
        if !is_garbled {
            self.noise.suspect(out);
        }
    }

    /// How many requests only tried whether a reader has that address.
    pub(crate) fn probes(&self) -> u64 {
        self.bus.probes()
    }
}

/// Whether the bytes are not those that were sent, as opposed to a mistake of the sender's.
pub(crate) fn is_mangled(frame: &Frame) -> bool {
    let bytes = frame.bytes();
    let Some(reader) = tagwire_spec::reader(frame.protocol) else {
        return frame.is_damaged();
    };
    match reader.console() {
        Some(console) => {
            let is_text = |byte: &u8| {
                byte.is_ascii_graphic()
                    || b" \r\n\t\x08\x7F".contains(byte)
                    || [console.abort, console.quiet, console.prompt].contains(&Some(*byte))
            };
            let is_own_mistake = frame.from == Sender::Host && !frame.has(Code::LineError);
            !bytes.iter().all(is_text) || frame.is_damaged() && !is_own_mistake
        }
        None if frame.has(Code::BadLength) => {
            frame.has(Code::LineError) || !is_whole(reader, bytes)
        }
        None => frame.is_damaged(),
    }
}

/// True if `bytes` are one packet, with the right length and the checksum of any mode.
fn is_whole(reader: &Description, bytes: &[u8]) -> bool {
    let mut frames = reader.candidates(bytes).frames.into_iter();
    frames.any(|(size, format)| {
        size == bytes.len() && format.check.is_some() && format.valid_modes(bytes) != 0
    })
}

/// Whether the request got no reply that it deserved: a reader drops one that the host dawdles over.
fn is_ignored(request: &Frame) -> bool {
    request.has(Code::NoReply) && !request.has(Code::CharDelay)
}

/// Which of the two directions, or the one shared wire, a frame was recorded on.
fn lane(frame: &Frame) -> usize {
    match (frame.recorded_as, frame.from) {
        (Direction::Unknown, _) | (_, Sender::Unknown | Sender::Tag) => 2,
        (_, Sender::Host) => 0,
        (_, Sender::Reader) => 1,
    }
}

/// Each [`lane`] in words.
const LANES: [&str; 3] = ["from the host", "from the reader", "on the wire"];
