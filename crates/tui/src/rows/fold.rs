//! Finds polling loops: rounds of frames that repeat, at about the same pace.

use std::collections::VecDeque;
use std::hash::{BuildHasher, Hash, Hasher};
use std::time::Duration;

use foldhash::quality::FixedState;
use tagwire_core::{Frame, Sender, Severity, Time, format};

/// The frames of the longest round: a bus of 32 readers with two exchanges each.
const MAX_ROUND: usize = 128;

/// Fewer rounds are easier to read as they are.
const MIN_ROUNDS: usize = 3;

/// A pause may be twice as long as the round before's, and this much more.
const PAUSE_SLACK: Duration = Duration::from_millis(500);

const WINDOW: usize = MAX_ROUND * MIN_ROUNDS;

/// The field of a protocol that numbers its frames.
const SEQUENCE: &str = "sequence";

/// Rounds that follow each other among the shown frames. The last may be unfinished.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Loop {
    pub(crate) first: u64,
    pub(crate) last: u64,
    /// The frame that is shown for the whole loop.
    pub(crate) representative: u64,
    /// That frame's index in its round.
    representative_index: u16,
    frames: u64,
    /// The frames of one round, and how many exchanges they make.
    pub(crate) period: u16,
    pub(crate) exchanges: u16,
}

impl Loop {
    pub(crate) fn rounds(&self) -> u64 {
        self.frames / u64::from(self.period)
    }

    /// How many frames follow the last repeat of the representative.
    pub(super) fn frames_after_representative(&self) -> usize {
        ((self.frames - 1 - u64::from(self.representative_index)) % u64::from(self.period)) as usize
    }
}

#[derive(Clone, Copy)]
struct RecentFrame {
    n: u64,
    /// True if it starts an exchange.
    leads: bool,
    latency: Duration,
    gap: Option<Duration>,
    /// Its rank as a representative: its finding, whether it names a tag, whether it is a reply.
    rank: (Option<Severity>, bool, bool),
}

#[derive(Default)]
pub(super) struct LoopDetector {
    loops: VecDeque<Loop>,
    /// True if the last loop may go on.
    is_open: bool,
    /// The latest frames, and apart from them, for speed, their fingerprints.
    seen: Vec<RecentFrame>,
    fingerprints: Vec<u64>,
}

impl LoopDetector {
    /// A frame that `stands_alone` is never folded.
    pub(super) fn push(&mut self, frame: &Frame, stands_alone: bool) {
        if self.seen.len() == 2 * WINDOW {
            self.seen.drain(..WINDOW);
            self.fingerprints.drain(..WINDOW);
        }
        self.fingerprints.push(fingerprint(frame, stands_alone));
        let is_answer = frame.from != Sender::Host && frame.caused_by.is_none();
        self.seen.push(RecentFrame {
            n: frame.n,
            leads: frame.request.is_none() && frame.caused_by.is_none(),
            latency: frame.latency.unwrap_or_default(),
            gap: frame.gap,
            rank: (frame.severity(), frame.field("id").is_some(), is_answer),
        });
        self.is_open = self.is_open && self.extend() || self.start();
    }

    /// True if a frame is like the one a round before it. A reply that is far slower is not.
    fn repeats(&self, at: usize, period: usize) -> bool {
        self.fingerprints[at] == self.fingerprints[at - period] && {
            let (own, earlier) = (self.seen[at].latency, self.seen[at - period].latency);
            own.abs_diff(earlier) <= own.min(earlier).saturating_add(3 * Time::JITTER)
        }
    }

    /// True if the pause before a frame is about as long as the one a round before it.
    fn keeps_pace(&self, at: usize, period: usize) -> bool {
        let pauses = self.seen[at].gap.zip(self.seen[at - period].gap);
        pauses.is_none_or(|(own, earlier)| {
            own.abs_diff(earlier) <= own.min(earlier).saturating_add(PAUSE_SLACK)
        })
    }

    /// Adds the newest frame to the last loop, or else ends that before the odd exchange.
    fn extend(&mut self) -> bool {
        let newest = self.seen.len() - 1;
        let period = self.loops.back().map_or(0, |open| usize::from(open.period));
        let is_alike = self.repeats(newest, period) && self.keeps_pace(newest, period);
        let Some(open) = self.loops.back_mut() else {
            return false;
        };
        if is_alike {
            (open.last, open.frames) = (self.seen[newest].n, open.frames + 1);
            return true;
        }
        let mut latest = self.seen.iter().rev().take(period + 1);
        let odd = latest
            .position(|seen| seen.leads)
            .filter(|_| open.exchanges > 0)
            .unwrap_or(0);
        (open.last, open.frames) = (self.seen[newest - odd - 1].n, open.frames - odd as u64);
        false
    }

