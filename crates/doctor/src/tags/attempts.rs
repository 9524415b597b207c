//! Reads and misses one by one, for a meter that cannot wait for a visit to end.

use std::collections::HashMap;

use tagwire_core::{Frame, Time};

use super::polls::Polls;
use crate::exchange::Exchanges;

/// How many different polls are followed.
const MOST_POLLS: usize = 1024;

/// A read, or a poll that would have found a tag if a readable one had been there.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attempt {
    /// When the reply came.
    pub time: Option<Time>,
    /// The reader's address.
    pub node: Option<u8>,
    /// The same for polls that ask the same. `None` for a read where no miss could show.
    pub poll: Option<u64>,
    /// The ID that was read; `None` for a miss.
    pub id: Option<String>,
}

/// Picks the attempts out of a serial line's frames, by the rules of the doctor's read rates.
#[derive(Clone, Default)]
pub struct Attempts {
    exchanges: Exchanges,
    polls: Polls,
    /// For each poll, its misses so far, and its count of polls at its last read.
    seen: HashMap<u64, (u64, u64)>,
}

impl Attempts {
    /// Takes the next frame. A poll that lists several tags is one read.
    pub fn observe(&mut self, frame: &Frame) -> Option<Attempt> {
        let paired = self.exchanges.follow(frame);
        let (count, id) = (self.polls.observe(&paired), paired.id());
        if self.seen.len() >= MOST_POLLS {
            self.seen.clear();
        }
        let counts = match count {
            None => id.is_some(),
            Some(count) => {
                // Of a poll that is new here, only this reply is new.
                let before = (count.misses.saturating_sub(1), 0);
                let (misses, last_read) = self.seen.entry(count.fingerprint).or_insert(before);
                let has_missed = std::mem::replace(misses, count.misses) < count.misses;
                match id {
                    Some(_) => std::mem::replace(last_read, count.polls) != count.polls,
                    None => has_missed,
                }
            }
        };
        counts.then(|| Attempt {
            time: frame.time,
            node: frame.node,
            poll: count.map(|count| count.fingerprint),
            id: id.map(ToString::to_string),
        })
    }
}
