//! Correlates air frames with the host request that caused them.

mod cross_check;

use std::collections::VecDeque;
use std::time::Duration;

use tagwire_core::{Code, Frame, Sender, Time};
use tagwire_host::{ECHO, Errand, errand};

use cross_check::{RecentAirFrames, TagRead};

/// An unanswered request explains no air frame that is later than this.
const MAX_REQUEST_AGE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Correlator {
    /// A request may be stamped after the air command that it caused, so frames wait a moment.
    waiting: VecDeque<Frame>,
    exchange: Option<Exchange>,
    /// The reader's last command on the air, and its cause.
    command: Option<(u64, Option<u64>)>,
    recent_air: RecentAirFrames,
}

/// The latest request that concerns a tag.
struct Exchange {
    n: u64,
    name: &'static str,
    errand: Errand,
    request_time: Time,
    /// When the reader is taken to have given up.
    expires: Option<Time>,
    is_open: bool,
    has_found_tag: bool,
    /// The name of the reader's last command on the air, and a valid answer to one of that name.
    air_command: Option<(&'static str, Option<TagRead>)>,
}

impl Exchange {
    fn of(request: &Frame) -> Option<Exchange> {
        let request_time = request.end.or(request.time)?;
        Some(Exchange {
            n: request.n,
            name: request.name,
            errand: errand(request)?,
            request_time,
            expires: request
                .has(Code::NoReply)
                .then(|| request_time + MAX_REQUEST_AGE),
            is_open: true,
            has_found_tag: false,
            air_command: None,
        })
    }

    fn explains(&self, frame: &Frame) -> bool {
        self.is_open && self.expires.is_none_or(|end| frame.time < Some(end))
    }
}

fn is_request(frame: &Frame) -> bool {
    frame.from == Sender::Host && !frame.bytes().is_empty() && frame.name != Frame::UNFRAMED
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
                (false, Sender::Reader) if frame.name != ECHO => self.on_reply(&mut frame),
                _ if is_request(&frame) => self.on_request(&frame),
                _ => {}
            }
            out.push(frame);
        }
    }

    fn on_request(&mut self, request: &Frame) {
        self.recent_air.note_node(request.node);
        if self.exchange.as_ref().is_none_or(|it| it.n != request.n) {
            self.exchange = Exchange::of(request);
        }
    }

    fn on_air_command(&mut self, command: &mut Frame) {
        if !self
            .exchange
            .as_ref()
            .is_some_and(|it| it.explains(command))
        {
            let latest = command.time.map(|time| time + Time::JITTER);
            let mut soon = self.waiting.iter().take_while(|it| it.time <= latest);
            self.exchange = soon.find(|it| is_request(it)).and_then(Exchange::of);
        }
        if let Some(exchange) = &mut self.exchange {
            command.caused_by = Some(exchange.n);
            let repeated = exchange
                .air_command
                .take()
                .filter(|it| it.0 == command.name);
            exchange.air_command = repeated.or(Some((command.name, None)));
        }
        self.command = Some((command.n, command.caused_by));
    }

    fn on_tag_frame(&mut self, frame: &mut Frame) {
        let tag_read = self.recent_air.record(frame);
        let Some(exchange) = &mut self.exchange else {
            return;
        };
        if let Some(command) = frame.request {
            frame.caused_by = self
                .command
                .filter(|it| it.0 == command)
                .and_then(|it| it.1);
            if let Some((_, answer)) = &mut exchange.air_command
                && frame.caused_by == Some(exchange.n)
            {
                *answer = tag_read.or(answer.take());
            }
        } else if exchange.explains(frame) && exchange.errand.families.contains(&frame.protocol) {
            frame.caused_by = Some(exchange.n);
        }
    }

    fn on_reply(&mut self, reply: &mut Frame) {
        let exchange = (self.exchange.as_mut()).filter(|it| reply.request == Some(it.n));
        self.recent_air.check(reply, exchange.as_deref());
        if let Some(exchange) = exchange {
            let has_failed = reply.status.is_some_and(|status| status.code != 0);
            exchange.is_open &= exchange.errand.has_many_replies && !has_failed;
            exchange.has_found_tag |= !has_failed;
        }
    }
}
