use tagwire_core::{Code, Direction, LineEvent, Record, Time};
use tagwire_host::{Dissector, Options};

use crate::support::*;

/// The findings of `records`, which follow an idle exchange; their first frame is number 3.
fn after_idle(records: &[Record]) -> Vec<(u64, Code)> {
    let idle = [host(-1.0, GET_SNR), reader(-0.97, NO_TAG)];
    findings(&dissect_as(
        Some(protocol("rmxx1")),
        &[&idle, records].concat(),
    ))
}

#[test]
fn each_kind_of_damage_has_its_code_and_says_what_was_expected() {
    let cases = [
        (
            "0700785634120055",
            Code::BadChecksum,
            "expected checksum 0F, but got 55",
        ),
        (
            "07007856",
            Code::Truncated,
            "the length byte promises 8 bytes, but only 4 came",
        ),
        (
            "170078563412000F",
            Code::BadLength,
            "expected length byte 07, but got 17",
        ),
        (
            "03000102",
            Code::BadLength,
            "expected 5 data bytes in a reply to get_snr, but got 1",
        ),
        (
            "F0F0F0F0",
            Code::Unframed,
            "expected a frame, but found none in these 4 bytes",
        ),
    ];
    for (reply, code, message) in cases {
        let frames = dissect(&talk(&[
            &[GET_SNR, NO_TAG],
            &[GET_SNR, reply],
            &[GET_SNR, NO_TAG],
        ]));
        assert_eq!(
            (findings(&frames), ids(&frames)),
            (vec![(4, code)], vec![]),
            "{reply}"
        );
        assert_eq!(frames[3].findings[0].message, message);
    }
}

#[test]
fn a_request_that_the_table_lacks_is_unknown_or_of_bad_length() {
    assert_eq!(
        after_idle(&talk(&[&[&xor("21"), &xor("FF")]])),
        [(3, Code::UnknownCommand)]
    );
    assert_eq!(
        after_idle(&talk(&[&[&xor("500D"), &xor("FF")]])),
        [(3, Code::BadLength)]
    );
    let select = [&xor("53")[..], OK];
    assert_eq!(
        after_idle(&talk(&[&select, &[&xor("62002211223344"), OK]])),
        [(5, Code::BadLength)]
    );
}

#[test]
fn a_missing_reply_is_raised_at_the_next_request_but_not_at_the_end() {
    assert_eq!(
        after_idle(&talk(&[&[GET_SNR], &[GET_SNR, NO_TAG], &[GET_SNR]])),
        [(3, Code::NoReply)]
    );
}

#[test]
fn a_missing_reply_is_raised_when_its_time_runs_out_and_a_late_one_is_still_tied() {
    let (mut dissector, mut frames) = (Dissector::new(Options::default()), Vec::new());
    dissector.push(&host(0.0, GET_SNR), &mut frames);
    dissector.advance(Time::from_seconds(1.9), &mut frames);
    assert_eq!(
        (frames.len(), dissector.deadline()),
        (0, Some(Time::from_seconds(2.0)))
    );
    dissector.advance(Time::from_seconds(2.1), &mut frames);
    assert_eq!(findings(&frames), [(1, Code::NoReply)]);
    dissector.push(&reader(3.0, NO_TAG), &mut frames);
    dissector.advance(Time::from_seconds(3.1), &mut frames);
    assert_eq!((requests(&frames), dissector.is_idle()), (vec![0, 1], true));
}

#[test]
fn a_surplus_reply_an_echo_and_another_nodes_reply_are_unexpected() {
    assert_eq!(
        after_idle(&talk(&[&[GET_SNR, NO_TAG, NO_TAG]])),
        [(5, Code::UnexpectedReply)]
    );
    assert_eq!(
        after_idle(&talk(&[&[GET_SNR, GET_SNR, NO_TAG]])),
        [(4, Code::UnexpectedReply)]
    );
    assert_eq!(
        after_idle(&talk(&[&[&node("4701"), &node("FD02")]])),
        [(4, Code::UnexpectedReply)]
    );
}

#[test]
fn the_other_modes_checksum_is_named_in_both_modes() {
    assert_eq!(
        after_idle(&talk(&[&[&sum("56"), &xor("FF")]])),
        [(3, Code::ChecksumMode)]
    );
    assert_eq!(
        after_idle(&talk(&[&[KEY_INIT, OK], &[&xor("5801"), &sum("FF")]])),
        [(5, Code::ChecksumMode)]
    );
}

#[test]
fn only_stop_may_end_permanent_reading() {
    assert_eq!(
        after_idle(&talk(&[&["024D4F"], &[&xor("52"), OK]])),
        [(4, Code::ResetDuringRead)]
    );
    assert_eq!(
        after_idle(&talk(&[&["024D4F"], &[GET_SNR, NO_TAG]])),
        [(4, Code::OutOfTurn)]
    );
}

