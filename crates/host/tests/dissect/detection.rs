use tagwire_core::{Direction, Frame, Protocol, Record, Sender};
use tagwire_host::{Detection, Dissector, Options};

use crate::support::*;

fn detect(records: &[Record]) -> (Protocol, bool) {
    let mut dissector = Dissector::new(Options::default());
    records
        .iter()
        .for_each(|record| dissector.push(record, &mut Vec::new()));
    dissector.finish(&mut Vec::new());
    let Detection { protocol, swapped } = dissector.detection().unwrap();
    (protocol, swapped)
}

fn swap(records: &[Record]) -> Vec<Record> {
    map_chunks(records, |chunk| {
        chunk.direction = chunk.direction.opposite()
    })
}

#[test]
fn one_exchange_tells_the_protocols_apart_either_way_round() {
    let cases = [
        (talk(&[&[GET_SNR, NO_TAG]]), protocol("rmxx1")),
        (talk(&[&[&xor("9B"), &xor("FD0000")]]), protocol("vegas")),
        (
            talk(&[&[
                &xor("56"),
                "1D00312E30322E30303330312E30372E3032303030303030313233343528",
            ]]),
            protocol("vegas"),
        ),
        (lines(&[&["@ru\r", "- 1\r"]]), protocol("scotty")),
        (
            vec![chunk(0.0, Direction::Reader, b"\x02010784F22151\x03")],
            protocol("rdm630"),
        ),
    ];
    for (records, protocol) in cases {
        assert_eq!(detect(&records), (protocol, false));
        assert_eq!(detect(&on_one_wire(&records)), (protocol, false));
        assert_eq!(detect(&swap(&records)), (protocol, true));
    }
}

#[test]
fn swapped_taps_are_read_the_right_way_round() {
    let frames = dissect(&swap(&talk(&[&[GET_SNR, SERIAL]])));
    assert_eq!(
        (frames[1].from, frames[1].recorded_as, ids(&frames).len()),
        (Sender::Reader, Direction::Host, 1)
    );
}

#[test]
fn vegas_is_recognised_however_late_unless_rmxx1_is_proven() {
    let mut exchanges: Vec<&[&str]> = vec![&[GET_SNR, NO_TAG]; 1000];
    exchanges.push(&["029B99", "04FD0000F9"]);
    assert_eq!(detect(&talk(&exchanges)).0, protocol("vegas"));
    exchanges[0] = &["02A6A4", OK];
    assert_eq!(detect(&talk(&exchanges)).0, protocol("rmxx1"));
}

#[test]
fn other_traffic_fits_nothing_and_comes_out_whole() {
    let nmea = lines(
        &[&[
            "$GPGLL,4916.45,N,12311.12,W,225444,A*31\r\n",
            "Hello World!\r\n",
        ][..]; 20],
    );
    let modem = lines(&[
        &["AT\r", "OK\r\n"],
        &["ATI\r", "+CSQ: 21,0\r\n"],
        &["\r", "\r\n>"],
    ]);
    for records in [nmea, modem] {
        assert_eq!(detect(&records).0, Protocol::Generic);
        assert!(
            dissect(&records)
                .iter()
                .all(|frame| frame.name == Frame::MESSAGE && frame.secret.is_empty())
        );
    }
}

#[test]
fn noise_at_the_start_does_not_spoil_the_rest() {
    let mut records = vec![chunk(-1.0, Direction::Reader, &[0xF0; 5000])];
    records.extend(talk(&[&[GET_SNR, SERIAL][..]; 10]));
    let frames = dissect(&records);
    assert_eq!(ids(&frames).len(), 10);
    assert!(frames.iter().zip(1..).all(|(frame, n)| frame.n == n));
}

#[test]
fn an_rdm630_id_needs_its_checksum() {
    let frames = dissect(&[chunk(
        0.0,
        Direction::Unknown,
        b"\x02010784F22151\x03\x02010784F22251\x03\x020107\x02010784F22151\x03",
    )]);
    assert_eq!(
        (frames.len(), ids(&frames)),
        (4, vec!["010784F221".to_owned(); 2])
    );
    assert_eq!(b"\x02010784F22151\x03".to_vec(), frames[0].bytes());
}
