//! A Scotty reader: which part of it a command goes to, and the commands that concern only itself.

mod host;
mod safer;
mod tags;
mod tiris;

use std::collections::BTreeMap;
use std::time::Duration;

use tagwire_core::{Action, Value};
use tagwire_spec::text::{c_number, tokens};
use tagwire_spec::{Command, Description, Risk};

pub(super) use host::poll;
use safer::Keys;

use crate::antenna::Antenna;
use crate::environment::{Environment, ms};
use crate::fields::{Fields, Values, hex, number};
use crate::message::{Reply, Request, complete};
use crate::reader::{Device, Settings};

/// The numbers after `Error:` (manual 3.4).
const NUMBER_EXPECTED: i32 = 6;
const SYNTAX_ERROR: i32 = 9;
const BAD_HEX: i32 = 21;
const NO_COMMAND: i32 = 54;

/// The results of a success, or the number after `-`.
type Outcome = Result<Values, i32>;

#[derive(Debug)]
pub(super) struct Scotty {
    description: &'static Description,
    antenna: Antenna,
    keys: Keys,
    settings: Settings,
    /// What earlier commands have left, by the mnemonic that shows it.
    registers: BTreeMap<&'static str, i64>,
    /// The serial number that `hS` stands for.
    last_found: Vec<u8>,
    /// The variables c to f, which HITAG 1 and S commands fill and `hW` may write.
    variables: [u8; 16],
}

/// False for a command that concerns only the reader, although it may be in a tag family's chapter.
fn needs_tag(command: &Command) -> bool {
    let shows_number = !command.replies[0].has_status && !matches!(command.name, "hv" | "qx");
    let is_timing = command.name == "xd" || command.name.ends_with("pD");
    command.reaches_tag() && !shows_number && !is_timing
}

impl Scotty {
    pub(super) fn new(description: &'static Description, antenna: Antenna) -> Scotty {
        Scotty {
            description,
            antenna,
            keys: Keys::default(),
            settings: Settings::default(),
            registers: BTreeMap::new(),
            last_found: Vec::new(),
            variables: [0; 16],
        }
    }

    fn run_on_tag(&mut self, command: &Command, fields: &Fields) -> Outcome {
        let outcome = match command.group {
            "safer" => self.run_safer(command, fields),
            "tiris" | "tiris_multipage" => self.run_tiris(command, fields),
            _ => self.run_tag_command(command, fields),
        };
        if command.group == "hitag1"
            && let Some((_, result)) = outcome.iter().flatten().last()
            && let Some(bytes) = result.as_bytes()
        {
            self.variables[..bytes.len()].copy_from_slice(bytes);
        }
        self.set_register("ss", if outcome.is_ok() { 812 } else { 9 });
        outcome
    }

    fn set_register(&mut self, mnemonic: &'static str, value: impl Into<i64>) {
        self.registers.insert(mnemonic, value.into());
    }

    fn register(&self, mnemonic: &str) -> i64 {
        self.registers.get(mnemonic).copied().unwrap_or(0)
    }

    /// Runs a command that needs no tag. The manual gives no setting's default, so each is 0.
    fn run_system(&mut self, request: &Request) -> Values {
        let (command, layout) = (request.command, request.command.replies[0].fields);
        self.settings.store(request);
        let mut known = self.settings.recall(command, layout);
        match (command.name, layout.first()) {
            ("boot", _) => {
                (self.settings, self.registers) = Default::default();
                self.antenna.switch(false);
                self.antenna.switch(true);
            }
            ("l0" | "l1", _) => self.antenna.switch(command.action == Action::FieldOn),
            ("sv", _) => known.push(("version", Value::text("Scotty 1.0 (simulated)"))),
            ("st", _) => known.clone_from(&request.fields.0),
            ("lx", _) => known.push(number("value", 1)),
            ("xc", _) => known.push(hex("crc", &(self.register("xc") as u16).to_be_bytes())),
            ("x0" | "x1", Some(field)) => known.push(hex(field.name, &[self.register("x0") as u8])),
            (name, Some(field)) => known.push(number(field.name, self.register(name))),
            (name, None) if name.ends_with("pD") => {
                let group = self
                    .description
                    .commands
                    .iter()
                    .filter(|it| it.group == command.group);
                group
                    .flat_map(|it| it.setting)
                    .for_each(|name| self.settings.remove(name));
            }
            _ => {}
        }
        complete(layout, &known)
    }
}

impl Device for Scotty {
    fn antenna(&mut self) -> &mut Antenna {
        &mut self.antenna
    }

    fn switches_output(&self, command: &Command) -> bool {
        command.name == "ld1"
    }

    fn execute(&mut self, request: &Request, env: &mut Environment) -> Vec<Reply> {
        // These commands set the reader up by themselves (manual 4.8.1).
        if request.command.group == "tiris_multipage" && !self.antenna.is_on() {
            self.antenna.switch(true);
            self.antenna.update(env, 0);
        }
        let outcome = match needs_tag(request.command) {
            true => self.run_on_tag(request.command, &request.fields),
            false => Ok(self.run_system(request)),
        };
        self.set_register("se", outcome.as_ref().err().copied().unwrap_or(0));
        vec![outcome.map_err(|number| -number).into()]
    }

    fn poll(&mut self, request: &Request) -> Option<Reply> {
        let values = self.run_tiris(request.command, &request.fields).ok()?;
        Some(Ok(values).into())
    }

    fn latency(&self, command: Option<&Command>, _: Option<i32>, _: usize) -> Duration {
        let work = command
            .filter(|it| needs_tag(it))
            .map_or(1, |it| match it.group {
                "read_only" | "fdx_b" | "tiris" | "tiris_multipage" => 70,
                _ if it.risk > Risk::Read => 35,
                _ => 20,
            });
        let turnaround = self
            .settings
            .get("turnaround_ms")
            .and_then(Value::as_number);
        ms(work + 10 * turnaround.unwrap_or(0).clamp(0, 0xFF) as u64)
    }

    fn reject(&mut self, description: &Description, line: &[u8]) -> Option<i32> {
        let words = tokens(line, 0);
        let (mnemonic, arguments) = words.split_first()?;
        let status = description
            .with_mnemonic(mnemonic.text)
            .map_or(NO_COMMAND, |command| {
                let least: usize = command.request.iter().map(|it| it.word_count().0).sum();
                match arguments
                    .iter()
                    .map(|it| it.text)
                    .find(|it| c_number(it).is_none())
                {
                    Some([b'0', b'x' | b'X', ..]) => BAD_HEX,
                    Some(_) => NUMBER_EXPECTED,
                    None if arguments.len() < least => NUMBER_EXPECTED,
                    None => SYNTAX_ERROR,
                }
            });
        self.set_register("se", status);
        Some(status)
    }
}
