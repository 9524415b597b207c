//! Puts the verdict on damage into words.

use std::collections::BTreeMap;

use tagwire_core::Severity;

use super::damage::{Attribution, Damage, FEWEST, Incidents, Mechanism, Verdict};
use super::shape::Shape;
use super::timeout::Timeouts;
use super::transaction::Source;
use crate::Cause;
use crate::diagnosis::{Candidate, Evidence, error_if};
use crate::findings::ERROR_SHARE;
use crate::format::{self, counted, listed, rate, sentence, share};
use crate::line::{CONFUSION, DAMAGE};

impl Mechanism {
    fn cause(self) -> Cause {
        match self {
            Mechanism::Floating => Cause::FloatingBus,
            Mechanism::EarlyRelease | Mechanism::LateEnable => Cause::DriverEnable,
            Mechanism::Timeout => Cause::ShortTimeout,
            Mechanism::Collision | Mechanism::SecondReply => Cause::DuplicateNode,
        }
    }

    /// How to tell it from noise.
    fn test(self) -> &'static str {
        match self {
            Mechanism::Floating => {
                "Measure between A and B while nobody sends: a biased bus has 0.2 V or more."
            }
            Mechanism::EarlyRelease | Mechanism::LateEnable => {
                "Record for longer: a driver always cuts the same end of a frame, and noise strikes any byte."
            }
            Mechanism::Timeout => {
                "Double the host's timeout: noise stays, and late replies are taken."
            }
            Mechanism::Collision | Mechanism::SecondReply => {
                "Disconnect that reader: if its address still answers, there are two."
            }
        }
    }
}

/// What the bus shows of the damage that no other cause accounts for.
#[derive(Default)]
pub(in crate::line) struct Leftover {
    /// That damage, if the dissector's count of damaged frames would be wrong for it.
    pub(in crate::line) evidence: Option<Evidence>,
    /// How many transmissions there were in all.
    pub(in crate::line) transmissions: u64,
    /// The readers that it singles out.
    pub(in crate::line) nodes: Vec<u8>,
    /// Whom it strikes, as a sentence.
    pub(in crate::line) place: Option<String>,
    /// Another cause that fits, and how to tell it from noise.
    pub(in crate::line) rival: Option<(Cause, &'static str)>,
}

fn by_source(incidents: &Incidents) -> BTreeMap<Source, u64> {
    let mut counts = BTreeMap::new();
    for ((source, _), evidence) in incidents {
        *counts.entry(*source).or_default() += evidence.count;
    }
    counts
}

fn sum_of(incidents: &Incidents, is_wanted: impl Fn(Shape) -> bool) -> Evidence {
    let wanted = incidents.iter().filter(|((_, shape), _)| is_wanted(*shape));
    Evidence::sum(wanted.map(|(_, evidence)| evidence))
}

impl Damage {
    /// One candidate for each cause that has won incidents, and what is left for noise.
    /// Without a description, only a changed bit is sure to be damage.
    pub(super) fn diagnose(
        &self,
        timeouts: &Timeouts,
        is_described: bool,
        out: &mut Vec<Candidate>,
    ) -> Leftover {
        let mut verdict = self.verdict();
        let mut causes = BTreeMap::<Cause, Vec<_>>::new();
        for (mechanism, attribution) in &verdict.causes {
            causes
                .entry(mechanism.cause())
                .or_default()
                .push((*mechanism, attribution));
        }
        let late = verdict.causes.get(&Mechanism::Timeout).map(|it| {
            sum_of(&it.incidents, |shape| {
                matches!(shape, Shape::Late | Shape::Overlap)
            })
        });
        if late.is_none() {
            out.extend(timeouts.diagnose(None).map(explain_damage));
        }
        for (cause, parts) in causes {
            let candidate = match cause {
                Cause::FloatingBus => Some(self.floating(parts[0].1)),
                Cause::ShortTimeout => timeouts.diagnose(late.as_ref()),
                _ => Some(self.at_senders(cause, &parts)),
            };
            let close = parts.iter().find(|(_, attribution)| attribution.is_close);
            out.extend(candidate.map(explain_damage).map(|candidate| match close {
                Some((mechanism, _)) => candidate.or_else(Cause::NoisyLine, mechanism.test()),
                None => candidate,
            }));
        }
        let is_hurried = out.iter().any(|it| it.cause() == Cause::ShortTimeout);
        if is_hurried {
            self.excuse_late_replies(&mut verdict.noise);
        }
        self.leftover(verdict, is_described, is_hurried)
    }

    fn floating(&self, attribution: &Attribution) -> Candidate {
        let evidence = sum_of(&attribution.incidents, |shape| shape == Shape::Stray);
        let message = format!(
            "A stray byte such as 00 or FF came {} in {}, between frames that are whole.",
            counted(evidence.count, "time"),
            counted(self.sent(None), "exchange")
        );
        evidence
            .suggests(Cause::FloatingBus, Severity::Warning, message)
            .about([])
    }

