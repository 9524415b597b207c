use std::time::Duration;

use tagwire_core::{Code, Direction, LineEvent, Record, Sender, Time};
use tagwire_host::{checkpoint, risk};
use tagwire_spec::Risk;

use crate::support::*;

#[test]
fn a_reply_has_its_requests_name_and_latency() {
    let frames = dissect(&talk(&[&[GET_SNR, SERIAL], &[GET_SNR, NO_TAG]]));
    assert_eq!(summary(&frames[1]), "id=12345678 more=false");
    assert_eq!(
        (frames[1].request, frames[1].latency),
        (Some(1), Some(Duration::from_millis(30)))
    );
    assert_eq!(
        frames[3].status.map(|status| (status.code, status.meaning)),
        Some((-3, "no tag"))
    );
    assert_eq!(findings(&frames), []);
}

#[test]
fn one_opcode_is_several_commands_by_length_and_mode() {
    let frames = dissect(&talk(&[
        &[&xor("53"), OK],
        &[&xor("5378563412"), NO_TAG],
        &[&xor("52"), OK],
        &[KEY_INIT, OK],
        &[&sum("5603"), &sum("0001020304")],
        &[&sum("52"), OK],
        &[&xor("52"), OK],
    ]));
    let asked: Vec<_> = names(&frames).into_iter().step_by(2).collect();
    assert_eq!(
        asked,
        [
            "select_last",
            "select_snr",
            "reset_sys",
            "key_init_mode",
            "ki_read_secret2",
            "ki_reset",
            "reset_sys"
        ]
    );
    assert_eq!(summary(&frames[9]), "secret=04030201");
    assert_eq!(findings(&frames), []);
}

#[test]
fn a_failed_write_leaves_keyinit_mode_but_a_refused_read_does_not() {
    let write = sum("590101010101020202 02");
    for failure in [sum("F5"), xor("F5")] {
        let frames = dissect(&talk(&[
            &[KEY_INIT, OK],
            &[&sum("5802"), &sum("F3")],
            &[&write, &failure],
            &[&xor("52"), OK],
        ]));
        assert_eq!(
            (frames[4].name, frames[6].name),
            ("ki_write_ee_data", "reset_sys")
        );
        assert_eq!(findings(&frames), []);
    }
}

#[test]
fn a_capture_may_start_in_keyinit_mode_and_in_mid_frame() {
    // Both checksums of this request agree, so only the reply shows the mode.
    let mut records = vec![reader(-1.0, "341245")];
    records.extend(talk(&[
        &["0358005B", "0600785634121A"],
        &[&sum("52"), OK],
        &[GET_SNR, NO_TAG],
    ]));
    let frames = dissect(&records);
    assert_eq!(
        names(&frames)[..4],
        ["unframed", "ki_read_ee_data", "ki_read_ee_data", "ki_reset"]
    );
    assert_eq!(findings(&frames), [(1, Code::Unframed)]);
}

#[test]
fn a_reader_that_restarts_is_followed_out_of_keyinit_mode() {
    let frames = dissect(&talk(&[
        &[KEY_INIT, OK],
        &[GET_SNR, SERIAL],
        &[&xor("52"), OK],
    ]));
    assert_eq!(
        (ids(&frames), frames[4].name),
        (vec!["12345678".to_owned()], "reset_sys")
    );
    assert_eq!(findings(&frames), []);
}

#[test]
fn a_damaged_frame_does_not_change_the_mode() {
    let frames = dissect(&talk(&[
        &[GET_SNR, NO_TAG],
        &["064B7856341244", OK],
        &[&xor("52"), OK],
    ]));
    assert_eq!(
        (frames[4].name, findings(&frames)),
        ("reset_sys", vec![(3, Code::BadChecksum)])
    );
}

#[test]
fn each_node_has_its_own_mode() {
    let frames = dissect(&talk(&[
        &[&node("4702"), &node("FD02")],
        &[&node("4B7856341201"), &node("0001")],
        &[&node("5202"), &node("0002")],
        &["835201D6", "83000184"],
    ]));
    assert_eq!((frames[4].name, frames[4].node), ("reset_sys", Some(2)));
    assert_eq!((frames[7].name, frames[7].node), ("ki_reset", Some(1)));
    assert_eq!(findings(&frames), []);
}

#[test]
fn a_reader_answers_its_new_address_from_its_old_one() {
    let frames = dissect(&talk(&[&[
        &xor("91 3030303030303132333435 07"),
        &node("0003"),
    ]]));
    assert_eq!(summary(&frames[0]), "reader_serial=00000012345 new_node=7");
    assert_eq!((frames[1].request, frames[1].node), (Some(1), Some(3)));
}

#[test]
fn permanent_reading_may_be_silent_and_the_next_reply_is_the_stops() {
    let records = [
        host(0.0, "024D4F"),
        host(60.0, "02A6A4"),
        reader(60.02, OK),
        host(61.0, "024D4F"),
        reader(90.0, &xor("000415A7C3E9")),
    ];
    let frames = dissect(&records);
    assert_eq!(
        (requests(&frames), findings(&frames)),
        (vec![0, 0, 2, 0, 4], vec![])
    );
    assert_eq!(ids(&frames), ["0415A7C3E9"]);
}

#[test]
fn a_tag_that_is_read_as_the_host_stops_belongs_to_the_reading() {
    let frames = dissect(&talk(&[&["024D4F"], &["02A6A4", &xor("000415A7C3E9"), OK]]));
    assert_eq!(
        (requests(&frames), findings(&frames)),
        (vec![0, 0, 1, 2], vec![])
    );
}

