//! The model host for Scotty readers.

use tagwire_core::layout::factory;
use tagwire_core::{Protocol, Value};
use tagwire_host::scotty::Command;

use super::line::Line;
use super::plan::{Plan, Station, apparent_kind};
use crate::fields::{hex, number};
use crate::scenario::{Mistake, Task};
use crate::scotty::{ESC, PROMPT};
use crate::simulator::ms;
use crate::tag::Tag;

pub(super) struct Host<'a> {
    pub(super) line: &'a mut Line,
    pub(super) plan: &'a Plan,
    pub(super) round: u32,
}

impl Host<'_> {
    pub(super) fn poll(&mut self, station: &Station) {
        if self.round == 0 {
            if self.is_human() {
                self.line.send(&[ESC]);
                self.line.read(self.plan.timeout());
            }
            self.ask("sv", &[]);
        }
        let found = station
            .tags
            .iter()
            .filter_map(|tag| self.visit(tag))
            .count()
            > 0;
        if found && self.plan.does(Task::Door) {
            self.ask("ld1", &[("on", Value::Flag(true))]);
            self.ask("ld1", &[("on", Value::Flag(false))]);
        }
    }

    /// Only in human mode are there echoes to run ahead of.
    fn is_human(&self) -> bool {
        self.plan.host.human || self.plan.makes(Mistake::OutOfTurn)
    }

    fn visit(&mut self, tag: &Tag) -> Option<()> {
        match apparent_kind(tag) {
            Protocol::Em4100 => self.ask("ru", &[]),
            Protocol::FdxB => self.ask("rz", &[]),
            Protocol::Trovan => self.ask("rt", &[]),
            Protocol::Tiris => self.ask(if tag.page_count() > 2 { "xmr" } else { "xr" }, &[]),
            Protocol::Hitag2 => self.visit_hitag2(tag),
            Protocol::Em4305 => {
                self.access(("vl", &[hex("password", &tag.pages[2])]), "vr", "vw", 5)
            }
            Protocol::Em4x50 => {
                self.access(("tl", &[hex("password", &tag.pages[0])]), "tr", "tw", 3)
            }
            Protocol::T55xx => self.access(("q2", &[]), "qr", "qw", 1),
            _ => self.access(("hc", &[]), "hr", "hw", 32),
        }
    }

    /// It logs in only for a reason, since that would put a factory password on the line.
    fn visit_hitag2(&mut self, tag: &Tag) -> Option<()> {
        self.ask("h2s", &[])?;
        let needs_login = self.plan.does(Task::Write)
            || self.plan.does(Task::Authenticate)
            || self.plan.makes(Mistake::OutOfOrder);
        if tag.pages[1] == factory::HITAG2_PASSWORD && !needs_login {
            return Some(());
        }
        let nonce = self.round.to_be_bytes();
        let words = [
            hex("password", &tag.pages[1]),
            hex("dummy", &[0; 4]),
            hex("nonce", &nonce),
            hex("secret", &nonce),
        ];
        let login = if tag.hitag2_has("security", "crypto") {
            "h2ac"
        } else {
            "h2ap"
        };
        self.access((login, &words), "h2r", "h2w", 4)?;
        self.ask("h2h", &[])
    }

    /// Opens a tag and reads a page. A host that writes then changes it, and reads it back.
    fn access(
        &mut self,
        (open, words): (&str, &[(&str, Value)]),
        read: &str,
        write: &str,
        page: u8,
    ) -> Option<()> {
        let place = [
            number("page", page),
            number("address", page),
            hex("data", &self.round.to_be_bytes()),
        ];
        if self.plan.makes(Mistake::OutOfOrder) {
            self.ask(read, &place);
        }
        self.ask(open, words)?;
        self.ask(read, &place)?;
        if self.plan.does(Task::Write) {
            self.ask(write, &place)?;
            self.ask(read, &place)?;
        }
        Some(())
    }

    /// Sends a line, waits for the whole answer, and says whether it tells of success.
    fn ask(&mut self, mnemonic: &str, values: &[(&str, Value)]) -> Option<()> {
        let request = Command::named(mnemonic)?.emit_request(values).ok()?;
        let (timeout, mut received) = (self.plan.timeout(), Vec::new());
        self.line.discard(ms(2));
        if self.is_human() {
            for &byte in &request[1..] {
                self.line.send(&[byte]);
                if !self.plan.makes(Mistake::OutOfTurn) {
                    received.extend(self.line.read(timeout));
                }
            }
        } else {
            self.line.send(&request);
        }
        let last = if self.is_human() { PROMPT } else { b'\r' };
        while received.last() != Some(&last) {
            received.push(self.line.read(timeout)?);
        }
        let mut lines = received.split(|byte| *byte == b'\r');
        lines.any(|line| line.starts_with(b"+")).then_some(())
    }
}
