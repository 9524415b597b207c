//! A reader of which nothing is known but its description: it follows actions and examples.

use std::time::Duration;

use tagwire_core::StatusClass::{
    self, AuthFailed, Collision, Failed, NoTag, Overload, ReaderFault, WeakField,
};
use tagwire_core::{Action, Value};
use tagwire_spec::memory::{PAGE_BYTES, Transfer};
use tagwire_spec::names::ADDRESS_FIELDS;
use tagwire_spec::{Command, Description, FieldType, Replies, Reply as ReplyLayout, ReplyPart};

use super::{Device, Settings};
use crate::antenna::{Antenna, Failure};
use crate::environment::{Environment, ms};
use crate::fields::{Values, hex};
use crate::format::FaultKind;
use crate::identify::{id_field, id_value, id_values, layout_for};
use crate::message::{Reply, Request, failure_of, status_of};
use crate::tag::Tag;

/// The classes of status that can report a failure, the most telling first.
type Classes = &'static [StatusClass];

/// A reply's layout, and the values that a tag gives it.
type Found = (&'static ReplyLayout, Values);

const NO_TAG: Classes = &[NoTag, Failed];
const WRONG_KEY: Classes = &[AuthFailed, Failed, NoTag];

fn classes(failure: Failure) -> Classes {
    match failure {
        Failure::NoTag => NO_TAG,
        Failure::Refused => &[Failed, NoTag],
        Failure::NoEnergy => &[WeakField, Failed, NoTag],
    }
}

#[derive(Debug)]
pub(crate) struct Generic {
    description: &'static Description,
    antenna: Antenna,
    settings: Settings,
    serial: Option<String>,
}

/// The layout of the reply for `tag`, if the request reaches that tag.
fn reach(
    Request {
        command, fields, ..
    }: &Request,
    tag: &Tag,
) -> Option<&'static ReplyLayout> {
    let wanted = command.request.field("id").zip(fields.get("id"));
    let is_wanted = wanted.is_none_or(|(field, id)| {
        id_value(field, tag.identity())
            .to_string()
            .eq_ignore_ascii_case(&id.to_string())
    });
    layout_for(command, tag.identity()).filter(|_| is_wanted)
}

/// The tag's ID and configuration, for a reply in `layout`.
fn describe(command: &Command, layout: &'static ReplyLayout, tag: &Tag) -> Found {
    let mut values = id_values(command, layout, tag.identity());
    for field in layout.fields.iter().filter(|it| it.config_of.is_some()) {
        let config = tag
            .config()
            .map(|page| hex(field.name, &page[..field.size().max.min(PAGE_BYTES)]));
        values.extend(config);
    }
    (layout, values)
}

/// The first page that a request reaches.
fn first_page(
    Request {
        command, fields, ..
    }: &Request,
) -> usize {
    let numbers = command
        .request
        .iter()
        .filter(|it| matches!(it.kind, FieldType::Number(_)));
    let mut names = ADDRESS_FIELDS.into_iter().chain(numbers.map(|it| it.name));
    let given = names.find(|name| fields.get(name).is_some());
    let given = given.map_or(0, |name| fields.number(name));
    command
        .memory
        .map_or(given, |it| it.family.page(it.page.unwrap_or(given)))
}

/// The pages that a request reads, cut to the size of the reply's `data`.
fn read(request: &Request, layout: &ReplyLayout, tag: &Tag) -> Result<Values, Failure> {
    let Some(size) = layout.fields.field("data").map(|field| field.size()) else {
        return Ok(Values::new());
    };
    let (first, memory) = (first_page(request), request.command.memory);
    let count = match (request.fields.number("count"), memory) {
        (0, Some(memory)) => memory.block - first % memory.block,
        (count, _) => count.max(1),
    };
    let len = count.saturating_mul(PAGE_BYTES).clamp(size.min, size.max);
    let mut data = tag
        .read_pages(first, len.div_ceil(PAGE_BYTES))
        .ok_or(Failure::Refused)?;
    if memory.is_some_and(|it| it.transfer == Transfer::ReadInverted) {
        data.iter_mut().for_each(|byte| *byte = !*byte);
    }
    Ok(vec![hex("data", &data[..len])])
}

impl Generic {
    pub(crate) fn new(
        description: &'static Description,
        antenna: Antenna,
        serial: Option<String>,
    ) -> Generic {
        Generic {
            description,
            antenna,
            settings: Settings::default(),
            serial,
        }
    }

    /// What each tag that the request reaches would answer.
    fn identify(&mut self, request: &Request) -> Vec<Found> {
        let mut is_first = true;
        let answer = |tag: &mut Tag| {
            let (layout, mut values) = describe(request.command, reach(request, tag)?, tag);
            if request.command.action == Action::Read {
                values.extend(read(request, layout, tag).ok()?);
            }
            // Without a list, only the first tag's answer is sent.
            let is_sent =
                std::mem::take(&mut is_first) || request.command.reply_count == Replies::List;
            if request.command.halts && is_sent {
                tag.halt();
            }
            Some((layout, values))
        };
        self.antenna.responding().filter_map(answer).collect()
    }

