//! Helpers that the tests share.

use std::io::{Cursor, Write};

use flate2::write::GzEncoder;
use tagwire_capture::{Contents, Error, PcapngWriter, RecordWriter, TextWriter};
use tagwire_core::text::hex;
use tagwire_core::{CaptureInfo, Direction, Record};

/// All that a serial capture holds.
#[derive(Debug)]
pub(crate) struct Serial {
    pub(crate) kind: &'static str,
    pub(crate) info: CaptureInfo,
    pub(crate) records: Vec<Record>,
    pub(crate) warnings: Vec<String>,
}

impl Serial {
    /// The records, each as in `0.25 > 024745` or `? Lost(None)`.
    pub(crate) fn lines(&self) -> Vec<String> {
        let line = |record: &Record| {
            let (direction, what) = match record {
                Record::Chunk(chunk) => (chunk.direction, hex(&chunk.bytes)),
                Record::Event(event) => (event.direction, format!("{:?}", event.kind)),
            };
            let mark = match direction {
                Direction::Host => '>',
                Direction::Reader => '<',
                Direction::Unknown => '?',
            };
            let time = record.time().map(|time| format!("{} ", time.seconds()));
            format!("{}{mark} {what}", time.unwrap_or_default())
        };
        self.records.iter().map(line).collect()
    }

    pub(crate) fn bytes(&self) -> Vec<u8> {
        let bytes = |record: &Record| match record {
            Record::Chunk(chunk) => chunk.bytes.to_vec(),
            Record::Event(_) => Vec::new(),
        };
        self.records.iter().flat_map(bytes).collect()
    }
}

pub(crate) fn try_serial(file: impl AsRef<[u8]>) -> Result<Serial, Error> {
    let capture = tagwire_capture::read(Cursor::new(file.as_ref().to_vec()))?;
    let Contents::Records(mut reader) = capture.contents else {
        panic!("read as {}, not as a serial capture", capture.kind);
    };
    let records =
        std::iter::from_fn(|| reader.next_record().transpose()).collect::<Result<_, _>>()?;
    Ok(Serial {
        kind: capture.kind,
        info: reader.info().clone(),
        records,
        warnings: reader.take_warnings(),
    })
}

pub(crate) fn serial(file: impl AsRef<[u8]>) -> Serial {
    let file = file.as_ref();
    try_serial(file)
        .unwrap_or_else(|error| panic!("{error}: {}", file[..file.len().min(300)].escape_ascii()))
}

pub(crate) fn refusal(file: impl AsRef<[u8]>) -> String {
    try_serial(file).unwrap_err().to_string()
}

fn write_all(mut writer: impl RecordWriter, records: &[Record]) {
    for record in records {
        writer.write(record).unwrap();
    }
    writer.flush().unwrap();
}

pub(crate) fn as_text(info: &CaptureInfo, records: &[Record]) -> Vec<u8> {
    let mut file = Vec::new();
    write_all(TextWriter::new(&mut file, info).unwrap(), records);
    file
}

pub(crate) fn as_pcapng(info: &CaptureInfo, records: &[Record]) -> Vec<u8> {
    let mut file = Vec::new();
    write_all(PcapngWriter::new(&mut file, info).unwrap(), records);
    file
}

pub(crate) fn gzip(file: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(file).unwrap();
    encoder.finish().unwrap()
}

/// A quick run that is the same each time.
pub(crate) fn seeded(cases: u32) -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        cases,
        rng_seed: proptest::test_runner::RngSeed::Fixed(125),
        failure_persistence: None,
        ..Default::default()
    }
}
