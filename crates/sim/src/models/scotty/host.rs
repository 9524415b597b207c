//! The model host for Scotty readers.

use tagwire_core::{Protocol, Value};

use crate::fields::{hex, number};
use crate::format::{Mistake, Task};
use crate::host::Host;
use crate::tag::{Tag, factory_page};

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
            self.host.abort_line();
            self.ask("sv", &[]);
        }
        let tags = self.host.station.tags.iter();
        let found = tags.filter_map(|tag| self.visit(tag)).count() > 0;
        if found && self.host.plan.does(Task::Door) {
            self.ask("ld1", &[("on", Value::Flag(true))]);
            self.ask("ld1", &[("on", Value::Flag(false))]);
        }
    }

    fn visit(&mut self, tag: &Tag) -> Option<()> {
        match tag.apparent_kind() {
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
        let needs_login = self.host.plan.does(Task::Write)
            || self.host.plan.does(Task::Authenticate)
            || self.host.plan.makes(Mistake::OutOfOrder);
        if tag.pages[1] == factory_page(Protocol::Hitag2, 1) && !needs_login {
            return Some(());
        }
        let nonce = self.host.round.to_be_bytes();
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
            hex("data", &self.host.round.to_be_bytes()),
        ];
        if self.host.plan.makes(Mistake::OutOfOrder) {
            self.ask(read, &place);
        }
        self.ask(open, words)?;
        self.ask(read, &place)?;
        if self.host.plan.does(Task::Write) {
            self.ask(write, &place)?;
            self.ask(read, &place)?;
        }
        Some(())
    }

    /// Sends a line, waits for the whole answer, and says whether it tells of success.
    fn ask(&mut self, mnemonic: &str, values: &[(&str, Value)]) -> Option<()> {
        let command = self.host.description.command(mnemonic)?;
        let text = self
            .host
            .type_line(command, values, self.host.plan.timeout())?;
        let mut lines = text.split(|byte| *byte == b'\r');
        lines.any(|line| line.starts_with(b"+")).then_some(())
    }
}
