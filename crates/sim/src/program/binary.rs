//! The model host for rmxx1 and Vegas readers, after sections 3.9 to 3.11 of the rmxx1 manual.

use std::time::Duration;

use tagwire_core::{Bytes, Protocol, Value};
use tagwire_host::binary::{Command, Envelope, Mode, code};

use super::line::Line;
use super::plan::{Plan, Station, apparent_kind};
use crate::binary::CHARACTER_DELAY;
use crate::fields::{Values, hex, number};
use crate::scenario::{Mistake, Task};
use crate::simulator::ms;
use crate::tag::Tag;

/// The manual's waits, with a margin.
const BLOCK_DELAY: Duration = ms(170);
const FFT_WAIT: Duration = ms(60);
/// How long the host lets permanent reading go on.
const READING_TIME: Duration = ms(250);
const TURNAROUND: Duration = ms(1);
/// The periodic tasks run once in this many rounds.
const TASK_ROUNDS: u32 = 10;
const MAX_TAGS_PER_ROUND: usize = 16;
const PUBLIC_PAGE: u8 = 32;
const SECRET_PAGE: u8 = 8;

/// A valid frame of a reply.
struct Reply {
    status: i8,
    data: Vec<u8>,
    is_last: bool,
}

/// The host while it deals with one reader.
pub(super) struct Host<'a> {
    pub(super) line: &'a mut Line,
    pub(super) plan: &'a Plan,
    pub(super) station: &'a Station,
    pub(super) round: u32,
}

