use tagwire_core::text::hex;
use tagwire_core::{Code, Direction, Frame, Record, Role, Sender, Severity, StatusClass};
use tagwire_host::{Dissector, Options, is_secured, redact, risk};
use tagwire_spec::{Checksum, Risk};

use crate::support::*;

const KEY: [u8; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];
/// Places in the recording of an installation.
const SET_KEY: usize = 10;
const CARD: usize = 19;
const PIN: usize = 21;
const RAW: &str = "50 00 01 1A 00 15 09 33 C0";

fn sealed(mut packet: Vec<u8>) -> Vec<u8> {
    let crc = Checksum::named("crc-16/spi-fujitsu").unwrap().of(&packet);
    packet.extend((crc as u16).to_le_bytes());
    packet
}

fn packet(address: u8, sequence: u8, body: &str) -> Vec<u8> {
    let body = bytes(body);
    sealed(
        [
            vec![0x53, address, body.len() as u8 + 7, 0, 4 | sequence],
            body,
        ]
        .concat(),
    )
}

fn installation() -> Vec<Vec<u8>> {
    let lines = include_str!("../samples/osdp-install.txt").lines().skip(1);
    lines
        .map(|line| bytes(line.split_once(['<', '>']).unwrap().1))
        .collect()
}

/// The packets on one wire, 30 ms apart.
fn records(packets: &[Vec<u8>], chunk_len: usize) -> Vec<Record> {
    let timed = packets.iter().enumerate();
    let chunks =
        timed.flat_map(|(index, packet)| packet.chunks(chunk_len).map(move |it| (index, it)));
    chunks
        .map(|(index, it)| chunk(index as f64 * 0.03, Direction::Unknown, it))
        .collect()
}

fn with_key(key: Option<[u8; 16]>, records: &[Record]) -> Vec<Frame> {
    let options = Options {
        protocol: Some(protocol("osdp")),
        key,
        ..Options::default()
    };
    let (mut dissector, mut frames) = (Dissector::new(options), Vec::new());
    records
        .iter()
        .for_each(|record| dissector.push(record, &mut frames));
    dissector.finish(&mut frames);
    frames
}

fn read(packets: &[Vec<u8>]) -> Vec<Frame> {
    with_key(Some(KEY), &records(packets, 99))
}

fn alarms(frames: &[Frame]) -> Vec<(u64, Code)> {
    let all = frames
        .iter()
        .flat_map(|frame| frame.findings.iter().map(|it| (frame.n, it)));
    all.filter(|(_, it)| it.severity > Severity::Note)
        .map(|(n, it)| (n, it.code))
        .collect()
}

#[test]
fn a_repeated_card_report_is_one_read_and_a_later_one_is_another() {
    let exchange = |sequence| [packet(1, sequence, "60"), packet(0x81, sequence, RAW)];
    let frames = read(&[exchange(1), exchange(1), exchange(2)].concat());
    assert_eq!(ids(&frames), ["05424CF", "05424CF"]);
    assert_eq!(
        [
            field(&frames[1], "facility"),
            field(&frames[1], "card_number")
        ],
        ["42", "4711"]
    );
    assert_eq!(field(&frames[3], "retry"), "true");
    assert_eq!(
        findings(&frames),
        [(2, Code::PlainText), (6, Code::PlainText)]
    );

    let mut first_is_damaged = [exchange(1), exchange(1)].concat();
    first_is_damaged[1][11] ^= 1;
    assert!(read(&first_is_damaged)[3].field("id").is_some());
}

#[test]
fn a_card_with_bad_parity_or_too_few_bytes_has_no_id() {
    for report in ["50 00 01 1A 00 95 09 33 C0", "50 00 01 22 00 15 09 33 C0"] {
        assert!(ids(&read(&[packet(1, 1, "60"), packet(0x81, 1, report)])).is_empty());
    }
}

#[test]
fn nak_and_busy_answer_any_number_and_an_ack_only_its_own() {
    let frames = read(&[
        packet(1, 1, "60"),
        packet(0x81, 0, "79"),
        packet(1, 1, "60"),
        packet(0x81, 0, "41 04"),
        packet(1, 0, "60"),
        packet(0x81, 2, "40"),
    ]);
    assert_eq!(frames[1].status.unwrap().meaning, "busy");
    let nak = frames[3].status.unwrap();
    assert_eq!((nak.code, nak.class), (4, StatusClass::Rejected));
    assert_eq!(findings(&frames), [(6, Code::UnexpectedReply)]);
}

#[test]
fn a_packet_may_have_several_marks_and_a_checksum_in_place_of_the_crc() {
    let frames = read(&[packet(0, 1, "67"), bytes("FF FF 53 80 08 00 01 4B 01 D8")]);
    assert_eq!(findings(&frames), []);
    assert_eq!(field(&frames[1], "reader_states"), "01");
}

#[test]
fn an_echo_is_no_retry_and_shows_no_key() {
    let command = hex(&packet(1, 1, &format!("75 01 10 {}", hex(&KEY))));
    let frames = with_key(
        None,
        &talk(&[&[&command, &command, &hex(&packet(0x81, 1, "40"))]]),
    );
    assert_eq!(
        (frames[1].role, frames[2].request),
        (Role::Loopback, Some(1))
    );
    assert!(
        frames[..2]
            .iter()
            .all(|it| (8..26).all(|at| it.secret.contains(at)))
    );
    assert_eq!(risk(&frames[0]), Risk::Irreversible);
}

