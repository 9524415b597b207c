//! Tells from a sample of each wire's traffic which wires belong together, and who talks on them.

use std::time::Duration;

use tagwire_core::{Chunk, Code, Direction, Event, Frame, Protocol, Record, Role, Time};
use tagwire_host::{Dissector, Options};

/// Two probes on one signal see a start bit this close together; an echo comes a byte later.
const SAME_MOMENT_NANOS: i64 = 40_000;

/// Some of a wire's records.
pub(super) struct Sample(pub(super) Vec<Record>);

impl Sample {
    fn chunks(&self) -> impl Iterator<Item = &Chunk> {
        self.0.iter().filter_map(|record| match record {
            Record::Chunk(chunk) => Some(chunk),
            Record::Event(_) => None,
        })
    }

    /// True if the user or the file has said that it carries `direction`.
    fn carries(&self, direction: Direction) -> bool {
        self.chunks().any(|chunk| chunk.direction == direction)
    }

    /// True if all of this sample's bytes are in `other` too, as on the two wires of RS-485.
    pub(super) fn is_within(&self, other: &Sample) -> bool {
        let others: Vec<&Chunk> = other.chunks().collect();
        let is_shared = |chunk: &Chunk| {
            let at = |nanos| chunk.time.map(|time: Time| time.shifted(nanos));
            let first = others.partition_point(|it| it.time < at(-SAME_MOMENT_NANOS));
            let mut near =
                (others[first..].iter()).take_while(|it| it.time <= at(SAME_MOMENT_NANOS));
            chunk.direction == Direction::Unknown && near.any(|it| it.bytes == chunk.bytes)
        };
        self.chunks().next().is_some() && self.chunks().all(is_shared)
    }

    /// Returns this wire's direction and a score, if it and `other` are the two sides of one line.
    pub(super) fn side_beside(
        &self,
        other: &Sample,
        options: Options,
    ) -> Option<(Direction, usize)> {
        let stated =
            |sample: &Sample| [Direction::Host, Direction::Reader].map(|it| sample.carries(it));
        let side = match (stated(self), stated(other)) {
            ([true, false], [false, true]) => return Some((Direction::Host, usize::MAX)),
            ([false, true], [true, false]) => return Some((Direction::Reader, usize::MAX)),
            ([false, false], [false, false]) => None,
            ([true, false], [false, false]) | ([false, false], [false, true]) => {
                Some(Direction::Host)
            }
            ([false, true], [false, false]) | ([false, false], [true, false]) => {
                Some(Direction::Reader)
            }
            _ => return None,
        };
        let tried = side.unwrap_or(Direction::Host);
        let together = Trial::run(&[(self, tried), (other, tried.opposite())], options);
        let alone = |sample| Trial::run(&[(sample, Direction::Unknown)], options).answers;
        let found = match together.is_swapped {
            true => tried.opposite(),
            false => tried,
        };
        if together.answers < alone(self) + alone(other) {
            return None;
        }
        // A line on which every reply is damaged is the one that most needs looking at.
        let reversed = || Trial::run(&[(self, tried.opposite()), (other, tried)], options);
        match together.answers {
            // Either side of a generic line passes for the host, but a reply follows sooner than a request.
            0 if side.is_none() && together.takes_turns && together.generic_latency.is_some() => {
                let is_reversed = reversed()
                    .generic_latency
                    .is_some_and(|it| Some(it) < together.generic_latency);
                Some((if is_reversed { tried.opposite() } else { tried }, 0))
            }
            0 if together.takes_turns => Some((side.unwrap_or(found), 0)),
            0 if side.is_none() && reversed().takes_turns => Some((tried.opposite(), 0)),
            0 => None,
            answers => Some((side.unwrap_or(found), answers)),
        }
    }
}

/// Gives `record` a direction, unless it has one.
pub(super) fn assign_direction(record: &mut Record, side: Direction) {
    let (Record::Chunk(Chunk { direction, .. }) | Record::Event(Event { direction, .. })) = record;
    if *direction == Direction::Unknown {
        *direction = side;
    }
}

/// How well some wires read as one line.
struct Trial {
    /// Valid replies to requests.
    answers: usize,
    /// True if most frames are valid requests and their replies, damaged or not.
    takes_turns: bool,
    is_swapped: bool,
    /// The median latency, if the line is generic.
    generic_latency: Option<Duration>,
}

impl Trial {
    fn run(wires: &[(&Sample, Direction)], options: Options) -> Trial {
        let mut records = Vec::new();
        for &(sample, side) in wires {
            let known = records.len();
            records.extend_from_slice(&sample.0);
            records[known..]
                .iter_mut()
                .for_each(|it| assign_direction(it, side));
        }
        records.sort_by_key(Record::time);
        let (mut dissector, mut frames) = (Dissector::new(options), Vec::new());
        records
            .iter()
            .for_each(|it| dissector.push(it, &mut frames));
        dissector.finish(&mut frames);
        let is_valid = |frame: &Frame| !frame.is_damaged() && !frame.has(Code::UnknownCommand);
        let is_reply = |frame: &&Frame| {
            let request = frame.request.and_then(|n| frames.get(n as usize - 1));
            !frame.is_echo() && frame.role != Role::Unframed && request.is_some_and(is_valid)
        };
        let replies = || frames.iter().filter(is_reply);
        // Any message answers another, so only strict turns show two generic wires to be one line.
        let is_generic = |frame: &Frame| frame.protocol == Protocol::Generic;
        let mut latencies = Vec::from_iter(
            replies()
                .filter(|it| is_generic(it))
                .filter_map(|it| it.latency),
        );
        latencies.sort_unstable();
        let described = || replies().filter(|it| !is_generic(it));
        let requests = frames.iter().filter(|it| it.role == Role::Request).count();
        let alternates = latencies.len() >= 3
            && 10 * latencies.len() >= 8 * requests
            && 4 * latencies.len() > frames.len();
        Trial {
            answers: described().filter(|reply| is_valid(reply)).count(),
            takes_turns: alternates || 4 * described().count() > frames.len(),
            generic_latency: latencies.get(latencies.len() / 2).copied(),
            is_swapped: dissector.detection().is_some_and(|it| it.swapped),
        }
    }
}
