//! Whether the reader has said all that it is going to say to a request.

use std::time::Duration;

use tagwire_core::{Code, Frame, Protocol, Role};

use crate::Rules;
use crate::console::{console_of, is_empty, is_partial_echo};
use crate::reply::{Progress, answers, is_unsolicited};
use crate::step::Step;
use crate::waits::idle_time;

/// Longer than a USB adapter holds bytes back.
const PAUSE: Duration = Duration::from_millis(20);

/// What the capture leads us to expect of a step.
pub(super) struct ExpectedReply<'a> {
    pub(super) frames: Vec<&'a Frame>,
    pub(super) bytes: Vec<u8>,
    wants_reply: bool,
    is_cut: bool,
    is_loose: bool,
}

impl<'a> ExpectedReply<'a> {
    pub(super) fn new(step: &'a Step, rules: &Rules) -> ExpectedReply<'a> {
        let responses = step.known_responses().iter();
        let frames: Vec<&Frame> = responses.filter(|it| is_compared(it, step)).collect();
        let asked = step.request.as_ref().map(|request| request.n);
        let is_reply = |it: &&Frame| it.request == asked && !is_unsolicited(it);
        ExpectedReply {
            bytes: frames.iter().flat_map(|it| it.bytes()).copied().collect(),
            wants_reply: asked.is_some() && (step.cut_at.is_some() || frames.iter().any(is_reply)),
            is_cut: step.cut_at.is_some(),
            is_loose: rules.is_loose(),
            frames,
        }
    }

    /// The frame that stands for the whole reply.
    pub(super) fn reply(&self) -> Option<&'a Frame> {
        let reply = self.frames.iter().find(|it| it.role.is_reply());
        reply.or(self.frames.last()).copied()
    }

    /// Whether its absence is worth waiting out the timeout, which noise is not.
    pub(super) fn is_awaited(&self) -> bool {
        let is_noise = |it: &&Frame| it.role == Role::Unframed && it.protocol != Protocol::Unknown;
        self.wants_reply || !self.frames.iter().all(is_noise)
    }

    /// How far the reply to request number `asked` has got with `bytes`, whose frames are `received`.
    pub(super) fn progress(&self, bytes: &[u8], received: &[&Frame], asked: u64) -> Progress {
        let Some(last) = received.last() else {
            return Progress::Waiting;
        };
        let idle = idle_time(tagwire_spec::reader(last.protocol));
        let is_on_its_way = bytes.len() < self.bytes.len() && self.bytes.starts_with(bytes);
        let is_answered = received.iter().any(|frame| answers(frame, asked));
        if last.is_damaged() {
            let is_noise = last.has(Code::Unframed) && self.wants_reply && !is_answered;
            return match bytes == self.bytes {
                true => Progress::Settling(PAUSE),
                false if is_on_its_way || is_noise => Progress::Waiting,
                false => Progress::Settling(idle),
            };
        }
        let lacks_reply = self.wants_reply && !is_answered && (self.is_cut || bytes != self.bytes);
        if lacks_reply || last.role == Role::Item || self.tags(received) < self.tags(&self.frames) {
            return Progress::Waiting;
        }
        let has_prompt = |frames: &[&Frame]| frames.iter().any(|it| it.role == Role::Prompt);
        let lacks_prompt = has_prompt(&self.frames) && !has_prompt(received);
        if is_on_its_way && (lacks_prompt || is_partial_echo(last)) {
            return Progress::Waiting;
        }
        // A reader that has a prompt shows it whenever it echoes.
        let prompts = console_of(last).is_some_and(|it| it.prompt.is_some());
        let wants_prompt =
            has_prompt(&self.frames) || prompts && received.iter().any(|it| it.role == Role::Echo);
        let is_streaming = is_unsolicited(last);
        let is_short = received.len() < self.frames.len() && !is_streaming;
        match is_short || wants_prompt && !has_prompt(received) && !is_streaming {
            true => Progress::Settling(idle),
            false if is_on_its_way => Progress::Settling(PAUSE),
            false => Progress::Complete,
        }
    }

    /// How many times a tag is reported.
    fn tags(&self, frames: &[&Frame]) -> usize {
        let tags = frames
            .iter()
            .filter(|it| is_unsolicited(it) && !it.is_damaged());
        let mut tags: Vec<&[u8]> = tags.map(|frame| frame.bytes()).collect();
        if self.is_loose {
            tags.dedup();
        }
        tags.len()
    }
}

/// Whether a frame of the reader's during `step` is compared. Before the first request only a tag
/// is: the rest answers what came before the capture.
pub(super) fn is_compared(frame: &Frame, step: &Step) -> bool {
    let is_content = frame.role != Role::Loopback && !is_empty(frame);
    is_content && (step.request.is_some() || frame.role == Role::Report)
}
