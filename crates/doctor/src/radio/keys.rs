//! Logins that fail.

use std::collections::{BTreeMap, HashMap};

use tagwire_core::{Action, Severity, StatusClass};
use tagwire_spec::{Command, Family};

use super::FailureCount;
use crate::Cause;
use crate::diagnosis::{Candidate, error_if};
use crate::exchange::{PairedFrame, Request};
use crate::format::{rate, share};

/// How many pairs of a tag and a login are followed.
const MOST_PAIRS: usize = 1024;

/// How one tag took one kind of login.
#[derive(Clone, Copy, Default)]
struct Pair {
    has_succeeded: bool,
    refusals: u64,
}

#[derive(Clone, Default)]
pub(super) struct Keys {
    refusals: FailureCount,
    successes: u64,
    /// Refusals after which the host tried another mode or key set, and got in.
    fallbacks: u64,
    /// Refusals of a login that the same tag also took.
    intermittent_refusals: u64,
    /// Those of them after which the tag was gone.
    departures: u64,
    /// The fingerprint of the last login, if that was refused.
    refused: Option<u64>,
    /// The fingerprint of the ID that each reader reported last.
    tags: BTreeMap<Option<u8>, u64>,
    pairs: HashMap<(u64, u64), Pair>,
    /// True if the last exchange read a HITAG 2 tag's ID without logging in.
    has_seen_tag: bool,
    /// A login that the tag did not answer, which it may also have done by leaving.
    unanswered_login: Option<(FailureCount, u64)>,
    has_unanswered_logins: bool,
    /// True if the first refusal was of the password that guards one of the reader's own modes.
    is_reader_password: bool,
}

impl Keys {
    pub(super) fn observe(&mut self, paired: &PairedFrame) {
        let Some((request, outcome)) = paired.answer() else {
            // Without its request, any success may be that of a login.
            self.successes += u64::from(paired.outcome == Some(StatusClass::Ok));
            if paired.outcome == Some(StatusClass::AuthFailed) {
                self.refusals.add(paired);
            }
            return;
        };
        let reads_hitag2_id =
            request.action() == Action::Identify && family(request) == Some(Family::HITAG2);
        if reads_hitag2_id
            && let Some((unanswered_login, login)) = self.unanswered_login.take()
            && paired.id_fingerprint() == self.tags.get(&request.exchange.node).copied()
        {
            self.refusals.merge(&unanswered_login);
            self.has_unanswered_logins = true;
            self.count(request.exchange.node, login, false);
        }
        self.tags.extend(
            paired
                .id_fingerprint()
                .map(|id| (request.exchange.node, id)),
        );
        let had_seen_tag = std::mem::replace(
            &mut self.has_seen_tag,
            reads_hitag2_id && paired.id().is_some(),
        );
        // A HITAG 2 tag meets a wrong password with silence, which some readers report as no tag.
        let is_ignored_login = had_seen_tag && is_login(request);
        match outcome {
            StatusClass::Ok if is_login(request) => {
                self.successes += 1;
                let is_other = |refused| refused != request.fingerprint;
                self.fallbacks += u64::from(self.refused.take().is_some_and(is_other));
                self.count(request.exchange.node, request.fingerprint, true);
            }
            StatusClass::AuthFailed if !request.is_faulty => {
                if self.refusals.evidence.count == 0 {
                    self.is_reader_password = request.command.is_some_and(concerns_mode);
                }
                self.refusals.add(paired);
                self.refused = Some(request.fingerprint);
                // A login that gives the ID does not say which tag refused it.
                if !request.gives_id() {
                    self.count(request.exchange.node, request.fingerprint, false);
                }
            }
            StatusClass::NoTag | StatusClass::Failed if is_ignored_login => {
                let mut unanswered_login = FailureCount::default();
                unanswered_login.add(paired);
                unanswered_login.example.1 =
                    "the tag gave its ID before and after, but did not answer the login";
                self.unanswered_login = Some((unanswered_login, request.fingerprint));
            }
            StatusClass::NoTag => {
                let tag = self.tags.get(&request.exchange.node).copied();
                let pair = (tag.zip(self.refused.take())).and_then(|it| self.pairs.get(&it));
                self.departures += u64::from(pair.is_some_and(|it| it.has_succeeded));
            }
            _ => {}
        }
    }

    fn count(&mut self, node: Option<u8>, login: u64, is_success: bool) {
        let Some(&tag) = self.tags.get(&node) else {
            return;
        };
        if self.pairs.len() >= MOST_PAIRS {
            self.pairs.clear();
        }
        let pair = self.pairs.entry((tag, login)).or_default();
        pair.has_succeeded |= is_success;
        pair.refusals += u64::from(!is_success);
        if pair.has_succeeded {
            self.intermittent_refusals += std::mem::take(&mut pair.refusals);
        }
    }

    pub(super) fn diagnose(&self, is_tag_weak: bool) -> Option<Candidate> {
        let evidence = Some(&self.refusals.evidence).filter(|evidence| evidence.count > 0)?;
        let (command, meaning) = self.refusals.example;
        let attempts = evidence.count + self.successes;
        let message = format!(
            "{} failed, first {command}: {meaning}.",
            rate(evidence.count, attempts, "login")
        );
        let intermittent_refusals = if is_tag_weak || self.has_unanswered_logins {
            self.intermittent_refusals
        } else {
            self.departures
        };
        let lasting = evidence
            .count
            .saturating_sub(self.fallbacks + intermittent_refusals);
        let share = share(lasting, attempts - self.fallbacks);
        // A login also fails when the tag leaves the field in the middle of it.
        if self.successes > 0 && (lasting < 3 || share < 0.1) {
            let advice = "Nothing to do while it stays this rare, or if the host tries several keys on purpose.";
            return Some(
                evidence
                    .suggests(Cause::WrongKey, Severity::Note, message)
                    .advise(advice),
            );
        }
        let candidate = evidence.suggests(Cause::WrongKey, error_if(share >= 0.5), message);
        let candidate = candidate.explains(&[Cause::OutOfOrder], 2 * evidence.count);
        Some(match self.is_reader_password {
            true => candidate.advise("Give the host the reader's own current password. To change a key, it must also send the old value."),
            false => candidate,
        })
    }
}

fn family(request: &Request) -> Option<Family> {
    request.command?.family
}

/// True if `command` enters one of the reader's other modes, or belongs to one.
fn concerns_mode(command: &Command) -> bool {
    command.mode != 0 || command.mode_on_success.is_some()
}

fn is_login(request: &Request) -> bool {
    match request.action() {
        // A HITAG 1 tag is selected by its ID alone.
        Action::Select if family(request) != Some(Family::HITAG1) => true,
        Action::Authenticate => true,
        _ => request.command.is_some_and(|it| it.is_login),
    }
}
