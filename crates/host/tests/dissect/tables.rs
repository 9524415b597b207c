use std::collections::HashMap;
use std::mem::discriminant;

use tagwire_core::text::hex;
use tagwire_core::{Code, Frame, Protocol, Value};
use tagwire_host::{binary, field_names, request, scotty};

use crate::support::*;

fn values(frame: &Frame) -> Vec<(&'static str, Value)> {
    frame
        .fields
        .iter()
        .map(|field| (field.name, field.value.clone()))
        .collect()
}

fn binary_sample(part: &binary::Part) -> Value {
    use binary::Kind::*;
    match part.kind {
        Number | WideNumber => Value::Number(if part.name == "page" { 0x23 } else { 4 }),
        Flag => Value::Flag(false),
        Choice(choices) => Value::Word(choices[1].1),
        Baud => Value::Number(38400),
        Rest(..) => Value::hex(&[0x21, 0x43, 0x65, 0x87]),
        Text(size) => Value::text("x".repeat(size)),
        WideText(size) => Value::text("x".repeat(size / 2)),
        _ => Value::hex(&(1..=*part.sizes().0.start() as u8).collect::<Vec<_>>()),
    }
}

/// A request for every command, and a reply in every layout, as the emitter makes and the dissector reads them.
fn every_binary_exchange() -> Vec<Frame> {
    let mut all = Vec::new();
    for dialect in [Protocol::Rmxx1, Protocol::Vegas] {
        for command in binary::Command::all(dialect) {
            let sample = |parts: &[binary::Part]| -> Vec<_> {
                let named = parts
                    .iter()
                    .filter(|part| !matches!(part.kind, binary::Kind::Filler(_)));
                named.map(|part| (part.name, binary_sample(part))).collect()
            };
            for reply in command.replies {
                let (asked, mut told) = (sample(command.request), sample(reply.parts));
                match reply.when {
                    binary::When::Type(bits) => {
                        let binary::Kind::Choice(types) = reply.parts[0].kind else {
                            panic!()
                        };
                        told[0].1 =
                            Value::Word(types.iter().find(|(byte, _)| byte & bits != 0).unwrap().1);
                    }
                    binary::When::Info { value, .. } => told[0].1 = Value::hex(&[value]),
                    binary::When::FlaggedItem => told[0].1 = Value::hex(&[2]),
                    _ => {}
                }
                let node = (dialect == Protocol::Rmxx1).then_some(7);
                let sent = [
                    command.emit_request(&asked, node),
                    command.emit_reply(0, &told, node),
                ]
                .map(|bytes| hex(&bytes.unwrap()));
                let frames = dissect_as(Some(dialect), &talk(&[&[&sent[0], &sent[1]]]));
                assert_eq!(names(&frames), [command.name; 2]);
                for (frame, given) in frames.iter().zip([asked, told]) {
                    assert!(
                        !frame.is_damaged()
                            && given.iter().all(|value| values(frame).contains(value)),
                        "{given:?} became {frame:?}"
                    );
                }
                all.extend(frames);
            }
        }
    }
    all
}

fn every_scotty_request() -> Vec<Frame> {
    let sample = |part: &scotty::Part| match part.kind {
        scotty::Kind::Number => Value::Number(9),
        scotty::Kind::Flag => Value::Flag(true),
        scotty::Kind::Text => Value::text("1 2"),
        scotty::Kind::Data(len) | scotty::Kind::Id(len) => Value::hex(&vec![0x5A; len]),
        scotty::Kind::Words(_, words) | scotty::Kind::Secret(words) => {
            Value::hex(&vec![0x5A; 4 * words])
        }
        other => panic!("{other:?} is no argument"),
    };
    let exchange = |command: &scotty::Command| {
        let asked: Vec<_> = command
            .arguments
            .iter()
            .map(|part| (part.name, sample(part)))
            .collect();
        let line =
            String::from_utf8(request(Protocol::Scotty, command.mnemonic, &asked, None).unwrap())
                .unwrap();
        let frame = dissect(&lines(&[&[&line]])).remove(0);
        assert_eq!((frame.name, values(&frame)), (command.mnemonic, asked));
        frame
    };
    scotty::COMMANDS.iter().map(exchange).collect()
}

#[test]
fn emitting_then_dissecting_gives_the_same_command_and_a_name_has_one_type() {
    let (mut types, listed) = (HashMap::new(), field_names());
    for frame in every_binary_exchange()
        .into_iter()
        .chain(every_scotty_request())
    {
        for (index, field) in frame.fields.iter().enumerate() {
            assert_eq!(
                *types
                    .entry(field.name)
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
        request(Protocol::Rmxx1, name, &values, None)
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
        let (dialect, name) = (Protocol::from_name(&row[0]).unwrap(), row[2].as_str());
        let exchange: Vec<&str> = [row[4].as_str()]
            .into_iter()
            .chain(row[5].split_whitespace())
            .collect();
        let before: &[&str] = if row[1] == "keyinit" {
            &[KEY_INIT, OK]
        } else {
            &["02686A", OK]
        };
        let frames = dissect_as(Some(dialect), &talk(&[before, &exchange])).split_off(2);
        assert_eq!(names(&frames), vec![name; exchange.len()]);
        assert!(
            frames
                .iter()
                .all(|frame| !frame.is_damaged() && !frame.has(Code::ChecksumMode)),
            "{frames:?}"
        );
        let command = binary::Command::named(dialect, name).unwrap();
        assert_eq!(
            hex(&command.emit_request(&values(&frames[0]), None).unwrap()),
            exchange[0]
        );
        for (frame, sent) in frames
            .iter()
            .zip(&exchange)
            .skip(1)
            .filter(|(frame, _)| frame.field("unverified_id").is_none())
        {
            assert_eq!(
                hex(&command.emit_reply(0, &values(frame), None).unwrap()),
                *sent,
                "{name}"
            );
        }
    }
    assert_eq!(
        rows.len(),
        binary::Command::all(Protocol::Rmxx1)
            .chain(binary::Command::all(Protocol::Vegas))
            .count()
    );
}

#[test]
#[ignore = "needs ../shared"]
fn every_example_line_fits_its_row() {
    let rows = shared_rows("scotty-commands.tsv");
    assert!(
        rows.iter()
            .map(|row| &row[0])
            .eq(scotty::COMMANDS.iter().map(|command| command.mnemonic))
    );
    for row in rows.iter().filter(|row| !row[1].is_empty()) {
        let frames = dissect(&lines(&[&[&format!("@{}\r", row[1])]]));
        assert!(
            frames[0].name == row[0] && !frames[0].is_damaged(),
            "{frames:?}"
        );
    }
}
