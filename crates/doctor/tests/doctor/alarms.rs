//! What each alarm says, and what looks like a fault but is none.

use fastrand::Rng;
use tagwire_core::{Direction, LineEvent, Record, Severity};
use tagwire_doctor::{Cause, Diagnosis, Report};

use crate::support::*;
use crate::trial::{Trial, causes};

const TAG: Option<u32> = Some(0x1234_5678);

/// Asserts that `cause` is the one alarm, and that its message or advice holds `text`.
#[track_caller]
fn only<'a>(report: &'a Report, cause: Cause, text: &str) -> &'a Diagnosis {
    assert_eq!(alarms(report), [cause], "{:#?}", report.diagnoses);
    let found = &report.diagnoses[0];
    assert!(
        found.message.contains(text) || found.advice.contains(text),
        "{found:#?}"
    );
    found
}

#[track_caller]
fn assert_clean(report: &Report) {
    assert_eq!(alarms(report), [], "{:#?}", report.diagnoses);
}

/// Idle polls whose replies `change` may alter, given their number.
fn polls(count: usize, change: impl Fn(usize, &mut Exchange)) -> Vec<Exchange> {
    let mut exchanges = times(count, &[poll(None)]);
    (0..count).for_each(|turn| change(turn, &mut exchanges[turn]));
    exchanges
}

#[test]
fn every_cause_can_be_found_and_comes_with_evidence() {
    for cause in causes() {
        let found = (0..4).find_map(|seed| {
            let trial = Trial::draw(Some(cause), seed);
            let first = judge(&trial.frames, trial.baud)
                .diagnoses
                .into_iter()
                .next();
            first.filter(|first| first.cause == cause)
        });
        let found = found.unwrap_or_else(|| panic!("{cause} is never first"));
        assert_eq!(
            found.frames.is_empty(),
            cause == Cause::NoTraffic,
            "{found:?}"
        );
    }
}

#[test]
fn a_wrong_rate_names_the_right_one() {
    // 02 47 45 and 02 FD FF as a UART at twice their rate reads them.
    let doubled = vec![
        vec![0x18, 0x00, 0x7E, 0x98, 0x66, 0x98],
        vec![0x18, 0x00, 0xE6, 0xFE],
    ];
    let frames = dissect(&talk(&times(30, &[doubled]), 0.25));
    only(
        &judge(&frames, Some(19200)),
        Cause::WrongBaud,
        "--baud 9600.",
    );
    only(
        &judge(&frames, Some(38400)),
        Cause::WrongBaud,
        "--baud 19200.",
    );
}

#[test]
fn noise_and_foreign_protocols_are_not_put_down_to_the_rate() {
    let rng = &mut Rng::with_seed(1);
    let mut random = |len| -> Vec<u8> { (0..len).map(|_| rng.u8(..)).collect() };
    let noise: Vec<Exchange> = (0..100).map(|_| vec![random(4), random(9)]).collect();
    only(
        &report_on(&noise),
        Cause::Unframed,
        "No baud rate or polarity",
    );
    let binary = vec![
        vec![0xC5, 3, 0, 0, 0, 2, 0x4A],
        vec![0xC5, 3, 4, 0, 6, 0, 5, 0x31],
    ];
    let modem = vec![b"AT+CSQ\r\n".to_vec(), b"\r\nBUSY 17,99\r\n".to_vec()];
    for exchange in [binary, modem] {
        let report = report_on(&times(50, &[exchange]));
        assert_clean(&report);
        assert_eq!(report.diagnoses[0].cause, Cause::UnknownProtocol);
    }
}

#[test]
fn a_foreign_reader_that_falls_silent_is_named() {
    let mut exchanges = times(40, &[vec![b"READ 1\r\n".to_vec(), b"NO CARD\r\n".to_vec()]]);
    exchanges[20..].iter_mut().for_each(|it| it.truncate(1));
    only(&report_on(&exchanges), Cause::LinkLost, "never came back");
}

#[test]
fn swapped_taps_are_read_the_right_way_round() {
    let mut records = talk(&times(10, &[poll(TAG)]), 0.25);
    for record in &mut records {
        if let Record::Chunk(chunk) = record {
            chunk.direction = chunk.direction.opposite();
        }
    }
    let report = judge(&dissect(&records), None);
    only(&report, Cause::SwappedTaps, "in 20 frames");
    assert_eq!(
        (&report.tags[0].id[..], report.tags[0].reads),
        ("12345678", 10)
    );
}

#[test]
fn a_deaf_tap_is_named() {
    let report = report_on(&polls(20, |_, exchange| exchange.truncate(1)));
    only(&report, Cause::OneDirection, "the reader's tap");
    let report = report_on(&polls(20, |_, exchange| exchange[0].clear()));
    only(&report, Cause::OneDirection, "the host's tap");
}

