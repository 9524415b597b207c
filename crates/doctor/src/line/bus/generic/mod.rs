//! Finds requests, replies and damage on a line whose protocol has no description.
//!
//! Nothing says which frames are valid, but a polled bus repeats itself. The start of the traffic
//! shows each reader's poll and usual reply. These are then found in the bytes however they were
//! chunked, and what lies between is judged by its likeness to them.

mod pattern;

use std::collections::HashMap;
use std::time::Duration;

use tagwire_core::{Frame, Sender};

use super::shape::{Shape, is_glitch, is_stray};
use super::transmission::{BEYOND_JITTER, Damaged, Kind, Reply, Request, Stamp, Transmission};
use pattern::{Address, Pattern};

/// The pattern is learnt from this many bytes, or else from the next, a few times over.
const LEARNING_BYTES: usize = 8192;
const MOST_ATTEMPTS: u8 = 4;
/// On one wire, a chunk starts a burst if it comes this much later than its bytes take at 9600 baud.
const PAUSE: Duration = Duration::from_micros(2500);
const BYTE_TIME: Duration = Duration::from_micros(1100);
/// A place in the bytes is known by this many on each side.
const CONTEXT: usize = 4;
/// On one wire, this many bytes are held back, since a frame may go on in the next message.
const HELD_BACK: usize = 128;

/// When and how a byte came.
#[derive(Clone, Copy)]
struct Arrival {
    stamp: Stamp,
    starts_burst: bool,
}

/// Cuts the messages of an unknown protocol into transmissions. Its bytes are never shown.
#[derive(Clone, Default)]
pub(super) struct Segmenter {
    bytes: Vec<u8>,
    arrivals: Vec<Arrival>,
    pattern: Option<Pattern>,
    attempts: u8,
    /// True if the last transmission was a poll or a usual reply.
    follows_known: bool,
    /// The reader that was polled last, and whether anything has come from it since.
    polled: Option<usize>,
    is_answered: bool,
    /// True if what came bore its address.
    has_own_reply: bool,
    /// The reader that was polled before, if it did not answer.
    unanswered: Option<usize>,
}

type Sink<'a> = &'a mut dyn FnMut(&Transmission);

impl Segmenter {
    pub(super) fn push(&mut self, frame: &Frame, sink: Sink) {
        let whole = Stamp::of(frame);
        if frame.bytes().is_empty() {
            self.drain(0, sink);
            return emit(Kind::Interruption, &[], whole, sink);
        }
        self.bytes.extend(frame.bytes());
        for (index, piece) in frame.pieces.iter().enumerate() {
            let stamp = Stamp {
                start: piece.time,
                end: piece.time,
                record: (frame.source, piece.record),
                ..whole
            };
            let pause = self
                .arrivals
                .last()
                .and_then(|last| stamp.pause_after(&last.stamp));
            let starts_burst = match whole.tap {
                Some(_) => index == 0,
                None => pause.is_none_or(|it| it > PAUSE + BYTE_TIME * piece.len.min(2)),
            };
            let arrival = |at| Arrival {
                stamp,
                starts_burst: starts_burst && at == 0,
            };
            self.arrivals.extend((0..piece.len).map(arrival));
        }
        self.arrivals.resize(
            self.bytes.len(),
            Arrival {
                stamp: whole,
                starts_burst: false,
            },
        );
        if self.bytes.len()
            >= if self.pattern.is_some() {
                4 * HELD_BACK
            } else {
                LEARNING_BYTES
            }
        {
            self.learn();
            self.drain(HELD_BACK, sink);
        }
    }

    pub(super) fn finish(&mut self, sink: Sink) {
        self.learn();
        self.drain(0, sink);
    }

    /// Gives out what came before a hole. Too few bytes to learn from cost no attempt.
    pub(super) fn cut(&mut self, sink: Sink) {
        if self.pattern.is_some() || self.attempts >= MOST_ATTEMPTS {
            self.drain(0, sink);
        } else if !self.bytes.is_empty() {
            self.finish(sink);
            self.attempts -= 1;
        }
    }

    /// What a diagnosis that names addresses rests on.
    pub(super) fn caveat(&self) -> Option<String> {
        let place = match self.pattern.as_ref()?.address? {
            Address::Byte(at) => format!("byte {}", at + 1),
            Address::Digits(at) => format!("the hex number at character {}", at + 1),
        };
        Some(format!(
            "The protocol is unknown, so {place} of the polls is taken for the address."
        ))
    }

