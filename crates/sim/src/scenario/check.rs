//! What is wrong with a scenario whose single values are all right.

use std::ops::Range;

use tagwire_core::Protocol;
use tagwire_host::binary::{BAUD_RATES, SECRET_ITEMS_HITAG1, SECRET_ITEMS_HITAG2};
use toml::Spanned;

use super::value::ProtocolName;
use super::{Fault, FaultKind, HostPlan, Mistake, ReaderPlan, Scenario, TagPlan, Task};
use crate::tag::Tag;

const MAX_READERS: usize = 255;
const MAX_TAGS: usize = 4096;
const MAX_FAULTS: usize = 256;

/// The key that is wrong, and why.
type Problem = (&'static str, String);

/// A problem, and where its table or value starts in the file.
pub(super) type Located = (Range<usize>, Problem);

fn require(holds: bool, key: &'static str, message: impl ToString) -> Result<(), Problem> {
    holds
        .then_some(())
        .ok_or_else(|| (key, message.to_string()))
}

fn each<'a, T: 'a>(
    items: impl IntoIterator<Item = &'a Spanned<T>>,
    check: impl Fn(&T) -> Result<(), Problem>,
) -> Result<(), Located> {
    let located =
        |item: &Spanned<T>| check(item.get_ref()).map_err(|problem| (item.span(), problem));
    items.into_iter().try_for_each(located)
}

fn at_most<T>(items: &[Spanned<T>], most: usize, key: &'static str) -> Result<(), Located> {
    let refuse = |_: &T| require(false, key, format!("expected at most {most} of these"));
    each(items.get(most), refuse)
}

impl Scenario {
    pub(super) fn check(&self) -> Result<(), Located> {
        let file = &self.file;
        each(&file.protocol, |ProtocolName(protocol)| {
            let known = matches!(
                protocol,
                Protocol::Rmxx1 | Protocol::Vegas | Protocol::Scotty
            );
            require(known, "protocol", ProtocolName::EXPECTED)
        })?;
        at_most(&file.readers, MAX_READERS, "reader")?;
        at_most(&file.tags, MAX_TAGS, "tag")?;
        at_most(&file.faults, MAX_FAULTS, "fault")?;
        each(&file.baud, |baud| self.check_baud(*baud, "baud"))?;
        each(&file.readers, |reader| self.check_reader(reader))?;
        each(&file.tags, |tag| self.check_tag(tag))?;
        each(&file.faults, |fault| self.check_fault(fault))?;
        each(&file.host, |host| self.check_host(host))
    }

    fn require_of(
        &self,
        protocols: &[Protocol],
        used: bool,
        key: &'static str,
        what: &str,
    ) -> Result<(), Problem> {
        let protocol = self.protocol();
        let fits = !used || protocols.contains(&protocol);
        require(fits, key, format!("{protocol} readers have no {what}"))
    }

    fn check_baud(&self, baud: u32, key: &'static str) -> Result<(), Problem> {
        self.require_of(&[Protocol::Rmxx1], baud != 9600, key, "rate but 9600")?;
        let rates = &BAUD_RATES[1..];
        require(
            rates.contains(&baud),
            key,
            format!("expected one of {rates:?}"),
        )
    }

    fn check_node(&self, node: Option<u8>) -> Result<(), Problem> {
        let exists = |node| self.readers().any(|reader| reader.node == node);
        require(
            node.is_none_or(exists),
            "node",
            "no reader has this address",
        )
    }

    fn check_reader(&self, reader: &ReaderPlan) -> Result<(), Problem> {
        let binary = [Protocol::Rmxx1, Protocol::Vegas];
        let on_a_bus = reader.node != 0 || self.file.readers.len() > 1;
        self.require_of(&[Protocol::Rmxx1], on_a_bus, "node", "node address")?;
        self.require_of(&binary, reader.keyinit, "keyinit", "KeyInit mode")?;
        self.require_of(
            &binary,
            !reader.secrets.is_empty(),
            "secrets",
            "KeyInit mode",
        )?;
        let fits = |serial: &String| {
            serial.len() == 11 && serial.bytes().all(|byte| byte.is_ascii_graphic())
        };
        require(
            reader.serial.as_ref().is_none_or(fits),
            "serial",
            "expected 11 letters or digits",
        )?;
        let items = SECRET_ITEMS_HITAG1.iter().chain(SECRET_ITEMS_HITAG2);
        let names: Vec<&str> = items.map(|(_, name)| *name).collect();
        let known = reader
            .secrets
            .keys()
            .all(|name| names.contains(&name.as_str()));
        require(
            known,
            "secrets",
            format!("expected only {}", names.join(", ")),
        )
    }

    fn check_tag(&self, plan: &TagPlan) -> Result<(), Problem> {
        if let Some((key, message)) = plan.window().problem() {
            return require(false, key, message);
        }
        self.check_node(plan.node)?;
        let kind = plan.id.kind();
        require(
            !plan.multipage || kind == Protocol::Tiris,
            "multipage",
            "only for tiris tags",
        )?;
        let count = Tag::new(plan).page_count();
        let exists = |page: &String| page.parse().is_ok_and(|page: usize| page < count);
        let message = format!("a {kind} tag has {count} pages, counted from 0");
        require(plan.pages.keys().all(exists), "pages", message)
    }

    fn check_fault(&self, fault: &Fault) -> Result<(), Problem> {
        use FaultKind::*;
        if let Some((key, message)) = fault.window().problem() {
            return require(false, key, message);
        }
        self.check_node(fault.node)?;
        let on_line = matches!(fault.kind, Noise | LostBytes);
        require(
            on_line || fault.direction.is_none(),
            "direction",
            "only for noise and lost-bytes",
        )?;
        require(
            !on_line || fault.node.is_none(),
            "node",
            "a fault of the line hits every node",
        )?;
        require(
            fault.kind == Slow || fault.delay.is_none(),
            "delay",
            "only for slow",
        )?;
        require(
            fault.kind == WeakTag || fault.tag.is_none(),
            "tag",
            "only for weak-tag",
        )?;
        let exists = |id| self.tags().any(|tag| tag.id == id);
        require(
            fault.tag.is_none_or(exists),
            "tag",
            "no [[tag]] has this id",
        )?;
        let needs_binary = matches!(fault.kind, FalseCollisions | EepromFailure);
        self.require_of(
            &[Protocol::Rmxx1, Protocol::Vegas],
            needs_binary,
            "kind",
            "way to report this",
        )
    }

    fn check_host(&self, host: &HostPlan) -> Result<(), Problem> {
        use Mistake::*;
        let (rmxx1, binary) = ([Protocol::Rmxx1], [Protocol::Rmxx1, Protocol::Vegas]);
        let makes = |mistakes: &[Mistake]| host.mistakes.iter().any(|made| mistakes.contains(made));
        let does = |tasks: &[Task]| host.tasks.iter().any(|done| tasks.contains(done));
        self.require_of(
            &rmxx1,
            host.set_baud.is_some(),
            "set_baud",
            "command for it",
        )?;
        host.set_baud
            .map_or(Ok(()), |baud| self.check_baud(baud, "set_baud"))?;
        self.require_of(&[Protocol::Scotty], host.human, "human", "human mode")?;
        self.require_of(&rmxx1, does(&[Task::Fft]), "tasks", "FFT command")?;
        let what = "KeyInit mode, user EEPROM or antenna status";
        self.require_of(
            &binary,
            does(&[Task::Keyinit, Task::Eeprom, Task::Antenna]),
            "tasks",
            what,
        )?;
        let what = "rule for fft-wait, unverified-write or reset-during-read";
        self.require_of(
            &rmxx1,
            makes(&[FftWait, UnverifiedWrite, ResetDuringRead]),
            "mistakes",
            what,
        )?;
        let what = "rule for block-delay, char-delay or checksum-mode";
        self.require_of(
            &binary,
            makes(&[BlockDelay, CharDelay, ChecksumMode]),
            "mistakes",
            what,
        )
    }
}