#[test]
fn an_echo_is_told_from_retries_even_without_times_or_directions() {
    let on_one_wire = |exchanges: &[Exchange]| {
        let bare = |bytes: &Vec<u8>| {
            Record::Chunk(tagwire_core::Chunk::new(None, Direction::Unknown, bytes))
        };
        judge(
            &dissect(&exchanges.iter().flatten().map(bare).collect::<Vec<_>>()),
            None,
        )
    };
    let doubled = |every: usize| {
        polls(40, move |turn, exchange| {
            if turn % every == 0 {
                exchange.insert(0, exchange[0].clone());
            }
        })
    };
    only(&report_on(&doubled(1)), Cause::Echo, "40 of 40 requests");
    only(&on_one_wire(&doubled(1)), Cause::Echo, "40 of 40 requests");
    only(&on_one_wire(&doubled(4)), Cause::NoReply, "10 frames");
}

#[test]
fn a_cooked_tty_is_named_by_what_it_does() {
    for (id, old, new, text) in [
        (0x1234_0D78, 0x0D, &b"\n"[..], "CR (0D) became LF"),
        (0x1234_0A78, 0x0A, b"\r\n", "a CR was put before LF"),
        (0x1234_1378, 0x13, b"", "XOFF (13) was swallowed"),
    ] {
        let mut read = poll(Some(id));
        let at = read[1].iter().position(|byte| *byte == old).unwrap();
        read[1].splice(at..=at, new.iter().copied());
        only(
            &report_on(&times(5, &[poll(None), read, poll(None)])),
            Cause::CookedTty,
            text,
        );
    }
}

#[test]
fn a_lost_link_says_whether_it_came_back() {
    let silent = |until| {
        polls(40, move |turn, exchange| {
            exchange.truncate(if (10..until).contains(&turn) { 1 } else { 2 })
        })
    };
    only(
        &report_on(&silent(40)),
        Cause::LinkLost,
        "at frame 21 and never came back",
    );
    only(
        &report_on(&silent(20)),
        Cause::LinkLost,
        "1 time and came back",
    );
    let mut records = talk(&silent(0), 0.25);
    records.push(Record::event(None, Direction::Unknown, LineEvent::LinkDown));
    only(
        &judge(&dissect(&records), None),
        Cause::LinkLost,
        "is still gone",
    );
}

#[test]
fn a_silent_or_doubled_node_is_named_and_a_scan_is_no_fault() {
    let bus = |replies| {
        times(
            10,
            &[poll_node(1, 1), poll_node(7, replies), poll_node(9, 1)],
        )
    };
    only(
        &report_on(&bus(0)),
        Cause::SilentNode,
        "Node 7 answered none of 10 requests",
    );
    only(
        &report_on(&bus(2)),
        Cause::DuplicateNode,
        "Node 7 answered 10 of 10 requests (100%) twice",
    );
    let fitful = times(
        20,
        &[
            poll_node(1, 1),
            poll_node(7, 0),
            poll_node(9, 1),
            poll_node(7, 1),
        ],
    );
    only(
        &report_on(&fitful),
        Cause::SilentNode,
        "Node 7 missed 20 of 40 requests",
    );
    let scan: Vec<Exchange> = (10..30)
        .map(|node| poll_node(node, 0))
        .chain(bus(1))
        .collect();
    assert_clean(&report_on(&scan));
}

#[test]
fn a_thousand_damaged_frames_are_one_diagnosis_with_direction_and_pattern() {
    let noisy = |side: usize, strikes: fn(usize) -> bool| {
        report_on(&polls(10_000, |turn, exchange| {
            exchange[side][2] ^= u8::from(strikes(turn)) << (turn / 10 % 8);
        }))
    };
    let steady = noisy(1, |turn| turn % 10 == 5);
    let found = only(
        &steady,
        Cause::NoisyLine,
        "(10%) from the reader were damaged, steadily",
    );
    assert_eq!(
        (found.count, found.frames[0], found.severity),
        (1000, 12, Severity::Error)
    );
    assert_eq!(steady.diagnoses.len(), 1);
    only(
        &noisy(1, |turn| turn % 1000 > 989),
        Cause::NoisyLine,
        "in bursts",
    );
}

#[test]
fn a_tag_that_flickers_is_weak_however_seldom_it_is_read() {
    for share in [0.15, 0.3, 0.5, 0.85] {
        let rng = &mut Rng::with_seed(7);
        let reads: Vec<Exchange> = (0..300)
            .map(|_| poll(TAG.filter(|_| rng.f64() < share)))
            .collect();
        only(
            &report_on(&reads),
            Cause::WeakTag,
            "Tag 12345678 dropped out",
        );
    }
}

