//! The protocol reference, as Markdown.

use std::collections::BTreeMap;
use std::fmt::{Result, Write};

use tagwire_core::Protocol;
use tagwire_host::{CommandInfo, FieldInfo, MISPRINTS, binary, scotty};

/// The start of the protocol reference.
pub const INTRODUCTION: &str = "# Protocol reference

`tagwire protocols --format markdown` generates this page from the command tables.
[Serial protocols](protocols.md) explains framing, modes and findings.

*Risk* is what a command changes at least, which decides the `--allow` flag that `replay` and
`send` ask for. A field in *italics* is a secret; `data` is one too where it is a page that holds
keys or passwords. The numbers under *Manual* are sections of the reader's manual.
";

pub(super) fn write(out: &mut String, protocol: Protocol, commands: &[CommandInfo]) -> Result {
    writeln!(out, "\n## {protocol}")?;
    table(
        out,
        "Commands",
        &[
            "Name", "Opcode", "Does", "Request", "Reply", "Risk", "Manual",
        ],
        commands.iter().map(command_row),
    )?;
    table(
        out,
        "Fields",
        &["Name", "Holds", "Spelled out as"],
        field_rows(commands),
    )?;
    table(
        out,
        "Statuses",
        &["Status", "Of", "Meaning"],
        status_rows(protocol, commands),
    )?;
    let misprints = MISPRINTS
        .iter()
        .filter(|misprint| misprint.protocol == protocol);
    let misprints = misprints.map(|it| {
        vec![
            it.section.into(),
            code(it.commands.iter().copied()),
            it.printed.into(),
            it.reading.into(),
        ]
    });
    table(
        out,
        "Misprints",
        &["Manual", "Commands", "Printed", "Read as"],
        misprints,
    )
}

/// Writes a table without its empty columns, or nothing if it has no rows.
fn table(
    out: &mut String,
    title: &str,
    headings: &[&str],
    rows: impl IntoIterator<Item = Vec<String>>,
) -> Result {
    let rows: Vec<Vec<String>> = rows.into_iter().collect();
    let columns: Vec<usize> = (0..headings.len())
        .filter(|&column| rows.iter().any(|row| !row[column].is_empty()))
        .collect();
    let line = |cell: &dyn Fn(usize) -> String| {
        columns
            .iter()
            .map(|&column| format!("| {} ", cell(column)))
            .collect::<String>()
            + "|"
    };
    if !rows.is_empty() {
        writeln!(
            out,
            "\n### {title}\n\n{}\n{}",
            line(&|column| headings[column].into()),
            line(&|_| "---".into())
        )?;
    }
    rows.iter()
        .try_for_each(|row| writeln!(out, "{}", line(&|column| row[column].clone())))
}

fn code<'a>(names: impl Iterator<Item = &'a str>) -> String {
    names
        .map(|name| format!("`{name}`"))
        .collect::<Vec<_>>()
        .join(", ")
}

fn field_names(fields: &[FieldInfo]) -> String {
    let name = |field: &FieldInfo| {
        if field.secret {
            format!("*`{}`*", field.name)
        } else {
            format!("`{}`", field.name)
        }
    };
    fields.iter().map(name).collect::<Vec<_>>().join(", ")
}

fn command_row(command: &CommandInfo) -> Vec<String> {
    let mut reply = String::new();
    for (when, fields) in &command.replies {
        let joint = if reply.is_empty() {
            ""
        } else if when.is_empty() {
            "; or "
        } else {
            "; "
        };
        let fields = if fields.is_empty() && !when.is_empty() {
            "a status".to_owned()
        } else {
            field_names(fields)
        };
        reply += &format!("{joint}{}", format!("{when} {fields}").trim_start());
    }
    let (name, request) = (format!("`{}`", command.name), field_names(&command.request));
    vec![
        name,
        super::opcode(command),
        command.summary.into(),
        request,
        reply,
        command.risk.to_string(),
        command.section.into(),
    ]
}

fn field_rows(commands: &[CommandInfo]) -> Vec<Vec<String>> {
    let mut fields = BTreeMap::new();
    for command in commands {
        for field in command
            .replies
            .iter()
            .flat_map(|(_, fields)| fields)
            .chain(&command.request)
        {
            let (forms, details): &mut (Vec<&str>, Vec<&str>) =
                fields.entry(field.name).or_default();
            forms.extend(Some(&field.form[..]).filter(|form| !forms.contains(form)));
            let new: Vec<&str> = field
                .details
                .iter()
                .copied()
                .filter(|detail| !details.contains(detail))
                .collect();
            details.extend(new);
        }
    }
    let row = |(name, (forms, details)): (&str, (Vec<&str>, Vec<&str>))| {
        vec![
            format!("`{name}`"),
            forms.join("; "),
            code(details.into_iter()),
        ]
    };
    fields.into_iter().map(row).collect()
}

fn status_rows(protocol: Protocol, commands: &[CommandInfo]) -> Vec<Vec<String>> {
    let row =
        |status: i32, of: String, meaning: &str| vec![status.to_string(), of, meaning.to_owned()];
    let failing = |status: i32, meaning: &str| {
        let fails = |command: &&CommandInfo| {
            command
                .failures
                .iter()
                .any(|it| it.code == status && it.meaning == meaning)
        };
        code(commands.iter().filter(fails).map(|command| command.name))
    };
    match protocol {
        Protocol::Rmxx1 | Protocol::Vegas => {
            let listed = binary::STATUSES.iter().filter(|(status, ..)| {
                protocol == Protocol::Rmxx1 || !binary::is_rmxx1_only(*status as u8)
            });
            listed
                .map(|&(status, name, meaning)| {
                    row(
                        status.into(),
                        failing(status.into(), meaning),
                        &format!("{meaning} ({name})"),
                    )
                })
                .collect()
        }
        Protocol::Scotty => {
            let mut rows: Vec<_> = scotty::HOST_ERRORS
                .iter()
                .map(|&(status, meaning)| row(status, "any line".into(), meaning))
                .collect();
            for failure in commands.iter().flat_map(|command| &command.failures) {
                let row = row(
                    failure.code,
                    failing(failure.code, failure.meaning),
                    failure.meaning,
                );
                rows.extend(Some(row).filter(|row| !rows.contains(row)));
            }
            rows
        }
        _ => Vec::new(),
    }
}
