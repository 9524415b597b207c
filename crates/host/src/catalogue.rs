//! The descriptions as listings show them, and the names that filters may use.

use std::collections::BTreeSet;

use tagwire_core::{Protocol, Status};
use tagwire_spec::{
    Command, Description, FieldDef, FieldType, Layout, ReplyPart, Risk, iso11784, memory, names,
};

/// A field of a request or a reply.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FieldInfo {
    /// Its name.
    pub name: &'static str,
    /// What a value of it looks like.
    pub form: String,
    /// Whether it is always a secret; a page's `data` is one only for some pages.
    pub secret: bool,
    /// The fields that decode it further.
    pub details: Vec<&'static str>,
}

/// A command of any protocol.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CommandInfo {
    /// Its name.
    pub name: &'static str,
    /// Its opcode, in a packet protocol that has them.
    pub opcode: Option<u16>,
    /// What it does.
    pub summary: &'static str,
    /// Its section of the manual.
    pub section: &'static str,
    /// What it changes at least.
    pub risk: Risk,
    /// The fields of its request.
    pub request: Vec<FieldInfo>,
    /// Each layout of its reply, after the words that say when it applies.
    pub replies: Vec<(&'static str, Vec<FieldInfo>)>,
    /// The failures that the manual lists for it, in words.
    pub failures: Vec<Status>,
}

/// The commands of a serial protocol, in the manual's order.
pub fn catalogue(protocol: Protocol) -> Vec<CommandInfo> {
    let infos = |description: &'static Description| {
        description
            .commands
            .iter()
            .map(|it| info(description, it))
            .collect()
    };
    tagwire_spec::reader(protocol).map_or(Vec::new(), infos)
}

fn info(description: &Description, command: &Command) -> CommandInfo {
    let has_secret_page = command
        .memory
        .is_some_and(|it| it.page.is_some_and(|page| it.family.is_secret(page)));
    let field = |def: &FieldDef| FieldInfo {
        name: def.name,
        form: def.form(),
        secret: def.secret || has_secret_page && def.name == "data",
        details: def.detail_names(),
    };
    // A line that the manual does not describe is also given as it stands.
    let fields = |layout: Layout, whole: &'static str| {
        let as_text =
            (command.is_undocumented && description.console().is_some()).then(|| FieldInfo {
                name: whole,
                form: "text".into(),
                secret: false,
                details: Vec::new(),
            });
        let named = layout
            .iter()
            .filter(|def| !matches!(def.kind, FieldType::Filler(_)));
        as_text.into_iter().chain(named.map(field)).collect()
    };
    let when = |part| match part {
        ReplyPart::Only => "",
        ReplyPart::Item => "each tag",
        ReplyPart::Close => "then",
    };
    CommandInfo {
        name: command.name,
        opcode: command.opcode,
        summary: command.summary,
        section: command.section,
        risk: command.risk,
        request: fields(command.request, "arguments"),
        replies: command
            .replies
            .iter()
            .map(|reply| (when(reply.part), fields(reply.fields, "text")))
            .collect(),
        failures: command
            .failures
            .iter()
            .map(|code| description.status(Some(command), *code))
            .collect(),
    }
}

fn commands() -> impl Iterator<Item = &'static Command> {
    tagwire_spec::readers()
        .flat_map(|description| description.commands)
        .copied()
}

/// Every name that a field of a serial frame can have.
pub fn field_names() -> Vec<&'static str> {
    let defs = commands()
        .flat_map(Command::layouts)
        .flat_map(|layout| layout.fields());
    let defs = defs.filter(|def| !matches!(def.kind, FieldType::Filler(_)));
    let listed = defs.flat_map(|def| def.detail_names().into_iter().chain([def.name]));
    let animal = iso11784::fields(0, Default::default())
        .into_iter()
        .map(|field| field.name);
    let added = names::FIELDS.iter().chain(crate::hooks::FIELDS).copied();
    let names: BTreeSet<&str> = listed
        .chain(animal)
        .chain(added)
        .chain(crate::osdp::field_names())
        .chain(tagwire_spec::tag::PRINTED_NAMES)
        .chain(memory::field_names())
        .collect();
    names.into_iter().collect()
}

/// Every name that a serial frame can have.
pub fn frame_names() -> Vec<&'static str> {
    let names = commands()
        .map(|command| command.name)
        .chain(names::FRAMES.iter().copied());
    names.collect::<BTreeSet<_>>().into_iter().collect()
}
