//! Readers that are known by nothing but their descriptions: the built-in modules, and the files in `readers/`.
//!
//! Their example frames are those of the manuals, unless a file says that its reader is made up.

#![allow(clippy::unwrap_used)]

mod modules;
mod pseudonyms;

use std::sync::LazyLock;

use tagwire_core::{Chunk, Code, Direction, Frame, Protocol, Record, Role, Time};
use tagwire_host::{Dissector, Options, check_examples, dissect_request, redact, risk};
use tagwire_spec::{Description, Risk};

static READERS: LazyLock<Vec<&Description>> = LazyLock::new(|| {
    let folder = std::fs::read_dir(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tests/described/readers"
    ))
    .unwrap();
    let mut paths: Vec<_> = folder.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    let load = |path: &std::path::PathBuf| {
        tagwire_spec::load(
            &path.to_string_lossy(),
            &std::fs::read_to_string(path).unwrap(),
        )
    };
    paths
        .iter()
        .map(|path| load(path).unwrap().reader.unwrap())
        .chain(modules::NAMES.map(|name| tagwire_spec::reader_named(name).unwrap()))
        .collect()
});

fn named(name: &str) -> &'static Description {
    READERS
        .iter()
        .find(|it| it.protocol.name() == name)
        .unwrap()
}

type Traffic = Vec<(Direction, Vec<u8>)>;

/// Eight rounds of all its examples.
fn traffic(reader: &Description) -> Traffic {
    let examples = reader.commands.iter().flat_map(|it| it.examples);
    let frames = examples.flat_map(|it| {
        [
            (Direction::Host, it.request.to_vec()),
            (Direction::Reader, it.reply.to_vec()),
        ]
    });
    let round: Traffic = frames.filter(|(_, bytes)| !bytes.is_empty()).collect();
    std::iter::repeat_n(round, 8).flatten().collect()
}

/// Each frame comes 30 ms after the last, in chunks of at most `chunk_len` bytes.
fn dissect(protocol: Option<Protocol>, traffic: &Traffic, chunk_len: usize) -> Vec<Frame> {
    let (mut dissector, mut frames) = (
        Dissector::new(Options {
            protocol,
            ..Options::default()
        }),
        Vec::new(),
    );
    for (index, (direction, bytes)) in traffic.iter().enumerate() {
        for chunk in bytes.chunks(chunk_len) {
            let time = Some(Time::from_seconds(index as f64 * 0.03));
            dissector.push(
                &Record::Chunk(Chunk::new(time, *direction, chunk)),
                &mut frames,
            );
        }
    }
    dissector.finish(&mut frames);
    frames
}

#[test]
fn each_readers_examples_hold_both_ways() {
    for reader in READERS.iter() {
        assert_eq!(check_examples(reader), [], "{}", reader.protocol);
    }
}

#[test]
fn a_wrong_example_is_named_with_its_line() {
    let text = named("id-12")
        .text
        .replace("\"id-12\"", "\"like-id-12\"")
        .replace("id = \"0C000621A5\"", "id = \"0C000621A6\"");
    let wrong_field = tagwire_spec::compile("x", &text).unwrap().reader.unwrap();
    assert_eq!(
        check_examples(wrong_field),
        [(
            19,
            "the example of `tag_read` gives id = 0C000621A5, not 0C000621A6".to_owned()
        )]
    );
    let wrong_checksum = tagwire_spec::compile("x", &text.replace("xor8", "sum8"))
        .unwrap()
        .reader
        .unwrap();
    assert!(
        check_examples(wrong_checksum)[0]
            .1
            .contains("expected checksum D8, but got 8E")
    );
}

