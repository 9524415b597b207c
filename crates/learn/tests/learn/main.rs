//! Learns made-up protocols, and dissects fresh traffic with what was learnt.

// Clippy's allowance for tests does not reach their helpers.
#![allow(clippy::unwrap_used)]

mod invented;

use fastrand::Rng;
use invented::{Invented, Recording, Sent, random};
use tagwire_core::{Chunk, Code, Direction, Frame, Record, Sender, Time};
use tagwire_learn::{Error, Options, learn};
use tagwire_spec::{Checksum, Risk};

fn dissect(text: &str, records: &[Record]) -> Vec<Frame> {
    let description = tagwire_spec::compile("learnt", text).unwrap().reader;
    tagwire_host::dissect_as(description.unwrap(), records)
}

/// Learns the protocol of this seed from 300 exchanges. It must then cut 100 others right, and know their senders.
fn trial(seed: u64) -> Result<(), String> {
    let rng = &mut Rng::with_seed(seed);
    let (protocol, recording) = (Invented::new(rng), Recording::new(rng));
    let fail = |why: &str| format!("seed {seed}: {protocol:02X?}\n{recording:?}\n{why}");
    let sent = protocol.traffic(rng, 300);
    let learnt = learn(&recording.record(rng, &sent), &Options::default());
    let learnt = learnt.map_err(|error| fail(&error.to_string()))?;
    let sent = protocol.traffic(rng, 100);
    let fresh = Recording {
        has_times: false,
        is_batched: true,
        damaged: 0,
        ..recording
    };
    let frames = dissect(&learnt.text, &fresh.record(rng, &sent));
    let is_right = |(frame, (from, bytes)): (&Frame, &Sent)| {
        frame.bytes() == bytes
            && (frame.from == Sender::Host) == (*from == Direction::Host)
            && !frame.is_damaged()
    };
    if let Some((frame, (_, bytes))) = frames.iter().zip(&sent).find(|it| !is_right(*it)) {
        let (found, findings) = (frame.bytes(), &frame.findings);
        let text = &learnt.text;
        return Err(fail(&format!(
            "{bytes:02X?} as {found:02X?} {findings:?}\n{text}"
        )));
    }
    let unknown = frames.iter().filter(|it| it.has(Code::UnknownCommand));
    match learnt.is_checked == protocol.checksum.is_some() && unknown.count() <= 1 {
        true => Ok(()),
        false => Err(fail(&format!("wrong checksum or opcodes\n{}", learnt.text))),
    }
}

fn assert_learns_19_in_20(seeds: std::ops::Range<u64>) {
    let failures = Vec::from_iter(seeds.clone().filter_map(|seed| trial(seed).err()));
    let count = seeds.count();
    println!(
        "{}\nlearnt {} of {count}",
        failures.join("\n"),
        count - failures.len()
    );
    assert!(20 * failures.len() <= count);
}

#[test]
fn learns_invented_protocols() {
    assert_learns_19_in_20(0..6);
}

#[test]
#[ignore = "takes a minute; TAGWIRE_LEARN_SEEDS=FIRST..END picks other protocols"]
fn learns_19_in_20_of_many_invented_protocols() {
    let seeds = std::env::var("TAGWIRE_LEARN_SEEDS").unwrap_or("20000..20060".to_owned());
    let (first, end) = seeds.split_once("..").unwrap();
    assert_learns_19_in_20(first.parse().unwrap()..end.parse().unwrap());
}

#[test]
fn noise_has_no_structure() {
    let rng = &mut Rng::with_seed(1);
    // Any bytes, the few that a wrong baud rate gives, and characters.
    let alphabets = [
        Vec::from_iter(0..=255),
        vec![0x00, 0x80, 0xF8, 0x78, 0xFE],
        Vec::from_iter(b' '..=b'~'),
    ];
    for (alphabet, count) in alphabets.iter().flat_map(|it| [(it, 6), (it, 150)]) {
        let one_wire = rng.bool();
        let chunk = |n: usize| {
            let bytes = Vec::from_iter(
                (0..rng.usize(4..20)).map(|_| alphabet[rng.usize(..alphabet.len())]),
            );
            let from = if one_wire {
                Direction::Unknown
            } else {
                [Direction::Host, Direction::Reader][n % 2]
            };
            Record::Chunk(Chunk::new(
                Some(Time::from_seconds(n as f64 / 10.0)),
                from,
                &bytes,
            ))
        };
        let learnt = learn(&Vec::from_iter((0..count).map(chunk)), &Options::default());
        assert!(matches!(learnt, Err(Error::NoStructure(_))), "{learnt:?}");
    }
    assert_eq!(learn(&[], &Options::default()).unwrap_err(), Error::Empty);
}