#[test]
fn a_hitag2_write_needs_its_page_read_back_at_once_and_unchanged() {
    let (login, write) = (
        [&xor("8000")[..], &xor("007856341206")],
        [&xor("840411223344")[..], OK],
    );
    let then = |next: &[&str]| after_idle(&talk(&[&login, &write, next]));
    assert_eq!(then(&[&xor("8204"), &xor("0011223344")]), []);
    assert_eq!(
        then(&[&xor("8205"), &xor("0011223344")]),
        [(7, Code::UnverifiedWrite)]
    );
    assert_eq!(
        then(&[&xor("8204"), &xor("0011223345")]),
        [(8, Code::UnverifiedWrite)]
    );
}

#[test]
fn access_needs_a_select_and_crypto_access_an_authentication() {
    let (select, page) = ([&xor("53")[..], OK], xor("0011223344"));
    assert_eq!(
        after_idle(&talk(&[&[&xor("500020"), NO_TAG]])),
        [(3, Code::OutOfOrder)]
    );
    assert_eq!(
        after_idle(&talk(&[&select, &[&xor("500120"), &xor("F7")]])),
        [(5, Code::OutOfOrder)]
    );
    assert_eq!(
        after_idle(&talk(&[
            &select,
            &[&xor("4100"), OK],
            &[&xor("500120"), &page]
        ])),
        []
    );
    // The select may lie before the capture's start.
    assert_eq!(findings(&dissect(&talk(&[&[&xor("500120"), &page]]))), []);
}

#[test]
fn timing_findings_leave_room_for_an_adapters_jitter() {
    let split = |pause| {
        after_idle(&[
            host(0.0, "0247"),
            host(pause, "45"),
            reader(pause + 0.03, NO_TAG),
        ])
    };
    assert_eq!(
        (split(0.16), split(0.17)),
        (vec![], vec![(3, Code::CharDelay)])
    );
    let next = |first, reply, wait| {
        after_idle(&[
            host(0.0, first),
            reader(0.1, reply),
            host(0.1 + wait, GET_SNR),
        ])
    };
    assert_eq!(
        (next(GET_SNR, "02FFFD", 0.15), next(GET_SNR, "02FFFD", 0.14)),
        (vec![], vec![(5, Code::BlockDelay)])
    );
    assert_eq!(
        (next("024644", OK, 0.04), next("024644", OK, 0.03)),
        (vec![], vec![(5, Code::FftWait)])
    );
}

#[test]
fn locks_are_irreversible_and_open_settings_are_not() {
    let locks = |records: &[Record]| {
        after_idle(records)
            .iter()
            .any(|(_, code)| *code == Code::IrreversibleWrite)
    };
    for (body, expected) in [
        ("840386010203", true),
        ("84030E010203", false),
        ("700001FF270000", true),
        ("700001FF370000", false),
    ] {
        assert_eq!(locks(&talk(&[&[&xor(body), OK]])), expected, "{body}");
    }
    for (body, expected) in [
        ("637FFF", false),
        ("637DFF", true),
        ("91FF", false),
        ("91FD", true),
    ] {
        assert_eq!(
            locks(&talk(&[&[KEY_INIT, OK], &[&sum(body), OK]])),
            expected,
            "{body}"
        );
    }
}

#[test]
fn factory_values_are_recognised_in_pages_and_in_the_reader() {
    let raises = |exchanges: &[&[&str]]| {
        dissect(&talk(exchanges))
            .iter()
            .any(|frame| frame.has(Code::FactorySecret))
    };
    assert!(raises(&[&[&xor("8201"), &xor("004D494B52")]]));
    assert!(raises(&[&[&xor("8303"), &xor("00F955B7AB")]]));
    assert!(raises(&[
        &[KEY_INIT, OK],
        &[&sum("5603"), &sum("00524B494D")]
    ]));
    assert!(!raises(&[&[&xor("8204"), &xor("004D494B52")]]));
    assert!(!raises(&[
        &[KEY_INIT, OK],
        &[&sum("5703524B494D11223344"), OK]
    ]));
}

#[test]
fn a_line_error_spoils_its_frame_and_a_hole_excuses_a_reply() {
    let event =
        |seconds, kind| Record::event(Some(Time::from_seconds(seconds)), Direction::Reader, kind);
    let records = [
        host(0.0, GET_SNR),
        reader(0.03, "070078"),
        event(0.03, LineEvent::ParityError),
        reader(0.03, "563412000F"),
    ];
    assert_eq!(
        (after_idle(&records), ids(&dissect(&records))),
        (vec![(4, Code::LineError)], vec![])
    );

    let frames = dissect(&[
        host(0.0, GET_SNR),
        event(0.1, LineEvent::Lost(Some(3))),
        host(0.2, GET_SNR),
        reader(0.23, NO_TAG),
    ]);
    assert_eq!(
        (frames[1].name, findings(&frames)),
        ("bytes_lost", vec![(2, Code::LineError)])
    );
}
