//! Counts each reader's polls, and those that should have found a tag if one was there.

use std::collections::{BTreeMap, HashMap};

use tagwire_core::{Action, StatusClass};

use crate::exchange::PairedFrame;

/// How many different polls are followed.
const MOST_POLLS: usize = 1024;

/// How often one kind of poll has been answered so far.
#[derive(Clone, Copy, Default)]
pub(super) struct PollCount {
    pub(super) fingerprint: u64,
    pub(super) polls: u64,
    pub(super) misses: u64,
    /// True if each reply lists all tags, so that a tag which is not in it was missed.
    pub(super) lists: bool,
}

#[derive(Clone, Copy, Default)]
struct Poll {
    count: PollCount,
    /// The fingerprint of the ID in the last reply.
    last_id: Option<u64>,
    reads: u64,
    /// The reads that gave the same ID as the reply before.
    repeats: u64,
}

impl Poll {
    /// True if the reader gives a tag for as long as it is there, and not once as it comes. A
    /// reply that is sent again after damage repeats it too, but rarely.
    fn repeats_tags(&self) -> bool {
        self.repeats >= 3 && 8 * self.repeats >= self.reads
    }
}

/// Why one reader may get no answer from a tag that is there.
#[derive(Clone, Copy, Default)]
struct SilenceReason {
    is_silenced: bool,
    is_selected: bool,
    /// A selected HITAG tag may ignore the next poll; this says that the tags here do not.
    answers_when_selected: bool,
}

#[derive(Clone, Default)]
pub(super) struct Polls {
    polls: HashMap<u64, Poll>,
    readers: BTreeMap<Option<u8>, SilenceReason>,
}

impl Polls {
    /// Gives the count so far, if the frame answers a poll whose misses mean something.
    pub(super) fn observe(&mut self, paired: &PairedFrame) -> Option<PollCount> {
        let (request, outcome) = paired
            .answer()
            .filter(|_| !paired.frame.protocol.is_air())?;
        let (action, is_read) = (request.action(), paired.id().is_some());
        let silence = self.readers.entry(request.exchange.node).or_default();
        let looks_for_tag = request.gives_id() && !request.waits();
        let is_excused =
            silence.is_silenced || silence.is_selected && !silence.answers_when_selected;
        if looks_for_tag {
            silence.answers_when_selected |= is_read && silence.is_selected;
            silence.is_silenced &= !is_read;
            silence.is_selected = false;
        }
        match action {
            _ if outcome != StatusClass::Ok => {}
            Action::Select => silence.is_selected = true,
            Action::Halt | Action::FieldOff => silence.is_silenced = true,
            Action::FieldOn | Action::FieldReset | Action::Reset => {
                (silence.is_silenced, silence.is_selected) = (false, false)
            }
            _ => silence.is_silenced |= request.command.is_some_and(|it| it.halts),
        }
        if request.waits() {
            return None;
        }
        if self.polls.len() >= MOST_POLLS {
            self.polls.clear();
        }
        // A general poll, or a read of registers, only counts once it has brought a tag.
        let poll = match looks_for_tag || is_read {
            true => self.polls.entry(request.fingerprint).or_default(),
            false => self.polls.get_mut(&request.fingerprint)?,
        };
        (poll.count.fingerprint, poll.count.lists) = (request.fingerprint, request.lists());
        if request.exchange.replies == 1 {
            let has_polled = matches!(
                outcome,
                StatusClass::Ok | StatusClass::NoTag | StatusClass::Failed
            );
            let id = paired.id_fingerprint();
            poll.count.polls += 1;
            poll.count.misses +=
                u64::from(has_polled && !is_read && !is_excused && !request.is_faulty);
            poll.reads += u64::from(is_read);
            poll.repeats += u64::from(std::mem::replace(&mut poll.last_id, id) == id && is_read);
        }
        (looks_for_tag || poll.repeats_tags()).then_some(poll.count)
    }
}