    fn start(&mut self) -> bool {
        let longest = MAX_ROUND.min(self.seen.len() / MIN_ROUNDS);
        let Some(found) = (1..=longest).find_map(|period| self.loop_of(period)) else {
            return false;
        };
        // A round may itself hold short loops.
        let outside = self
            .loops
            .partition_point(|known| known.first < found.first);
        self.loops.truncate(outside);
        self.loops.push_back(found);
        true
    }

    /// The loop that the latest frames make, if they are enough rounds of this length.
    fn loop_of(&self, period: usize) -> Option<Loop> {
        let start = self.seen.len() - period * MIN_ROUNDS;
        // The pause before the first round is no part of the loop.
        let repeats =
            |at| self.repeats(at, period) && (at == start + period || self.keeps_pace(at, period));
        if !(start + period..self.seen.len()).rev().all(repeats) {
            return None;
        }
        let round = &self.seen[start..start + period];
        let (first, exchanges) = (round[0], round.iter().filter(|seen| seen.leads).count());
        let splits_another = self
            .around(first.n)
            .is_some_and(|known| known.first < first.n);
        if splits_another || exchanges > 0 && !first.leads {
            return None;
        }
        let (place, representative) = round
            .iter()
            .enumerate()
            .rev()
            .max_by_key(|(_, seen)| seen.rank)?;
        Some(Loop {
            first: first.n,
            last: self.seen.last()?.n,
            representative: representative.n,
            representative_index: place as u16,
            frames: (period * MIN_ROUNDS) as u64,
            period: period as u16,
            exchanges: exchanges as u16,
        })
    }

    /// The loop that reaches over frame `n`.
    pub(super) fn around(&self, n: u64) -> Option<Loop> {
        let place = self.loops.partition_point(|known| known.last < n);
        self.loops
            .get(place)
            .copied()
            .filter(|known| known.first <= n)
    }

    /// A loop that began before `n` keeps its count.
    pub(super) fn forget_before(&mut self, n: u64) {
        let gone = self.loops.partition_point(|known| known.last < n);
        self.loops.drain(..gone);
    }
}

/// Equal for frames that are alike.
fn fingerprint(frame: &Frame, stands_alone: bool) -> u64 {
    let mut hasher = FixedState::default().build_hasher();
    (frame.from, frame.source, frame.name).hash(&mut hasher);
    if frame.field(SEQUENCE).is_some() && format::wire_label(frame).is_none() {
        // Its number and its MAC change in each round, so it goes by what it says.
        (frame.node, frame.status, frame.bytes().len()).hash(&mut hasher);
        for field in frame.fields.iter().filter(|field| field.name != SEQUENCE) {
            (field.name, field.value.to_string()).hash(&mut hasher);
        }
    } else {
        frame.wire.hash(&mut hasher);
    }
    for finding in &frame.findings {
        (finding.code, finding.severity).hash(&mut hasher);
    }
    stands_alone.then_some(frame.n).hash(&mut hasher);
    hasher.finish()
}

#[cfg(test)]
mod tests {
    use tagwire_core::{Protocol, Wire};

    use super::*;

    /// A capital is a request, and any other letter a reply. Gives loops as `(round)count`.
    fn folded(letters: &str) -> String {
        let mut detector = LoopDetector::default();
        for (n, letter) in (1..).zip(letters.bytes()) {
            let mut frame = Frame::new(Protocol::Unknown, "", Sender::Host, Wire::bytes(&[letter]));
            (frame.n, frame.request) = (n, letter.is_ascii_lowercase().then_some(0));
            detector.push(&frame, false);
        }
        let (mut text, mut at) = (String::new(), 0);
        while at < letters.len() {
            let Some(found) = detector.around(at as u64 + 1) else {
                text.push_str(&letters[at..=at]);
                at += 1;
                continue;
            };
            let round = &letters[at..at + usize::from(found.period)];
            text.push_str(&format!("({round}){}", found.rounds()));
            at = found.last as usize;
        }
        text
    }

    #[test]
    fn the_odd_exchange_stands_out_whole() {
        assert_eq!(folded("AaAa"), "AaAa");
        assert_eq!(folded("aAaAaAaAaAxAaAaAa"), "a(Aa)4Ax(Aa)3");
        assert_eq!(folded("AaBbAaBbAaBbAaBxAa"), "(AaBb)3BxAa");
        assert_eq!(folded("AaAaAaAaa"), "(Aa)3Aaa");
    }

    #[test]
    fn replies_to_one_request_fold_too() {
        assert_eq!(folded("AaaaaaxB"), "A(a)5xB");
    }

    #[test]
    fn a_round_may_hold_a_shorter_loop() {
        assert_eq!(folded(&"AaAaAaAaBb".repeat(5)), "(AaAaAaAaBb)5");
    }

    #[test]
    fn a_long_loop_with_a_long_round_is_one() {
        let round: String = ('A'..='Z').flat_map(|request| [request, 'a']).collect();
        assert_eq!(folded(&round.repeat(100)), format!("({round})100"));
    }
}
