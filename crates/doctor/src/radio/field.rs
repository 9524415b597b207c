//! A host that looks for tags after it has switched the field off.

use std::collections::BTreeMap;

use tagwire_core::{Action, Severity, StatusClass};

use crate::Cause;
use crate::diagnosis::{Candidate, Evidence};
use crate::exchange::{PairedFrame, Request};
use crate::format::{self, counted};

/// Fewer commands than this may have been on their way as the field went off.
const ENOUGH: u64 = 3;

/// A time in which one reader's field is off.
#[derive(Clone)]
struct Off {
    /// The command that switched it off, and its frame.
    cause: (&'static str, u64),
    /// False if the description does not say which value switches it off.
    is_certain: bool,
    in_vain: Evidence,
}

#[derive(Clone, Default)]
pub(super) struct FieldSwitch {
    off: BTreeMap<Option<u8>, Off>,
    /// The times that are over, as one for each reader.
    past: BTreeMap<Option<u8>, Off>,
}

impl FieldSwitch {
    pub(super) fn observe(&mut self, paired: &PairedFrame) {
        let Some((request, outcome)) = paired.answer() else {
            // The lost reply may be to the command that switched it on again.
            if paired.frame.is_damaged() && !self.off.is_empty() {
                self.off.retain(|_, off| off.in_vain.count >= ENOUGH);
            }
            return;
        };
        let node = request.exchange.node;
        match (request.action(), outcome) {
            (Action::FieldOff, StatusClass::Ok) => self.switch(request),
            (Action::FieldOn | Action::Reset, StatusClass::Ok) => self.switch_on(node),
            _ if self.off.is_empty() => {}
            // The field is on after all: the reader restarted, or this command switches it.
            _ if paired.id().is_some() => drop(self.off.remove(&node)),
            (_, StatusClass::NoTag | StatusClass::Failed) if !request.tags().is_empty() => {
                (self.off.get_mut(&node).into_iter()).for_each(|it| it.in_vain.add(paired.frame))
            }
            _ => {}
        }
    }

    fn switch(&mut self, request: &Request) {
        let (Some(command), node) = (request.command, request.exchange.node) else {
            return;
        };
        if !command.takes_effect(|name| request.field(name)) {
            return self.switch_on(node);
        }
        let is_certain = command.only_if.is_some() || command.request.is_empty();
        self.off.entry(node).or_insert_with(|| Off {
            cause: (command.name, request.exchange.n),
            is_certain,
            in_vain: Evidence::default(),
        });
    }

    fn switch_on(&mut self, node: Option<u8>) {
        let Some(off) = self
            .off
            .remove(&node)
            .filter(|it| it.in_vain.count >= ENOUGH)
        else {
            return;
        };
        (self.past.entry(node))
            .and_modify(|past| past.in_vain.merge(&off.in_vain))
            .or_insert(off);
    }

    pub(super) fn diagnose(&self) -> Option<Candidate> {
        let all = || (self.past.iter().chain(&self.off)).filter(|it| it.1.in_vain.count >= ENOUGH);
        let (node, first) = all().min_by_key(|(_, off)| (!off.is_certain, off.cause.1))?;
        let evidence = Evidence::sum(all().map(|(_, off)| &off.in_vain));
        let ((command, n), reader) = (first.cause, format::reader(*node));
        let (severity, did) = match first.is_certain {
            true => (Severity::Warning, "switched"),
            false => (Severity::Note, "may have switched"),
        };
        let message = format!(
            "In frame {n}, {command} {did} the field of {reader} off. {} then found no tag.",
            counted(evidence.count, "command")
        );
        let candidate = evidence.suggests(Cause::FieldOff, severity, message);
        Some(candidate.explains(&[Cause::DeafNode], u64::MAX))
    }
}