#[test]
fn a_tag_that_comes_and_goes_is_not_weak() {
    let visits = |pattern: &str, period| {
        let visit: Vec<Exchange> = pattern
            .chars()
            .map(|mark| poll(TAG.filter(|_| mark == '#')))
            .collect();
        judge(&dissect(&talk(&times(30, &visit), period)), None)
    };
    assert_clean(&visits("#............", 0.06));
    assert_clean(&visits("##..", 1.0));
    // It may well stutter as it enters the field and as it leaves.
    assert_clean(&visits("#.##########.#..............", 0.25));
}

#[test]
fn a_list_is_slow_only_if_it_finds_no_tag() {
    let late = |reply: Vec<u8>| {
        let exchange = |turn| {
            [
                chunk(turn, Direction::Host, &frame(0x9B, &[], None)),
                chunk(turn + 0.8, Direction::Reader, &reply),
            ]
        };
        judge(&dissect(&[0.0, 1.0, 2.0, 3.0].map(exchange).concat()), None)
    };
    let closing = |status| frame(status, &[0, 0], None);
    only(&late(closing(-3)), Cause::SlowReply, "4 of 4 replies");
    assert_clean(&late([frame(0, &[1, 2, 3, 4], None), closing(0)].concat()));
}

#[test]
fn a_write_without_energy_is_a_weak_tag() {
    let select = ask(0x53, &[1, 2, 3, 4], 0, &[0xFF, 0x37, 0, 0]);
    let write = |status| ask(0x70, &[0, 32, 1, 2, 3, 4], status, &[]);
    let report = report_on(&times(5, &[select, write(0), write(-4)]));
    only(
        &report,
        Cause::WeakTag,
        "5 of 10 writes (50%) failed for want of energy",
    );
}

#[test]
fn trying_a_second_key_is_no_wrong_key() {
    let login = |mode, status| {
        ask(
            0x80,
            &[mode],
            status,
            if status == 0 {
                &[1, 2, 3, 4, 0x0E]
            } else {
                &[]
            },
        )
    };
    only(
        &report_on(&times(9, &[login(0, -5)])),
        Cause::WrongKey,
        "9 of 9 logins",
    );
    assert_clean(&report_on(&times(9, &[login(0, -5), login(1, 0)])));
}

#[test]
fn a_hitag_2_tag_that_leaves_before_the_login_has_no_wrong_key() {
    let line = |request: &str, reply: &str| vec![request.into(), reply.into()];
    let (found, gone) = (line("@h2s\r", "+ BC3B8810\r"), line("@h2s\r", "-1\r"));
    let login = line("@h2ap 0x0BADCAFE 0\r", "-1\r");
    assert_clean(&report_on(&times(
        9,
        &[vec![found.clone(), login.clone()], vec![gone; 12]].concat(),
    )));
    only(
        &report_on(&times(9, &[found, login])),
        Cause::WrongKey,
        "did not answer the login",
    );
}

#[test]
fn reading_past_the_eeprom_is_not_the_readers_fault() {
    let read = |address| times(3, &[ask(0x45, &[address, 4], -10, &[])]);
    only(&report_on(&read(0)), Cause::ReaderFault, "EEPROM failed");
    only(&report_on(&read(200)), Cause::BadSetting, "at most 84");
}

#[test]
fn a_recording_may_start_and_stop_at_any_byte() {
    let visit = [
        poll(TAG),
        ask(0x53, &[0x78, 0x56, 0x34, 0x12], 0, &[0xFF, 0x37, 0, 0]),
        poll(None),
    ];
    let scotty = [vec![b"@ru\r".to_vec(), b"+ 0400193CBE\r".to_vec()]];
    for exchanges in [times(6, &visit), times(12, &scotty)] {
        let mut bytes = Vec::new();
        for record in talk(&exchanges, 0.25) {
            let Record::Chunk(whole) = record else {
                continue;
            };
            let time = whole.time.unwrap().seconds();
            bytes.extend(
                whole
                    .bytes
                    .iter()
                    .map(|byte| chunk(time, whole.direction, &[*byte])),
            );
        }
        for cut in 0..35 {
            assert_clean(&judge(&dissect(&bytes[cut..]), None));
            assert_clean(&judge(&dissect(&bytes[..bytes.len() - cut]), None));
        }
    }
}

#[test]
fn damage_in_the_first_or_only_exchange_is_not_excused() {
    let mut wrong = polls(10, |_, _| {});
    wrong[0][1][2] ^= 1;
    only(&report_on(&wrong), Cause::BadChecksum, "frame 2");
    wrong[0][1].truncate(2);
    only(&report_on(&wrong), Cause::Truncated, "frame 2");
    only(
        &report_on(&[vec![vec![0x04, 0x50, 0x00]]]),
        Cause::Unframed,
        "",
    );
}
