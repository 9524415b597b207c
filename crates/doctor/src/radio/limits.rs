//! A host that sets what the manual does not allow, or ignores an address that it has set.

use std::collections::BTreeMap;

use tagwire_core::{Code, Frame, StatusClass};
use tagwire_spec::{Command, Limit, Sets};

use super::cases::Cases;
use crate::Cause;
use crate::diagnosis::{Candidate, Evidence, error_if};
use crate::exchange::{PairedFrame, Request, breaches, command};
use crate::format::counted;

/// How many breaches get a sentence.
const MOST_SENTENCES: usize = 4;

#[derive(Clone, Default)]
pub(super) struct Limits {
    /// By command and field.
    breaches: BTreeMap<(&'static str, &'static str), Cases>,
    last_breach: Option<u64>,
    has_failed: bool,
    /// The addresses that a reader has left, each with the change in words.
    left: BTreeMap<Option<u8>, Cases>,
}

impl Limits {
    pub(super) fn observe(&mut self, paired: &PairedFrame) {
        let frame = paired.frame;
        if paired.is_request {
            return self.observe_request(frame);
        }
        let Some((request, outcome)) = paired.answer() else {
            return;
        };
        self.has_failed |= self.last_breach == frame.request && outcome != StatusClass::Ok;
        // Some reader still has this address, unless the host has asked there in vain.
        if self
            .left
            .get(&frame.node)
            .is_some_and(|it| it.evidence.count < 3)
        {
            self.left.remove(&frame.node);
        }
        if outcome == StatusClass::Ok && request.command.is_some_and(sets_address) {
            self.follow_address(request, frame.node);
        }
    }

    fn observe_request(&mut self, frame: &Frame) {
        let command = command(frame);
        for (limit, value) in breaches(frame, command) {
            let cases = self.breaches.entry((frame.name, limit.field)).or_default();
            cases.add(frame, || {
                format!(
                    "{} has {}={value}, but {}",
                    frame.name,
                    limit.field,
                    rule(limit)
                )
            });
            self.last_breach = Some(frame.n);
        }
        if let Some(left) = self.left.get_mut(&frame.node)
            && frame.has(Code::NoReply)
            && !command.is_some_and(sets_address)
        {
            left.evidence.add(frame);
        }
    }

    /// The reply to a change of address comes from the old one.
    fn follow_address(&mut self, request: &Request, old: Option<u8>) {
        let Some(new) = request.fields.iter().find_map(|it| it.value.as_number()) else {
            return;
        };
        if new == old.map_or(0, i64::from) {
            return;
        }
        let (name, n) = (request.exchange.name, request.exchange.n);
        let sent = old.map_or("without an address".to_owned(), |it| {
            format!("to node {it}")
        });
        let example = format!(
            "{name} gave the reader the address {new} in frame {n}, but the host goes on sending {sent}"
        );
        let evidence = Evidence::default();
        self.left.entry(old).or_insert(Cases { evidence, example });
    }

    pub(super) fn diagnose(&self) -> Option<Candidate> {
        // A host may ask there once or twice, to see that the reader has moved.
        let ignored = || self.left.values().filter(|it| it.evidence.count >= 3);
        let mut all: Vec<&Cases> = ignored().chain(self.breaches.values()).collect();
        all.sort_by_key(|it| it.evidence.first_frame());
        let sentence = |it: &&Cases| {
            format!(
                "In {}: {}.",
                counted(it.evidence.count, "request"),
                it.example
            )
        };
        let mut sentences: Vec<String> = all.iter().take(MOST_SENTENCES).map(sentence).collect();
        if all.len() > MOST_SENTENCES {
            let more = counted((all.len() - MOST_SENTENCES) as u64, "more limit");
            sentences.push(format!("The host breaks {more}."));
        }
        let evidence =
            Some(Evidence::sum(all.iter().map(|it| &it.evidence))).filter(|it| it.count > 0)?;
        let unanswered: u64 = ignored().map(|it| it.evidence.count).sum();
        let severity = error_if(self.has_failed || unanswered > 0);
        let candidate = evidence.suggests(Cause::BadSetting, severity, sentences.join(" "));
        if unanswered == 0 {
            return Some(candidate);
        }
        let silence = [
            Cause::LinkLost,
            Cause::SilentNode,
            Cause::BrownOut,
            Cause::NoReply,
        ];
        Some(candidate.explains(&silence, unanswered + 1).advise(
            "A reader ignores all frames but those for its address, and keeps that without power. \
             Have the host use the new address, or set the old one again; `tagwire probe` finds the reader.",
        ))
    }
}

fn sets_address(command: &Command) -> bool {
    command.sets == Some(Sets::Address)
}

fn rule(limit: &Limit) -> String {
    match (limit.min, limit.max) {
        (Some(min), Some(max)) if limit.why.is_empty() => format!("it must be from {min} to {max}"),
        (Some(min), None) if limit.why.is_empty() => format!("it must be at least {min}"),
        (None, Some(max)) if limit.why.is_empty() => format!("it must be at most {max}"),
        _ => limit.why.to_owned(),
    }
}