#[test]
fn one_exchange_over_and_over_teaches_nothing() {
    let request = (Direction::Host, &[0xAA, 0x01, 0x10, 0x11][..]);
    let reply = [0xAA, 0x06, 0x00, 0x04, 0x00, 0x19, 0x3C, 0xBE, 0x99];
    let reply = (Direction::Reader, &reply[..]);
    for cycle in [&[request, reply][..], &[reply]] {
        let sent = cycle.iter().cycle().take(300).enumerate();
        let records = Vec::from_iter(sent.map(|(n, (from, bytes))| {
            let time = Time::from_seconds(n as f64 / 10.0);
            Record::Chunk(Chunk::new(Some(time), *from, bytes))
        }));
        let learnt = learn(&records, &Options::default());
        assert_eq!(learnt.unwrap_err(), Error::Repetitive);
    }
}

const TAG: [u8; 5] = [0x04, 0x00, 0x19, 0x3C, 0xBE];

/// Three nodes that are polled for tags, and that get the password C0FFEE42.
fn bus(recording: Recording) -> Vec<Record> {
    let (rng, crc) = (
        &mut Rng::with_seed(2),
        Checksum::named("crc-16/modbus").unwrap(),
    );
    let mut sent = Vec::new();
    for n in 0..120 {
        let (opcode, request, reply) = match rng.u8(..6) {
            0 => (0x30, vec![0xC0, 0xFF, 0xEE, 0x42], vec![0]),
            1 => (
                0x21,
                vec![],
                [0, 7].into_iter().chain(TAG.into_iter().rev()).collect(),
            ),
            2 => (0x21, vec![], [vec![0, 7], random(rng, 5)].concat()),
            _ => (0x21, vec![], vec![1]),
        };
        for (from, data) in [(Direction::Host, request), (Direction::Reader, reply)] {
            let body = [&[1 + n % 3, n, data.len() as u8 + 1, opcode], &data[..]].concat();
            let check = (crc.of(&body) as u16).to_le_bytes();
            sent.push((from, [&[0xA5], &body[..], &check].concat()));
        }
    }
    recording.record(rng, &sent)
}

#[test]
fn names_each_part_of_the_header_on_two_wires_and_on_one() {
    for one_wire in [false, true] {
        let records = bus(Recording {
            one_wire,
            ..Recording::CLEAN
        });
        let text = learn(&records, &Options::default()).unwrap().text;
        for line in [
            r#"request = ["start: A5", "address: u8", "sequence: u8", "length: u8", "opcode: u8", "data", "checksum"]"#,
            r#"reply = ["start: A5", "address: u8", "sequence: u8", "length: u8", "opcode: u8", "status: u8", "data", "checksum"]"#,
            r#"length_counts = ["opcode", "status", "data"]"#,
            r#"algorithm = "crc-16/modbus""#,
            r#"1 = { text = "no tag", class = "no-tag" }"#,
            r#"["before_id: bytes(1)", "id: bytes(5)"]"#,
            "# Guessed: `id`",
        ] {
            assert!(text.contains(line), "{line} is not in\n{text}");
        }
    }
}

#[test]
fn the_number_on_a_tag_gives_the_byte_order() {
    let records = bus(Recording::CLEAN);
    let with_id = |id: &str| {
        let id = Some(id.parse().unwrap());
        learn(
            &records,
            &Options {
                id,
                ..Options::default()
            },
        )
        .unwrap()
    };
    let frames = dissect(&with_id("04:00:19:3c:be").text, &records);
    let mut ids = frames.iter().filter_map(|it| it.field("id"));
    assert!(ids.any(|it| it.to_string() == "0400193CBE"));
    assert!(!with_id("1122334455").has_id);
}

#[test]
fn every_command_is_a_write_and_no_data_is_quoted() {
    let text = learn(&bus(Recording::CLEAN), &Options::default())
        .unwrap()
        .text;
    let description = tagwire_spec::compile("learnt", &text)
        .unwrap()
        .reader
        .unwrap();
    let risks = Vec::from_iter(description.commands.iter().map(|it| it.risk));
    assert_eq!(risks, [Risk::Write; 2]);
    assert!(text.contains("cannot tell which fields are secret"));
    let packed = text.replace(' ', "").to_uppercase();
    assert!(!packed.contains("C0FF") && !packed.contains("11000000"));
}

#[test]
fn a_name_cannot_add_keys_or_be_a_built_in_one() {
    for name in ["a\"\nextends = \"rmxx1", "rmxx1", ""] {
        let options = Options {
            name: name.to_owned(),
            id: None,
        };
        assert!(
            matches!(learn(&[], &options), Err(Error::Name(_))),
            "{name}"
        );
    }
}