    /// Where the burst ends that the byte at `start` is in.
    fn burst_end(&self, start: usize) -> usize {
        (start + 1..self.bytes.len())
            .find(|at| self.arrivals[*at].starts_burst)
            .unwrap_or(self.bytes.len())
    }

    /// Where frames start. An adapter's timer cuts one wire's bytes anywhere, but far more often at
    /// a pause, so each place is judged by all that have the same bytes around them.
    fn frame_starts(&self) -> impl Iterator<Item = usize> {
        let context = |at: usize| self.bytes.get(at.checked_sub(CONTEXT)?..at + CONTEXT);
        let mut counts = HashMap::<_, (usize, usize)>::new();
        for (at, arrival) in self.arrivals.iter().enumerate() {
            let (starts, all) = counts.entry(context(at)).or_default();
            (*starts, *all) = (*starts + usize::from(arrival.starts_burst), *all + 1);
        }
        (0..self.bytes.len()).filter(move |at| match counts[&context(*at)] {
            (starts, all) if all >= 10 && self.arrivals[*at].stamp.tap.is_none() => {
                5 * starts > all
            }
            _ => self.arrivals[*at].starts_burst,
        })
    }

    /// True if the line was idle before the byte at `at`, however an adapter has batched it.
    fn follows_pause(&self, at: usize) -> bool {
        match self.arrivals.get(at.saturating_sub(1)..=at) {
            Some([last, next]) if next.stamp.tap.is_none() => next
                .stamp
                .pause_after(&last.stamp)
                .is_none_or(|it| it > BEYOND_JITTER),
            _ => true,
        }
    }

    fn learn(&mut self) {
        if self.pattern.is_none() && self.attempts < MOST_ATTEMPTS {
            self.attempts += 1;
            let starts = Vec::from_iter(self.frame_starts().chain([self.bytes.len()]));
            let burst = |it: &[usize]| (&self.bytes[it[0]..it[1]], self.arrivals[it[0]].stamp.tap);
            let mut bursts = Vec::from_iter(starts.windows(2).map(burst));
            // Stray bytes of their own would come between a poll and its reply.
            bursts.retain(|(bytes, _)| !is_stray(bytes));
            self.pattern = Pattern::learn(&bursts);
        }
    }

    /// The length of the poll or the usual reply that starts at `at`, if one does.
    fn known_frame(&self, pattern: &Pattern, at: usize) -> Option<usize> {
        let tap = self.arrivals.get(at)?.stamp.tap;
        let polls = pattern
            .stations
            .iter()
            .map(|it| &it.poll)
            .filter(|_| tap != Some(Sender::Reader));
        // A cut reply is a part of other frames too.
        let whole = pattern
            .stations
            .iter()
            .filter(|it| it.cut.is_none() && tap != Some(Sender::Host));
        let frames = polls.chain(whole.filter_map(|it| it.usual_reply.as_ref()));
        let is_here = |frame: &&tagwire_core::Bytes| {
            self.bytes[at..].starts_with(frame)
                && self.arrivals[at + frame.len() - 1].stamp.tap == tap
        };
        frames.filter(is_here).map(|it| it.len()).max()
    }

    /// Gives out the transmissions that start before the last `kept` bytes.
    fn drain(&mut self, kept: usize, sink: Sink) {
        let (pattern, mut start) = (self.pattern.take(), 0);
        while start + kept < self.bytes.len() {
            let known = |at| self.known_frame(pattern.as_ref()?, at);
            let burst_end = self.burst_end(start);
            let end = match known(start) {
                Some(len) => start + len,
                None => (start + 1..burst_end)
                    .find(|at| known(*at).is_some())
                    .unwrap_or(burst_end),
            };
            let stamp = Stamp {
                end: self.arrivals[end - 1].stamp.end,
                ..self.arrivals[start].stamp
            };
            let is_whole = (self.follows_known || self.follows_pause(start))
                && (self.follows_pause(end) || known(end).is_some());
            self.follows_known = known(start).is_some();
            let bytes = self.bytes[start..end].to_vec();
            let kind = match &pattern {
                Some(pattern) => self.classify(pattern, &bytes, stamp.tap, is_whole),
                None => by_tap(stamp.tap),
            };
            emit(kind, &bytes, stamp, sink);
            start = end;
        }
        self.bytes.drain(..start);
        self.arrivals.drain(..start);
        self.pattern = pattern;
    }

