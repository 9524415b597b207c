//! What is known of one reader, and the rules that a host must keep towards it.

use std::time::Duration;

use tagwire_core::{Code, Frame, Protocol, Sender, Severity, Time, Value};

use super::code;
use super::envelope::Mode;
use super::message::RequestContext;
use super::table::{Command, Effect};
use crate::Family;
use crate::checkpoint::{Access, State};
use crate::risk::Listed;

/// How long the host must wait after the reply to `fft_command` (manual 3.7.43).
const FFT_WAIT: Duration = Duration::from_millis(50);

/// A request whose reply may still come.
#[derive(Clone, Copy, Debug)]
pub(super) struct Exchange {
    pub(super) n: u64,
    pub(super) name: &'static str,
    pub(super) command: Option<&'static Command>,
    pub(super) asked: RequestContext,
    pub(super) end: Option<Time>,
    /// The request was damaged, so `command` is a guess.
    pub(super) doubtful: bool,
    /// The request was not of the reader's mode, unless the reply shows that it was.
    pub(super) misplaced: bool,
    /// The request or its reply holds a secret, or might.
    pub(super) secret: bool,
    /// When the last frame of an unfinished list came.
    pub(super) listing: Option<Option<Time>>,
    /// What a HITAG 2 write wrote, or what the read that follows it should find.
    pub(super) page_data: Option<[u8; 4]>,
}

impl Exchange {
    pub(super) fn effect(&self) -> Effect {
        self.command.map_or(Effect::Other, |command| command.effect)
    }

    /// Whether the tag that was selected before it surely still is.
    pub(super) fn keeps_tag(&self) -> bool {
        let is_understood =
            !self.doubtful && self.command.is_some_and(|row| !row.is_undocumented());
        is_understood
            && matches!(
                self.effect(),
                Effect::Read(Family::Hitag1)
                    | Effect::Write(Family::Hitag1)
                    | Effect::Authenticate
                    | Effect::Unlock
                    | Effect::Other
            )
    }
}

#[derive(Clone, Debug)]
pub(super) struct Reader {
    pub(super) node: Option<u8>,
    pub(super) state: State,
    pub(super) open: Option<Exchange>,
    /// The request before, if it was never answered.
    pub(super) abandoned: Option<Exchange>,
    written_data: Option<[u8; 4]>,
    fft_started: Option<Time>,
}

impl Reader {
    pub(super) fn new(node: Option<u8>) -> Reader {
        Reader {
            node,
            state: State::UNKNOWN,
            open: None,
            abandoned: None,
            written_data: None,
            fft_started: None,
        }
    }

    /// Raises what is wrong with sending this valid request now.
    pub(super) fn judge_request(&mut self, frame: &mut Frame, exchange: &mut Exchange) {
        let effect = exchange.effect();
        self.check_interruption(frame, effect);
        self.check_access(frame, effect, exchange.asked);
        self.check_read_back(frame, exchange);
        if effect == Effect::Write(Family::Hitag2) && frame.blanks.is_empty() {
            exchange.page_data = page_data(frame);
        }
        if effect.reaches_tag()
            && let Some(waited) = self
                .fft_started
                .take()
                .zip(frame.time)
                .map(|(start, now)| now.since(start))
            && waited + Time::JITTER < FFT_WAIT
        {
            let message = format!(
                "expected a wait of 50 ms after fft_command's reply, but this came after {} ms",
                waited.as_millis()
            );
            frame.raise(Code::FftWait, Severity::Warning, message);
        }
    }

    fn check_interruption(&self, frame: &mut Frame, effect: Effect) {
        let Some(open) = self
            .open
            .filter(|open| open.effect() == Effect::PermanentRead && !open.doubtful)
        else {
            return;
        };
        match effect {
            Effect::Stop => {}
            Effect::Reset => {
                let message = format!(
                    "expected stop_cmd to end {}, but got a reset, which also clears the outputs",
                    open.name
                );
                frame.raise(Code::ResetDuringRead, Severity::Warning, message);
            }
            _ => {
                let message = format!(
                    "expected stop_cmd or a wait while {} is reading, but got this",
                    open.name
                );
                frame.raise(Code::OutOfTurn, Severity::Warning, message);
            }
        }
    }

    fn check_access(&self, frame: &mut Frame, effect: Effect, asked: RequestContext) {
        let needs = match (effect.needs_selected(), self.state.access) {
            (Some(Family::Hitag1), Access::Idle | Access::Hitag2) => "a select command",
            (Some(Family::Hitag2), Access::Idle | Access::Hitag1 | Access::Authenticated) => {
                "ht2_get_snr"
            }
            (Some(Family::Hitag1), Access::Hitag1) if asked.crypto => "mutual_authent",
            _ => return,
        };
        // Hosts halt whatever may be there before they start, which does no harm.
        let severity = if matches!(effect, Effect::Halt(_)) {
            Severity::Note
        } else {
            Severity::Warning
        };
        frame.raise(Code::OutOfOrder, severity, Access::missing(needs));
    }

