use tagwire_core::{Code, Record};

use crate::support::*;

fn by_time(mut records: Vec<Record>) -> Vec<Record> {
    records.sort_by_key(Record::time);
    records
}

/// Polls `period` apart whose replies are stamped `latency` after them.
fn polls(count: u32, period: f64, latency: impl Fn(u32) -> Option<f64>) -> Vec<Record> {
    let poll = |index: u32| {
        let at = 1.0 + f64::from(index) * period;
        [
            Some(host(at, GET_SNR)),
            latency(index).map(|latency| reader(at + latency, NO_TAG)),
        ]
    };
    by_time((0..count).flat_map(poll).flatten().collect())
}

#[track_caller]
fn assert_paired(records: &[Record]) {
    let frames = dissect(records);
    assert_eq!(findings(&frames), []);
    assert!(
        frames
            .chunks(2)
            .all(|pair| pair[1].request == Some(pair[0].n))
    );
}

#[test]
fn a_reply_stamped_just_before_its_request_is_paired() {
    assert_paired(&polls(20, 0.25, |_| Some(-0.016)));
    assert_paired(&polls(20, 0.05, |_| Some(-0.01)));
    assert_paired(&polls(20, 0.05, |index| {
        Some(if index % 3 == 1 { -0.005 } else { 0.01 })
    }));
}

#[test]
fn a_reply_stamped_just_after_the_next_request_is_paired() {
    assert_paired(&polls(20, 0.03, |index| {
        Some(if (5..9).contains(&index) { 0.04 } else { 0.028 })
    }));
}

#[test]
fn a_missing_reply_in_a_fast_loop_shifts_nothing() {
    let frames = dissect(&polls(200, 0.03, |index| (index != 5).then_some(0.01)));
    assert_eq!(findings(&frames), [(11, Code::NoReply)]);
    assert!(
        frames
            .iter()
            .all(|frame| frame.request.is_none_or(|request| request == frame.n - 1))
    );
}

#[test]
fn a_reply_at_the_start_of_a_tight_loop_shifts_nothing() {
    for count in [5, 300] {
        let frames = dissect(&polls(count, 0.026, |_| Some(0.025))[1..]);
        assert_eq!(findings(&frames), [(1, Code::UnexpectedReply)]);
    }
}

#[test]
fn a_host_that_does_not_wait_is_out_of_turn() {
    let eager = dissect(&[
        host(0.0, GET_SNR),
        host(0.004, &xor("68")),
        reader(0.03, SERIAL),
        reader(0.1, OK),
    ]);
    assert_eq!(
        (requests(&eager), findings(&eager)),
        (vec![0, 0, 1, 2], vec![(2, Code::OutOfTurn)])
    );

    let rude = dissect(&[
        host(0.0, GET_SNR),
        reader(0.03, "070078"),
        host(0.031, GET_SNR),
        reader(0.07, "563412000F"),
        reader(0.1, NO_TAG),
    ]);
    assert_eq!(
        (requests(&rude), findings(&rude)),
        (vec![0, 1, 0, 3], vec![(3, Code::OutOfTurn)])
    );

    let list = dissect(&[
        host(0.0, &xor("9B")),
        reader(0.03, &xor("0078563412")),
        host(0.05, GET_SNR),
        reader(0.2, NO_TAG),
    ]);
    assert_eq!(findings(&list), [(3, Code::OutOfTurn)]);
}

#[test]
fn replies_that_one_adapter_delivers_together_are_paired() {
    let polls = |times: [f64; 3]| times.map(|at| host(at, GET_SNR));
    let replies = |times: [f64; 3]| times.map(|at| reader(at, NO_TAG));
    let early = [polls([0.9, 1.004, 1.004]), replies([0.91, 1.0, 1.0])];
    let late = [polls([1.0, 1.004, 1.008]), replies([1.012; 3])];
    for records in [early, late] {
        assert_paired(&by_time(records.concat()));
    }
}

#[test]
fn late_replies_are_paired_across_requests_that_are_stamped_together() {
    let polls = [1.0, 1.016, 1.064, 1.064].map(|at| host(at, GET_SNR));
    let replies = [1.02, 1.068, 1.068, 1.068].map(|at| reader(at, NO_TAG));
    assert_paired(&by_time([polls, replies].concat()));
}

#[test]
fn a_reply_is_not_taken_for_the_end_of_permanent_reading_by_its_stamp() {
    let (read_miro, stop, ok) = ("02 4D 4F", "02 A6 A4", "02 00 02");
    let frames = dissect(&[host(1.0, read_miro), reader(1.246, ok), host(1.25, stop)]);
    assert_eq!(findings(&frames), []);
    assert_eq!((frames[2].name, frames[2].request), ("stop_cmd", Some(2)));
}

#[test]
fn a_list_that_is_over_claims_no_early_reply() {
    let (list, none) = ("02 9B 99", "04 FD 00 00 F9");
    assert_paired(&[
        host(1.0, list),
        reader(1.012, none),
        reader(1.196, none),
        host(1.2, list),
    ]);
}

#[test]
fn a_prompt_stamped_after_the_next_line_began_still_ends_its_command() {
    let text = |text: &str| tagwire_core::text::hex(text.as_bytes());
    let mut records = vec![reader(0.5, &text(">"))];
    for (at, prompt) in [(1.0, 1.105), (1.1, 1.2)] {
        records.extend([
            host(at, &text("ld1 1\r")),
            reader(at + 0.012, &text("ld1 1\r")),
            reader(prompt, &text(">")),
        ]);
    }
    assert_eq!(findings(&dissect(&by_time(records))), []);
}

#[test]
fn an_echo_stamped_just_before_its_line_is_its_echo() {
    let text = |text: &str| tagwire_core::text::hex(text.as_bytes());
    let mut records = vec![reader(0.5, &text(">"))];
    for (at, line) in [(1.0, "ru\r"), (2.0, "rz\r"), (3.0, "ru\r")] {
        records.extend([
            reader(at, &text(line)),
            host(at + 0.002, &text(line)),
            reader(at + 0.1, &text("-1\r>")),
        ]);
    }
    assert_eq!(findings(&dissect(&records)), []);
}