    /// Unless `is_whole`, the bytes may be only a part of what was sent in one go.
    fn classify(
        &mut self,
        pattern: &Pattern,
        bytes: &[u8],
        tap: Option<Sender>,
        is_whole: bool,
    ) -> Kind {
        let stations = &pattern.stations;
        let damaged = |from, shape| {
            Kind::Damaged(Damaged {
                from,
                shape: Some(shape),
                is_redacted: false,
            })
        };
        let may_be_request = tap != Some(Sender::Reader);
        if let Some(at) = stations
            .iter()
            .position(|it| it.poll[..] == *bytes)
            .filter(|_| may_be_request)
        {
            self.unanswered = self.polled.replace(at).filter(|_| !self.is_answered);
            (self.is_answered, self.has_own_reply) = (false, false);
            return Kind::Request(Request {
                node: stations[at].node,
                name: "the poll",
                needs_reply: pattern.is_answered,
                waits: !pattern.is_answered,
                ..Request::default()
            });
        }
        if is_stray(bytes) && (is_whole || self.polled.is_some() && !self.is_answered) {
            return damaged(tap.unwrap_or(Sender::Reader), Shape::Stray);
        }
        let is_readers_turn = tap.map_or(!self.is_answered, |it| it == Sender::Reader);
        let polled = self.polled.map(|at| &stations[at]);
        let usual = polled.and_then(|it| it.usual_reply.as_ref());
        let is_usual = usual.is_some_and(|it| it[..] == *bytes);
        let damage = |sent: &[u8]| {
            pattern
                .damage(bytes, sent)
                .filter(|_| is_whole || bytes.len() >= sent.len())
        };
        let as_poll = stations.iter().filter_map(|it| damage(&it.poll)).min();
        let as_reply = match polled.and_then(|it| it.cut) {
            Some(cut) => is_usual.then_some(cut),
            None => usual.and_then(|it| damage(it)),
        };
        if let Some(shape) = as_reply.filter(|_| is_readers_turn) {
            self.is_answered = true;
            return damaged(Sender::Reader, shape);
        }
        if let Some(shape) = as_poll.filter(|it| may_be_request && *it <= Shape::BitFlip) {
            return damaged(Sender::Host, shape);
        }
        let unstrayed = &bytes[usize::from(is_glitch(bytes[0]))..];
        let replier = pattern.replier(bytes).or(pattern.replier(unstrayed));
        let reply = |at: Option<usize>, answers_last| {
            Kind::Reply(Reply {
                node: at.and_then(|at| stations[at].node),
                answers_last,
                ..Reply::default()
            })
        };
        let is_own = is_usual || replier.is_some() && replier == self.polled;
        let is_second = self.has_own_reply;
        self.has_own_reply |= is_own;
        let is_of_other = replier.is_some() && replier != self.polled;
        let is_known_reply = || {
            stations
                .iter()
                .any(|it| it.usual_reply.as_ref().is_some_and(|it| it[..] == *bytes))
        };
        match () {
            _ if tap == Some(Sender::Host) => self.command(pattern, bytes),
            _ if is_of_other && (replier == self.unanswered || is_known_reply()) => {
                reply(replier, false)
            }
            // The next poll and this reply have met.
            _ if is_of_other && !self.is_answered && tap.is_none() => {
                damaged(Sender::Reader, Shape::Garbled)
            }
            _ if !std::mem::replace(&mut self.is_answered, true) => reply(self.polled, true),
            _ if is_usual && pattern.address.is_some() => reply(self.polled, !is_second),
            _ if tap.is_none() && pattern.station_of(bytes).is_some() => {
                self.command(pattern, bytes)
            }
            _ => Kind::Other,
        }
    }

    /// A request that is no poll. Nothing says whether it gets a reply.
    fn command(&mut self, pattern: &Pattern, bytes: &[u8]) -> Kind {
        let station = pattern.station_of(bytes);
        if station.is_none() && pattern.address.is_some() {
            return Kind::Other;
        }
        (self.polled, self.is_answered) = (station.or(Some(0)), false);
        Kind::Request(Request {
            node: station.and_then(|at| pattern.stations[at].node),
            name: "a request other than the poll",
            ..Request::default()
        })
    }
}

/// What bytes are if no pattern is known. That is enough to see the host stall.
fn by_tap(tap: Option<Sender>) -> Kind {
    match tap {
        Some(Sender::Host) => Kind::Request(Request {
            waits: true,
            ..Request::default()
        }),
        Some(_) => Kind::Reply(Reply {
            answers_last: true,
            ..Reply::default()
        }),
        None => Kind::Other,
    }
}

fn emit(kind: Kind, bytes: &[u8], stamp: Stamp, sink: Sink) {
    sink(&Transmission {
        kind,
        bytes,
        stamp,
        reader: None,
    });
}
