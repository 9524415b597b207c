//! HITAG bits that another tool has demodulated, with or without start bits.

use std::collections::VecDeque;
use std::ops::Range;

use tagwire_core::{BitBurst, Sender, Time};

use super::builder::Exchange;
use super::coding::{Coding, Format};
use super::hitag::{Session, hitag1};
use super::message::{Message, Reply, ReplySource};

/// A command, its reply, and the next command: only that tells HITAG S from HITAG 2 here.
const LOOKAHEAD: usize = 3;

/// The bursts that wait for those after them.
#[derive(Default)]
pub(super) struct Trace {
    waiting: VecDeque<BitBurst>,
}

impl Trace {
    pub(super) fn push(&mut self, burst: &BitBurst) {
        self.waiting.push_back(burst.clone());
    }

    /// The time of the first burst that waits.
    pub(super) fn earliest(&self) -> Option<Time> {
        self.waiting.front()?.time
    }

    /// The next exchange, once enough is known of what follows it.
    pub(super) fn next(&mut self, session: &mut Session, is_over: bool) -> Option<Exchange> {
        if self.waiting.len() < LOOKAHEAD && !is_over {
            return None;
        }
        let burst = self.waiting.pop_front()?;
        let (from, first) = (burst.from, message(burst));
        let known = (from == Sender::Reader).then(|| session.exchange(&first, self));
        Some(
            known
                .flatten()
                .unwrap_or_else(|| session.unknown(from, &first)),
        )
    }
}

impl ReplySource for Trace {
    fn receive(&mut self, formats: &[Format], _wait: Range<f32>) -> Option<Reply> {
        let mut burst = self
            .waiting
            .pop_front_if(|burst| burst.from == Sender::Tag)?;
        let is_hitag_s = self
            .waiting
            .front()
            .is_some_and(|next| hitag1::is_command(&next.bits));
        let header = |format: &Format| {
            let data = burst.bits.strip_prefix(format.header);
            data.filter(|data| data.len() == format.len)
                .map_or(0, |_| format.header.len())
        };
        let mismatch = |format: &&Format| {
            let is_other_family = (format.coding == Coding::Anticollision) != is_hitag_s;
            (
                header(format) + format.len != burst.bits.len(),
                is_other_family,
            )
        };
        let format = *formats.iter().min_by_key(mismatch)?;
        let start_bits = header(&format);
        burst.bits.drain(..start_bits);
        Some(Reply {
            format,
            message: message(burst),
        })
    }

    fn capture_covers_reply(&self) -> bool {
        !self.waiting.is_empty()
    }
}

fn message(burst: BitBurst) -> Message {
    Message {
        time: burst.time,
        end: burst.time,
        bits: burst.bits,
        ..Message::default()
    }
}