    /// A cause that sits in certain senders.
    fn at_senders(&self, cause: Cause, parts: &[(Mechanism, &Attribution)]) -> Candidate {
        let (mut evidence, mut phrases, mut worst) = (Evidence::default(), Vec::new(), 0.0_f64);
        let mut hints = Vec::new();
        for (mechanism, Attribution { incidents, .. }) in parts {
            evidence.merge(&Evidence::sum(incidents.values()));
            let counts = by_source(incidents);
            for (&source, &count) in &counts {
                let sent = self.sent(Some(source));
                let twice = incidents
                    .get(&(source, Shape::Twice))
                    .map_or(0, |it| it.count);
                worst = worst.max(share(count, sent));
                let (who, part) = match source {
                    Source::Host => ("the host".to_owned(), rate(count, sent, "request")),
                    Source::Reader(node) => (format::reader(node), rate(count, sent, "reply")),
                };
                phrases.push(match mechanism {
                    Mechanism::EarlyRelease => format!("{who} cut the last byte of {part}"),
                    Mechanism::LateEnable => format!("{who} cut the first byte of {part}"),
                    _ if 2 * twice >= count => {
                        format!("{who} answered {} twice", rate(twice, sent, "request"))
                    }
                    _ => format!("{who} garbled {part} as two senders at once do"),
                });
            }
            hints.extend(hint(*mechanism, &counts));
        }
        let severity = error_if(cause == Cause::DuplicateNode || worst >= ERROR_SHARE);
        let candidate = evidence.suggests(cause, severity, sentence(&listed(phrases)));
        match hints.is_empty() {
            true => candidate,
            false => candidate.advise(hints.join(" ")),
        }
    }

    fn leftover(&self, mut verdict: Verdict, is_described: bool, is_hurried: bool) -> Leftover {
        // A collision leaves any shape now and then.
        let collided = verdict
            .causes
            .get(&Mechanism::Collision)
            .map(|it| by_source(&it.incidents));
        verdict.noise.retain(|(source, shape), _| match shape {
            _ if collided.as_ref().is_some_and(|it| it.contains_key(source)) => false,
            Shape::Late | Shape::Twice => false,
            Shape::BitFlip | Shape::Slight | Shape::Cleared => true,
            _ => is_described,
        });
        let (counts, outliers) = (by_source(&verdict.noise), self.outliers(&verdict.noise));
        let total: u64 = counts.values().sum();
        let part = |source: &Source| {
            let part = rate(counts[source], self.sent(Some(*source)), "reply");
            format!("{part} of {}", format::reader(source.node()))
        };
        let mut evidence = sum_of(&verdict.noise, |_| true);
        // A few of a cause's own incidents always take another shape.
        let explained = verdict.causes.values().flat_map(|it| it.incidents.values());
        if total < FEWEST + explained.map(|it| it.count).sum::<u64>() / 10 {
            evidence.clear();
        }
        Leftover {
            evidence: (!verdict.causes.is_empty() || !is_described || is_hurried)
                .then_some(evidence),
            transmissions: 2 * self.sent(None),
            nodes: outliers.iter().filter_map(|it| it.node()).collect(),
            place: (!outliers.is_empty()).then(|| {
                let parts = listed(outliers.iter().map(part));
                format!("It struck {parts}, and the other readers far less.")
            }),
            rival: verdict.runner_up.map(|it| (it.cause(), it.test())),
        }
    }
}

/// What to do about the drivers of these senders.
fn hint(mechanism: Mechanism, senders: &BTreeMap<Source, u64>) -> Option<&'static str> {
    Some(match (mechanism, senders.contains_key(&Source::Host)) {
        (Mechanism::EarlyRelease, true) => {
            "The host switches its driver off before the last stop bit is out. Use an adapter that \
             switches direction by itself, or wait until the transmitter is empty (tcdrain) before \
             releasing RTS."
        }
        (Mechanism::LateEnable, true) => {
            "The host sends before its driver is on. Use an adapter that switches direction by \
             itself, or lengthen the delay between RTS and the first byte."
        }
        (Mechanism::EarlyRelease, false) => {
            "That reader switches its driver off before the last stop bit is out. Check the baud \
             rate and hold time of its RS-485 converter or repeater, or update or replace it."
        }
        (Mechanism::LateEnable, false) if senders.len() > 1 => {
            "As several readers lose the start of their replies, the host's driver probably stays on \
             too long. Shorten its delay after sending, or have the readers wait longer before they reply."
        }
        (Mechanism::LateEnable, false) => {
            "That reader sends before its driver is on, or before the host's is off. Give it a delay \
             before replying, check its RS-485 converter or repeater, or update or replace it."
        }
        _ => return None,
    })
}

/// One incident may be cut into several frames, and spoils the exchanges around it.
fn explain_damage(candidate: Candidate) -> Candidate {
    let count = candidate.count();
    (candidate.explains(DAMAGE, 5 * count))
        .explains(CONFUSION, count)
        .explains(&[Cause::LinkLost, Cause::BlockDelay], 2 * count)
        .explains(&[Cause::SlowReply], count / 10)
        // Garbage passes an 8-bit checksum now and then, with any status.
        .explains(
            &[Cause::ReaderFault, Cause::AntennaOverload, Cause::WrongKey],
            count / 100,
        )
}
