//! Faults that show in who sends what, and when: drivers, bias, timeouts, addresses and polling.
//!
//! Frames become [`transmission`]s, which are the same for every protocol, and those become
//! [`transaction`]s. Each check counts what it needs of these, and judges when it is asked.

mod damage;
mod generic;
mod likelihood;
mod replies;
mod restart;
mod rotation;
mod shape;
mod stall;
mod timeout;
mod transaction;
mod transmission;
mod unawaited;
mod wording;

use tagwire_core::Protocol;

use crate::Cause;
use crate::diagnosis::Candidate;
use crate::exchange::PairedFrame;
pub(super) use shape::lacks_one_byte;
use transaction::{Transaction, Transactions};
use transmission::{Kind, Stamp, Transmission};
pub(super) use wording::Leftover;

#[derive(Clone, Default)]
struct Checks {
    damage: damage::Damage,
    timeouts: timeout::Timeouts,
    unawaited: unawaited::Unawaited,
    replies: replies::Replies,
    restarts: restart::Restarts,
    stalls: stall::Stalls,
    rotation: rotation::Rotation,
}

impl Checks {
    fn observe(&mut self, transaction: &Transaction) {
        self.damage.observe(transaction);
        if transaction.has_request() {
            self.timeouts.observe(transaction);
            self.unawaited.observe(transaction);
            self.replies.observe(transaction, self.timeouts.slow_reply);
            self.restarts.observe(transaction);
            self.rotation.observe(transaction);
            self.stalls.observe(transaction, self.rotation.readers());
        } else {
            self.replies.interrupt();
            self.rotation.interrupt();
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct Bus {
    generic: generic::Segmenter,
    is_described: bool,
    transactions: Transactions,
    checks: Checks,
}

/// What the other checks need to know of the bus.
pub(super) struct Summary {
    pub(super) leftover: Leftover,
    /// How many requests only tried whether a reader has that address.
    pub(super) probes: u64,
}

impl Bus {
    pub(super) fn observe(&mut self, paired: &PairedFrame, is_corrupted: bool) {
        let Bus {
            transactions,
            checks,
            ..
        } = self;
        let last_request = transactions.last_request();
        let mut push = |transmission: &Transmission| {
            transactions
                .push(transmission)
                .inspect(|it| checks.observe(it));
        };
        match paired.frame.protocol {
            Protocol::Unknown => {}
            Protocol::Generic => self.generic.push(paired.frame, &mut push),
            _ => {
                let transmission = Transmission::of(paired, is_corrupted, last_request);
                push(&transmission);
                self.checks.timeouts.slow_reply = transmission.reader.map(|it| it.slow_reply);
                self.is_described = true;
            }
        }
    }

    /// Traffic may be missing here.
    pub(super) fn cut(&mut self) {
        let mut push = |transmission: &Transmission| {
            (self.transactions.push(transmission)).inspect(|it| self.checks.observe(it));
        };
        self.generic.cut(&mut push);
        push(&Transmission {
            kind: Kind::Interruption,
            bytes: &[],
            stamp: Stamp::default(),
            reader: None,
        });
    }

    pub(super) fn diagnose(&self, out: &mut Vec<Candidate>) -> Summary {
        let Bus {
            mut generic,
            is_described,
            mut transactions,
            mut checks,
        } = self.clone();
        if !is_described {
            generic.finish(&mut |transmission| {
                transactions
                    .push(transmission)
                    .inspect(|it| checks.observe(it));
            });
        }
        transactions
            .finish()
            .iter()
            .for_each(|it| checks.observe(it));

        let mut found = Vec::new();
        let mut leftover = checks
            .damage
            .diagnose(&checks.timeouts, is_described, &mut found);
        let has_timeout =
            |found: &[Candidate]| found.iter().any(|it| it.cause() == Cause::ShortTimeout);
        if !has_timeout(&found) {
            found.extend(checks.unawaited.diagnose());
        }
        // A reader that is still busy with a late reply misses a request or two.
        let is_hurried = has_timeout(&found);
        if is_hurried {
            checks.restarts.forget_brief_outages();
        }
        (checks.replies).diagnose(&checks.restarts, is_hurried, &mut found);
        found.extend(checks.restarts.diagnose());
        found.extend(checks.stalls.diagnose());
        found.extend(checks.rotation.diagnose(&checks.replies));
        let caveat = generic.caveat().filter(|_| !is_described);
        if let Some((place, caveat)) = leftover.place.as_mut().zip(caveat.as_ref()) {
            *place += &format!(" {caveat}");
        }
        out.extend(found.into_iter().map(|candidate| match &caveat {
            Some(caveat) if !candidate.nodes().is_empty() => candidate.remark(caveat),
            _ => candidate,
        }));
        Summary {
            leftover,
            probes: checks.replies.probes(),
        }
    }
}
