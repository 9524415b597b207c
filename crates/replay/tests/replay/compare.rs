//! What counts as a difference, and how it is told.

use tagwire_core::{Field, Frame, Protocol, Sender, Span, Value, Wire};
use tagwire_replay::{Rules, Transcript, compare};

use crate::support::*;

fn under(rules: &Rules, was: &str, now: &str) -> Vec<String> {
    let comparison = compare(transcript(was, rules), transcript(now, rules), rules);
    let differences = comparison.differences.iter();
    differences.map(ToString::to_string).collect()
}

fn differences(was: &str, now: &str) -> Vec<String> {
    under(&Rules::default(), was, now)
}

#[test]
fn a_change_names_its_frame_and_field() {
    let was = POLL.repeat(6) + &page(4, 0x11223344);
    let now = POLL.repeat(6) + &page(4, 0x11223345);
    let expected = "frame 14 ht2_read_page: data was 11223344, now 11223345";
    assert_eq!(differences(&was, &now), [expected]);
    assert!(under(&ignoring("data"), &was, &now).is_empty());
    assert!(under(&ignoring("ht2_read_page.data"), &was, &now).is_empty());
    assert_eq!(under(&ignoring("read_page.data"), &was, &now), [expected]);
}

#[test]
fn changed_replies_among_equal_polls_are_one_difference_each() {
    let was = [POLL, &tag_read(1), POLL, POLL, &tag_read(1), POLL, POLL].concat();
    let found = differences(&was, &POLL.repeat(7));
    assert_eq!(found.len(), 2, "{found:?}");
    assert!(found[0].starts_with("frame 4 get_snr: status was 0 (ok), now -3 (no tag)"));
    assert!(found[1].starts_with("frame 10 get_snr: status was"));
}

#[test]
fn a_missing_or_extra_frame_is_one_difference() {
    let visits: Vec<String> = (1..=30).map(|id| tag_read(id) + POLL + POLL).collect();
    let with = |middle: &str| visits[..9].concat() + middle + &visits[9..].concat();
    let whole = with(RESET);
    for (middle, expected) in [
        (
            "",
            "frame 55 hf_reset: missing request, with its reply status=0",
        ),
        ("> 02 68 6A\n", "frame 56 hf_reset: missing reply status=0"),
        (
            &RESET.repeat(2),
            "after frame 56: extra request hf_reset, with its reply status=0 (now frame 57)",
        ),
    ] {
        assert_eq!(differences(&whole, &with(middle)), [expected]);
    }
    let garbled = differences(&whole, &with("> 02 68 6A\n< 02 00 03\n"));
    assert!(matches!(&garbled[..], [only] if only.contains("damage=bad-checksum")));
}

#[test]
fn chunking_and_direction_marks_change_nothing() {
    let was = POLL.to_owned() + &tag_read(0x12345678);
    let split = "> 02\n> 47 45\n< 02 FD\n< FF\n> 02 47 45\n< 07 00 78\n< 56 34 12 00 0F\n";
    let swapped = was.replace('>', "x").replace('<', ">").replace('x', "<");
    for now in [split, &swapped, &was.replace(['<', '>'], "?")] {
        assert_eq!(differences(&was, now), [""; 0]);
    }
}

#[test]
fn a_secret_is_compared_and_never_shown() {
    let (was, now) = (page(1, 0xC3A5E1D7), page(1, 0xC3A5E1D8));
    assert_eq!(
        differences(&was, &now),
        ["frame 2 ht2_read_page: data: secret differs"]
    );
    let damaged = POLL.repeat(4) + "> 03 82 01 80\n< 06 00 C3 A5 E1 D7 00\n";
    let login = typed('>', "h2ap 0xC3A5E1D7 0\r") + &typed('<', "h2ap 0xC3A5E1D7 0\r-1\r>");
    for other in [POLL, &page(4, 1), &damaged, &login] {
        let was = POLL.repeat(4) + &was;
        let told = [differences(&was, other), differences(other, &was)].concat();
        assert!(
            !told.is_empty() && !told.concat().contains("A5E1"),
            "{told:?}"
        );
    }
}

#[test]
fn a_blank_matches_any_secret_and_nothing_else() {
    let rules = Rules::default();
    let against = |other: &str| {
        let mut redacted = Transcript::default();
        for frame in frames(&page(3, 0x06AABBCC), Default::default()) {
            let mut frame = frame.unwrap();
            tagwire_host::redact(&mut frame);
            redacted.push(&frame, &rules);
        }
        compare(redacted, transcript(other, &rules), &rules).differences
    };
    assert!(against(&page(3, 0x06112233)).is_empty());
    let changed = against(&page(3, 0x0E112233));
    assert_eq!(
        changed[0].to_string(),
        "frame 2 ht2_read_page: config was 06, now 0E"
    );
}

#[test]
fn one_bit_of_a_word_can_be_ignored() {
    let [was, crypto, locked] = [0x06, 0x0E, 0x4E].map(|config| page(3, config << 24));
    let rules = Rules {
        ignored: vec!["security".to_owned(), "data".to_owned()],
        ..Rules::default()
    };
    assert_eq!(under(&rules, &was, &crypto), [""; 0]);
    let config = |byte| exchange(&[0x53, 1, 2, 3, 4], &[0, byte, 0x37, 0, 0]);
    let rules = ignoring("keys_writable");
    assert_eq!(under(&rules, &config(0xFF), &config(0xBF)), [""; 0]);
    let expected = "frame 2 select_snr: logdata_accessible was true, now false";
    assert_eq!(under(&rules, &config(0xFF), &config(0x3F)), [expected]);
    assert_eq!(under(&ignoring("security"), &was, &locked).len(), 1);
}

