//! Ties air frames to the host request that caused them.

mod verdict;

use std::collections::VecDeque;
use std::time::Duration;

use tagwire_core::{Code, Frame, Sender, Time};
use tagwire_host::{ECHO, Errand, errand};

use verdict::{Sighting, Witness};

/// An unanswered request explains no air frame that is later than this.
const LONGEST_ERRAND: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Tie {
    /// A request may be stamped after the air command that it caused, so frames wait a moment.
    waiting: VecDeque<Frame>,
    exchange: Option<Exchange>,
    /// The reader's last command on the air, and its cause.
    command: Option<(u64, Option<u64>)>,
    witness: Witness,
}

/// The latest request that concerns a tag.
struct Exchange {
    n: u64,
    name: &'static str,
    errand: Errand,
    asked: Time,
    /// When the reader is taken to have given up.
    expires: Option<Time>,
    is_open: bool,
    has_found_tag: bool,
    /// The name of the reader's last command on the air, and a sound answer to one of that name.
    dialogue: Option<(&'static str, Option<Sighting>)>,
}

impl Exchange {
    fn of(request: &Frame) -> Option<Exchange> {
        let asked = request.end.or(request.time)?;
        Some(Exchange {
            n: request.n,
            name: request.name,
            errand: errand(request)?,
            asked,
            expires: request.has(Code::NoReply).then(|| asked + LONGEST_ERRAND),
            is_open: true,
            has_found_tag: false,
            dialogue: None,
        })
    }

    fn explains(&self, frame: &Frame) -> bool {
        self.is_open && self.expires.is_none_or(|end| frame.time < Some(end))
    }
}

fn is_request(frame: &Frame) -> bool {
    frame.from == Sender::Host && !frame.bytes().is_empty() && frame.name != Frame::UNFRAMED
}

impl Tie {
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
                (true, Sender::Reader) => self.hear_command(&mut frame),
                (true, _) => self.hear_tag(&mut frame),
                (false, Sender::Reader) if frame.name != ECHO => self.hear_reply(&mut frame),
                _ if is_request(&frame) => self.hear_request(&frame),
                _ => {}
            }
            out.push(frame);
        }
    }

    fn hear_request(&mut self, request: &Frame) {
        self.witness.note_node(request.node);
        if self.exchange.as_ref().is_none_or(|it| it.n != request.n) {
            self.exchange = Exchange::of(request);
        }
    }

    fn hear_command(&mut self, command: &mut Frame) {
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
            let repeated = exchange.dialogue.take().filter(|it| it.0 == command.name);
            exchange.dialogue = repeated.or(Some((command.name, None)));
        }
        self.command = Some((command.n, command.caused_by));
    }

    fn hear_tag(&mut self, frame: &mut Frame) {
        let sighting = self.witness.see(frame);
        let Some(exchange) = &mut self.exchange else {
            return;
        };
        if let Some(command) = frame.request {
            frame.caused_by = self
                .command
                .filter(|it| it.0 == command)
                .and_then(|it| it.1);
            if let Some((_, answer)) = &mut exchange.dialogue
                && frame.caused_by == Some(exchange.n)
            {
                *answer = sighting.or(answer.take());
            }
        } else if exchange.explains(frame) && exchange.errand.families.contains(&frame.protocol) {
            frame.caused_by = Some(exchange.n);
        }
    }

    fn hear_reply(&mut self, reply: &mut Frame) {
        let exchange = (self.exchange.as_mut()).filter(|it| reply.request == Some(it.n));
        self.witness.judge(reply, exchange.as_deref());
        if let Some(exchange) = exchange {
            let has_failed = reply.status.is_some_and(|status| status.code != 0);
            exchange.is_open &= exchange.errand.has_many_replies && !has_failed;
            exchange.has_found_tag |= !has_failed;
        }
    }
}
