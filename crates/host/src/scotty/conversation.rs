//! Follows the conversation with a Scotty reader.

use std::time::Duration;

use tagwire_core::{Code, Direction, Field, Frame, Piece, Protocol, Sender, Severity, Time, Value};

use super::line::{self, Line, is_line_end};
use super::request::{self, RequestContext};
use super::scan::{FrameInfo, Scanner};
use super::table::{Answer, Command, Effect, Kind};
use super::{ABORTED, EMPTY_LINE, ESCAPE, PROMPT, UNSOLICITED, answer};
use crate::Family;
use crate::checkpoint::{Access, Checkpoint, EchoMode, State};
use crate::engine::secrecy::{Exposure, Secrecy};
use crate::engine::{Incomplete, Input, Packet, PendingFrames, ProtocolDissector, Role};

/// A line whose reply may still come.
#[derive(Clone, Debug)]
struct Exchange {
    n: u64,
    name: &'static str,
    asked: RequestContext,
    end: Option<Time>,
    exposure: Exposure,
}

impl Exchange {
    fn answer(&self) -> Answer {
        self.asked
            .command
            .map_or(Answer::Unspecified, |command| command.answer)
    }

    fn effect(&self) -> Effect {
        self.asked
            .command
            .map_or(Effect::Other, |command| command.effect)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Scotty {
    scanner: Scanner,
    state: State,
    open: Option<Exchange>,
    secrecy: Secrecy,
    /// The family that was last selected, as the state does not tell them all apart.
    selected: Option<Family>,
    /// The host's last line without an `@`, until it is echoed.
    typed: Option<Box<Frame>>,
    last_read: Option<&'static Command>,
    /// Whether a banner may come, as after a restart.
    booting: bool,
}

impl Scotty {
    pub(crate) fn new() -> Scotty {
        let scanner = Scanner::default();
        Scotty {
            scanner,
            state: State::UNKNOWN,
            open: None,
            secrecy: Secrecy::new(),
            selected: None,
            typed: None,
            last_read: None,
            booting: true,
        }
    }

    fn on_host(&mut self, frame: &mut Frame, info: FrameInfo, pending: &mut PendingFrames) {
        frame.context = self.state.pack();
        let asked = match info {
            FrameInfo::Escape => {
                (frame.name, self.state.talk) = (ESCAPE, Some(EchoMode::Human));
                RequestContext::default()
            }
            _ => describe(frame, info == FrameInfo::Aborted),
        };
        if frame.bytes()[0] == b'@' {
            self.state.talk = Some(EchoMode::Machine);
        } else if info != FrameInfo::Escape && self.state.talk != Some(EchoMode::Machine) {
            self.typed = Some(Box::new(frame.clone()));
        }
        if info != FrameInfo::Request || frame.name == EMPTY_LINE && pending.is_waiting() {
            self.open.take_if(|open| open.answer() == Answer::Stream);
            return;
        }
        pending.next_request();
        let exchange = Exchange {
            n: frame.n,
            name: frame.name,
            asked,
            end: frame.end,
            exposure: self.exposure_of(frame, asked),
        };
        if self
            .open
            .as_ref()
            .is_some_and(|open| matches!(open.effect(), Effect::Select(_)))
        {
            self.state.access = Access::Unknown;
        }
        self.check_access(frame, exchange.effect());
        let keeps_tag = matches!(
            exchange.effect(),
            Effect::Read(Family::Hitag1) | Effect::Write(Family::Hitag1)
        );
        self.state
            .chip
            .take_if(|_| !keeps_tag || frame.is_damaged());
        let may_be_silent =
            exchange.answer() == Answer::Stream || exchange.effect() == Effect::Boot;
        if asked.command.is_some() && !may_be_silent && !frame.has(Code::Truncated) {
            let delay = frame
                .field("delay_ms")
                .and_then(Value::as_number)
                .map_or(0, |delay| delay as u16);
            pending.expect(
                frame.n,
                frame
                    .end
                    .map(|end| end + Duration::from_millis(delay.into())),
                "a reply",
            );
        }
        if matches!(exchange.effect(), Effect::Identify | Effect::Inventory) {
            self.last_read = asked.command;
        }
        self.booting = exchange.effect() == Effect::Boot;
        if self.booting {
            self.state = State {
                access: Access::Idle,
                ..State::UNKNOWN
            };
        }
        self.open = Some(exchange);
    }

    /// The family whose tag `effect` needs, and the commands that select one, if that is a must.
    fn needs(effect: Effect) -> Option<(Family, Option<&'static str>)> {
        let family = match effect {
            Effect::Read(family) | Effect::Write(family) | Effect::Halt(family) => family,
            Effect::ReadInverted => Family::Hitag2,
            _ => return None,
        };
        let selectors = match family {
            Family::Hitag1 => Some("hs, hS or hc"),
            Family::Hitag2 => Some("h2ap, h2ac or h2y"),
            Family::Em4305 => Some("vl"),
            Family::Q5 | Family::Titan => None,
        };
        Some((family, selectors))
    }

    fn check_access(&self, frame: &mut Frame, effect: Effect) {
        if let Some((family, Some(selectors))) = Scotty::needs(effect)
            && ![Access::Unknown, Access::selected(family)].contains(&self.state.access)
        {
            frame.raise(
                Code::OutOfOrder,
                Severity::Warning,
                Access::missing(selectors),
            );
        }
    }

    /// With no checksum, one fault can turn a command for one family of tags into another's.
    /// So a line is trusted only if it is for the tag that is known to be selected.
    fn exposure_of(&self, frame: &Frame, asked: RequestContext) -> Exposure {
        let Some(command) = asked.command.filter(|_| !frame.is_damaged()) else {
            return Exposure::Doubtful;
        };
        let access = self.state.access;
        let is_for_another_tag =
            Scotty::needs(command.effect).is_some_and(|(family, selectors)| {
                let none_is_selected = matches!(access, Access::Unknown | Access::Idle);
                let is_selected = access == Access::selected(family)
                    && self.selected.is_none_or(|it| it == family);
                !is_selected && (selectors.is_some() || !none_is_selected)
            });
        let mut parts = command.arguments.iter().chain(command.answer.parts());
        let has_address_for_id = matches!(
            frame.field("id").and_then(Value::as_bytes),
            Some([0, 0, 0, _])
        );
        if is_for_another_tag || has_address_for_id || command.answer == Answer::Unspecified {
            Exposure::Doubtful
        } else if parts.any(|part| part.is_secret() || matches!(part.kind, Kind::Words(..))) {
            Exposure::Secret
        } else {
            Exposure::Public
        }
    }

    fn on_echo(&mut self, frame: &mut Frame, pending: &mut PendingFrames) {
        let typed = self.typed.take();
        let exact = typed
            .as_ref()
            .is_some_and(|typed| line::body(typed.bytes()) == line::body(frame.bytes()));
        // The same words are secret in the echo as in the line.
        let mut copy = Frame::new(frame.protocol, frame.name, frame.from, frame.wire.clone());
        describe(
            &mut copy,
            typed.as_ref().is_some_and(|typed| typed.name == ABORTED),
        );
        (frame.name, frame.secret) = (crate::ECHO, copy.secret);
        if frame.bytes()[0] == b'@' {
            let message = "expected a reply, but got a copy of the request; a reader never echoes `@`, so the adapter or the tty does";
            return frame.raise(Code::UnexpectedReply, Severity::Warning, message);
        }
        self.state.talk = self.state.talk.or(Some(EchoMode::Human));
        let Some(typed) = typed else { return };
        if exact {
            check_pace(&typed, frame, pending);
        } else {
            let message = "expected the line as the host sent it, but the echo differs, so the reader may have misheard";
            frame.raise(Code::UnexpectedReply, Severity::Warning, message);
        }
    }

    /// In human mode the prompt is all the answer that a command without a result gets.
    fn on_prompt(&mut self, frame: &mut Frame, pending: &mut PendingFrames) {
        (frame.name, self.state.talk) = (PROMPT, Some(EchoMode::Human));
        let resultless = |open: &mut Exchange| {
            matches!(
                open.answer(),
                Answer::Nothing | Answer::Unspecified | Answer::Stream
            )
        };
        if let Some(exchange) = self
            .open
            .take_if(resultless)
            .filter(|exchange| exchange.asked.command.is_some())
        {
            frame.status = Some(answer::OK);
            self.conclude(frame, &exchange, pending);
        }
    }

    fn on_reply(&mut self, frame: &mut Frame, pending: &mut PendingFrames) {
        if line::body(frame.bytes()).trim_ascii().is_empty() {
            frame.name = EMPTY_LINE;
            return;
        }
        check_ending(frame);
        let Some(exchange) = self.open.take() else {
            return self.on_unasked(frame);
        };
        let untouched = (frame.findings.clone(), frame.secret.clone());
        frame.context = self.state.pack();
        answer::read(frame, exchange.asked);
        if frame.has(Code::BadLength) {
            // A tag that is reported unasked may come between a line and its reply.
            let mut report = Frame {
                fields: Vec::new(),
                findings: untouched.0,
                secret: untouched.1,
                ..frame.clone()
            };
            // The rest of a broken line with a decimal password looks like one.
            let is_report = exchange.exposure == Exposure::Public
                && exchange
                    .answer()
                    .parts()
                    .iter()
                    .all(|part| part.kind == Kind::Number)
                && answer::read_unasked(&mut report, None);
            if is_report || exchange.effect() == Effect::Boot {
                *frame = Frame {
                    fields: Vec::new(),
                    secret: Default::default(),
                    status: None,
                    ..report
                };
                self.open = Some(exchange).filter(|_| is_report);
                return self.on_unasked(frame);
            }
        }
        self.conclude(frame, &exchange, pending);
        self.open = Some(exchange).filter(|exchange| exchange.answer() == Answer::Stream);
    }

    fn conclude(&mut self, frame: &mut Frame, exchange: &Exchange, pending: &mut PendingFrames) {
        (frame.name, frame.request) = (exchange.name, Some(exchange.n));
        frame.latency = frame
            .time
            .zip(exchange.end)
            .map(|(start, asked)| start.since(asked));
        pending.settle(exchange.n);
        if matches!(
            exchange.effect(),
            Effect::Select(Family::Hitag1) | Effect::Read(Family::Hitag1)
        ) && !frame.is_damaged()
            && self.secrecy.is_request_trusted()
        {
            self.state.learn_chip(frame);
        }
        if let Effect::Select(family) = exchange.effect() {
            self.selected = Some(family);
        }
        self.state.access = match (
            exchange.effect(),
            frame
                .status
                .filter(|_| !frame.is_damaged())
                .map(|status| status.code),
        ) {
            (_, Some(1..)) => self.state.access,
            (Effect::Select(family), Some(0)) => Access::selected(family),
            (Effect::Select(_) | Effect::Inventory | Effect::FieldOff, Some(_))
            | (Effect::Halt(_), Some(0)) => Access::Idle,
            (Effect::Select(_) | Effect::Halt(_), None) => Access::Unknown,
            _ => self.state.access,
        };
    }

    fn on_unasked(&mut self, frame: &mut Frame) {
        if answer::read_unasked(frame, self.last_read) {
            frame.name = UNSOLICITED;
            return;
        }
        frame.name = crate::ORPHAN;
        match self.booting {
            true => frame.raise(
                Code::UnexpectedReply,
                Severity::Note,
                "no request in the capture accounts for this; it may be a start-up banner",
            ),
            false => frame.raise(
                Code::UnexpectedReply,
                Severity::Warning,
                "expected a request first, but none is waiting for a reply",
            ),
        }
    }
}

/// Names a line of the host's, whole or discarded, and fills in its fields.
fn describe(frame: &mut Frame, aborted: bool) -> RequestContext {
    if aborted {
        let bytes = tagwire_core::Bytes::from_slice(frame.bytes());
        let tokens = line::request_tokens(&bytes);
        frame.name = ABORTED;
        line::push_text(frame, "text", &bytes, &tokens, tokens.len() > 1);
        return RequestContext::default();
    }
    check_ending(frame);
    let asked = request::read(frame);
    if frame.is_damaged() {
        crate::tag_memory::withdraw_id(frame);
    }
    asked
}

fn check_ending(frame: &mut Frame) {
    if !frame.bytes().last().copied().is_some_and(is_line_end) {
        frame.raise(
            Code::Truncated,
            Severity::Error,
            "expected the line to end in CR, but it stops short",
        );
    }
}

/// In human mode the host may send a character only once the one before is echoed (manual 1.1.1).
fn check_pace(typed: &Frame, echo: &mut Frame, pending: &mut PendingFrames) {
    fn times(pieces: &[Piece]) -> impl Iterator<Item = Option<Time>> {
        pieces
            .iter()
            .flat_map(|piece| std::iter::repeat_n(piece.time, piece.len as usize))
    }
    let pairs = times(&typed.pieces)
        .skip(1)
        .zip(times(&echo.pieces))
        .take(line::body(typed.bytes()).len());
    let lead = pairs
        .filter_map(|(next, echoed)| Some(echoed?.since(next?)))
        .max();
    if let Some(lead) = lead.filter(|lead| *lead > Time::JITTER) {
        let message = format!(
            "expected the host to await each echo in human mode, but it was {} ms ahead; a leading @ lifts that rule",
            lead.as_millis()
        );
        let mut unsaid = Some(message);
        pending.amend(typed.n, |request| {
            unsaid
                .take()
                .into_iter()
                .for_each(|message| request.raise(Code::OutOfTurn, Severity::Warning, message))
        });
        unsaid
            .into_iter()
            .for_each(|message| echo.raise(Code::OutOfTurn, Severity::Warning, message));
    }
}

impl ProtocolDissector for Scotty {
    type FrameInfo = FrameInfo;

    const TYPED: bool = true;

    fn protocol(&self) -> Protocol {
        Protocol::Scotty
    }

    fn scan(&self, input: &Input) -> Result<(usize, FrameInfo), Incomplete> {
        self.scanner.scan(input)
    }

    fn split_by_direction(
        &mut self,
        input: &Input,
    ) -> Option<Result<Vec<(usize, Direction)>, Incomplete>> {
        Some(self.scanner.split_by_direction(input))
    }

    fn classify(&mut self, frame: &mut Frame, info: &FrameInfo) -> Role {
        let from_host = matches!(
            info,
            FrameInfo::Escape | FrameInfo::Aborted | FrameInfo::Request
        );
        frame.from = if from_host {
            Sender::Host
        } else {
            Sender::Reader
        };
        self.scanner.note(
            if from_host {
                Direction::Host
            } else {
                Direction::Reader
            },
            frame.bytes(),
            *info,
        );
        let is_empty = line::body(frame.bytes()).trim_ascii().is_empty();
        match (
            info,
            line::command(frame.bytes()).map(|command| command.answer),
        ) {
            _ if is_empty => Role::Other,
            (FrameInfo::Request, Some(Answer::Outcome(_) | Answer::Value(_))) => Role::Request,
            (FrameInfo::Request, Some(Answer::Nothing | Answer::Unspecified))
                if self.scanner.talk == Some(EchoMode::Machine) =>
            {
                Role::Request
            }
            (FrameInfo::Request, _) => Role::OpenRequest,
            (FrameInfo::Reply, _) => Role::Reply,
            _ => Role::Other,
        }
    }

    fn closes(_request: &FrameInfo, frame: &Packet<FrameInfo>) -> bool {
        matches!(frame.info, FrameInfo::Prompt)
    }

    fn dissect(
        &mut self,
        Packet {
            mut frame,
            info,
            role,
        }: Packet<FrameInfo>,
        pending: &mut PendingFrames,
    ) {
        match info {
            FrameInfo::Escape | FrameInfo::Aborted | FrameInfo::Request => {
                self.on_host(&mut frame, info, pending)
            }
            FrameInfo::Echo => self.on_echo(&mut frame, pending),
            FrameInfo::Prompt => self.on_prompt(&mut frame, pending),
            FrameInfo::Reply => self.on_reply(&mut frame, pending),
        }
        if frame.name == crate::ECHO {
            let body = line::body(frame.bytes());
            let (text, secret) = (
                Value::Text(body.iter().map(|&byte| char::from(byte)).collect()),
                !frame.secret.is_empty(),
            );
            frame.fields.push(Field {
                secret,
                ..Field::new("text", text, line::span(0..body.len()))
            });
        }
        let asked = match &self.open {
            Some(open) if open.n == frame.n => open.exposure,
            _ if info == FrameInfo::Aborted => Exposure::Doubtful,
            _ => Exposure::Public,
        };
        self.secrecy.apply::<Line>(&mut frame, role, asked);
        pending.add(frame);
    }

    fn lose_track(&mut self) {
        self.state = State::UNKNOWN;
        self.secrecy.lose_track();
    }

    fn restore(&mut self, checkpoint: &Checkpoint) {
        (self.state, self.scanner.talk) = (checkpoint.state, checkpoint.state.talk);
        (self.open, self.selected, self.booting) = (None, None, false);
        self.secrecy = Secrecy::between_exchanges();
    }

    fn checkpoints(&self) -> Vec<Checkpoint> {
        vec![Checkpoint {
            state: self.state,
            ..Checkpoint::new(Protocol::Scotty)
        }]
    }
}
