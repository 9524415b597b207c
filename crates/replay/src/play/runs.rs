//! The runs of equal exchanges in a playback, for loose matching.

use std::collections::HashMap;

use tagwire_core::Role;

use crate::Rules;
use crate::entry::Entry;
use crate::step::Step;
use crate::transcript::{Conversation, Exchange};

/// For each step, its place in the conversation with its own reader.
pub(super) struct Runs(Vec<Link>);

#[derive(Clone, Copy, Default)]
struct Link {
    previous: Option<usize>,
    next: Option<usize>,
    is_repeat: bool,
}

impl Runs {
    /// Under strict rules, no step has a neighbour and none is a repeat.
    pub(super) fn new(steps: &[Step], rules: &Rules) -> Runs {
        let mut links = vec![Link::default(); steps.len()];
        let mut latest = HashMap::<Conversation, (usize, Exchange)>::new();
        for (index, step) in steps
            .iter()
            .enumerate()
            .skip(1)
            .filter(|_| rules.is_loose())
        {
            let frames = step.frames().filter(|it| it.role != Role::Loopback);
            let mut exchange = Exchange(frames.map(|it| Entry::new(it, rules)).collect());
            exchange.shorten_stream();
            if let Some((previous, before)) = latest.get(&exchange.conversation()) {
                links[*previous].next = Some(index);
                links[index].previous = Some(*previous);
                links[index].is_repeat = before.matches(&exchange) && step.rate_after.is_none();
            }
            latest.insert(exchange.conversation(), (index, exchange));
        }
        Runs(links)
    }

    /// Whether the step only repeats the one before it.
    pub(super) fn is_repeat(&self, step: usize) -> bool {
        self.0[step].is_repeat
    }

    pub(super) fn previous(&self, step: usize) -> Option<usize> {
        self.0[step].previous
    }

    /// The later steps with the same reader.
    pub(super) fn following(&self, step: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(self.0[step].next, |&step| self.0[step].next)
    }
}
