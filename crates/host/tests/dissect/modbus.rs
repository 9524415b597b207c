use tagwire_core::{Code, Direction, Frame, Record, Sender, StatusClass};
use tagwire_spec::Checksum;

use crate::support::*;

fn sealed(body: &str) -> String {
    let crc = Checksum::named("crc-16/modbus").unwrap().of(&bytes(body));
    format!("{body} {:02X} {:02X}", crc as u8, crc >> 8)
}

/// Dissects frames that are 50 ms apart on two wires, and checks that one wire in small chunks gives the same.
fn on_either_wiring(sent: &[(Direction, String)]) -> Vec<Frame> {
    let record = |(index, (from, hex)): (usize, &(Direction, String))| {
        chunk(index as f64 * 0.05, *from, &bytes(hex))
    };
    let records: Vec<Record> = sent.iter().enumerate().map(record).collect();
    let stream: Vec<u8> = sent.iter().flat_map(|(_, hex)| bytes(hex)).collect();
    let batched = Vec::from_iter(
        stream
            .chunks(5)
            .map(|it| chunk(0.0, Direction::Unknown, it)),
    );
    let expected = Vec::from_iter(
        sent.iter()
            .map(|(from, hex)| (Sender::from(*from), bytes(hex))),
    );
    for records in [&records, &on_one_wire(&records), &batched] {
        let frames = dissect(records);
        let got = frames.iter().map(|it| (it.from, it.bytes().to_vec()));
        assert_eq!(Vec::from_iter(got), expected);
        assert_eq!(frames[0].protocol, protocol("modbus-rtu"));
    }
    dissect(&records)
}

fn ask(body: &str) -> (Direction, String) {
    (Direction::Host, sealed(body))
}

fn answer(body: &str) -> (Direction, String) {
    (Direction::Reader, sealed(body))
}

#[test]
fn a_frame_that_ends_in_zero_is_not_cut_at_the_other_sides_size() {
    let ending_in_zero = |start: &str| {
        let mut bodies = (0..=0xFFFF).map(|it| format!("{start} {it:04X}"));
        bodies.find(|it| sealed(it).ends_with("00")).unwrap()
    };
    let frames = on_either_wiring(&[
        ask("01 03 00 00 00 02"),
        answer(&ending_in_zero("01 03 04 12 34")),
        ask(&ending_in_zero("01 03 02 00")),
        answer("01 83 03"),
    ]);
    assert_eq!(findings(&frames), []);
    assert_eq!(frames[3].status.unwrap().class, StatusClass::Rejected);
}

#[test]
fn a_request_after_an_unanswered_one_is_no_reply_and_a_broadcast_needs_none() {
    let frames = on_either_wiring(&[
        ask("02 03 00 00 00 01"),
        ask("02 03 00 00 00 01"),
        ask("02 06 00 01 00 55"),
        ask("00 06 00 01 00 55"),
        ask("01 06 00 01 00 55"),
        answer("01 06 00 01 00 55"),
        ask("01 01 00 00 00 18"),
        answer("01 01 03 01 02 03"),
    ]);
    assert_eq!(findings(&frames), [1, 2, 3].map(|n| (n, Code::NoReply)));
}

#[test]
fn a_reply_of_unstated_size_ends_where_its_crc_holds() {
    let frames = on_either_wiring(&[
        ask("01 2B 0E 01 00"),
        answer("01 2B 0E 01 01 00 00 01 00 04 41 63 6D 65"),
        ask("01 18 00 05"),
        answer("01 18 00 04 00 01 12 34"),
    ]);
    assert_eq!(findings(&frames), []);
}