    /// Runs a command on one tag: the selected one, or the first if none needs to be selected.
    fn access(&mut self, request: &Request) -> Result<Found, Classes> {
        let Request {
            command, fields, ..
        } = request;
        let has_wrong_key = self.antenna.has_fault(FaultKind::WrongKey);
        let has_low_energy = self.antenna.has_fault(FaultKind::LowEnergy);
        if command.action == Action::Select {
            self.antenna.deselect();
        }
        let needs_selection = command.needs_selection && command.action != Action::Select;
        let needs_memory = matches!(command.action, Action::Read | Action::Write);
        let tags = self.antenna.responding().filter(|tag| {
            (tag.selected || !needs_selection) && (tag.page_count() > 0 || !needs_memory)
        });
        let reached = tags.filter_map(|tag| Some((reach(request, tag)?, tag)));
        let (layout, tag) = reached.min_by_key(|(_, tag)| !tag.selected).ok_or(NO_TAG)?;
        let (_, mut values) = describe(command, layout, tag);
        let logs_in = matches!(command.action, Action::Select | Action::Authenticate);
        // A reader's own keys are taken to fit, and a password from the host is compared.
        let password = fields
            .get("password")
            .and_then(Value::as_bytes)
            .zip(tag.password());
        let is_refused =
            password.is_some_and(|(given, own)| given.len() == own.len() && given != own);
        let has_key = command.action == Action::Authenticate
            || command.is_login
            || password.is_some()
            || logs_in && failure_of(self.description, command, AuthFailed).is_some();
        if is_refused || has_key && has_wrong_key {
            return Err(WRONG_KEY);
        }
        // A reader that needs no selection logs in by itself.
        tag.authenticated |= has_key || !command.needs_selection;
        tag.selected |= logs_in;
        match command.action {
            Action::Write if has_low_energy => return Err(classes(Failure::NoEnergy)),
            Action::Write => {
                let mut data = fields.bytes("data").to_vec();
                data.resize(data.len().next_multiple_of(PAGE_BYTES), 0);
                if !tag.write_pages(first_page(request), &data) {
                    return Err(classes(Failure::Refused));
                }
            }
            _ => values.extend(read(request, layout, tag).map_err(classes)?),
        }
        if command.action == Action::Halt || command.halts {
            tag.halt();
        }
        Ok((layout, values))
    }

    fn run(&mut self, request: &Request) -> Result<Vec<Reply>, Classes> {
        let (command, antenna) = (request.command, &self.antenna);
        let is_antenna_test = self.description.probe.antenna == Some(command.name);
        let is_setting = command.has_settings || !command.setting.is_empty();
        for (applies, fault, class) in [
            (is_antenna_test, FaultKind::AntennaOverload, &[Overload]),
            (
                command.action == Action::Identify,
                FaultKind::FalseCollisions,
                &[Collision],
            ),
            (is_setting, FaultKind::EepromFailure, &[ReaderFault]),
        ] {
            if applies && antenna.has_fault(fault) && self.failure(command, class).is_some() {
                return Err(class);
            }
        }
        let found = match command.action {
            Action::Identify | Action::Read if command.reply_count == Replies::List => {
                return Ok(self.list(request));
            }
            Action::Identify => return self.poll(request).map(|it| vec![it]).ok_or(NO_TAG),
            Action::Select | Action::Authenticate | Action::Read | Action::Write | Action::Halt => {
                self.access(request)?
            }
            _ => {
                self.switch_field(request);
                self.settings.store(request);
                return Ok(self.usual_replies(request));
            }
        };
        Ok(vec![self.reply(request, found)])
    }

    fn switch_field(
        &mut self,
        Request {
            command, fields, ..
        }: &Request,
    ) {
        match command.action {
            // If no command switches the field on, this one does so with a value other than zero.
            Action::FieldOff => {
                let is_switch = self.description.with_action(Action::FieldOn).is_none();
                let is_set = command.request.last().is_some_and(|field| {
                    fields
                        .get(field.name)
                        .is_some_and(|value| *value != field.zero())
                });
                self.antenna.switch(is_switch && is_set);
            }
            Action::FieldOn => self.antenna.switch(true),
            Action::FieldReset | Action::Reset => {
                self.antenna.switch(true);
                self.antenna.reset();
            }
            _ => {}
        }
    }

    fn list(&mut self, request: &Request) -> Vec<Reply> {
        let found = self.identify(request).into_iter();
        let mut replies: Vec<Reply> = found.map(|it| self.reply(request, it)).collect();
        let layouts = request.command.replies.iter();
        let close = layouts.clone().find(|it| it.part == ReplyPart::Close);
        let close = close.or(layouts
            .clone()
            .find(|it| it.part == ReplyPart::Only && it.status.is_none()));
        let no_tag = self
            .failure(request.command, &[NoTag])
            .filter(|_| replies.is_empty());
        replies.push(Reply {
            failure: no_tag.and_then(|reply| reply.failure),
            ..self.reply(
                request,
                (close.unwrap_or(&ReplyLayout::PLAIN), Values::new()),
            )
        });
        replies
    }

