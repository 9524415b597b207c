use std::collections::HashMap;
use std::mem::discriminant;

use tagwire_core::text::hex;
use tagwire_core::{Code, Frame, Role, Value};
use tagwire_host::{check_examples, field_names};
use tagwire_spec::{FieldDef, FieldType, Layout, Size, reader_named};

use crate::support::*;

fn values(frame: &Frame) -> Vec<(&'static str, Value)> {
    frame
        .fields
        .iter()
        .map(|field| (field.name, field.value.clone()))
        .collect()
}

fn sample(field: &FieldDef) -> Value {
    let Size { min, step, .. } = field.size();
    match field.kind {
        FieldType::Number(_) => Value::Number(if field.name == "page" { 0x23 } else { 4 }),
        FieldType::Flag => Value::Flag(false),
        FieldType::Choice(choices) => Value::Word(choices[1].1),
        FieldType::Keyword([("+", _), ..]) => Value::Flag(true),
        FieldType::Keyword(words) => Value::Word(words[0].1),
        FieldType::Lookup(numbers) => Value::Number(numbers[4]),
        FieldType::Text(_) if field.name == "reading" => Value::text("R 0000 0000000130655388"),
        FieldType::Text(_) => Value::text("x".repeat((min / step).max(1))),
        FieldType::Iso11784 => Value::text("124000270601654"),
        _ => Value::hex(&Vec::from_iter(
            1..=min.max(if min == field.size().max { 0 } else { 4 }) as u8,
        )),
    }
}

fn samples(layout: Layout) -> Vec<(&'static str, Value)> {
    let named = layout
        .iter()
        .filter(|it| !matches!(it.kind, FieldType::Filler(_)));
    named.map(|field| (field.name, sample(field))).collect()
}

/// A request for every command, and a reply in every layout, as the emitter makes and the dissector reads them.
fn every_exchange() -> Vec<Frame> {
    let mut all = Vec::new();
    for description in tagwire_spec::readers() {
        let node = description.addresses.is_some().then_some(7);
        for command in description.commands.iter().filter(|it| !it.is_report) {
            for reply in command.replies {
                let (asked, mut told) = (samples(command.request), samples(reply.fields));
                match (reply.when.first(), reply.fields.first().map(|it| it.kind)) {
                    (Some(when), Some(FieldType::Choice(words))) => {
                        told[0].1 = Value::Word(words.iter().find(|it| it.0 == *when).unwrap().1)
                    }
                    (Some(when), Some(FieldType::Flag)) => told[0].1 = Value::Flag(*when != 0),
                    (Some(when), _) => told[0].1 = Value::hex(&[*when]),
                    _ => {}
                }
                let sent = [
                    description.emit_request(command, &asked, node),
                    description.emit_reply(command, reply.status, &told, node),
                ];
                let sent = sent.map(|bytes| hex(&bytes.unwrap()));
                let mut frames =
                    dissect_as(Some(description.protocol), &talk(&[&[&sent[0], &sent[1]]]));
                frames.retain(|frame| frame.role != Role::EmptyLine);
                for (frame, given) in frames.iter().zip([asked, told]) {
                    // With no select before it, a line's ID may be a password, and is not vouched for.
                    let has = |(name, value): &(&str, Value)| {
                        frame.field(name).or(frame.field("unverified_id")) == Some(value)
                    };
                    assert!(
                        frame.name == command.name && !frame.is_damaged() && given.iter().all(has),
                        "{given:?} became {frame:?}"
                    );
                }
                all.extend(frames);
            }
        }
    }
    all
}

#[test]
fn every_built_in_example_holds_both_ways() {
    for description in tagwire_spec::readers() {
        assert_eq!(check_examples(description), [], "{}", description.protocol);
        assert!(
            description
                .commands
                .iter()
                .any(|it| !it.examples.is_empty())
        );
    }
}

#[test]
fn emitting_then_dissecting_gives_the_same_command_and_a_name_has_one_type() {
    let (mut types, listed) = (HashMap::new(), field_names());
    for frame in every_exchange() {
        for (index, field) in frame.fields.iter().enumerate() {
            // An animal's ID is in decimal.
            let is_animal_id = field.name.ends_with("id") && frame.field("animal").is_some();
            assert_eq!(
                *types
                    .entry((field.name, is_animal_id))
                    .or_insert(discriminant(&field.value)),
                discriminant(&field.value),
                "{}",
                field.name
            );
            assert!(listed.contains(&field.name), "{} is not listed", field.name);
            assert!(
                frame.fields[..index]
                    .iter()
                    .all(|earlier| earlier.name != field.name),
                "{} twice in {}",
                field.name,
                frame.name
            );
        }
    }
}