impl Host<'_> {
    pub(super) fn poll(&mut self) {
        if self.round == 0 {
            self.ask("get_version", &[]);
        }
        if self.round.is_multiple_of(TASK_ROUNDS) {
            self.run_tasks();
        }
        let mut found = false;
        for tag in &self.station.tags {
            found |= match apparent_kind(tag) {
                Protocol::Em4100 => self.read_permanently("ht2_read_miro"),
                Protocol::FdxB => self.read_permanently("ht2_read_public_b"),
                Protocol::Hitag2 => self.visit_hitag2(tag),
                _ => self.visit_hitag1_tags(),
            };
        }
        if found && self.plan.does(Task::Door) {
            self.ask("set_output", &[hex("outputs", &[1])]);
            self.ask("set_output", &[hex("outputs", &[0])]);
        }
    }

    pub(super) fn set_baud(&mut self, baud: u32) {
        self.ask("set_baudrate", &[number("baud", baud)]);
    }

    fn run_tasks(&mut self) {
        if self.plan.does(Task::Keyinit)
            && (self.round == 0 || self.plan.makes(Mistake::ChecksumMode))
        {
            self.read_controls();
        }
        if self.plan.does(Task::Antenna) {
            self.ask("read_lr_status", &[]);
        }
        if self.plan.does(Task::Eeprom) {
            self.ask("ee_read", &[number("address", 0), number("count", 8)]);
        }
        if self.plan.does(Task::Fft) {
            self.ask("fft_command", &[]);
            self.line.wait(if self.plan.makes(Mistake::FftWait) {
                ms(5)
            } else {
                FFT_WAIT
            });
        }
    }

    fn read_controls(&mut self) {
        let entered = self.exchange(
            "key_init_mode",
            &[hex("password", &self.station.keyinit_password)],
        );
        if entered.is_some_and(|reply| reply.status != code::OK) {
            return;
        }
        self.ask("ki_read_control", &[]);
        self.ask("ki_read_control2", &[]);
        // A reader that is left in KeyInit mode would refuse everything else.
        (0..3).find_map(|_| self.ask("ki_reset", &[]));
    }

    /// Deals with every HITAG 1 or S tag in the field, and says whether there was one.
    fn visit_hitag1_tags(&mut self) -> bool {
        let listed = match self.plan.protocol {
            Protocol::Vegas => Some(self.list_tags()),
            _ if self.plan.counts_collisions => Some(
                self.ask("hts_get_snr_reset", &[hex("options", &[0x05])])
                    .is_some(),
            ),
            _ => None,
        };
        match listed {
            Some(false) => return false,
            // Listing has halted the tags.
            Some(true) => drop(self.ask("hf_reset", &[])),
            None => {}
        }
        let mut found = false;
        for _ in 0..MAX_TAGS_PER_ROUND {
            let Some(&[low, second, third, high, more]) = self.ask("get_snr", &[]).as_deref()
            else {
                break;
            };
            found = true;
            if self.visit_hitag1([high, third, second, low]).is_none() || more == 0 {
                break;
            }
        }
        self.wake_tags(found)
    }

    /// Lets halted tags answer the next round, unless each is to be read only once.
    fn wake_tags(&mut self, found: bool) -> bool {
        if found && !self.plan.host.read_once {
            self.ask("hf_reset", &[]);
        }
        found
    }

    fn list_tags(&mut self) -> bool {
        let Some(command) = self.send("read_all_snr_a", &[]) else {
            return false;
        };
        let mut listed = false;
        while self
            .receive(command, self.plan.timeout())
            .is_some_and(|reply| !reply.is_last)
        {
            listed = true;
            if self.plan.makes(Mistake::OutOfTurn) {
                self.send("read_input", &[]);
            }
        }
        listed
    }

    fn visit_hitag1(&mut self, id: [u8; 4]) -> Option<()> {
        let place = |crypto| {
            vec![
                ("crypto", Value::Flag(crypto)),
                number("page", if crypto { SECRET_PAGE } else { PUBLIC_PAGE }),
            ]
        };
        if self.plan.makes(Mistake::OutOfOrder) {
            self.ask("read_page", &place(false));
        }
        self.ask("select_snr", &[hex("id", &id)])?;
        let is_hitag_s = |tag: &Tag| tag.is(Protocol::HitagS);
        let hitag_s = self
            .station
            .tags
            .iter()
            .all(|tag| !tag.is(Protocol::Hitag1))
            || self
                .station
                .tags
                .iter()
                .any(|tag| is_hitag_s(tag) && tag.id.bytes() == id);
        let authenticates = self.plan.does(Task::Authenticate);
        match (authenticates, hitag_s) {
            (true, true) => drop(self.ask("hts_tag_authent", &[])?),
            (true, false) => drop(self.ask("mutual_authent", &[("key_set", Value::Word("a"))])?),
            _ => {}
        }
        let place = place(authenticates && !hitag_s);
        self.ask("read_page", &place)?;
        self.write("write_page", "read_page", place)?;
        self.ask("halt_selected", &[]).map(drop)
    }

    fn visit_hitag2(&mut self, expected: &Tag) -> bool {
        let security = if expected.hitag2_has("security", "crypto") {
            "crypto"
        } else {
            "password"
        };
        if self.plan.makes(Mistake::OutOfOrder) {
            self.ask("ht2_read_page", &[number("page", 4)]);
        }
        let found = self
            .ask("ht2_get_snr", &[("security", Value::Word(security))])
            .is_some();
        let mut visit = || {
            self.ask("ht2_read_page", &[number("page", 4)])?;
            self.write("ht2_write_page", "ht2_read_page", vec![number("page", 5)])?;
            self.ask("ht2_halt_selected", &[])
        };
        found.then(&mut visit);
        self.wake_tags(found)
    }

    /// Writes the round's number to a page, if the host writes at all, and reads it back.
    fn write(&mut self, write: &str, read: &str, mut place: Values) -> Option<()> {
        if !self.plan.does(Task::Write) {
            return Some(());
        }
        place.push(hex("data", &self.round.to_be_bytes()));
        let refused = self
            .exchange(write, &place)
            .is_some_and(|reply| reply.status != code::OK);
        if !refused && !self.plan.makes(Mistake::UnverifiedWrite) {
            self.ask(read, &place)?;
        }
        Some(())
    }

    fn read_permanently(&mut self, name: &str) -> bool {
        let Some(command) = self.send(name, &[]) else {
            return false;
        };
        if let Some(reply) = self.receive(command, READING_TIME) {
            return reply.status == code::OK;
        }
        let ending = match () {
            _ if self.plan.makes(Mistake::ResetDuringRead) => "reset_sys",
            _ if self.plan.makes(Mistake::OutOfTurn) => "read_input",
            _ => "stop_cmd",
        };
        self.ask(ending, &[]);
        false
    }

    /// The data of the reply, if the command succeeded.
    fn ask(&mut self, name: &str, values: &[(&str, Value)]) -> Option<Vec<u8>> {
        let reply = self.exchange(name, values)?;
        (reply.status == code::OK).then_some(reply.data)
    }

    fn exchange(&mut self, name: &str, values: &[(&str, Value)]) -> Option<Reply> {
        let command = self.send(name, values)?;
        self.receive(command, self.plan.timeout())
    }

    /// Sends a command, unless the dialect has none of this name.
    fn send(&mut self, name: &str, values: &[(&str, Value)]) -> Option<&'static Command> {
        let command = Command::named(self.plan.protocol, name)?;
        let mut frame = command.emit_request(values, self.station.node).ok()?;
        if self.plan.makes(Mistake::ChecksumMode) && name != "ki_reset" {
            frame = Envelope::parse(&frame)?.emit(Mode::Operating);
        }
        self.line.discard(TURNAROUND);
        let (head, tail) = frame.split_at(1);
        self.line.send(head);
        if self.plan.makes(Mistake::CharDelay) && self.round % 5 == 2 {
            self.line.wait(CHARACTER_DELAY + ms(50));
        }
        self.line.send(tail);
        Some(command)
    }

    /// The next frame, if it comes in time, is valid and fits the command.
    fn receive(&mut self, command: &Command, timeout: Duration) -> Option<Reply> {
        let mut frame = Bytes::from_slice(&[self.line.read(timeout)?]);
        let size = Envelope::size(frame[0]).unwrap_or(0);
        frame.extend((1..size).map_while(|_| self.line.read(CHARACTER_DELAY)));
        let envelope = Envelope::parse(&frame).filter(|_| command.mode.accepts(&frame));
        let reply = envelope.and_then(|Envelope { title, data, node }| {
            let layout = command
                .reply_layout(title, data)
                .filter(|_| node == self.station.node)?;
            Some(Reply {
                status: title as i8,
                data: data.to_vec(),
                is_last: !layout.is_item(),
            })
        });
        let has_failed = reply
            .as_ref()
            .is_none_or(|reply| reply.status == code::SERIAL_ERROR);
        if has_failed && !self.plan.makes(Mistake::BlockDelay) {
            self.line.discard(BLOCK_DELAY);
        }
        reply
    }
}