#[test]
fn loose_matching_counts_a_run_once_but_still_counts_runs() {
    let visit = |polls, reads| POLL.repeat(polls) + &tag_read(7).repeat(reads) + POLL;
    assert_eq!(under(&loose(), &visit(9, 1), &visit(2, 4)), [""; 0]);
    assert!(!differences(&visit(9, 1), &visit(2, 4)).is_empty());
    assert!(!under(&loose(), &visit(2, 1), &visit(2, 1).repeat(2)).is_empty());
}

#[test]
fn loose_matching_folds_cycles_wherever_they_begin_and_end() {
    let cycle = [
        POLL.to_owned(),
        exchange(&[0x80, 0], &[0xFD]),
        exchange(&[0x49], &[0, 0]),
    ];
    let polling =
        |range: std::ops::Range<usize>| -> String { range.map(|it| &*cycle[it % 3]).collect() };
    let day = |before, after| polling(before) + &tag_read(7) + &polling(after) + RESET;
    for other in [day(0..3, 1..6), day(1..30, 1..20), day(2..9, 1..13)] {
        assert_eq!(under(&loose(), &day(0..12, 1..12), &other), [""; 0]);
    }
    let shorter_cycle = [POLL, &cycle[1]].concat().repeat(4);
    assert_eq!(under(&loose(), &polling(0..12), &shorter_cycle).len(), 1);
    // One request that comes again is no cycle.
    let reads = |again: &str| [&page(4, 1), &page(5, 2), again, RESET].concat();
    assert_eq!(under(&loose(), &reads(&page(4, 1)), &reads("")).len(), 1);
}

#[test]
fn loose_matching_never_folds_a_write() {
    let open = exchange(&[0x4F, 1], &[0]);
    assert_eq!(under(&loose(), &open, &open.repeat(3)).len(), 2);
    let round = tag_read(7) + &open;
    assert_eq!(under(&loose(), &round.repeat(2), &round.repeat(3)).len(), 2);
}

#[test]
fn on_a_bus_each_node_has_its_own_runs() {
    let round = "> 83 47 01 C5\n< 83 FD 01 7F\n> 83 47 02 C6\n< 83 FD 02 7C\n";
    assert_eq!(under(&loose(), &round.repeat(2), &round.repeat(5)), [""; 0]);
}

#[test]
fn scotty_lines_are_compared_by_meaning() {
    let read = |line| typed('>', line) + &typed('<', "+ 11223344\r");
    assert_eq!(
        differences(&read("@h2r 4\r"), &read("@h2r 0x04\r")),
        [""; 0]
    );
    let expected = "frame 1 h2r: page was 4, now 5";
    assert_eq!(
        differences(&read("@h2r 4\r"), &read("@h2r 5\r")),
        [expected]
    );
}

#[test]
fn an_echo_differs_only_where_the_reader_received_other_bytes() {
    let typing = |line, echo: &str| {
        let exchange = typed('>', line) + &typed('<', &format!("{echo}+ 11223344\r>"));
        typed('>', "\x1b") + &typed('<', ">") + &exchange
    };
    let was = typing("h2r 4\r", "h2r 4\r");
    assert_eq!(
        differences(&was, &typing("h2r 5\r", "h2r 5\r")),
        ["frame 3 h2r: page was 4, now 5"]
    );
    let misheard = "frame 4 echo: raw was absent, now 68327220350D";
    assert_eq!(differences(&was, &typing("h2r 4\r", "h2r 5\r")), [misheard]);
}

#[test]
fn an_unknown_tag_is_compared_by_what_repeats_in_its_bits() {
    let rules = Rules::default();
    let tag = |cycle: &str| {
        let bits = cycle.repeat(3).bytes().map(|bit| bit - b'0').collect();
        let mut frame = Frame::new(Protocol::Raw, "bits", Sender::Tag, Wire::Bits(bits));
        frame
            .fields
            .push(Field::new("cycle_bits", Value::Number(8), Span::bits(0, 8)));
        let mut transcript = Transcript::default();
        transcript.push(&frame, &rules);
        transcript
    };
    let count = |other| {
        compare(tag("10110000"), tag(other), &rules)
            .differences
            .len()
    };
    assert_eq!([count("00101100"), count("10110001")], [0, 1]);
}

#[test]
fn a_change_in_latency_is_only_a_remark() {
    let rules = Rules::default();
    let remarks = |latency: fn(u32) -> u32| {
        let polls = |latency: fn(u32) -> u32| {
            let poll = |n| format!("{n}.0 > 02 47 45\n{n}.{:03} < 02 FD FF\n", latency(n));
            transcript(&(0..9).map(poll).collect::<String>(), &rules)
        };
        let comparison = compare(polls(|_| 30), polls(latency), &rules);
        assert!(comparison.differences.is_empty());
        comparison.remarks
    };
    assert_eq!(remarks(|n| 30 + n % 3), [""; 0]);
    let slower = "get_snr: latency was 30.0 ms, now 45.0 ms (the median of 9 replies)";
    assert_eq!(remarks(|_| 45), [slower]);
    let once = "frame 10 get_snr: latency was 30.0 ms, now 400.0 ms";
    assert_eq!(remarks(|n| if n == 4 { 400 } else { 30 }), [once]);
}
