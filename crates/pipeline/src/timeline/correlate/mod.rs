//! Ties air frames to the host request that caused them, and a reader's reports to the air.

mod cross_check;
mod identity;

use std::collections::VecDeque;
use std::time::Duration;

use tagwire_core::{Code, Exchange, Frame, Sender, Time};
use tagwire_host::{TagOperation, tag_operation};

use cross_check::{RecentAirFrames, TagRead};

/// An unanswered request explains no air frame that is later than this.
const MAX_REQUEST_AGE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Correlator {
    /// A request may be stamped after the air command that it caused, so frames wait a moment.
    waiting: VecDeque<Frame>,
    asked: Option<TagExchange>,
    /// The reader's last command on the air, and its cause.
    command: Option<(u64, Option<u64>)>,
    recent_air: RecentAirFrames,
}

/// The latest request that concerns a tag.
struct TagExchange {
    exchange: Exchange,
    operation: TagOperation,
    request_time: Time,
    /// When the reader is taken to have given up.
    expires: Option<Time>,

    /// The name of the reader's last command on the air, and a valid answer to one of that name.
    air_command: Option<(&'static str, Option<TagRead>)>,
}

impl TagExchange {
    fn of(request: &Frame) -> Option<TagExchange> {
        let exchange = Exchange::new(request);
        let request_time = exchange.asked_at?;
        Some(TagExchange {
            exchange,
            operation: tag_operation(request)?,
            request_time,
            expires: request
                .has(Code::NoReply)
                .then(|| request_time + MAX_REQUEST_AGE),

            air_command: None,
        })
    }

    fn explains(&self, frame: &Frame) -> bool {
        let Exchange {
            replies, failures, ..
        } = self.exchange;
        let is_open = replies == 0 || self.operation.has_many_replies && failures == 0;
        is_open && self.expires.is_none_or(|end| frame.time < Some(end))
    }
}

impl Correlator {
    /// Takes the timeline's next frame.
    pub(super) fn push(&mut self, frame: Frame) {
        self.waiting.push_back(frame);
    }

    /// Appends the frames that nothing after `horizon` can change.
    pub(super) fn release(&mut self, horizon: Time, out: &mut Vec<Frame>) {
        let is_final = |frame: &mut Frame| {
            !frame.protocol.is_air() || frame.time.is_none_or(|it| it + Time::JITTER <= horizon)
        };
        while let Some(mut frame) = self.waiting.pop_front_if(is_final) {
            match (frame.protocol.is_air(), frame.from) {
                (true, Sender::Reader) => self.on_air_command(&mut frame),
                (true, _) => self.on_tag_frame(&mut frame),
                (false, Sender::Reader) if !frame.is_echo() => self.on_reply(&mut frame),
                _ if frame.is_hosts_turn() => self.on_request(&frame),
                _ => {}
            }
            out.push(frame);
        }
    }

    fn on_request(&mut self, request: &Frame) {
        self.recent_air.note_node(request.node);
        if self
            .asked
            .as_ref()
            .is_none_or(|it| it.exchange.n != request.n)
        {
            self.asked = TagExchange::of(request);
        }
    }

    fn on_air_command(&mut self, command: &mut Frame) {
        if !self.asked.as_ref().is_some_and(|it| it.explains(command)) {
            let latest = command.time.map(|time| time + Time::JITTER);
            let mut soon = self.waiting.iter().take_while(|it| it.time <= latest);
            self.asked = soon.find(|it| it.is_hosts_turn()).and_then(TagExchange::of);
        }
        if let Some(asked) = &mut self.asked {
            command.caused_by = Some(asked.exchange.n);
            let repeated = asked.air_command.take().filter(|it| it.0 == command.name);
            asked.air_command = repeated.or(Some((command.name, None)));
        }
        self.command = Some((command.n, command.caused_by));
    }

    fn on_tag_frame(&mut self, frame: &mut Frame) {
        let tag_read = self.recent_air.record(frame);
        let Some(asked) = &mut self.asked else {
            return;
        };
        if let Some(command) = frame.request {
            frame.caused_by = self
                .command
                .filter(|it| it.0 == command)
                .and_then(|it| it.1);
            if let Some((_, answer)) = &mut asked.air_command
                && frame.caused_by == Some(asked.exchange.n)
            {
                *answer = tag_read.or(answer.take());
            }
        } else if asked.explains(frame) && asked.operation.families.contains(&frame.protocol) {
            frame.caused_by = Some(asked.exchange.n);
        }
    }

    fn on_reply(&mut self, reply: &mut Frame) {
        let asked = (self.asked.as_mut()).filter(|it| it.exchange.is_answered_by(reply));
        self.recent_air.check(reply, asked.as_deref());
        if let Some(asked) = asked {
            asked.exchange.add(reply);
        }
    }
}
