//! A command whose reply never shows, because the host's next request makes the reader drop it.

use std::collections::BTreeMap;
use std::time::Duration;

use tagwire_core::Severity;

use super::likelihood::{ENOUGH, binomial};
use super::transaction::Transaction;
use super::transmission::Stamp;
use crate::Cause;
use crate::diagnosis::{Candidate, Evidence};
use crate::format::{duration, listed, rate, share};

/// A command is given up if this many of its requests are, and this share.
const FEWEST: u64 = 5;
const MOSTLY: f64 = 0.5;
/// A host that waits this many times as long as the slowest reply takes has waited well.
const MARGIN: u32 = 2;

#[derive(Clone, Default)]
struct Command {
    asked: u64,
    /// The requests that got no reply, from a reader that answered the very next one.
    given_up: Evidence,
    shortest_wait: Option<Duration>,
}

#[derive(Clone, Default)]
pub(super) struct Unawaited {
    commands: BTreeMap<&'static str, Command>,
    slowest_reply: Duration,
    /// The request before and the wait after it, if the host then asked that reader something else.
    missed: Option<(&'static str, Stamp, Duration)>,
}

impl Unawaited {
    pub(super) fn observe(&mut self, transaction: &Transaction) {
        let Transaction { request, stamp, .. } = transaction;
        if let Some(((name, asked, wait), _)) = self.missed.take().zip(transaction.answer) {
            let command = self.commands.entry(name).or_default();
            command.given_up.add_episode(asked.episode(), request.node);
            command.shortest_wait = Some(command.shortest_wait.map_or(wait, |it| it.min(wait)));
        }
        if !request.needs_reply || request.silences {
            return;
        }
        self.commands.entry(request.name).or_default().asked += 1;
        let latency = transaction.answer.and_then(|it| it.reply.latency);
        self.slowest_reply = self.slowest_reply.max(latency.unwrap_or_default());
        self.missed = (transaction.next)
            .filter(|(next, _)| next.node == request.node && next.name != request.name)
            .filter(|_| transaction.is_missed())
            .and_then(|(_, next)| Some((request.name, *stamp, next.pause_after(stamp)?)));
    }

    pub(super) fn diagnose(&self) -> Option<Candidate> {
        let sum = |of: fn(&Command) -> u64| self.commands.values().map(of).sum::<u64>();
        let (all_missed, all_asked) = (sum(|it| it.given_up.count), sum(|it| it.asked));
        let (mut evidence, mut phrases) = (Evidence::default(), Vec::new());
        let mut waited = MARGIN * self.slowest_reply;
        for (name, command) in &self.commands {
            let (missed, asked) = (command.given_up.count, command.asked);
            let chance = share(all_missed - missed + 1, all_asked.saturating_sub(asked) + 1);
            if let Some(wait) = command.shortest_wait
                && wait < MARGIN * self.slowest_reply
                && missed >= FEWEST
                && share(missed, asked) >= MOSTLY
                && binomial(missed, asked, chance) >= 2.0 * ENOUGH
            {
                evidence.merge(&command.given_up);
                phrases.push(format!("{} of {name}", rate(missed, asked, "request")));
                waited = waited.min(wait);
            }
        }
        (evidence.count > 0).then(|| {
            let message = format!(
                "The host gave up on {}, and the reader answered its next request. It waits about {}, and other replies take up to {}.",
                listed(phrases),
                duration(waited),
                duration(self.slowest_reply)
            );
            (evidence.suggests(Cause::ShortTimeout, Severity::Error, message))
                .explains(&[Cause::NoReply], 2 * evidence.count)
                .or_else(
                    Cause::NoReply,
                    "Send that command with `tagwire send`, which shows whether it is answered and how soon.",
                )
        })
    }
}