#[test]
fn typed_values_make_the_manuals_frames() {
    let emit = |name, values: &[(&str, &str)]| {
        let values: Vec<_> = values
            .iter()
            .map(|(name, text)| (*name, Value::text(*text)))
            .collect();
        let rmxx1 = reader_named("rmxx1").unwrap();
        rmxx1
            .require_command(name)
            .and_then(|command| rmxx1.emit_request(command, &values, None))
            .map(|bytes| hex(&bytes))
            .unwrap_or_else(|error| error.to_string())
    };
    assert_eq!(emit("select_snr", &[("id", "12345678")]), "0653785634125D");
    assert_eq!(emit("set_bcd", &[("bit_clock_delay", "9")]), "034690D5");
    assert_eq!(
        emit("get_sn", &[]),
        "rmxx1 has no command `get_sn`; did you mean `get_snr`?"
    );
    assert_eq!(
        emit("ht2_read_page", &[]),
        "`page` is missing; it is a number up to 255"
    );
    assert_eq!(
        emit("ht2_read_page", &[("pgae", "1")]),
        "ht2_read_page has no field `pgae`; it takes page"
    );
    assert_eq!(
        emit("select_snr", &[("id", "1234")]),
        "`id` must be 8 hex digits"
    );
}

fn shared_rows(name: &str) -> Vec<Vec<String>> {
    let table = std::fs::read_to_string(format!(
        "{}/../../../shared/facts/{name}",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap();
    table
        .lines()
        .skip(1)
        .map(|row| row.split('\t').map(str::to_owned).collect())
        .collect()
}

#[test]
#[ignore = "needs ../shared"]
fn every_example_frame_decodes_and_is_emitted_again() {
    let rows = shared_rows("commands.tsv");
    for row in &rows {
        let (reader, name) = (reader_named(&row[0]).unwrap(), row[2].as_str());
        let exchange: Vec<&str> = [row[4].as_str()]
            .into_iter()
            .chain(row[5].split_whitespace())
            .collect();
        let before: &[&str] = if row[1] == "keyinit" {
            &[KEY_INIT, OK]
        } else {
            &["02686A", OK]
        };
        let frames = dissect_as(Some(reader.protocol), &talk(&[before, &exchange])).split_off(2);
        assert_eq!(names(&frames), vec![name; exchange.len()]);
        assert!(
            frames
                .iter()
                .all(|frame| !frame.is_damaged() && !frame.has(Code::ChecksumMode)),
            "{frames:?}"
        );
        let command = reader.command(name).unwrap();
        let mut asked = values(&frames[0]);
        asked.retain(|(name, _)| command.request.field(name).is_some());
        assert_eq!(
            hex(&reader.emit_request(command, &asked, None).unwrap()),
            exchange[0]
        );
        for (frame, sent) in frames
            .iter()
            .zip(&exchange)
            .skip(1)
            .filter(|(frame, _)| frame.field("unverified_id").is_none())
        {
            assert_eq!(
                hex(&reader
                    .emit_reply(command, None, &values(frame), None)
                    .unwrap()),
                *sent,
                "{name}"
            );
        }
    }
    assert_eq!(
        rows.len(),
        ["rmxx1", "vegas"]
            .map(|it| reader_named(it).unwrap().commands.len())
            .iter()
            .sum::<usize>()
    );
}

#[test]
#[ignore = "needs ../shared"]
fn every_example_line_fits_its_row() {
    let rows = shared_rows("scotty-commands.tsv");
    assert!(
        rows.iter().map(|row| &row[0]).eq(reader_named("scotty")
            .unwrap()
            .commands
            .iter()
            .map(|command| command.name))
    );
    for row in rows.iter().filter(|row| !row[1].is_empty()) {
        let frames = dissect(&lines(&[&[&format!("@{}\r", row[1])]]));
        assert!(
            frames[0].name == row[0] && !frames[0].is_damaged(),
            "{frames:?}"
        );
    }
}