#[test]
fn each_is_told_from_all_others_on_one_wire_or_two_however_it_is_chunked() {
    for reader in READERS.iter() {
        let two_wires = traffic(reader);
        let one_wire = two_wires
            .iter()
            .map(|(_, bytes)| (Direction::Unknown, bytes.clone()))
            .collect();
        for (sent, chunk_len) in [
            (&two_wires, 1),
            (&two_wires, 999),
            (&one_wire, 1),
            (&one_wire, 999),
        ] {
            let frames = dissect(None, sent, chunk_len);
            let got: Vec<_> = frames
                .iter()
                .map(|it| {
                    (
                        it.protocol,
                        it.from,
                        it.bytes().to_vec(),
                        it.findings.clone(),
                    )
                })
                .collect();
            let expected = two_wires
                .iter()
                .map(|(from, bytes)| (reader.protocol, (*from).into(), bytes.clone(), Vec::new()));
            assert_eq!(
                got,
                Vec::from_iter(expected),
                "{} in chunks of {chunk_len}, {:?}",
                reader.protocol,
                sent[0].0
            );
            assert!(
                frames
                    .iter()
                    .all(|it| it.role != Role::Reply || it.request == Some(it.n - 1))
            );
        }
    }
}

#[test]
fn one_damaged_byte_loses_no_byte_gives_no_wrong_id_and_spares_the_other_exchanges() {
    for reader in READERS.iter() {
        let has_checksum = reader
            .packets()
            .is_some_and(|it| it.formats[0].check.is_some());
        let clean: Traffic = traffic(reader).into_iter().take(8).collect();
        let ids = |frames: &[Frame]| {
            Vec::from_iter(frames.iter().filter_map(|it| it.field("id").cloned()))
        };
        let true_ids = ids(&dissect(Some(reader.protocol), &traffic(reader), 999));
        for (hit, at, fault) in [2, 3].into_iter().flat_map(|hit| {
            (0..clean[hit].1.len()).flat_map(move |at| (0..3).map(move |it| (hit, at, it)))
        }) {
            let mut sent = clean.clone();
            match fault {
                0 => sent[hit].1[at] ^= 0x04,
                1 => drop(sent[hit].1.remove(at)),
                _ => sent[hit].1.insert(at, 0x55),
            }
            let frames = dissect(Some(reader.protocol), &sent, 3);
            let context = format!(
                "{}: fault {fault} at byte {at} of frame {hit}: {frames:#?}",
                reader.protocol
            );
            assert_eq!(
                frames.iter().map(|it| it.bytes().len()).sum::<usize>(),
                sent.iter().map(|it| it.1.len()).sum::<usize>(),
                "{context}"
            );
            assert!(
                !has_checksum || ids(&frames).iter().all(|id| true_ids.contains(id)),
                "{context}"
            );
            let last = frames.last().unwrap();
            assert!(last.bytes() == sent[7].1 && !last.is_damaged(), "{context}");
        }
    }
}

#[test]
fn noise_and_other_devices_are_none_of_them() {
    let loaded: Vec<Protocol> = READERS.iter().map(|it| it.protocol).collect();
    let mut rng = fastrand::Rng::with_seed(1);
    let mut samples: Vec<Vec<u8>> = (0..40)
        .map(|_| (0..rng.usize(8..600)).map(|_| rng.u8(..)).collect())
        .collect();
    samples.extend(
        [
            "  12.50 g\r\n",
            "$GPGGA,123519,4807.038,N*47\r\n",
            "1234\r",
            "AT\r\nOK\r\n",
        ]
        .map(|line| line.repeat(30).into_bytes()),
    );
    for (bytes, direction) in samples
        .iter()
        .flat_map(|it| [(it, Direction::Reader), (it, Direction::Unknown)])
    {
        let frames = dissect(None, &vec![(direction, bytes.clone())], 16);
        assert!(
            frames.iter().all(|it| !loaded.contains(&it.protocol)),
            "{bytes:02X?} is {}",
            frames[0].protocol
        );
    }
}

