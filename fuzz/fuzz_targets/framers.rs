//! Dissects any traffic as each built-in reader, as each of the tests' readers, and by detection.

#![no_main]

use std::sync::LazyLock;
use std::time::Duration;

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use libfuzzer_sys::fuzz_target;
use tagwire_core::{Chunk, Direction, Frame, LineEvent, Record, Time};
use tagwire_host::{Dissector, Options, checkpoint, redact, risk};
use tagwire_spec::{Description, Header};

const DESCRIBED: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../crates/host/tests/described/readers"
);

static READERS: LazyLock<Vec<&Description>> = LazyLock::new(|| {
    let folder = std::fs::read_dir(DESCRIBED).unwrap();
    let mut paths: Vec<_> = folder.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    for path in paths {
        let text = std::fs::read_to_string(&path).unwrap();
        tagwire_spec::load(&path.to_string_lossy(), &text).unwrap();
    }
    tagwire_spec::readers().collect()
});

/// Either side of the gaps and timeouts that the dissector knows, in milliseconds.
const PAUSES: [u64; 8] = [0, 0, 1, 5, 30, 170, 700, 2500];

/// What the two sides send in one step: raw bytes, or something that passes the checksum.
fn traffic(reader: &Description, input: &mut Unstructured) -> Result<Vec<(Direction, Vec<u8>)>> {
    let from = *input.choose(&[Direction::Host, Direction::Reader])?;
    let command = input.choose(reader.commands)?;
    let len = input.int_in_range(0..=40)?;
    Ok(match (input.int_in_range(0..=3)?, reader.packets()) {
        (0 | 1, _) if !command.examples.is_empty() => {
            let example = input.choose(command.examples)?;
            vec![
                (Direction::Host, example.request.to_vec()),
                (Direction::Reader, example.reply.to_vec()),
            ]
        }
        (2, Some(framing)) => {
            let header = Header {
                opcode: command.opcode,
                status: Some(input.arbitrary::<i8>()?.into()),
                address: Some(input.arbitrary()?),
                sequence: Some(input.int_in_range(0..=3)?),
                data_len: None,
            };
            let format = input.choose(framing.formats)?;
            let packet = format.emit(header, input.bytes(len)?, command.mode);
            vec![(format.from, packet.unwrap_or_default().to_vec())]
        }
        _ => vec![(from, input.bytes(len)?.to_vec())],
    })
}

/// Changes, drops or adds a byte, or cuts the end off; or, half of the time, does nothing.
fn damage(bytes: &mut Vec<u8>, input: &mut Unstructured) -> Result<()> {
    match input.int_in_range(0..=7)? {
        0..4 => {}
        fault => {
            let at = input.choose_index(bytes.len())?;
            match fault {
                4 => bytes[at] = input.arbitrary()?,
                5 => drop(bytes.remove(at)),
                6 => bytes.insert(at, input.arbitrary()?),
                _ => bytes.truncate(at + 1),
            }
        }
    }
    Ok(())
}

/// How a capture gives the directions.
#[derive(Clone, Copy, PartialEq)]
enum Wiring {
    TwoWires,
    Swapped,
    OneWire,
    Mixed,
}

fn run(input: &mut Unstructured) -> Result<()> {
    let reader = *input.choose(&READERS)?;
    let options = Options {
        // Detection tries every reader, and so is the slow case.
        protocol: (!input.ratio(1, 16)?).then_some(reader.protocol),
        ..Options::default()
    };
    let wiring = *input.choose(&[
        Wiring::TwoWires,
        Wiring::Swapped,
        Wiring::OneWire,
        Wiring::Mixed,
    ])?;
    let (is_timed, size): (bool, usize) = (input.arbitrary()?, input.int_in_range(1..=4)?);
    let events = [
        LineEvent::FramingError,
        LineEvent::Break,
        LineEvent::Lost(None),
        LineEvent::Baud(9600),
        LineEvent::LinkDown,
    ];

    let (mut records, mut now) = (Vec::new(), Time::ZERO);
    while !input.is_empty() {
        for (from, mut bytes) in traffic(reader, input).unwrap_or_default() {
            now = now + Duration::from_millis(*input.choose(&PAUSES)?);
            let time = is_timed.then_some(now);
            let direction = match wiring {
                Wiring::TwoWires => from,
                Wiring::Swapped => from.opposite(),
                Wiring::Mixed if input.arbitrary()? => from,
                Wiring::OneWire | Wiring::Mixed => Direction::Unknown,
            };
            if let Some(event) = events.get(input.int_in_range(0..=63)?) {
                records.push(Record::event(time, direction, event.clone()));
            }
            let _ = damage(&mut bytes, input);
            if !bytes.is_empty() {
                records.push(Record::Chunk(Chunk::new(time, direction, &bytes)));
            }
        }
    }
    let frames = dissect(options, &records);
    check_frames(&records, &frames);
    // Where only some chunks have a direction, their order is evidence.
    if wiring != Wiring::Mixed {
        check_chunking(options, &records, frames, size);
    }
    Ok(())
}

/// The frames of `records`.
fn dissect(options: Options, records: &[Record]) -> Vec<Frame> {
    let (mut dissector, mut frames) = (Dissector::new(options), Vec::new());
    for record in records {
        dissector.push(record, &mut frames);
    }
    dissector.finish(&mut frames);
    frames
}

/// Checks that every byte is in exactly one frame, and that each frame can be masked and redacted.
fn check_frames(records: &[Record], frames: &[Frame]) {
    let mut framed = vec![Vec::new(); records.len()];
    for (frame, n) in frames.iter().zip(1..) {
        assert!(frame.n == n && frame.request.is_none_or(|request| request < n));
        let mut bytes = frame.bytes().iter().copied();
        for piece in &frame.pieces {
            framed[piece.record as usize].extend(bytes.by_ref().take(piece.len as usize));
        }
        assert_eq!(bytes.next(), None, "a byte came from no chunk");

        let _ = (risk(frame), checkpoint(frame));
        let (mut masked, mut redacted) = (frame.clone(), frame.clone());
        masked.mask_secrets();
        assert_eq!(masked.wire_text().len(), 2 * frame.bytes().len());
        redact(&mut redacted);
        assert_eq!(redacted.bytes().len(), frame.bytes().len());
    }
    for (record, mut framed) in records.iter().zip(framed) {
        let mut sent = match record {
            Record::Chunk(chunk) => chunk.bytes.to_vec(),
            Record::Event(_) => Vec::new(),
        };
        // One chunk of a shared wire may hold frames of both sides, interleaved.
        sent.sort_unstable();
        framed.sort_unstable();
        assert_eq!(framed, sent, "a byte is lost, or in two frames");
    }
}

/// Checks that `records` give the same `frames` in chunks of at most `size` bytes.
fn check_chunking(options: Options, records: &[Record], frames: Vec<Frame>, size: usize) {
    let split = |record: &Record| match record {
        Record::Chunk(chunk) => (chunk.bytes.chunks(size))
            .map(|part| Record::Chunk(Chunk::new(chunk.time, chunk.direction, part)))
            .collect(),
        event => vec![event.clone()],
    };
    let again = dissect(options, &Vec::from_iter(records.iter().flat_map(split)));
    let counts = (frames.len(), again.len());
    for (mut whole, mut split) in frames.into_iter().zip(again) {
        whole.pieces.clear();
        split.pieces.clear();
        assert_eq!(whole, split, "chunking changes a frame");
    }
    assert_eq!(counts.0, counts.1, "chunking changes the number of frames");
}

fuzz_target!(|bytes: &[u8]| {
    let _ = run(&mut Unstructured::new(bytes));
});
