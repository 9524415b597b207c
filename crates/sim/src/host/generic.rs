//! The model host for a reader of which nothing is known but its description.

use tagwire_core::{Action, StatusClass};
use tagwire_spec::names::ADDRESS_FIELDS;
use tagwire_spec::{Command, Description, FieldType, Replies, Risk};

use super::Host;
use crate::fields::{Values, hex, number};
use crate::format::{Mistake, Task};
use crate::identify::{layout_for, polling_command, polling_commands};
use crate::message::failure_of;
use crate::tag::Tag;

/// The first command with this action that reaches `tag`, and risks no more than a write.
fn command_for(description: &Description, action: Action, tag: &Tag) -> Option<&'static Command> {
    description.commands.iter().copied().find(|it| {
        let is_plain = it.mode == 0 && it.risk < Risk::Irreversible && !it.is_open_ended();
        it.action == action && is_plain && !it.is_report && layout_for(it, tag.identity()).is_some()
    })
}

/// The first command that shows a setting, and fails if the reader's memory does.
fn settings_command(description: &Description) -> Option<&'static Command> {
    description.commands.iter().copied().find(|it| {
        let can_fail = failure_of(description, it, StatusClass::ReaderFault).is_some();
        (it.has_settings || !it.setting.is_empty())
            && it.risk == Risk::Read
            && it.mode == 0
            && can_fail
    })
}

/// True if the description has the commands for a task.
pub(crate) fn can_do(description: &Description, task: Task) -> bool {
    let has = |action| description.with_action(action).is_some();
    match task {
        Task::Write => has(Action::Write),
        Task::Authenticate => has(Action::Authenticate) || has(Action::Select),
        Task::Antenna => description.probe.antenna.is_some(),
        Task::Eeprom => settings_command(description).is_some(),
        _ => false,
    }
}

/// One round: asks for each kind of tag that can come. For reports, it only listens.
pub(crate) fn poll(host: &mut Host) {
    let (description, station) = (host.description, host.station);
    host.line.discard(std::time::Duration::ZERO);
    if host.round == 0 {
        host.abort_line();
        description
            .probe
            .identify
            .and_then(|name| host.ask(name, &[]));
    }
    for (task, name) in [
        (Task::Antenna, description.probe.antenna),
        (
            Task::Eeprom,
            settings_command(description).map(|it| it.name),
        ),
    ] {
        name.filter(|_| host.is_due(task))
            .and_then(|name| host.ask(name, &[]));
    }
    let fitting = |tag| Some((polling_command(description, Tag::identity(tag))?, Some(tag)));
    let mut polls: Vec<_> = station.tags.iter().filter_map(fitting).collect();
    if polls.is_empty() {
        let any = polling_commands(description).min_by_key(|it| it.is_report);
        polls.extend(any.map(|command| (command, None)));
    }
    polls.dedup_by_key(|(command, _)| command.name);
    for (command, tag) in polls.into_iter().filter(|(it, _)| !it.is_report) {
        let found = host.ask(command.name, &[]);
        let is_running = match command.reply_count {
            Replies::WhenTag => found.is_none(),
            count => count == Replies::Stream,
        };
        match description.with_action(Action::Stop).filter(|_| is_running) {
            Some(stop) => drop(host.ask(stop.name, &[])),
            None if is_running => host.abort_line(),
            None => {}
        }
        if let Some((found, tag)) = found.zip(tag) {
            let id = found.0.into_iter().filter(|(name, _)| *name == "id");
            visit(host, tag, id.collect());
        }
    }
}

/// Selects a tag and does with it what the tasks ask for, if they ask for anything.
fn visit(host: &mut Host, tag: &Tag, mut values: Values) -> Option<()> {
    let (description, plan, round) = (host.description, host.plan, host.round);
    let (writes, authenticates) = (plan.does(Task::Write), plan.does(Task::Authenticate));
    let is_out_of_order = plan.makes(Mistake::OutOfOrder);
    values.extend(tag.password().map(|it| hex("password", &it)));
    values.extend(ADDRESS_FIELDS.map(|name| number(name, tag.user_page())));
    for (action, is_wanted) in [
        (Action::Read, is_out_of_order),
        (
            Action::Select,
            writes || authenticates || is_out_of_order || plan.host.read_once,
        ),
        (Action::Authenticate, authenticates),
        (Action::Write, writes),
        (Action::Read, writes),
        (Action::Halt, plan.host.read_once),
    ] {
        let Some(command) = command_for(description, action, tag).filter(|_| is_wanted) else {
            continue;
        };
        let mut values = values.clone();
        if let Some(FieldType::Bytes(size)) = command.request.field("data").map(|it| it.kind) {
            let data = round
                .to_be_bytes()
                .into_iter()
                .cycle()
                .take(size.min.max(size.step));
            values.push(hex("data", &data.collect::<Vec<u8>>()));
        }
        if host.ask(command.name, &values).is_none() && action != Action::Read {
            return None;
        }
    }
    Some(())
}
