//! What is particular to the built-in modules.

use tagwire_core::text::{hex, parse_hex};
use tagwire_core::{Code, Direction, Frame, StatusClass};
use tagwire_host::{dissect_request, risk};
use tagwire_spec::Risk;

use super::{Traffic, dissect, named};

pub(super) const NAMES: [&str; 10] = [
    "id-12",
    "rdm-clone",
    "parallax",
    "wl-134",
    "gwiot-7941e",
    "gwiot-7941w",
    "aa-dd",
    "ti-microreader",
    "twn4",
    "ti-s2000",
];

fn bytes(text: &str) -> Vec<u8> {
    parse_hex(&text.replace(' ', "")).unwrap()
}

/// The frames of a request, which may be empty, and its reply.
fn exchange(name: &str, request: &[u8], reply: &[u8]) -> Vec<Frame> {
    let sent: Traffic = vec![
        (Direction::Host, request.to_vec()),
        (Direction::Reader, reply.to_vec()),
    ];
    let protocol = tagwire_spec::reader_named(name).unwrap().protocol;
    dissect(Some(protocol), &sent, 99)
}

fn shown(frames: &[Frame], name: &str) -> Option<String> {
    frames
        .iter()
        .find_map(|it| Some(it.field(name)?.to_string()))
}

fn class(frames: &[Frame]) -> Option<StatusClass> {
    frames.last()?.status.map(|it| it.class)
}

fn microreader(data: &str) -> Vec<u8> {
    let data = bytes(data);
    let counted = [&[data.len() as u8], &data[..]].concat();
    let checksum = counted.iter().fold(0, |xor, byte| xor ^ byte);
    [&[1], &counted[..], &[checksum]].concat()
}

#[test]
fn an_em4100_id_has_its_printed_forms_and_no_other_id_has() {
    let frames = exchange("rdm630", b"", b"\x020400193CBE9F\x03");
    assert_eq!(shown(&frames, "decimal").unwrap(), "0001653950");
    assert_eq!(shown(&frames, "wiegand").unwrap(), "025,15550");
    let damaged = exchange("rdm630", b"", b"\x020400193CBF9F\x03");
    assert_eq!(shown(&damaged, "decimal"), None);
    let decimal = |reply: &[u8]| shown(&exchange("twn4", b"050010\r", reply), "decimal");
    assert_eq!(decimal(b"00014028050400193CBE\r").unwrap(), "0001653950");
    assert_eq!(decimal(b"00014928050400193CBE\r"), None);
}

#[test]
fn a_twn4_id_must_have_the_length_that_its_reply_gives() {
    let frames = exchange("twn4", b"050010\r", b"00014028050400193C\r");
    assert!(frames[1].has(Code::BadLength) && shown(&frames, "id").is_none());
}

#[test]
fn a_wl_134_needs_both_check_bytes_and_a_possible_code() {
    let read = |digits: &str, tail: &str| {
        let sent = [b"\x02", digits.as_bytes(), &bytes(tail)].concat();
        let frames = exchange("wl-134", b"", &sent);
        shown(&frames, "id").zip(shown(&frames, "tag_type"))
    };
    let digits = "171A9253A34830010000000000";
    let tag = |kind: &str| Some(("900250000023921".to_owned(), kind.to_owned()));
    assert_eq!(read(digits, "07 F8 03"), tag("fdx_b"));
    assert_eq!(read(digits, "07 F8 07"), tag("hdx"));
    assert_eq!(read(digits, "07 F9 03"), None);
    assert_eq!(read(digits, "06 F8 03"), None);
    // The national number has 39 bits, and the checksum holds.
    assert_eq!(read("171A9253A74830010000000000", "03 FC 03"), None);
}

#[test]
fn a_microreader_gives_an_id_only_with_its_start_byte_and_its_crc() {
    let read = |reply: &str| exchange("ti-microreader", &microreader("0832"), &microreader(reply));
    for flags in 0..=0xFF_u8 {
        let frames = read(&format!("{flags:02X} 4E61BC0000000000"));
        let is_checked = flags & 0x2E == 0x0C;
        assert_eq!(shown(&frames, "id").is_some(), is_checked, "{flags:02X}");
    }
    assert_eq!(class(&read("03")), Some(StatusClass::NoTag));
    for (flags, address, is_id) in [("1E", "04", true), ("1E", "08", false), ("16", "04", false)] {
        let frames = read(&format!("{flags} 4E61BC0000000000 {address}"));
        assert_eq!(shown(&frames, "id").is_some(), is_id, "{flags} {address}");
    }
}