#[test]
fn the_owners_key_opens_the_session_however_it_is_chunked() {
    for chunk_len in [1, 7, 99] {
        let frames = with_key(Some(KEY), &records(&installation(), chunk_len));
        assert_eq!(alarms(&frames), [(8, Code::FactorySecret)]);
        assert_eq!(field(&frames[SET_KEY], "base_key"), hex(&KEY));
        assert_eq!(field(&frames[CARD], "card_number"), "4711");
        assert_eq!(field(&frames[PIN], "keys"), hex(b"271828"));
        assert!(
            frames[16..]
                .iter()
                .all(|it| field(it, "mac_valid") == "true" && is_secured(it))
        );
        assert!(!is_secured(&frames[0]));
    }
}

#[test]
fn a_key_from_the_wire_opens_nothing_and_a_wrong_one_is_named() {
    let sent = records(&installation(), 99);
    let (without, wrong) = (with_key(None, &sent), with_key(Some([7; 16]), &sent));
    for frames in [&without, &wrong] {
        assert_eq!(field(&frames[CARD], "reply_type"), "raw");
        assert!(ids(frames).is_empty() && frames[PIN].field("keys").is_none());
    }
    assert_eq!(alarms(&without), [(8, Code::FactorySecret)]);
    assert_eq!(alarms(&wrong)[1..], [(16, Code::WrongKey)]);
}

#[test]
fn a_handshake_that_either_side_gives_up_is_a_wrong_key() {
    let sent = installation();
    let by_controller = [&sent[4..6], &[packet(7, 1, "60")]].concat();
    assert_eq!(alarms(&read(&by_controller)), [(3, Code::WrongKey)]);
    let by_reader = [&sent[12..15], &[packet(0x87, 1, "41 06")]].concat();
    assert_eq!(alarms(&read(&by_reader)), [(4, Code::WrongKey)]);
    let without_security = [sent[4].clone(), packet(0x87, 0, "41 05")];
    assert_eq!(alarms(&read(&without_security)), []);
}

#[test]
fn a_changed_packet_fails_its_mac_and_a_retry_mends_the_chain() {
    let mut sent = installation();
    let mut changed = sent[CARD][1..sent[CARD].len() - 2].to_vec();
    changed[10] ^= 1;
    sent.splice(CARD..CARD, [sealed(changed), sent[CARD - 1].clone()]);
    let frames = read(&sent);
    assert_eq!(alarms(&frames)[1..], [(20, Code::BadMac)]);
    assert_eq!(ids(&frames).len(), 1);
    assert_eq!(field(&frames[PIN + 2], "mac_valid"), "true");
}

#[test]
fn an_exchange_that_the_capture_lacks_is_not_blamed_on_the_line() {
    let mut sent = installation();
    sent.drain(16..18);
    let frames = read(&sent);
    assert_eq!(alarms(&frames), [(8, Code::FactorySecret)]);
    assert!(frames[16].has(Code::BadMac) && ids(&frames).is_empty());
}

#[test]
fn redaction_blanks_the_ciphertext_of_a_key_and_a_pin_and_keeps_the_frames_valid() {
    let mut frames = with_key(None, &records(&installation(), 99));
    frames.iter_mut().for_each(redact);
    let record = |frame: &Frame| {
        let mut chunk = tagwire_core::Chunk::new(frame.time, Direction::Unknown, frame.bytes());
        chunk.blanks = frame.blanks.clone();
        Record::Chunk(chunk)
    };
    for frame in [&frames[SET_KEY], &frames[PIN]] {
        assert!(
            frame.bytes()[9..frame.bytes().len() - 2]
                .iter()
                .all(|it| *it == 0)
        );
    }
    let again = with_key(Some(KEY), &Vec::from_iter(frames.iter().map(record)));
    assert_eq!(alarms(&again), [(8, Code::FactorySecret)]);
}

#[test]
fn one_damaged_byte_loses_no_byte_shows_no_pin_and_spares_the_next_exchange() {
    let clean = [
        packet(1, 1, "60"),
        [&[0xFF], &packet(0x81, 1, "53 00 04 37 38 39 36")[..]].concat(),
        packet(1, 2, "60"),
        packet(0x81, 2, RAW),
    ];
    for (at, fault) in (0..clean[1].len()).flat_map(|at| (0..10).map(move |fault| (at, fault))) {
        let mut sent = clean.clone();
        match fault {
            8 => drop(sent[1].remove(at)),
            9 => sent[1].insert(at, 0x53),
            bit => sent[1][at] ^= 1 << bit,
        }
        for records in [records(&sent, 3), without_times(&records(&sent, 99))] {
            let mut frames = with_key(None, &records);
            assert_eq!(
                Vec::from_iter(frames.iter().flat_map(Frame::bytes).copied()),
                sent.concat()
            );
            let last = frames.last().unwrap();
            assert!(
                last.from == Sender::Reader && last.request.is_some() && last.field("id").is_some(),
                "{frames:?}"
            );
            frames.iter_mut().for_each(Frame::mask_secrets);
            let mut shown = frames
                .iter()
                .filter(|it| it.from != Sender::Host)
                .rev()
                .skip(1)
                .flat_map(Frame::bytes);
            assert!(!shown.any(|it| (0x36..=0x39).contains(it)), "{frames:?}");
        }
    }
}
