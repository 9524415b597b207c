//! What is wrong with a scenario whose single values are all right.

use std::ops::Range;

use serde::Serialize;
use tagwire_core::{Protocol, Value};
use tagwire_spec::Sets;
use toml::Spanned;

use super::Scenario;
use crate::format::{Fault, FaultKind, HostPlan, ReaderPlan, TagPlan};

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
        at_most(&file.readers, MAX_READERS, "reader")?;
        at_most(&file.tags, MAX_TAGS, "tag")?;
        at_most(&file.faults, MAX_FAULTS, "fault")?;
        each(&file.baud, |baud| self.check_baud(*baud, "baud"))?;
        each(&file.readers, |reader| self.check_reader(reader))?;
        each(&file.tags, |tag| self.check_tag(tag))?;
        each(&file.faults, |fault| self.check_fault(fault))?;
        each(&file.host, |host| self.check_host(host))
    }

    /// Fails with the message that these readers have no `what`.
    fn require_feature(&self, holds: bool, key: &'static str, what: &str) -> Result<(), Problem> {
        require(
            holds,
            key,
            format!("{} readers have no {what}", self.protocol()),
        )
    }

    fn check_baud(&self, baud: u32, key: &'static str) -> Result<(), Problem> {
        match self.description.baud {
            [only] => self.require_feature(baud == *only, key, &format!("rate but {only}")),
            rates => require(
                rates.contains(&baud),
                key,
                format!("expected one of {rates:?}"),
            ),
        }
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
        let on_a_bus = reader.node != 0 || self.file.readers.len() > 1;
        match &self.description.addresses {
            Some(range) => require(
                reader.node == 0 || range.contains(&reader.node),
                "node",
                format!(
                    "expected an address from {} to {}",
                    range.start(),
                    range.end()
                ),
            )?,
            None => self.require_feature(!on_a_bus, "node", "node address")?,
        }
        let names = self.model.secret_names();
        let (has_secrets, what) = (!names.is_empty(), "simulated key store");
        self.require_feature(has_secrets || !reader.keyinit, "keyinit", what)?;
        self.require_feature(has_secrets || reader.secrets.is_empty(), "secrets", what)?;
        let mut layouts = self.description.commands.iter().flat_map(|it| it.layouts());
        let field = layouts.find_map(|layout| layout.field("reader_serial"));
        if let Some((serial, field)) = reader.serial.as_ref().zip(field) {
            let fits = serial.bytes().all(|it| it.is_ascii_graphic())
                && field.accepts(&Value::text(serial));
            require(
                fits,
                "serial",
                format!("expected {}, without spaces", field.form()),
            )?;
        }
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
        let count = plan.tag().page_count();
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
        let of_driver = matches!(fault.kind, CutStart | CutEnd);
        require(
            on_line || of_driver || fault.direction.is_none(),
            "direction",
            "only for noise, lost-bytes, cut-start and cut-end",
        )?;
        require(
            !on_line && !matches!(fault.kind, FloatingBus | HostStall) || fault.node.is_none(),
            "node",
            "a fault of the line or the host hits every node",
        )?;
        require(
            fault.kind != NodeDropped || fault.node.is_some(),
            "kind",
            "node-dropped needs a `node`",
        )?;
        let has_driver = self.description.packets().is_some();
        self.require_feature(
            has_driver || !of_driver && fault.kind != FloatingBus,
            "kind",
            "RS-485 driver",
        )?;
        require(
            matches!(fault.kind, Slow | BrownOut) || fault.delay.is_none(),
            "delay",
            "only for slow and brown-out",
        )?;
        require(
            fault.kind == WeakTag || fault.tag.is_none(),
            "tag",
            "only for weak-tag",
        )?;
        require(
            fault.kind == CrossRead || fault.neighbour.is_none(),
            "neighbour",
            "only for cross-read",
        )?;
        let is_pair = fault.node.zip(fault.neighbour).is_some_and(|(a, b)| a != b);
        require(
            fault.kind != CrossRead || is_pair,
            "kind",
            "cross-read needs a `node`, and another as its `neighbour`",
        )?;
        require(
            (fault.neighbour).is_none_or(|node| self.readers().any(|it| it.node == node)),
            "neighbour",
            "no [[reader]] has this node",
        )?;
        let exists = |id| self.tags().any(|tag| tag.id == id);
        require(
            fault.tag.is_none_or(exists),
            "tag",
            "no [[tag]] has this id",
        )?;
        let can_report = self.model.can_report(fault.kind);
        self.require_feature(can_report, "kind", "way to report this")
    }

    fn check_host(&self, host: &HostPlan) -> Result<(), Problem> {
        let description = self.description;
        if let Some(baud) = host.set_baud {
            let can_set = description
                .commands
                .iter()
                .any(|it| it.sets == Some(Sets::Baud));
            self.require_feature(can_set, "set_baud", "command for it")?;
            self.check_baud(baud, "set_baud")?;
        }
        let has_human_mode = description.console().is_some_and(|it| it.echoes);
        self.require_feature(has_human_mode || !host.human, "human", "human mode")?;
        for task in &host.tasks {
            let what = format!("simulated task {}", quoted(task));
            self.require_feature(self.model.can_do(*task), "tasks", &what)?;
        }
        host.mistakes.iter().try_for_each(|mistake| {
            let what = format!("rule for {}", quoted(mistake));
            self.require_feature(self.model.can_make(*mistake), "mistakes", &what)
        })
    }
}

/// A value as a scenario writes it.
fn quoted(value: impl Serialize) -> String {
    toml::Value::try_from(value)
        .ok()
        .and_then(|it| Some(format!("`{}`", it.as_str()?)))
        .unwrap_or_default()
}