    /// The successful replies of the example with the same values, or else of the first example.
    fn example(&self, request: &Request) -> Vec<Reply> {
        let (description, command) = (self.description, request.command);
        let examples = command.examples.iter().map(|example| {
            let shown = Request::parse(description, command.mode, example.request);
            let differs = shown.is_none_or(|shown| shown.fields.0 != request.fields.0);
            (
                differs,
                Reply::parse_all(description, command, example.reply),
            )
        });
        let succeeds = |replies: &[Reply]| replies.last().is_some_and(|it| it.failure.is_none());
        let best = examples.filter(|it| succeeds(&it.1)).min_by_key(|it| it.0);
        let Some((differs, mut replies)) = best else {
            return Vec::new();
        };
        // A field that the reply repeats must be that of this request.
        for reply in replies.iter_mut().filter(|_| differs) {
            reply.fields.0.splice(..0, request.fields.0.clone());
        }
        replies
    }

    /// The replies of a command that reaches no tag.
    fn usual_replies(&self, request: &Request) -> Vec<Reply> {
        let mut replies = self.example(request);
        if replies.is_empty() {
            let mut layouts = request.command.replies.iter();
            let layout = layouts.find(|it| it.part != ReplyPart::Item && it.status.is_none());
            replies.push(Reply {
                fields: request.fields.clone(),
                layout,
                failure: None,
            });
        }
        let fill = |reply: Reply| {
            let layout = reply.layout.unwrap_or(&ReplyLayout::PLAIN);
            let mut known = self.settings.recall(request.command, layout.fields);
            known.extend(
                self.serial
                    .as_ref()
                    .map(|it| ("reader_serial", Value::text(it))),
            );
            known.extend(reply.fields.0);
            Reply::in_layout(layout, &known)
        };
        replies.into_iter().map(fill).collect()
    }

    /// A reply with a tag's values. The example, the request or zeros fill its other fields.
    fn reply(&self, request: &Request, (layout, mut values): Found) -> Reply {
        let example = self
            .example(request)
            .into_iter()
            .find(|it| it.layout == Some(layout));
        values.extend(
            example
                .map_or_else(|| request.fields.clone(), |it| it.fields)
                .0,
        );
        Reply::in_layout(layout, &values)
    }

    /// The reply with a status of one of these classes, if the description has one.
    fn failure(&self, command: &Command, classes: &[StatusClass]) -> Option<Reply> {
        let description = self.description;
        let listed = classes
            .iter()
            .find_map(|class| failure_of(description, command, *class));
        let any = || status_of(description, Some(command), *classes.first()?);
        let code = listed.or_else(any)?;
        let layout = command.replies.iter().find(|it| it.status == Some(code));
        Some(layout.map_or_else(|| Err(code).into(), |it| Reply::in_layout(it, &[])))
    }

    /// The success with which a command that cannot fail says that it found no tag.
    fn empty_reply(&self, command: &Command) -> Option<Reply> {
        let can_fail = failure_of(self.description, command, NoTag).is_some();
        let has_id = command
            .replies
            .iter()
            .any(|it| id_field(command, it).is_some());
        let mut layouts = command
            .replies
            .iter()
            .filter(|it| it.status.is_none() && has_id && !can_fail);
        layouts.find_map(|layout| {
            let no_id = match id_field(command, layout) {
                Some(field) => Some(hex(field.name, field.not_ids.first()?)),
                None => None,
            };
            Some(Reply::in_layout(layout, no_id.as_slice()))
        })
    }
}

impl Device for Generic {
    fn antenna(&mut self) -> &mut Antenna {
        &mut self.antenna
    }

    fn execute(&mut self, request: &Request, _: &mut Environment) -> Vec<Reply> {
        self.run(request).unwrap_or_else(|classes| {
            let empty = self
                .empty_reply(request.command)
                .filter(|_| classes == NO_TAG);
            Vec::from_iter(empty.or_else(|| self.failure(request.command, classes)))
        })
    }

    fn poll(&mut self, request: &Request) -> Option<Reply> {
        let mut found = self.identify(request).into_iter();
        let (layout, mut values) = found.next()?;
        values.push(("more", Value::Flag(found.next().is_some())));
        Some(self.reply(request, (layout, values)))
    }

    fn latency(&self, command: Option<&Command>, failure: Option<i32>, _: usize) -> Duration {
        ms(match command.map_or(Action::Other, |it| it.action) {
            Action::Other | Action::Stop | Action::FieldOn | Action::FieldOff => 2,
            _ if failure.is_some() => 8,
            Action::Write | Action::FieldReset | Action::Reset => 35,
            _ => 20,
        })
    }

    fn serial(&self) -> Option<&str> {
        self.serial.as_deref()
    }
}