#[test]
fn a_series_2000_line_gives_an_id_only_with_all_its_digits() {
    let read = |line: &str| exchange("ti-s2000", b"", format!("{line}\r\n").as_bytes());
    for (line, id) in [
        ("LR 0006 0000000018514243", Some("00600000011A8143")),
        ("W 00600000011A8143", Some("00600000011A8143")),
        ("#A,982,000001088420", Some("982000001088420")),
        ("LA982000001088420", Some("982000001088420")),
        ("LA 00000 0 982 000001088420", Some("982000001088420")),
        ("LA 982 0000\x13\x1101088420", Some("982000001088420")),
        ("LR 0006 000000018514243", None),
        ("LR 0006 000000018514", None),
        ("LR 4096 0000000018514243", None),
        ("LR 0006 4503599627370496", None),
        ("LA 982 00001088420", None),
        ("LA 982 274877906944", None),
        ("  12.50 g", None),
    ] {
        let frames = read(line);
        assert_eq!(shown(&frames, "id").as_deref(), id, "{line}");
        assert_eq!(frames[0].has(Code::BadLength), id.is_none(), "{line}");
    }
    assert_eq!(class(&read("L")), Some(StatusClass::NoTag));
    assert_eq!(class(&read("LI")), Some(StatusClass::Failed));
    assert_eq!(read("\x02")[0].findings, []);
    let cut_short = exchange("ti-s2000", b"", b"W 0006000000001851");
    assert_eq!(shown(&cut_short, "id"), None);
}

#[test]
fn a_reading_of_the_last_mode_is_not_a_keystrokes_reply() {
    let frames = exchange("ti-s2000", b"V", b"LI\r\nV 1.5\r\n");
    let pairs = Vec::from_iter(frames.iter().map(|it| (it.name, it.request)));
    let wanted = [
        ("show_version", None),
        ("tag_read", None),
        ("show_version", Some(1)),
    ];
    assert_eq!(pairs, wanted);
}

#[test]
fn a_request_of_unconfirmed_effect_has_the_worst_risk() {
    use Risk::{Irreversible, Read, Write};
    for (name, request, wanted) in [
        ("twn4", b"050010\r".to_vec(), Read),
        ("twn4", b"15050012345678\r".to_vec(), Irreversible),
        ("aa-dd", bytes("AA DD 00 03 03 04 07"), Irreversible),
        ("ti-s2000", b"X".to_vec(), Read),
        ("ti-s2000", b"P0123456789ABCDEF".to_vec(), Write),
        ("ti-s2000", b"P0123".to_vec(), Irreversible),
        ("ti-s2000", b"O".to_vec(), Irreversible),
        ("ti-microreader", microreader("48 32 01 08"), Read),
        ("ti-microreader", microreader("48 32 01 0A"), Irreversible),
        (
            "ti-microreader",
            microreader("6C 32 0F 01 0A"),
            Irreversible,
        ),
        ("ti-microreader", microreader("80 03 00"), Read),
        ("ti-microreader", microreader("80 03 20"), Irreversible),
        ("ti-microreader", microreader("80 2F 00"), Irreversible),
        ("ti-microreader", microreader("83 00"), Read),
        ("ti-microreader", microreader("83 50"), Write),
    ] {
        let got = risk(&dissect_request(named(name), &request));
        assert_eq!(got, wanted, "{name} {}", hex(&request));
    }
}

#[test]
fn keys_pins_and_what_an_unlisted_command_carries_are_masked() {
    let key = bytes("AB BA 00 17 07 0A C3 A5 E1 D7 00 00 4A");
    for (name, request, reply) in [
        ("gwiot-7941w", key, Vec::new()),
        (
            "gwiot-7941e",
            Vec::new(),
            bytes("02 09 FF C3 A5 E1 D7 A6 03"),
        ),
        (
            "aa-dd",
            bytes("AA DD 00 07 03 03 C3 A5 E1 D7 50"),
            Vec::new(),
        ),
        ("twn4", b"1900C3A5E1D7\r".to_vec(), b"0001\r".to_vec()),
        ("twn4", b"0B00C3A5E1D700000001\r".to_vec(), Vec::new()),
        ("twn4", b"080101\r".to_vec(), b"0001C3A5E1D7\r".to_vec()),
    ] {
        for mut frame in exchange(name, &request, &reply) {
            assert!(!frame.is_damaged(), "{frame:?}");
            frame.mask_secrets();
            let text = format!("{} {:?}", frame.wire_text(), frame.fields);
            let parts = ["A5E1".to_owned(), hex(b"A5E1"), "165, 225".to_owned()];
            assert!(!parts.iter().any(|it| text.contains(it)), "{name}: {text}");
        }
    }
}

#[test]
fn lines_of_digits_from_other_readers_are_no_modules() {
    let modules = NAMES.map(|name| named(name).protocol);
    for line in [
        "0001653950\r",
        "0400193CBE\r",
        "0400193CBE\r\n",
        "FFCCBB\r\n",
    ] {
        for side in [Direction::Host, Direction::Reader, Direction::Unknown] {
            let frames = dissect(None, &vec![(side, line.as_bytes().to_vec()); 20], 99);
            let protocol = frames[0].protocol;
            assert!(!modules.contains(&protocol), "{line:?} is {protocol}");
        }
    }
}
