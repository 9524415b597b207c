//! Why a command finds no tag, or wrong data, and what only looks like that.

use tagwire_core::{Code, Severity};
use tagwire_doctor::Cause::{self, *};

use crate::support::*;

const ID: u32 = 0x1234_5678;

/// Asserts that `cause` is the one alarm, and that its message holds `text`.
#[track_caller]
fn gives(exchanges: &[Exchange], cause: Cause, text: &str) -> String {
    let report = report_on(exchanges);
    assert_eq!(alarms(&report), [cause], "{:#?}", report.diagnoses);
    assert!(
        report.diagnoses[0].message.contains(text),
        "{:#?}",
        report.diagnoses
    );
    format!("{report:?}")
}

#[track_caller]
fn is_healthy(exchanges: &[Exchange]) {
    let report = report_on(exchanges);
    assert_eq!(alarms(&report), [], "{:#?}", report.diagnoses);
}

fn line(request: &str, reply: &str) -> Exchange {
    vec![format!("@{request}\r").into(), format!("{reply}\r").into()]
}

fn select(id: u32, config: [u8; 4]) -> Exchange {
    ask(0x53, &id.to_le_bytes(), 0, &config)
}

fn login(config: u8) -> Exchange {
    ask(0x80, &[0], 0, &[1, 2, 3, 4, config])
}

#[test]
fn a_failure_is_put_down_to_the_configuration_only_where_that_forbids_the_access() {
    let write = |config, page| {
        [
            poll(Some(ID)),
            select(ID, config),
            ask(0x70, &[0, page, 1, 2, 3, 4], -3, &[]),
        ]
    };
    gives(
        &write([0xFE, 0x37, 0, 0], 28),
        AccessDenied,
        "FE370000, block 7 is read-only",
    );
    is_healthy(&write([0xFE, 0x37, 0, 0], 27));
    gives(
        &write([0xFF, 0x36, 0, 0], 16),
        AccessDenied,
        "need crypto mode",
    );
    gives(
        &write([0xCA, 0x00, 0x01, 0xAA], 50),
        AccessDenied,
        "pages 48 to 63 are locked",
    );
    is_healthy(&write([0xCA, 0x00, 0x01, 0xAA], 8));

    let [found, selected, refused] = write([0xFE, 0x37, 0, 0], 28);
    is_healthy(&[
        found,
        selected,
        poll(Some(9)),
        ask(0x53, &[], 0, &[]),
        refused,
    ]);
    let scotty = [
        line("hv", "12345678"),
        line("hs 0x12345678", "+ FE370000"),
        line("hw 28 1", "-1"),
    ];
    gives(&times(3, &scotty), AccessDenied, "hw of page 28");
}

#[test]
fn a_write_to_a_read_only_page_that_reads_back_unchanged_was_denied() {
    let write = |config| {
        [
            login(config),
            ask(0x84, &[4, 1, 1, 1, 1], 0, &[]),
            ask(0x82, &[4], 0, &[0; 4]),
        ]
    };
    gives(&write(0x26), AccessDenied, "pages 4 and 5 are read-only");
    gives(
        &write(0x06),
        DataMismatch,
        "written as 01010101, and read back as 00000000",
    );
}

#[test]
fn a_mismatch_needs_the_same_tag_and_shows_no_secret() {
    let (write, read) = (
        ask(0x70, &[0, 32, 1, 2, 3, 4], 0, &[]),
        ask(0x50, &[0, 32], 0, &[9; 4]),
    );
    let other = |id| select(id, [0xFF, 0x37, 0, 0]);
    gives(
        &[other(1), write.clone(), other(1), read.clone()],
        DataMismatch,
        "page 32",
    );
    is_healthy(&[other(1), write, other(2), read]);
    let inverted = |data| {
        [
            login(6),
            ask(0x82, &[5], 0, &[1; 4]),
            ask(0x83, &[5], 0, &[data; 4]),
        ]
    };
    gives(&inverted(!3), DataMismatch, "01010101 and 03030303");
    is_healthy(&inverted(!1));
    let q5 = [line("qw 2 0xCAFE", "+"), line("qr 2", "+ 0000CAFF")];
    gives(&times(3, &q5), DataMismatch, "0000CAFE");

    let key = [
        login(6),
        ask(0x84, &[1, 0xC3, 0xA5, 0xE1, 0xD7], 0, &[]),
        ask(0x82, &[1], 0, &[0xC3, 0xA5, 0xE1, 0xD6]),
    ];
    let report = gives(&key, DataMismatch, "may hold a secret");
    assert!(!report.contains("C3A5") && !report.contains("195, 165"));
}

