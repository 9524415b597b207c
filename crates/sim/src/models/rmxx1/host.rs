//! The model host for rmxx1 and Vegas readers, after sections 3.9 to 3.11 of the rmxx1 manual.

use std::time::Duration;

use tagwire_core::{Protocol, Value};
use tagwire_spec::Command;

use crate::environment::ms;
use crate::fields::{Values, hex, number};
use crate::format::{Mistake, Task};
use crate::host::Host;
use crate::tag::Tag;

/// The manual's wait, with a margin.
const FFT_WAIT: Duration = ms(60);
const MAX_TAGS_PER_ROUND: usize = 16;
const PUBLIC_PAGE: u8 = 32;
const SECRET_PAGE: u8 = 8;

/// Plays one round.
pub(crate) fn poll(host: &mut Host) {
    Program { host }.poll();
}

struct Program<'a, 'b> {
    host: &'a mut Host<'b>,
}

impl Program<'_, '_> {
    fn poll(&mut self) {
        if self.host.round == 0 {
            self.host.ask("get_version", &[]);
        }
        self.run_tasks();
        let mut found = false;
        for tag in &self.host.station.tags {
            found |= match tag.apparent_kind() {
                Protocol::Em4100 => self.read_permanently("ht2_read_miro"),
                Protocol::FdxB => self.read_permanently("ht2_read_public_b"),
                Protocol::Hitag2 => self.visit_hitag2(tag),
                _ => self.visit_hitag1_tags(),
            };
        }
        if found && self.host.plan.does(Task::Door) {
            self.host.ask("set_output", &[hex("outputs", &[1])]);
            self.host.ask("set_output", &[hex("outputs", &[0])]);
        }
    }

    fn run_tasks(&mut self) {
        if self.host.is_due(Task::Keyinit)
            && (self.host.round == 0 || self.host.plan.makes(Mistake::ChecksumMode))
        {
            self.read_controls();
        }
        if self.host.is_due(Task::Antenna) {
            self.host.ask("read_lr_status", &[]);
        }
        if self.host.is_due(Task::Eeprom) {
            self.host
                .ask("ee_read", &[number("address", 0), number("count", 8)]);
        }
        if self.host.is_due(Task::Fft) {
            self.host.ask("fft_command", &[]);
            self.host
                .line
                .wait(if self.host.plan.makes(Mistake::FftWait) {
                    ms(5)
                } else {
                    FFT_WAIT
                });
        }
    }

    fn read_controls(&mut self) {
        let password = self.host.station.secrets.get("keyinit_password");
        let password = hex("password", &password.map_or([0; 4], |word| word.0));
        let entered = self.host.exchange("key_init_mode", &[password]);
        if entered.is_some_and(|reply| reply.failure.is_some()) {
            return;
        }
        self.host.ask("ki_read_control", &[]);
        self.host.ask("ki_read_control2", &[]);
        // A reader that is left in KeyInit mode would refuse everything else.
        (0..3).find_map(|_| self.host.ask("ki_reset", &[]));
    }

    /// Deals with every HITAG 1 or S tag in the field, and says whether there was one.
    fn visit_hitag1_tags(&mut self) -> bool {
        let listed = match self.host.description.command("read_all_snr_a") {
            Some(command) => Some(self.list_tags(command)),
            _ if self.host.plan.counts_collisions => Some(
                self.host
                    .ask("hts_get_snr_reset", &[hex("options", &[0x05])])
                    .is_some(),
            ),
            _ => None,
        };
        match listed {
            Some(false) => return false,
            // Listing has halted the tags.
            Some(true) => drop(self.host.ask("hf_reset", &[])),
            None => {}
        }
        let mut found = false;
        for _ in 0..MAX_TAGS_PER_ROUND {
            let Some(reply) = self.host.ask("get_snr", &[]) else {
                break;
            };
            found = true;
            if self.visit_hitag1(reply.page("id")).is_none() || !reply.flag("more") {
                break;
            }
        }
        self.wake_tags(found)
    }

    /// Lets halted tags answer the next round, unless each is to be read only once.
    fn wake_tags(&mut self, found: bool) -> bool {
        if found && !self.host.plan.host.read_once {
            self.host.ask("hf_reset", &[]);
        }
        found
    }

    fn list_tags(&mut self, command: &Command) -> bool {
        self.host.send(command, &[]);
        let mut listed = false;
        while self
            .host
            .receive(command, self.host.plan.timeout())
            .is_some_and(|reply| reply.is_item())
        {
            listed = true;
            if self.host.plan.makes(Mistake::OutOfTurn) {
                self.host
                    .description
                    .command("read_input")
                    .and_then(|it| self.host.send(it, &[]));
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
        if self.host.plan.makes(Mistake::OutOfOrder) {
            self.host.ask("read_page", &place(false));
        }
        self.host.ask("select_snr", &[hex("id", &id)])?;
        let is_hitag_s = |tag: &Tag| tag.is(Protocol::HitagS);
        let hitag_s = self
            .host
            .station
            .tags
            .iter()
            .all(|tag| !tag.is(Protocol::Hitag1))
            || self
                .host
                .station
                .tags
                .iter()
                .any(|tag| is_hitag_s(tag) && tag.id.bytes() == id);
        let authenticates = self.host.plan.does(Task::Authenticate);
        match (authenticates, hitag_s) {
            (true, true) => drop(self.host.ask("hts_tag_authent", &[])?),
            (true, false) => drop(
                self.host
                    .ask("mutual_authent", &[("key_set", Value::Word("a"))])?,
            ),
            _ => {}
        }
        let place = place(authenticates && !hitag_s);
        self.host.ask("read_page", &place)?;
        self.write("write_page", "read_page", place)?;
        self.host.ask("halt_selected", &[]).map(drop)
    }

    fn visit_hitag2(&mut self, expected: &Tag) -> bool {
        let security = if expected.hitag2_has("security", "crypto") {
            "crypto"
        } else {
            "password"
        };
        if self.host.plan.makes(Mistake::OutOfOrder) {
            self.host.ask("ht2_read_page", &[number("page", 4)]);
        }
        let found = self
            .host
            .ask("ht2_get_snr", &[("security", Value::Word(security))])
            .is_some();
        let mut visit = || {
            self.host.ask("ht2_read_page", &[number("page", 4)])?;
            self.write("ht2_write_page", "ht2_read_page", vec![number("page", 5)])?;
            self.host.ask("ht2_halt_selected", &[])
        };
        found.then(&mut visit);
        self.wake_tags(found)
    }

    /// Writes the round's number to a page, if the host writes at all, and reads it back.
    fn write(&mut self, write: &str, read: &str, mut place: Values) -> Option<()> {
        if !self.host.plan.does(Task::Write) {
            return Some(());
        }
        place.push(hex("data", &self.host.round.to_be_bytes()));
        let refused = self
            .host
            .exchange(write, &place)
            .is_some_and(|reply| reply.failure.is_some());
        if !refused && !self.host.plan.makes(Mistake::UnverifiedWrite) {
            self.host.ask(read, &place)?;
        }
        Some(())
    }

    fn read_permanently(&mut self, name: &str) -> bool {
        if let Some(reply) = self.host.exchange(name, &[]) {
            return reply.failure.is_none();
        }
        let ending = match () {
            _ if self.host.plan.makes(Mistake::ResetDuringRead) => "reset_sys",
            _ if self.host.plan.makes(Mistake::OutOfTurn) => "read_input",
            _ => "stop_cmd",
        };
        self.host.ask(ending, &[]);
        false
    }
}