#[test]
fn a_poll_reply_is_laid_out_by_its_tag_type() {
    let poll = xor("6C1B");
    let frames = dissect(&talk(&[
        &[&poll, &xor("00 02 0415A7C3E9")],
        &[&poll, &xor("00 10 78563412 0E")],
    ]));
    assert_eq!(field(&frames[0], "poll_hitag2_crypto"), "true");
    assert_eq!(summary(&frames[1]), "tag_type=miro id=0415A7C3E9");
    assert_eq!(
        summary(&frames[3]),
        "tag_type=hitag2_crypto id=12345678 config=0E"
    );
}

#[test]
fn the_keyboard_polls_second_byte_is_no_status() {
    let records = talk(&[
        &[&xor("9080"), &xor("C1 12340000 78563412")],
        &[&xor("9080"), &xor("02")],
        &[&xor("9080"), &xor("FF")],
    ]);
    for frames in [dissect(&records), dissect(&on_one_wire(&records))] {
        assert_eq!(
            summary(&frames[1]),
            "info=C1 key_codes=12340000 id=12345678"
        );
        assert_eq!(
            (
                frames[1].status,
                frames[3].status,
                field(&frames[3], "input_2")
            ),
            (None, None, "true".into())
        );
        assert_eq!(frames[5].status.unwrap().code, -1);
    }
}

#[test]
fn a_vegas_list_runs_to_its_closing_frame() {
    let (good, doubtful) = (
        xor("00 00 78563412 FF370000 11223344"),
        xor("01 01 21436587 FF370000 55667788"),
    );
    let frames = dissect(&talk(&[
        &[&xor("9C20"), &good, &doubtful, &xor("00 0201")],
        &[&xor("9B"), &xor("FD 0000")],
    ]));
    assert_eq!(
        (requests(&frames), findings(&frames)),
        (vec![0, 1, 1, 1, 0, 5], vec![])
    );
    assert_eq!(
        (ids(&frames), field(&frames[2], "unverified_id")),
        (vec!["12345678".to_owned()], "87654321".into())
    );
    assert_eq!(summary(&frames[3]), "false_collisions=258");
    assert!(
        frames
            .iter()
            .all(|frame| frame.protocol == protocol("vegas"))
    );
}

#[test]
fn the_manuals_timer_values_are_its_times() {
    let frames = dissect(&talk(&[&[&xor("A1A981EC"), OK]]));
    assert_eq!(
        ["zero_us", "one_us", "gap_us"].map(|name| field(&frames[0], name)),
        ["176", "224", "48"]
    );
}

#[test]
fn data_after_a_failure_is_no_id() {
    let frames = dissect(&talk(&[&[GET_SNR, &xor("FD 78563412 00")]]));
    assert_eq!((frames[1].status.unwrap().code, ids(&frames)), (-3, vec![]));
}

#[test]
fn one_wire_is_split_by_sender() {
    let records = talk(&[
        &[&node("4701"), &node("00785634120001")],
        &[&node("2101"), &node("FF01")],
    ]);
    let senders: Vec<_> = dissect(&without_times(&on_one_wire(&records)))
        .iter()
        .map(|frame| frame.from)
        .collect();
    assert_eq!(
        senders,
        [Sender::Host, Sender::Reader, Sender::Host, Sender::Reader]
    );
}

#[test]
fn a_checkpoint_carries_the_state_over_a_cut() {
    let records = talk(&[&[KEY_INIT, OK], &[&xor("52"), &sum("FF")]]);
    let whole = dissect(&records);
    let resume = LineEvent::Checkpoint(checkpoint(&whole[2]).unwrap());
    let cut = dissect(
        &[
            &[Record::event(Some(Time::ZERO), Direction::Unknown, resume)],
            &records[2..],
        ]
        .concat(),
    );
    assert_eq!(
        (cut[0].name, &cut[0].findings),
        ("ki_reset", &whole[2].findings)
    );
    assert!(cut[0].has(Code::ChecksumMode));
}

#[test]
fn risk_follows_the_command_and_its_data() {
    let cases = [
        (GET_SNR.to_owned(), Risk::Read),
        (xor("840411223344"), Risk::Write),
        (xor("4F01"), Risk::Write),
        (xor("21"), Risk::Write),
        ("024744".to_owned(), Risk::Write),
        (xor("840111223344"), Risk::Irreversible),
        (xor("840346112233"), Risk::Irreversible),
        (xor("700001FF270000"), Risk::Irreversible),
        (sum("91FE"), Risk::Irreversible),
    ];
    for (request, expected) in cases {
        let frames = dissect_as(Some(protocol("rmxx1")), &talk(&[&[&request, OK]]));
        assert_eq!(
            (risk(&frames[0]), risk(&frames[1])),
            (expected, Risk::Read),
            "{request}"
        );
    }
}

#[test]
fn damage_that_starts_like_an_undescribed_command_costs_one_frame() {
    // Without its length byte, `ki_read_control2` promises 17 bytes of `ki_read_control_s`.
    let records = talk(&[
        &[KEY_INIT, OK],
        &["9092", "0300FF02"],
        &["025254", OK],
        &[&xor("450008"), &xor("000000000000000000")],
    ]);
    let frames = dissect(&on_one_wire(&records));
    let damaged = frames.iter().filter(|frame| frame.is_damaged());
    assert_eq!(
        damaged.map(|it| it.wire_text()).collect::<Vec<_>>(),
        ["9092"]
    );
    assert_eq!(frames.len(), 8);
}
