//! Tags that get too little energy: reads that flicker, and accesses and writes that fail.

use std::collections::BTreeMap;

use tagwire_core::{Severity, Value};

use crate::Cause;
use crate::diagnosis::{Evidence, Suspicion, error_if};
use crate::exchange::{Action, Outcome, Seen};
use crate::tags::{Flicker, Tags};
use crate::words::{counted, listed, rate, share};

#[derive(Clone, Default)]
pub(super) struct Strength {
    writes: u64,
    starved_writes: Evidence,
    /// By command and page.
    accesses: BTreeMap<(&'static str, u8), Accesses>,
    /// Whether each reader's last tag command failed, after which the tag may simply be gone.
    has_lost_tag: BTreeMap<Option<u8>, bool>,
}

#[derive(Clone, Default)]
struct Accesses {
    done: u64,
    lost: Evidence,
}

impl Strength {
    pub(super) fn observe(&mut self, seen: &Seen) {
        if seen.outcome == Some(Outcome::NoEnergy) {
            self.starved_writes.add(seen.frame);
        }
        let Some((request, outcome)) = seen.answer() else {
            return;
        };
        let action = request.purpose.action;
        self.writes += u64::from(matches!(action, Action::Write(_)));
        let is_access = !request.purpose.gives_id
            && matches!(
                action,
                Action::Select(_) | Action::Read(_) | Action::ReadInverted | Action::Write(_)
            );
        if !is_access && !request.purpose.gives_id {
            return;
        }
        let is_done = outcome == Outcome::Done;
        let had_tag = self.has_lost_tag.insert(request.node, !is_done) == Some(false);
        if is_access && had_tag && !request.is_faulty {
            let page = request
                .field("page")
                .or(request.field("address"))
                .and_then(Value::as_number);
            let accesses = self
                .accesses
                .entry((request.name, page.unwrap_or(0) as u8))
                .or_default();
            accesses.done += u64::from(is_done);
            if matches!(outcome, Outcome::NoTag | Outcome::Failed) {
                accesses.lost.add(seen.frame);
            }
        }
    }

    pub(super) fn suspect(&self, tags: &Tags) -> Option<Suspicion> {
        let signs = [flicker(tags), self.lost_accesses(), self.starvation()];
        let signs: Vec<Sign> = signs.into_iter().flatten().collect();
        let severity = signs.iter().map(|sign| sign.severity).max()?;
        let sentences: Vec<&str> = signs.iter().map(|sign| sign.sentence.as_str()).collect();
        let evidence = Evidence::sum(signs.iter().map(|sign| &sign.evidence));
        let suspicion = evidence.suggests(Cause::WeakTag, severity, sentences.join(" "));
        let suspicion = suspicion.explains(
            &[Cause::OutOfOrder, Cause::UnverifiedWrite],
            evidence.count / 2,
        );
        Some(match self.starved_writes.count {
            0 => suspicion,
            _ => suspicion.advise(format!(
                "Writing needs more energy than reading: hold the tag still until it is done, and repeat a failed write. {}",
                Cause::WeakTag.advice()
            )),
        })
    }

    fn lost_accesses(&self) -> Option<Sign> {
        // A page that never answers is protected, not weak.
        let reachable = || self.accesses.values().filter(|accesses| accesses.done >= 2);
        let evidence = Evidence::sum(reachable().map(|accesses| &accesses.lost));
        let all = evidence.count + reachable().map(|accesses| accesses.done).sum::<u64>();
        (evidence.count >= 5 && share(evidence.count, all) >= 0.15).then(|| Sign {
            severity: Severity::Warning,
            sentence: format!(
                "{} lost a tag that had just answered.",
                rate(evidence.count, all, "command")
            ),
            evidence,
        })
    }

    fn starvation(&self) -> Option<Sign> {
        let count = self.starved_writes.count;
        (count > 0).then(|| Sign {
            severity: error_if(share(count, self.writes) >= 0.2),
            sentence: format!(
                "{} failed for want of energy.",
                rate(count, self.writes, "write")
            ),
            evidence: self.starved_writes.clone(),
        })
    }
}

struct Sign {
    severity: Severity,
    sentence: String,
    evidence: Evidence,
}

fn flicker(tags: &Tags) -> Option<Sign> {
    let weak = tags.weak();
    let mut sum = Flicker::default();
    weak.iter().for_each(|(_, flicker)| sum.merge(flicker));
    let who = match &weak[..] {
        [] => {
            sum = Some(tags.flicker()).filter(Flicker::is_weak)?;
            "Tags".to_owned()
        }
        [(id, _)] => format!("Tag {id}"),
        _ => format!(
            "Tags {}",
            listed(weak.iter().map(|(id, _)| (*id).to_owned()))
        ),
    };
    let sentence = format!(
        "{who} dropped out {} while in the field: {} failed.",
        counted(sum.dropouts.count, "time"),
        rate(sum.misses, sum.reads + sum.misses, "read"),
    );
    Some(Sign {
        severity: Severity::Warning,
        sentence,
        evidence: sum.dropouts,
    })
}