#[test]
fn a_wrong_serial_is_told_from_a_tag_that_has_left() {
    let selects = |id: u32| times(4, &[poll(Some(ID)), ask(0x53, &id.to_le_bytes(), -3, &[])]);
    gives(&selects(ID.swap_bytes()), WrongSerial, "bytes reversed");
    gives(&selects(5), WrongSerial, "had not reported");
    is_healthy(&selects(ID));
    let search = [poll(None), ask(0x7A, &[5, 0, 0, 0], -3, &[])];
    is_healthy(&[vec![poll(Some(ID))], times(9, &search)].concat());
}

#[test]
fn the_field_is_off_until_it_is_switched_on_or_a_tag_is_read() {
    let (power, idle) = (
        |value| vec![ask(0x44, &[value], 0, &[])],
        times(9, &[poll(None)]),
    );
    gives(&[power(0), idle.clone()].concat(), FieldOff, "9 commands");
    is_healthy(&[power(0), power(1), idle.clone()].concat());
    is_healthy(&[power(0), idle, vec![poll(Some(ID))]].concat());
    let scotty = |switch| {
        [
            vec![line("l0", "."), line(switch, ".")],
            times(9, &[line("ru", "-")]),
        ]
        .concat()
    };
    gives(&scotty("l0"), FieldOff, "l0 switched");
    is_healthy(&scotty("l1"));
}

#[test]
fn each_limit_admits_its_last_value_and_not_the_next() {
    let binary = |opcode, data: &[u8]| ask(opcode, data, 0, &[]);
    let waits = |options| {
        vec![
            frame(0x6C, &[options], None),
            frame(0, &[2, 1, 2, 3, 4, 5], None),
        ]
    };
    for (good, bad, text) in [
        (binary(0x45, &[84, 1]), binary(0x45, &[85, 1]), "address=85"),
        (
            binary(0x45, &[0, 16]),
            binary(0x45, &[0, 17]),
            "from 1 to 16",
        ),
        (
            binary(0xA1, &[242, 0x81, 240]),
            binary(0xA1, &[242, 0x81, 241]),
            "43 us",
        ),
        (waits(0x82), waits(0x83), "conflict"),
        (
            line("h2pw0 22", "."),
            line("h2pw0 23", "."),
            "from 18 to 22",
        ),
        (line("h2pwp 114", "."), line("h2pwp 113", "."), "cycles=613"),
        (line("h2pwv 90", "."), line("h2pwv 89", "."), "from 90"),
    ] {
        is_healthy(&times(3, &[good]));
        gives(&times(3, &[bad]), BadSetting, text);
    }
}

#[test]
fn a_host_must_use_the_address_that_it_gave() {
    let start = [poll(None), ask(0x91, b"ABCDEFGHIJK\x05", 0, &[])];
    let ordinary = times(9, &[vec![frame(0x47, &[], None)]]);
    gives(
        &[&start[..], &ordinary].concat(),
        BadSetting,
        "the address 5",
    );
    is_healthy(&[&start[..], &times(9, &[poll_node(5, 1)])].concat());
}

#[test]
fn set_bcd_needs_the_wait_only_if_it_starts_an_fft() {
    for (bit_clock, severity) in [(0x90, Some(Severity::Warning)), (0x98, None)] {
        let frames = dissect(&talk(&[ask(0x46, &[bit_clock], 0, &[]), poll(None)], 0.03));
        let finding = frames[2]
            .findings
            .iter()
            .find(|it| it.code == Code::FftWait);
        assert_eq!(finding.map(|it| it.severity), severity);
    }
}
