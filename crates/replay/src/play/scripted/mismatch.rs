//! Says how a frame differs from what a script expects, and finds where to go on.

use std::slice::from_ref;

use tagwire_core::{Role, Sender};

use super::receive::{Candidate, Found};
use super::{Exit, Player};
use crate::Difference;
use crate::difference::Sides;
use crate::entry::Entry;
use crate::play::line::LiveFrame;
use crate::reply::is_unsolicited;

/// How many statements the other side may leave out before its next frame is no longer looked for.
pub(super) const MAX_SKIPPED: usize = 32;

impl<'a> Player<'a, '_> {
    /// Deals with `live`, which fits none of `candidates`.
    pub(super) fn mismatch(
        &mut self,
        candidates: &[Candidate<'_, 'a>],
        live: &LiveFrame,
    ) -> Result<(), Exit> {
        let frame = &live.frame;
        if frame.role == Role::Loopback {
            self.session.line.take_through(live);
            return Ok(());
        }
        if self.skip_to(live) {
            return Ok(());
        }
        let entry = Entry::new(frame, &self.session.options.rules);
        let is_noise = frame.role == Role::Unframed && self.session.line.frames().len() > 1;
        let is_reply = self.side == Sender::Host && !is_noise && !is_unsolicited(frame);
        let mut awaited = candidates
            .iter()
            .filter(|it| !it.next.is_anytime || !it.next.is_first);
        let namesake = candidates
            .iter()
            .find(|it| it.next.statement.name == frame.name);
        let meant = namesake.or(awaited.find(|it| is_reply && !it.next.is_first));
        let changed = meant.and_then(|it| {
            Difference::changed(
                &it.message.entry,
                &it.message.comparable(&entry),
                Sides::Script,
            )
        });
        let extra = || Difference::extra(from_ref(&entry), self.last_line, Sides::Script);
        self.differ(changed.unwrap_or_else(extra));
        match meant {
            Some(meant) if self.side == Sender::Host => self.accept(&Found {
                frame: frame.clone(),
                len: self.session.line.len_through(live),
                fitting: vec![meant],
            })?,
            // An unexpected request gets no reply.
            _ => {
                self.changed_line = meant.map(|it| it.next.statement.line).or(self.changed_line);
                self.echoed = 0;
                self.session.line.take_through(live);
                if self.side == Sender::Reader {
                    self.check_baud(frame);
                }
                self.transcribe(entry, frame.from == Sender::Host || is_unsolicited(frame));
            }
        }
        Ok(())
    }

    /// Goes on to a later statement that `live` fits, and says whether there is one. A host never
    /// leaves out a request of its own.
    fn skip_to(&mut self, live: &LiveFrame) -> bool {
        let (mut ahead, mut missing) = (self.matcher.clone(), Vec::new());
        for _ in 0..MAX_SKIPPED {
            match ahead.skip() {
                Some(skipped) if skipped.statement.from != self.side => missing.push(skipped.index),
                Some(_) if self.side == Sender::Reader => {}
                _ => return false,
            }
            let moves = ahead.moves();
            let Ok(candidates) = self.candidates(&moves) else {
                continue;
            };
            if self.by_bytes(&candidates).is_some()
                || !self.fitting(&candidates, &live.frame, None).is_empty()
            {
                self.matcher = ahead;
                for entry in missing
                    .into_iter()
                    .map(|index| &self.script.samples[index].entry)
                {
                    if self.changed_line != Some(entry.n) {
                        self.differ(Difference::missing(from_ref(entry), Sides::Script));
                    }
                }
                return true;
            }
        }
        false
    }

    /// Reports a difference, unless it only repeats the last, as a host's retries do.
    pub(super) fn differ(&mut self, difference: Difference) {
        self.guard.note_difference(self.last_line);
        let last = self.session.differences.last();
        if last.is_none_or(|last| last.to_string() != difference.to_string()) {
            self.session.differ([difference]);
        }
    }
}
