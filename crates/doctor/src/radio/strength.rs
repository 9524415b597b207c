//! Tags that get too little energy: reads that flicker, and accesses and writes that fail.

use std::collections::BTreeMap;

use tagwire_core::{Action, Protocol, Severity, StatusClass, Value};

use crate::Cause;
use crate::diagnosis::{Evidence, Suspicion, error_if};
use crate::exchange::Seen;
use crate::tags::{Flicker, Tags};
use crate::words::{counted, listed, rate, share};

#[derive(Clone, Default)]
pub(super) struct Strength {
    writes: u64,
    starved_writes: Evidence,
    accesses: BTreeMap<Place, Accesses>,
    readers: BTreeMap<Option<u8>, Contact>,
}

/// A command and its page.
type Place = (&'static str, u8);

/// How one reader's last tag commands went.
#[derive(Clone, Default)]
struct Contact {
    /// Whether the last one succeeded, and the families that it was for.
    last: (bool, &'static [Protocol]),
    id: Option<u64>,
    /// An access that failed, which counts once the tag turns out to be still there.
    loss: Option<(Place, &'static [Protocol], Evidence)>,
}

#[derive(Clone, Default)]
struct Accesses {
    done: u64,
    lost: Evidence,
}

impl Strength {
    pub(super) fn observe(&mut self, seen: &Seen) {
        if seen.outcome == Some(StatusClass::WeakField) {
            self.starved_writes.add(seen.frame);
        }
        let Some((request, outcome)) = seen.answer() else {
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
        let contact = self.readers.entry(request.exchange.node).or_default();
        let (was_done, last_tags) = std::mem::replace(&mut contact.last, (is_done, tags));
        let had_tag = was_done && is_same_kind(last_tags);
        let id = seen.id_fingerprint();
        if (request.gives_id() || action == Action::Select)
            && let Some((place, _, loss)) = contact.loss.take_if(|(_, lost, _)| is_same_kind(lost))
            && is_done
            && (id.is_none() || id == contact.id)
        {
            self.accesses.entry(place).or_default().lost.merge(&loss);
        }
        contact.id = id.or(contact.id);
        if is_access && had_tag && !request.is_faulty {
            let page = request.field("page").or(request.field("address"));
            let place = (
                request.exchange.name,
                page.and_then(Value::as_number).unwrap_or(0) as u8,
            );
            self.accesses.entry(place).or_default().done += u64::from(is_done);
            if matches!(outcome, StatusClass::NoTag | StatusClass::Failed) {
                let mut loss = Evidence::default();
                loss.add(seen.frame);
                contact.loss = Some((place, tags, loss));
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
        (evidence.count >= 5 && share(evidence.count, all) >= 0.1).then(|| Sign {
            severity: Severity::Warning,
            sentence: format!(
                "{} failed on a tag that answered just before and after.",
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