#[test]
fn a_reader_without_a_checksum_needs_repeats_or_its_name() {
    let (parallax, one) = (named("parallax"), traffic(named("parallax"))[..1].to_vec());
    assert_ne!(dissect(None, &one, 99)[0].protocol, parallax.protocol);
    assert!(
        dissect(Some(parallax.protocol), &one, 99)[0]
            .field("id")
            .is_some()
    );
}

#[test]
fn a_reply_with_another_sequence_number_is_not_the_requests() {
    let osdp = tagwire_spec::reader_named("osdp").unwrap();
    let (poll, ack) = (
        osdp.commands[0].examples[0].request.to_vec(),
        vec![0x53, 0x80, 0x08, 0x00, 0x05, 0x40, 0x68, 0x9F],
    );
    let frames = dissect(
        Some(osdp.protocol),
        &vec![(Direction::Host, poll), (Direction::Reader, ack)],
        99,
    );
    assert!(frames[1].request.is_none() && frames[1].has(Code::UnexpectedReply));
}

#[test]
fn a_secret_is_masked_and_redacted_whole_or_damaged() {
    let reader = named("flags");
    let login = reader.command("login").unwrap().examples[0]
        .request
        .to_vec();
    for at in (0..login.len()).map(Some).chain([None]) {
        let mut sent = traffic(reader)[..2].to_vec();
        sent.push((Direction::Host, login.clone()));
        at.into_iter().for_each(|at| sent[2].1[at] ^= 0x01);
        let (mut shown, mut redacted) = (String::new(), Vec::new());
        for mut frame in dissect(Some(reader.protocol), &sent, 99) {
            let mut masked = frame.clone();
            masked.mask_secrets();
            shown += &masked.wire_text();
            redact(&mut frame);
            redacted.push((frame.recorded_as, frame.bytes().to_vec()));
        }
        let kept = tagwire_core::text::hex(
            &redacted
                .iter()
                .flat_map(|it| it.1.clone())
                .collect::<Vec<_>>(),
        );
        assert!(
            ["D7C9", "C9B5", "B5E3"]
                .iter()
                .all(|part| !shown.contains(part) && !kept.contains(part)),
            "{at:?}: {shown} {kept}"
        );
        assert_eq!(
            dissect(Some(reader.protocol), &redacted, 99)
                .iter()
                .any(Frame::is_damaged),
            at.is_some()
        );
    }
}

#[test]
fn a_field_can_raise_a_commands_risk() {
    let reader = named("aa-dd");
    let risk_with = |lock| {
        let values = [
            ("lock", tagwire_core::Value::Flag(lock)),
            ("new_id", tagwire_core::Value::hex(&[0xAA; 5])),
        ];
        risk(&dissect_request(
            reader,
            &reader
                .emit_request(reader.command("write_em4100").unwrap(), &values, None)
                .unwrap(),
        ))
    };
    assert_eq!(
        [risk_with(false), risk_with(true)],
        [Risk::Write, Risk::Irreversible]
    );
}

#[test]
fn an_extension_finds_the_id_only_in_a_read_of_all_its_registers() {
    let text = "format = 1\nname = 'gate'\nextends = 'modbus-rtu'\n[id_registers]\n\
                command = 'read_holding_registers'\nfirst = 1000\ncount = 2\nlow_bytes = true";
    let gate = tagwire_spec::compile("x", text).unwrap().reader.unwrap();
    let registers = gate.id_registers.unwrap();
    let id = |address, data: &[u8]| registers.id_in(address, data).map(|it| it.0);
    assert_eq!(id(999, &[9, 9, 0, 0x2A, 0, 0xC0]), Some(vec![0x2A, 0xC0]));
    assert_eq!(id(999, &[9, 9, 0, 0x2A]), None);
    assert_eq!(id(1001, &[0, 0x2A, 0, 0xC0]), None);
    assert_eq!(id(1000, &[0; 4]), None);
    let wrong = tagwire_spec::compile("x", &text.replace("read_holding_registers", "write_coil"));
    assert!(wrong.is_err());
}
