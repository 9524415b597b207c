//! Tags that get too little energy: reads that flicker, and accesses and writes that fail.

use std::collections::BTreeMap;

use tagwire_core::{Action, Protocol, Severity, StatusClass, Value};

use crate::Cause;
use crate::diagnosis::{Candidate, Evidence, error_if};
use crate::exchange::PairedFrame;
use crate::format::{rate, share};
use crate::tags::Coverage;

#[derive(Clone, Default)]
pub(super) struct Strength {
    writes: u64,
    weak_field_writes: Evidence,
    accesses: BTreeMap<AccessKey, Accesses>,
    readers: BTreeMap<Option<u8>, TagSession>,
}

/// A command and its page.
type AccessKey = (&'static str, u8);

/// How one reader's last tag commands went.
#[derive(Clone, Default)]
struct TagSession {
    /// Whether the last one succeeded, and the families that it was for.
    last: (bool, &'static [Protocol]),
    id: Option<u64>,
    /// An access that failed, which counts once the tag turns out to be still there.
    loss: Option<(AccessKey, &'static [Protocol], Evidence)>,
}

#[derive(Clone, Default)]
struct Accesses {
    done: u64,
    lost: Evidence,
}

impl Strength {
    pub(super) fn observe(&mut self, paired: &PairedFrame) {
        if paired.outcome == Some(StatusClass::WeakField) {
            self.weak_field_writes.add(paired.frame);
        }
        let Some((request, outcome)) = paired.answer() else {
            return;
        };
        let action = request.action();
        self.writes += u64::from(action == Action::Write);
        let is_access = !request.gives_id()
            && !request.lists()
            && matches!(action, Action::Select | Action::Read | Action::Write);
        if !is_access && !request.gives_id() {
            return;
        }
        let (is_done, tags) = (outcome == StatusClass::Ok, request.tags());
        let is_same_kind =
            |others: &[Protocol]| others == tags || others.iter().any(|it| tags.contains(it));
        let session = self.readers.entry(request.exchange.node).or_default();
        let (was_done, last_tags) = std::mem::replace(&mut session.last, (is_done, tags));
        let had_tag = was_done && is_same_kind(last_tags);
        let id = paired.id_fingerprint();
        if (request.gives_id() || action == Action::Select)
            && let Some((place, _, loss)) = session.loss.take_if(|(_, lost, _)| is_same_kind(lost))
            && is_done
            && (id.is_none() || id == session.id)
        {
            self.accesses.entry(place).or_default().lost.merge(&loss);
        }
        session.id = id.or(session.id);
        if is_access && had_tag && !request.is_faulty {
            let page = request.field("page").or(request.field("address"));
            let place = (
                request.exchange.name,
                page.and_then(Value::as_number).unwrap_or(0) as u8,
            );
            self.accesses.entry(place).or_default().done += u64::from(is_done);
            if matches!(outcome, StatusClass::NoTag | StatusClass::Failed) {
                let mut loss = Evidence::default();
                loss.add(paired.frame);
                session.loss = Some((place, tags, loss));
            }
        }
    }

    pub(super) fn diagnose(&self, coverage: &Coverage) -> Option<Candidate> {
        let symptoms = [flicker(coverage), self.lost_accesses(), self.weak_field()];
        let symptoms: Vec<Symptom> = symptoms.into_iter().flatten().collect();
        let severity = symptoms.iter().map(|symptom| symptom.severity).max()?;
        let sentences: Vec<&str> = symptoms
            .iter()
            .map(|symptom| symptom.sentence.as_str())
            .collect();
        let evidence = Evidence::sum(symptoms.iter().map(|symptom| &symptom.evidence));
        let candidate = evidence.suggests(Cause::WeakTag, severity, sentences.join(" "));
        let candidate = candidate.explains(
            &[Cause::OutOfOrder, Cause::UnverifiedWrite],
            evidence.count / 2,
        );
        Some(match self.weak_field_writes.count {
            0 => candidate,
            _ => candidate.advise(format!(
                "Writing needs more energy than reading: hold the tag still until it is done, and repeat a failed write. {}",
                Cause::WeakTag.advice()
            )),
        })
    }

    fn lost_accesses(&self) -> Option<Symptom> {
        // A page that never answers is protected, not weak.
        let reachable = || self.accesses.values().filter(|accesses| accesses.done >= 2);
        let evidence = Evidence::sum(reachable().map(|accesses| &accesses.lost));
        let all = evidence.count + reachable().map(|accesses| accesses.done).sum::<u64>();
        (evidence.count >= 5 && share(evidence.count, all) >= 0.1).then(|| Symptom {
            severity: Severity::Warning,
            sentence: format!(
                "{} failed on a tag that answered just before and after.",
                rate(evidence.count, all, "command")
            ),
            evidence,
        })
    }

    fn weak_field(&self) -> Option<Symptom> {
        let count = self.weak_field_writes.count;
        (count > 0).then(|| Symptom {
            severity: error_if(share(count, self.writes) >= 0.2),
            sentence: format!(
                "{} failed for want of energy.",
                rate(count, self.writes, "write")
            ),
            evidence: self.weak_field_writes.clone(),
        })
    }
}

struct Symptom {
    severity: Severity,
    sentence: String,
    evidence: Evidence,
}

fn flicker(coverage: &Coverage) -> Option<Symptom> {
    let (sentence, evidence) = coverage.flicker()?;
    Some(Symptom {
        severity: Severity::Warning,
        sentence,
        evidence,
    })
}
