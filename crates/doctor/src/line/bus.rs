//! Readers that are silent, doubled or slow.

use std::collections::BTreeMap;
use std::time::Duration;

use tagwire_core::{Frame, Sender, Severity, StatusClass, Time};

use super::{CONFUSION, DAMAGE};
use crate::Cause;
use crate::diagnosis::{Candidate, Evidence};
use crate::exchange::{PairedFrame, console, is_orphan};
use crate::format::{self, counted, duration, listed, rate, share};

/// Fewer symptoms than this are chance.
const ENOUGH: u64 = 3;
/// A reader that has answered is silent once it misses this many turns that others take.
const MISSED_TURNS: u64 = 5;
/// Two readers that take the same request answer within this time of each other.
const TOGETHER: Duration = Duration::from_millis(100);

#[derive(Clone, Default)]
struct Node {
    asked: u64,
    answered: u64,
    /// The requests that it has left unanswered since its last reply.
    silence: Evidence,
    /// How many times in that silence another reader answered in between.
    missed_turns: u64,
    /// How many replies the whole bus had given at its last unanswered request.
    replies_then: u64,
    past_silences: Evidence,
    /// Every request that it has left unanswered.
    missed: Evidence,
    second_replies: Evidence,
    collisions: Evidence,
    timed: u64,
    slow: Evidence,
    slowest: Duration,
}

impl Node {
    fn miss(&mut self, request: &Frame, replies: u64) {
        self.silence.add(request);
        self.missed.add(request);
        self.missed_turns +=
            u64::from(std::mem::replace(&mut self.replies_then, replies) != replies);
    }

    fn answer(&mut self) {
        if self.missed_turns >= MISSED_TURNS {
            self.past_silences.merge(&self.silence);
        }
        self.answered += 1;
        self.missed_turns = 0;
        self.silence.clear();
    }

    fn is_silent(&self) -> bool {
        self.missed_turns >= MISSED_TURNS || self.answered == 0 && self.silence.count >= ENOUGH
    }
}

/// The exchange under way.
#[derive(Clone, Copy, Default)]
struct OpenExchange {
    node: Option<u8>,
    /// When it was answered, if it was.
    answered: Option<Option<Time>>,
    is_judged: bool,
    /// True if a late reply to the request before may come now.
    follows_silence: bool,
}

#[derive(Clone, Default)]
pub(super) struct Bus {
    nodes: BTreeMap<Option<u8>, Node>,
    replies: u64,
    turn: Option<OpenExchange>,
}

impl Bus {
    pub(super) fn observe(&mut self, paired: &PairedFrame, is_corrupted: bool) {
        if paired.is_request {
            return self.ask(paired.frame, is_corrupted);
        }
        let frame = paired.frame;
        let Some(turn) = self
            .turn
            .as_mut()
            .filter(|_| frame.from == Sender::Reader || is_corrupted && frame.from != Sender::Host)
        else {
            return;
        };
        let node = self.nodes.entry(turn.node).or_default();
        let is_second = is_orphan(frame)
            && frame.node == turn.node
            && console(frame).is_none()
            && !turn.follows_silence
            && turn.answered.is_some_and(|first| {
                first
                    .zip(frame.time)
                    .is_none_or(|(first, now)| now.since(first) <= TOGETHER)
            });
        if (is_corrupted || is_second) && !std::mem::replace(&mut turn.is_judged, true) {
            let symptoms = if is_corrupted {
                &mut node.collisions
            } else {
                &mut node.second_replies
            };
            symptoms.add(frame);
        }
        if (is_corrupted || frame.request.is_some()) && turn.answered.replace(frame.end).is_none() {
            self.replies += 1;
            node.answer();
        }
        self.time(paired);
    }

    fn ask(&mut self, request: &Frame, is_corrupted: bool) {
        let follows_silence = self.turn.is_none_or(|turn| turn.answered.is_none());
        self.turn = (!is_corrupted).then_some(OpenExchange {
            node: request.node,
            follows_silence,
            ..OpenExchange::default()
        });
        if !is_corrupted {
            let node = self.nodes.entry(request.node).or_default();
            node.asked += 1;
            if super::is_ignored(request) {
                node.miss(request, self.replies);
            }
        }
    }

    fn time(&mut self, paired: &PairedFrame) {
        let Some((request, latency)) = paired
            .request
            .zip(paired.latency())
            // A list takes no time for tags that are not there.
            .filter(|(request, _)| {
                !request.command.is_some_and(|it| it.is_slow)
                    || paired.outcome == Some(StatusClass::NoTag)
            })
        else {
            return;
        };
        let node = self.nodes.entry(request.exchange.node).or_default();
        node.timed += 1;
        if tagwire_spec::reader(paired.frame.protocol).is_some_and(|it| latency > it.slow_reply) {
            node.slow.add(paired.frame);
            node.slowest = node.slowest.max(latency);
        }
    }

    /// How many requests went to addresses that were only tried, if so many were that it is a scan.
    pub(super) fn probes(&self) -> u64 {
        let tried = || {
            self.nodes
                .values()
                .filter(|node| node.answered == 0 && node.asked < ENOUGH)
        };
        match tried().count() as u64 >= ENOUGH {
            true => tried().map(|node| node.silence.count).sum(),
            false => 0,
        }
    }

