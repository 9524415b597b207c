//! A Scotty reader: its two modes, its command line, and the commands that concern only itself.

mod safer;
mod tags;
mod tiris;

use std::collections::BTreeMap;
use std::time::Duration;

use tagwire_core::{Time, Value};
use tagwire_host::Risk;
use tagwire_host::scotty::{Answer, Command, Effect, Group, parse_request};

use safer::Keys;

use crate::antenna::Antenna;
use crate::fields::{Fields, Values, number};
use crate::scenario::FaultKind;
use crate::simulator::{Environment, Firmware, ms};

pub(crate) const ESC: u8 = 0x1B;
pub(crate) const PROMPT: u8 = b'>';
const BAUD: u32 = 9600;
/// No command is this long, so what is typed past it is dropped.
const MAX_LINE: usize = 250;
/// A guess: the manual says only that waiting for echoes is slow.
const ECHO_TIME: Duration = ms(12);
const STREAM_PERIOD: Duration = ms(100);

/// The results of a success, or the number after `-`.
type Outcome = Result<Values, i32>;

#[derive(Debug)]
pub(crate) struct Reader {
    antenna: Antenna,
    keys: Keys,
    human: bool,
    line: Vec<u8>,
    /// What the commands that show a number will show, by mnemonic.
    shown: BTreeMap<String, i64>,
    /// The serial number that `hS` stands for.
    last_found: Vec<u8>,
    /// The variables c to f, which HITAG 1 and S commands fill and `hW` may write.
    variables: [u8; 16],
    busy_until: Time,
    sending_until: Time,
    /// The command that reads until a character comes, and its next try.
    streaming: Option<(&'static Command, Time)>,
}

impl Reader {
    pub(crate) fn new(antenna: Antenna) -> Reader {
        Reader {
            antenna,
            keys: Keys::default(),
            human: true,
            line: Vec::new(),
            shown: BTreeMap::new(),
            last_found: Vec::new(),
            variables: [0; 16],
            busy_until: Time::ZERO,
            sending_until: Time::ZERO,
            streaming: None,
        }
    }

    fn send(&mut self, bytes: &[u8], wait: Duration, env: &mut Environment) {
        let start = env.now.max(self.sending_until) + wait;
        self.sending_until = env.wire.send(start, BAUD, bytes);
    }

    fn take_line(&mut self, env: &mut Environment) {
        let line = std::mem::take(&mut self.line);
        if env.faults.occurs(FaultKind::Silent, env.now, 0) {
            return;
        }
        // `boot` is answered in the mode that it ends.
        let was_human = self.human;
        let (mut text, usual) = match parse_request(&line) {
            _ if line.trim_ascii().is_empty() => (String::new(), ms(1)),
            Ok((command, _)) if command.answer == Answer::Stream => {
                self.streaming = Some((command, env.now + STREAM_PERIOD));
                return;
            }
            Ok((command, fields)) => self.serve(command, &Fields(fields), env),
            Err(error) => {
                self.show("se", error);
                (format!("Error: {error}"), ms(1))
            }
        };
        match (text.is_empty(), was_human) {
            (true, true) => {}
            (true, false) => text.push_str(".\r"),
            (false, _) => text.push('\r'),
        }
        text.extend(self.human.then_some(char::from(PROMPT)));
        let turnaround = ms(10) * self.shown("skr").clamp(0, 0xFF) as u32;
        let latency = env.faults.latency(usual + turnaround, env.now, 0);
        self.send(text.as_bytes(), latency, env);
        self.busy_until = self.sending_until;
    }

    /// The line that answers a command, and how long the command takes.
    fn serve(
        &mut self,
        command: &Command,
        fields: &Fields,
        env: &mut Environment,
    ) -> (String, Duration) {
        self.antenna.update(env, 0);
        let own = self.run_system(command, fields);
        let working_time = match (&own, command.group) {
            (Some(_), _) => ms(1 + u64::from(fields.number("delay_ms") as u16)),
            (None, Group::ReadOnly | Group::FdxB | Group::Tiris | Group::TirisMultipage) => ms(70),
            (None, _) if command.risk > Risk::Read => ms(35),
            (None, _) => ms(20),
        };
        let outcome = own.map_or_else(|| self.run_on_tag(command, fields), Ok);
        self.show("se", outcome.as_ref().err().copied().unwrap_or(0));
        let text = match (outcome, command.answer) {
            (Ok(values), _) => command.emit_answer(&values),
            (Err(_), Answer::Nothing) => String::new(),
            (Err(error), _) => format!("-{error}"),
        };
        (text, working_time)
    }

