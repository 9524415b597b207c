//! Logins that fail.

use tagwire_core::{Protocol, Severity};
use tagwire_host::Family;

use super::Complaints;
use crate::Cause;
use crate::diagnosis::{Suspicion, error_if};
use crate::exchange::{Action, Outcome, Request, Seen};
use crate::words::{rate, share};

#[derive(Clone, Default)]
pub(super) struct Keys {
    refusals: Complaints,
    successes: u64,
    /// Refusals after which the host tried another mode or key set, and got in.
    fallbacks: u64,
    /// The fingerprint of the last login, if that was refused.
    refused: Option<u64>,
    /// Whether the last exchange read a HITAG 2 tag's ID without logging in.
    has_seen_tag: bool,
}

impl Keys {
    pub(super) fn observe(&mut self, seen: &Seen) {
        let Some((request, outcome)) = seen.answer() else {
            if seen.outcome == Some(Outcome::Refused) {
                self.refusals.add(seen);
            }
            return;
        };
        let had_seen_tag = std::mem::replace(
            &mut self.has_seen_tag,
            request.name == "h2s" && seen.id().is_some(),
        );
        // A HITAG 2 tag meets a wrong password with silence, which a Scotty reader reports as such.
        let is_snubbed =
            had_seen_tag && seen.frame.protocol == Protocol::Scotty && is_login(request);
        match outcome {
            Outcome::Done if is_login(request) => {
                self.successes += 1;
                self.fallbacks += u64::from(
                    self.refused
                        .take()
                        .is_some_and(|refused| refused != request.fingerprint),
                );
            }
            Outcome::Refused => self.refuse(seen, request),
            Outcome::NoTag | Outcome::Failed if is_snubbed => {
                self.refuse(seen, request);
                self.refusals.example.1 = "the tag gave its ID, but did not answer the login";
            }
            Outcome::NoTag => self.refused = None,
            _ => {}
        }
    }

    fn refuse(&mut self, seen: &Seen, request: &Request) {
        self.refusals.add(seen);
        self.refused = Some(request.fingerprint);
    }

    pub(super) fn suspect(&self) -> Option<Suspicion> {
        let evidence = Some(&self.refusals.evidence).filter(|evidence| evidence.count > 0)?;
        let (command, meaning) = self.refusals.example;
        let attempts = evidence.count + self.successes;
        let message = format!(
            "{} failed, first {command}: {meaning}.",
            rate(evidence.count, attempts, "login")
        );
        let lasting = evidence.count - self.fallbacks;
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
        let suspicion = evidence.suggests(Cause::WrongKey, error_if(share >= 0.5), message);
        let suspicion = suspicion.explains(&[Cause::OutOfOrder], 2 * evidence.count);
        Some(match command.starts_with("ki_") || command == "key_init_mode" {
            true => suspicion.advise("Give the host the reader's current KeyInit password. To change a key, it must also send the old value."),
            false => suspicion,
        })
    }
}

fn is_login(request: &Request) -> bool {
    match request.purpose.action {
        Action::Select(family) => family != Family::Hitag1,
        Action::Authenticate => true,
        _ => matches!(
            request.name,
            "key_init_mode" | "ki_write_ee_data" | "ki_write_secret2" | "ka" | "kv" | "kkv"
        ),
    }
}