    pub(super) fn diagnose(&self, out: &mut Vec<Candidate>) {
        out.extend(self.silent());
        out.extend(self.doubled());
        out.extend(self.slow());
    }

    /// What `symptom` finds in each reader: all the evidence, and the findings in words.
    fn gather(
        &self,
        symptom: impl Fn(&Node) -> Option<(Evidence, String)>,
    ) -> Option<(Evidence, String)> {
        let (mut sum, mut phrases) = (Evidence::default(), Vec::new());
        // On a bus, damage passes for a request without an address now and then.
        let is_spurious = |node: &Node| {
            self.nodes.len() > 1 && node.answered == 0 && 20 * node.asked < self.replies
        };
        let readers = self
            .nodes
            .iter()
            .filter(|(address, node)| address.is_some() || !is_spurious(node));
        for (address, node) in readers {
            if let Some((evidence, phrase)) = symptom(node) {
                sum.merge(&evidence);
                phrases.push(format!("{} {phrase}", format::reader(*address)));
            }
        }
        let mut sentence = listed(phrases);
        sentence.get_mut(..1)?.make_ascii_uppercase();
        Some((sum, sentence))
    }

    /// True if a reader misses far more requests than the others do, as with a loose wire.
    fn is_intermittent(&self, node: &Node) -> bool {
        let others = || {
            self.nodes
                .values()
                .filter(|other| !std::ptr::eq(*other, node) && !other.is_silent())
        };
        let others_share = share(
            others().map(|other| other.missed.count).sum::<u64>() + 1,
            others().map(|other| other.asked).sum(),
        );
        node.missed.count > ENOUGH
            && share(node.missed.count, node.asked) >= (8.0 * others_share).max(0.1)
    }

    fn silent(&self) -> Option<Candidate> {
        let (evidence, sentence) = self
            .gather(|node| {
                let evidence = Evidence::sum(
                    node.is_silent()
                        .then_some(&node.silence)
                        .into_iter()
                        .chain([&node.past_silences]),
                );
                if node.missed.count > evidence.count + evidence.count / 10
                    && self.is_intermittent(node)
                {
                    let missed = rate(node.missed.count, node.asked, "request");
                    return Some((node.missed.clone(), format!("missed {missed}")));
                }
                let phrase = match (evidence.count, node.answered, node.is_silent()) {
                    (0, ..) => return None,
                    (count, 0, _) => format!("answered none of {}", counted(count, "request")),
                    (count, _, true) => format!(
                        "stopped answering at frame {} and missed {}",
                        node.silence.first_frame(),
                        counted(count, "request")
                    ),
                    (count, _, false) => {
                        format!("missed {} before it came back", counted(count, "request"))
                    }
                };
                Some((evidence, phrase))
            })
            .filter(|_| self.replies > 0 && self.nodes.len() > 1)?;
        let candidate = evidence.suggests(
            Cause::SilentNode,
            Severity::Error,
            format!("{sentence}, while other readers answered."),
        );
        Some(candidate.explains(
            &[Cause::NoReply],
            evidence.count + evidence.count / 10 + self.probes(),
        ))
    }

    fn doubled(&self) -> Option<Candidate> {
        let collisions: u64 = self.nodes.values().map(|node| node.collisions.count).sum();
        let (evidence, sentence) = self.gather(|node| {
            let evidence = Evidence::sum([&node.second_replies, &node.collisions]);
            let (twice, garbled) = (node.second_replies.count, node.collisions.count);
            // Noise strikes every reader's replies, and a collision only those of one address.
            let others = self.replies - node.answered;
            let (own_share, others_share) = (
                share(garbled, node.answered),
                share(collisions - garbled + 1, others),
            );
            let phrase = if twice >= ENOUGH && share(twice, node.asked) >= 0.1 {
                format!("answered {} twice", rate(twice, node.asked, "request"))
            } else if garbled > ENOUGH && own_share >= 0.25 && own_share >= 8.0 * others_share {
                format!(
                    "garbled {} on a bus that is otherwise clean",
                    rate(garbled, node.answered, "reply")
                )
            } else {
                return None;
            };
            Some((evidence, phrase))
        })?;
        let candidate = evidence.suggests(
            Cause::DuplicateNode,
            Severity::Error,
            format!("{sentence}."),
        );
        let candidate = candidate
            .explains(DAMAGE, 4 * evidence.count)
            .explains(CONFUSION, evidence.count);
        let candidate = candidate.explains(&[Cause::SlowReply], evidence.count / 10);
        Some(candidate.explains(&[Cause::NoisyLine, Cause::WeakTag], 3 * evidence.count))
    }

    fn slow(&self) -> Option<Candidate> {
        let (evidence, sentence) = self.gather(|node| {
            let count = node.slow.count;
            let phrase = || {
                format!(
                    "was late with {} and took up to {}",
                    rate(count, node.timed, "reply"),
                    duration(node.slowest)
                )
            };
            (count >= ENOUGH && share(count, node.timed) >= 0.02)
                .then(|| (node.slow.clone(), phrase()))
        })?;
        let candidate =
            evidence.suggests(Cause::SlowReply, Severity::Warning, format!("{sentence}."));
        Some(candidate.explains(
            &[Cause::NoReply, Cause::UnexpectedReply, Cause::OutOfTurn],
            3 * evidence.count,
        ))
    }
}
