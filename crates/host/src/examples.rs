//! Runs a description's examples both ways: from bytes to fields, and from those fields to bytes.

use tagwire_core::{Code, Direction, Frame, Role, Value};
use tagwire_spec::{Command, Description, Example};

use crate::session::dissect_exchange;

/// The line and the mistake of each example that fails.
pub fn check_examples(description: &'static Description) -> Vec<(usize, String)> {
    let is_inherited = |example: &Example| {
        let inherited = description.base.into_iter().flat_map(|base| base.commands);
        inherited
            .flat_map(|it| it.examples)
            .any(|it| std::ptr::eq(it, example))
    };
    let examples = description
        .commands
        .iter()
        .flat_map(|command| command.examples.iter().map(move |it| (*command, it)));
    let failure = |(command, example): (&'static Command, &Example)| {
        let mistake = check(description, command, example).err()?;
        // An inherited example's line is one of another file.
        let line = if is_inherited(example) {
            1
        } else {
            example.line
        };
        Some((line, format!("the example of `{}` {mistake}", command.name)))
    };
    examples.filter_map(failure).collect()
}

fn check(
    description: &'static Description,
    command: &'static Command,
    example: &Example,
) -> Result<(), String> {
    let frames = dissect_valid(description, command, example.request, example.reply)?;
    for (name, expected) in example.fields {
        let values: Vec<String> = frames
            .iter()
            .filter_map(|it| it.field(name))
            .map(Value::to_string)
            .collect();
        match &values[..] {
            [] => return Err(format!("has no field `{name}`")),
            [first, ..] if !values.iter().any(|it| it == expected) => {
                return Err(format!("gives {name} = {first}, not {expected}"));
            }
            _ => {}
        }
    }
    let (mut request, mut replies) = (Vec::new(), Vec::new());
    for frame in &frames {
        let bytes = emit(description, command, frame)
            .map_err(|error| format!("cannot be built from its fields: {error}"))?;
        if frame.role == Role::Request {
            &mut request
        } else {
            &mut replies
        }
        .extend(bytes);
    }
    // Case, spaces and unused bits may differ, so the frames are compared by their meaning.
    let meaning = |frames: &[Frame]| -> Vec<_> {
        let values = |frame: &Frame| {
            Vec::from_iter(frame.fields.iter().map(|it| (it.name, it.value.clone())))
        };
        frames
            .iter()
            .map(|it| (it.status, it.node, values(it)))
            .collect()
    };
    match meaning(&dissect_valid(description, command, &request, &replies)?) == meaning(&frames) {
        true => Ok(()),
        false => Err("gives other frames when they are built from its fields".to_owned()),
    }
}

/// The frames of an exchange, if they are all valid frames of `command`.
fn dissect_valid(
    description: &'static Description,
    command: &Command,
    request: &[u8],
    reply: &[u8],
) -> Result<Vec<Frame>, String> {
    let frames = dissect_exchange(
        description,
        Some(command.mode),
        &[(Direction::Host, request), (Direction::Reader, reply)],
    );
    for frame in &frames {
        let side = if frame.recorded_as == Direction::Host {
            "request"
        } else {
            "reply"
        };
        let is_fault = |code: Code| {
            code.is_damage()
                || matches!(
                    code,
                    Code::UnknownCommand | Code::UnexpectedReply | Code::ChecksumMode
                )
        };
        if let Some(finding) = frame.findings.iter().find(|it| is_fault(it.code)) {
            return Err(format!("has a bad {side}: {}", finding.message));
        }
        if frame.name != command.name {
            return Err(format!("has a {side} that reads as `{}`", frame.name));
        }
    }
    Ok(frames)
}

fn emit(
    description: &Description,
    command: &Command,
    frame: &Frame,
) -> Result<tagwire_core::Bytes, tagwire_spec::EmitError> {
    let value = |field: &tagwire_core::Field| {
        (
            if field.name == "unverified_id" {
                "id"
            } else {
                field.name
            },
            field.value.clone(),
        )
    };
    let mut values: Vec<(&str, Value)> = frame.fields.iter().map(value).collect();
    if frame.role != Role::Request {
        return description.emit_reply(
            command,
            frame.status.map(|it| it.code),
            &values,
            frame.node,
        );
    }
    values.retain(|(name, _)| {
        command.request.field(name).is_some() || ["arguments", "sequence"].contains(name)
    });
    description.emit_request(command, &values, frame.node)
}
