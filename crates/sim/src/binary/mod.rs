//! An rmxx1 or Vegas reader: framing, addressing, and which part of it a command goes to.

mod keyinit;
mod settings;
mod tags;

use std::time::Duration;

use tagwire_core::{Bytes, Protocol, Time};
use tagwire_host::binary::{Command, Effect, Envelope, Mode, code};

use keyinit::KeyStore;
use settings::Settings;

use crate::antenna::Antenna;
use crate::fields::{Fields, Values};
use crate::scenario::{FaultKind, ReaderPlan, Scenario};
use crate::simulator::{Environment, Firmware, ms};

/// The longest pause within a frame (manual 3.4).
pub(crate) const CHARACTER_DELAY: Duration = ms(150);
/// How often permanent reading tries anew.
const READING_PERIOD: Duration = ms(35);
/// How long tags are out of reach after the reply to `fft_command`.
const FFT_TIME: Duration = ms(50);

/// The values of a success, or the status of a failure.
type Outcome = Result<Values, i8>;

/// One frame of a reply.
type Answer = (i8, Values);

#[derive(Clone, Debug)]
struct Request {
    command: &'static Command,
    fields: Fields,
}

#[derive(Debug)]
pub(crate) struct Reader {
    dialect: Protocol,
    node: u8,
    mode: Mode,
    /// The rate before the last change, the rate after it, and its time.
    baud: (u32, u32, Time),
    antenna: Antenna,
    settings: Settings,
    keys: KeyStore,
    /// The serial number that `select_last` stands for.
    last_found: Option<Vec<u8>>,
    received: Bytes,
    received_at: Time,
    /// It does not listen while it works on a command.
    busy_until: Time,
    sending_until: Time,
    fft_until: Time,
    /// The permanent reading that is under way, and its next try.
    reading: Option<(Request, Time)>,
}

impl Reader {
    pub(crate) fn new(
        scenario: &Scenario,
        place: usize,
        plan: &ReaderPlan,
        antenna: Antenna,
    ) -> Reader {
        Reader {
            dialect: scenario.protocol(),
            node: plan.node,
            mode: if plan.keyinit {
                Mode::KeyInit
            } else {
                Mode::Operating
            },
            baud: (scenario.baud(), scenario.baud(), Time::ZERO),
            antenna: antenna.with_serials_reversed(),
            settings: Settings::new(place, plan),
            keys: KeyStore::new(plan),
            last_found: None,
            received: Bytes::new(),
            received_at: Time::ZERO,
            busy_until: Time::ZERO,
            sending_until: Time::ZERO,
            fft_until: Time::ZERO,
            reading: None,
        }
    }

    fn address(&self) -> Option<u8> {
        Some(self.node).filter(|node| *node != 0)
    }

    /// Acts on a whole frame, or on what has come of one.
    fn take_frame(&mut self, env: &mut Environment) {
        let frame = std::mem::take(&mut self.received);
        let envelope = Envelope::parse(&frame);
        let request = envelope
            .filter(|_| self.mode.accepts(&frame))
            .and_then(|envelope| self.understand(envelope));
        let node = envelope.and_then(|envelope| envelope.node);
        let is_mine = match &request {
            Some(request) if request.command.effect == Effect::SetAddress => {
                request.fields.text("reader_serial") == self.settings.serial
            }
            // On a bus, the address in a damaged frame cannot be trusted (manual 3.3).
            _ => {
                self.node == 0
                    || node == self.address() && Mode::ALL.iter().any(|mode| mode.accepts(&frame))
            }
        };
        if !is_mine || env.faults.occurs(FaultKind::Silent, env.now, self.node) {
            return;
        }
        match request.filter(|_| self.node != 0 || node.is_none()) {
            Some(request) => self.serve(request, env),
            None => {
                let (title, node) = (code::SERIAL_ERROR as u8, self.address());
                let frame = Envelope {
                    title,
                    data: &[],
                    node,
                }
                .emit(self.mode);
                self.send(&frame, ms(2), env);
            }
        }
        self.busy_until = self.sending_until;
    }

    fn understand(&self, envelope: Envelope) -> Option<Request> {
        let command = Command::find(self.dialect, self.mode, envelope.title, envelope.data.len())?;
        let fields = Fields(command.request_fields(envelope.data));
        let known = !command.is_undocumented() && fields.get("unlisted_value").is_none();
        known.then_some(Request { command, fields })
    }