    fn check_read_back(&mut self, frame: &mut Frame, exchange: &mut Exchange) {
        let Some(page) = self.state.written.take() else {
            return;
        };
        if exchange.effect() == Effect::Read(Family::Hitag2) && exchange.asked.page == Some(page) {
            exchange.page_data = self.written_data.take();
        } else {
            let message =
                format!("expected ht2_read_page of page {page} to confirm the write, but got this");
            frame.raise(Code::UnverifiedWrite, Severity::Warning, message);
        }
    }

    /// Follows the reader through the valid, last reply to a valid request.
    pub(super) fn conclude(&mut self, frame: &mut Frame, exchange: &Exchange) {
        let status = frame.status.map_or(code::OK, |status| status.code as i8);
        let (effect, ok) = (exchange.effect(), status == code::OK);
        match effect {
            Effect::EnterKeyInit if ok => self.state.mode = Some(Mode::KeyInit),
            Effect::LeaveKeyInit if ok => self.state.mode = Some(Mode::Operating),
            Effect::GuardedWrite if !ok => self.state.mode = Some(Mode::Operating),
            Effect::Fft if ok => self.fft_started = frame.end,
            Effect::Write(Family::Hitag2) if ok => {
                (self.state.written, self.written_data) = (exchange.asked.page, exchange.page_data);
            }
            Effect::Read(Family::Hitag2) => check_written(frame, exchange, ok),
            // After an unanswered request, the reply may be to that one.
            _ if !ok || self.abandoned.is_some() => {}
            Effect::Select(Family::Hitag1) | Effect::Read(Family::Hitag1) => {
                self.state.learn_chip(frame)
            }
            Effect::Authenticate => self.state.chip = self.state.chip.or(Some(Protocol::Hitag1)),
            Effect::Unlock => self.state.chip = self.state.chip.or(Some(Protocol::HitagS)),
            _ => {}
        }
        if status != code::SERIAL_ERROR {
            self.state.access = access_after(self.state.access, exchange, ok);
        }
    }

    /// Forgets what a request may have changed, when its reply is missing or damaged.
    pub(super) fn doubt(&mut self, exchange: &Exchange) {
        if exchange.doubtful || access_after(self.state.access, exchange, true) != self.state.access
        {
            self.state.access = Access::Unknown;
        }
        if matches!(
            exchange.effect(),
            Effect::EnterKeyInit | Effect::LeaveKeyInit | Effect::GuardedWrite
        ) && !exchange.doubtful
        {
            self.state.mode = None;
        }
    }
}

fn access_after(before: Access, exchange: &Exchange, ok: bool) -> Access {
    match exchange.effect() {
        Effect::Select(family) if ok => Access::selected(family),
        Effect::Authenticate if ok => Access::Authenticated,
        Effect::Halt(_) if ok => Access::Idle,
        // A plain command ends crypto access (manual 3.7.13).
        Effect::Read(_) | Effect::Write(_)
            if before == Access::Authenticated && !exchange.asked.crypto =>
        {
            Access::Hitag1
        }
        Effect::Select(_)
        | Effect::Inventory
        | Effect::ReadEveryTag
        | Effect::CheckKeys
        | Effect::FieldOff => Access::Idle,
        Effect::Poll | Effect::PermanentRead | Effect::Reset => Access::Unknown,
        _ => before,
    }
}

fn page_data(frame: &Frame) -> Option<[u8; 4]> {
    frame.field("data")?.as_bytes()?.try_into().ok()
}

fn check_written(frame: &mut Frame, exchange: &Exchange, ok: bool) {
    let Some(written) = exchange
        .page_data
        .filter(|written| Some(*written) != page_data(frame))
    else {
        return;
    };
    let message = match ok {
        false => "expected the page that was just written, but the read failed; the write must be repeated".to_owned(),
        true if exchange.secret => "expected the page that was just written, but it differs".to_owned(),
        true => format!("expected {}, which was just written, but the page differs", Value::hex(&written)),
    };
    frame.raise(Code::UnverifiedWrite, Severity::Warning, message);
}

/// What the table says of a request, if it has it.
pub(crate) fn risk(frame: &Frame) -> Option<Listed> {
    let named = Command::named(frame.protocol, frame.name)?;
    // A reader in the other mode, which a replay cannot rule out, may know the bytes too.
    let as_sent = super::Envelope::parse(frame.bytes())
        .into_iter()
        .flat_map(|envelope| {
            let modes = Mode::ALL.iter().filter(|mode| mode.accepts(frame.bytes()));
            modes.filter_map(move |mode| {
                Command::find(frame.protocol, *mode, envelope.title, envelope.data.len())
            })
        });
    let risk = as_sent.chain([named]).map(|command| command.risk).max()?;
    let writes = match named.effect {
        Effect::Write(family) => Some((family, 1)),
        _ => None,
    };
    Some(Listed {
        writes,
        ..Listed::plain(risk)
    })
}

/// The rate that a valid `set_baudrate` request asks for. It applies after a reply with status 0.
pub fn new_baud(frame: &Frame) -> Option<u32> {
    let valid = frame.from == Sender::Host && frame.name == "set_baudrate" && !frame.is_damaged();
    frame
        .field("baud")
        .filter(|_| valid)?
        .as_number()
        .map(|baud| baud as u32)
}