    fn run_on_tag(&mut self, command: &Command, fields: &Fields) -> Outcome {
        let outcome = match command.group {
            Group::Safer => self.run_safer(command, fields),
            Group::Tiris | Group::TirisMultipage => self.run_tiris(command, fields),
            _ => self.run_tag_command(command, fields),
        };
        if command.group == Group::Hitag1
            && let Some((_, result)) = outcome.iter().flatten().last()
            && let Some(bytes) = result.as_bytes()
        {
            self.variables[..bytes.len()].copy_from_slice(bytes);
        }
        self.show("ss", if outcome.is_ok() { 812 } else { 9 });
        outcome
    }

    fn show(&mut self, mnemonic: &str, value: impl Into<i64>) {
        self.shown.insert(mnemonic.to_owned(), value.into());
    }

    fn shown(&self, mnemonic: &str) -> i64 {
        self.shown.get(mnemonic).copied().unwrap_or(0)
    }

    /// Runs a command that needs no tag, if this is one.
    fn run_system(&mut self, command: &Command, fields: &Fields) -> Option<Values> {
        let (mnemonic, value) = (command.mnemonic, fields.number("value") as i64);
        match (mnemonic, command.answer) {
            ("boot", _) => {
                self.shown.clear();
                self.antenna.switch(false);
                self.antenna.switch(true);
                self.human = true;
            }
            ("l0" | "l1", _) => self.antenna.switch(command.effect != Effect::FieldOff),
            ("sfw", _) => self.show("sfr", value),
            ("skw", _) => self.show("skr", value),
            ("sv", _) => return Some(vec![("version", Value::text("Scotty 1.0 (simulated)"))]),
            ("st", _) => return Some(vec![number("value", value)]),
            ("lx", _) => return Some(vec![number("value", 1)]),
            (_, Answer::Unspecified) => return Some(self.run_timing(command, fields)),
            _ if mnemonic.ends_with("pD") => {
                let family = mnemonic.trim_end_matches('D');
                self.shown.retain(|name, _| !name.starts_with(family));
            }
            ("hv" | "qx", _) => return None,
            ("xc", _) => {
                return Some(vec![(
                    "crc",
                    Value::hex(&(self.shown("xc") as u16).to_be_bytes()),
                )]);
            }
            ("x0" | "x1", Answer::Value([part])) => {
                return Some(vec![(part.name, Value::hex(&[self.shown("x0") as u8]))]);
            }
            (_, Answer::Value([part])) => {
                return Some(vec![number(part.name, self.shown(mnemonic))]);
            }
            _ if command.group == Group::System || mnemonic == "xd" => {}
            _ => return None,
        }
        Some(Values::new())
    }

    /// Each family's `pw` commands set what its `pr` commands show. The manual gives no defaults.
    fn run_timing(&mut self, command: &Command, fields: &Fields) -> Values {
        if command.risk == Risk::Read {
            return vec![number("text", self.shown(command.mnemonic))];
        }
        // The reader's own way with numbers, which the table applies to `st`.
        let parsed = parse_request(format!("st {}", fields.text("arguments")).as_bytes());
        let value = parsed.map_or(0, |(_, fields)| Fields(fields).number("value"));
        self.show(&command.mnemonic.replacen("pw", "pr", 1), value as i64);
        Values::new()
    }
}

impl Firmware for Reader {
    fn receive(&mut self, byte: u8, env: &mut Environment) {
        if env.now < self.busy_until || byte == b'\n' {
            return;
        }
        self.streaming = None;
        // Echoes that are far behind are dropped, so that a flood cannot fill the memory.
        let can_talk = self.sending_until.since(env.now) < ECHO_TIME * MAX_LINE as u32;
        match byte {
            b'@' | ESC => {
                self.line.clear();
                self.human = byte == ESC;
            }
            b'\r' => {}
            _ if self.line.len() < MAX_LINE => self.line.push(byte),
            _ => {}
        }
        if self.human && can_talk && !env.faults.occurs(FaultKind::Silent, env.now, 0) {
            self.send(&[if byte == ESC { PROMPT } else { byte }], ECHO_TIME, env);
        }
        if byte == b'\r' {
            self.take_line(env);
        }
    }

    fn timer(&self) -> Option<Time> {
        self.streaming.map(|(_, next)| next)
    }

    fn on_timer(&mut self, env: &mut Environment) {
        let Some((command, _)) = self.streaming else {
            return;
        };
        self.antenna.update(env, 0);
        if let Ok(values) = self.run_tiris(command, &Fields::default()) {
            let line = command.emit_answer(&values) + "\r";
            self.send(line.as_bytes(), Duration::ZERO, env);
        }
        self.streaming = Some((command, env.now + STREAM_PERIOD));
    }

    fn baud(&self, _: Time) -> u32 {
        BAUD
    }
}
