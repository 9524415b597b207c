//! Conversations as lists of bursts, and the way from them to a report.

use tagwire_core::{CaptureInfo, Chunk, Direction, Frame, Record, Severity, Time};
use tagwire_doctor::{Cause, Doctor, Report};
use tagwire_host::{Dissector, Options};

/// A binary frame with the checksum of operating mode.
pub(crate) fn frame(title: i16, data: &[u8], node: Option<u8>) -> Vec<u8> {
    let mut bytes = [&[0, title as u8], data, node.as_slice()].concat();
    bytes[0] = bytes.len() as u8 | if node.is_some() { 0x80 } else { 0 };
    bytes.push(bytes.iter().fold(0, |sum, byte| sum ^ byte));
    bytes
}

/// A request followed by its replies, if any.
pub(crate) type Exchange = Vec<Vec<u8>>;

/// An exchange with a reader that has no address.
pub(crate) fn ask(opcode: u8, data: &[u8], status: i16, reply: &[u8]) -> Exchange {
    vec![frame(opcode.into(), data, None), frame(status, reply, None)]
}

/// `get_snr`, which finds this tag or none.
pub(crate) fn poll(tag: Option<u32>) -> Exchange {
    match tag {
        Some(id) => ask(0x47, &[], 0, &[&id.to_le_bytes()[..], &[0]].concat()),
        None => ask(0x47, &[], -3, &[]),
    }
}

/// `get_snr` to an address, which finds no tag and is answered so many times.
pub(crate) fn poll_node(node: u8, replies: usize) -> Exchange {
    [
        vec![frame(0x47, &[], Some(node))],
        vec![frame(-3, &[], Some(node)); replies],
    ]
    .concat()
}

pub(crate) fn times(count: usize, exchanges: &[Exchange]) -> Vec<Exchange> {
    exchanges
        .iter()
        .cycle()
        .take(count * exchanges.len())
        .cloned()
        .collect()
}

/// Exchanges `period` seconds apart, with 20 ms between their frames.
pub(crate) fn talk(exchanges: &[Exchange], period: f64) -> Vec<Record> {
    let mut records = Vec::new();
    for (turn, exchange) in (0..).zip(exchanges) {
        for (step, bytes) in (0..).zip(exchange) {
            let from = if step == 0 {
                Direction::Host
            } else {
                Direction::Reader
            };
            records.push(chunk(
                f64::from(turn) * period + f64::from(step) * 0.02,
                from,
                bytes,
            ));
        }
    }
    records
}

/// The report on exchanges that come four a second.
pub(crate) fn report_on(exchanges: &[Exchange]) -> Report {
    judge(&dissect(&talk(exchanges, 0.25)), None)
}

pub(crate) fn chunk(seconds: f64, direction: Direction, bytes: &[u8]) -> Record {
    Record::Chunk(Chunk::new(
        Some(Time::from_seconds(seconds)),
        direction,
        bytes,
    ))
}

pub(crate) fn dissect(records: &[Record]) -> Vec<Frame> {
    let (mut dissector, mut frames) = (Dissector::new(Options::default()), Vec::new());
    for record in records {
        dissector.push(record, &mut frames);
    }
    dissector.finish(&mut frames);
    frames
}

pub(crate) fn judge(frames: &[Frame], baud: Option<u32>) -> Report {
    let mut doctor = Doctor::new();
    doctor.set_info(&CaptureInfo {
        baud,
        ..CaptureInfo::default()
    });
    frames.iter().for_each(|frame| doctor.observe(frame));
    doctor.report()
}

/// The causes that are warnings or errors, worst first.
pub(crate) fn alarms(report: &Report) -> Vec<Cause> {
    let serious = report
        .diagnoses
        .iter()
        .filter(|found| found.severity > Severity::Note);
    serious.map(|found| found.cause).collect()
}