    fn serve(&mut self, request: Request, env: &mut Environment) {
        let Request {
            command,
            ref fields,
        } = request;
        self.reading = None;
        if command.effect == Effect::PermanentRead {
            self.reading = Some((request, env.now + READING_PERIOD));
            return;
        }
        self.antenna.update(env, self.node);
        // `set_module_adr` is answered from the address that it replaces.
        let address = self.address();
        let answers = match command.lists() {
            true => self.list_tags(&request, env),
            false => vec![match self.execute(&request, env.now) {
                Ok(values) => (code::OK, values),
                Err(status) => (status, Values::new()),
            }],
        };
        for answer in &answers {
            self.answer(command, answer, address, env);
        }
        match command.effect {
            Effect::Fft => self.fft_until = self.sending_until + FFT_TIME,
            Effect::SetBaud if answers[0].0 == code::OK => {
                self.baud = (
                    self.baud.1,
                    fields.number("baud") as u32,
                    self.sending_until,
                );
            }
            _ => {}
        }
    }

    fn execute(&mut self, request: &Request, now: Time) -> Outcome {
        let effect = request.command.effect;
        if effect.reaches_tag() && now < self.fft_until && effect != Effect::Poll {
            Err(code::NO_TAG)
        } else if effect.reaches_tag() {
            self.run_tag_command(request)
        } else if self.mode == Mode::KeyInit || effect == Effect::EnterKeyInit {
            self.run_keyinit(request)
        } else {
            self.configure(request)
        }
    }

    fn answer(
        &mut self,
        command: &Command,
        (status, values): &Answer,
        node: Option<u8>,
        env: &mut Environment,
    ) {
        let frame = command.emit_reply(*status, values, node);
        debug_assert!(frame.is_ok(), "{}: {frame:?}", command.name);
        if let Ok(frame) = frame {
            self.send(
                &frame,
                self.working_time(command, *status, frame.len()),
                env,
            );
        }
    }

    fn send(&mut self, frame: &[u8], usual: Duration, env: &mut Environment) {
        let latency = env.faults.latency(usual, env.now, self.node);
        let start = env.now.max(self.sending_until) + latency;
        self.sending_until = env.wire.send(start, self.baud(start), frame);
    }

    /// The manuals give only the field reset's time. The rest are estimates from the bits on the air.
    fn working_time(&self, command: &Command, status: i8, reply_len: usize) -> Duration {
        ms(match command.effect {
            _ if status == code::NO_TAG => 8,
            Effect::FieldOff if self.settings.proximity => 100,
            Effect::FieldOff | Effect::Reset => 40,
            Effect::Inventory | Effect::Poll | Effect::Select(_) => 20,
            Effect::Read(_) | Effect::ReadInverted => 2 * reply_len as u64,
            Effect::ReadEveryTag => 45,
            Effect::Write(_) => 28,
            Effect::Halt(_) => 8,
            Effect::CheckKeys | Effect::Authenticate | Effect::Unlock => 36,
            Effect::GuardedWrite | Effect::SetAddress => 20,
            _ => 2,
        })
    }

    fn frame_timeout(&self) -> Option<Time> {
        (!self.received.is_empty()).then(|| self.received_at + CHARACTER_DELAY)
    }
}

impl Firmware for Reader {
    fn receive(&mut self, byte: u8, env: &mut Environment) {
        if env.now < self.busy_until {
            return;
        }
        self.received.push(byte);
        self.received_at = env.now;
        let size = Envelope::size(self.received[0]);
        if size.is_none_or(|size| size == self.received.len()) {
            self.take_frame(env);
        }
    }

    fn timer(&self) -> Option<Time> {
        // A frame that is coming in holds up permanent reading.
        self.frame_timeout().or(self
            .reading
            .as_ref()
            .map(|(_, next)| *next.max(&self.received_at)))
    }

    fn on_timer(&mut self, env: &mut Environment) {
        if !self.received.is_empty() {
            self.received_at = env.now;
            return self.take_frame(env);
        }
        let Some((request, _)) = self.reading.take() else {
            return;
        };
        self.antenna.update(env, self.node);
        match self.try_reading(&request) {
            Some(values) => self.answer(request.command, &(code::OK, values), self.address(), env),
            None => self.reading = Some((request, env.now + READING_PERIOD)),
        }
    }

    fn baud(&self, now: Time) -> u32 {
        let (before, after, changed) = self.baud;
        if now < changed { before } else { after }
    }
}
