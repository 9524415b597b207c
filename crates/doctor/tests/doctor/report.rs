//! The statistics, tags, memory maps and settings of a report.

use std::time::Duration;

use tagwire_core::{Code, Field, Frame, Protocol, Sender, Severity, Span, Value, Wire};

use crate::support::*;

#[test]
fn exchanges_are_counted_by_command_and_by_node() {
    let round = [
        poll_node(1, 1),
        poll_node(2, 0),
        poll_node(2, 1),
        ask(0x72, &[], -20, &[]),
    ];
    let statistics = report_on(&times(5, &round)).statistics;
    let counts = |tally: &tagwire_doctor::Tally| {
        [tally.requests, tally.no_tag, tally.unanswered, tally.errors]
    };
    let commands: Vec<_> = statistics
        .commands
        .iter()
        .map(|(name, tally)| (*name, counts(tally)))
        .collect();
    assert_eq!(
        commands,
        [
            ("get_snr", [15, 10, 5, 5]),
            ("read_lr_status", [5, 0, 0, 5])
        ]
    );
    let rates: Vec<_> = statistics
        .nodes
        .iter()
        .map(|(node, tally)| (*node, tally.error_rate()))
        .collect();
    assert_eq!(rates, [(1, 0.0), (2, 0.5)]);
    assert_eq!(statistics.total.latency.unwrap().p95.as_millis(), 20);
    let buckets = statistics.timeline.buckets;
    assert_eq!(buckets.iter().map(|bucket| bucket.frames).sum::<u64>(), 35);
}

#[test]
fn a_tags_visits_end_when_it_stays_away() {
    let visit = [times(5, &[poll(Some(0xAB))]), times(12, &[poll(None)])].concat();
    let tags = report_on(&times(3, &visit)).tags;
    let tag = &tags[0];
    assert_eq!((tags.len(), &tag.id[..]), (1, "000000AB"));
    assert_eq!((tag.visits, tag.reads, tag.misses), (3, 15, 0));
    assert_eq!(tag.dwell, Duration::from_secs(3));
}

#[test]
fn a_memory_map_has_each_tags_own_pages_and_no_secret() {
    let select = |id| ask(0x80, &[0], 0, &[id, 0, 0, 0, 0x06]);
    let read = |page, data: [u8; 4]| ask(0x82, &[page], 0, &data);
    let report = report_on(&[
        select(1),
        read(1, [0xC3, 0xA5, 0xE1, 0xD7]),
        read(4, [4; 4]),
        select(2),
        ask(0x83, &[4], 0, &[!9; 4]),
        ask(0x84, &[5, 7, 7, 7, 7], 0, &[]),
    ]);
    let pages = |tag: usize| -> Vec<_> {
        let pages = report.memories[tag].pages.iter();
        pages
            .map(|page| (page.number, page.data, page.is_written))
            .collect()
    };
    assert_eq!(pages(0), [(1, None, false), (4, Some([4; 4]), false)]);
    assert_eq!(
        pages(1),
        [(4, Some([9; 4]), false), (5, Some([7; 4]), true)]
    );
    assert!(
        report.memories[0]
            .config
            .contains(&("security", Value::Word("password")))
    );
}

#[test]
fn a_setting_is_the_last_that_the_reader_accepted() {
    let set_baud = |code, status| ask(0xA7, &[code], status, &[]);
    let settings = report_on(&[set_baud(2, 0), set_baud(3, 0), set_baud(6, -1)]).settings;
    let known: Vec<_> = settings
        .iter()
        .map(|it| (it.name, it.value.to_string(), it.frame))
        .collect();
    assert_eq!(known, [("baud", "19200".to_owned(), 4)]);
}

#[test]
fn both_links_say_whether_it_is_the_tag_the_reader_or_the_host() {
    let air = |from| Frame::new(Protocol::Hitag2, "start_auth", from, Wire::Bits(vec![1]));
    let (command, mut answer) = (air(Sender::Reader), air(Sender::Tag));
    answer
        .fields
        .push(Field::new("id", Value::hex(&[0, 0, 0, 1]), Span::NONE));
    let culprit = |exchange: Exchange, on_air: &[&Frame], disagreement: Option<Severity>| {
        let mut frames = dissect(&talk(&[exchange], 0.25));
        if let Some(severity) = disagreement {
            frames[1].raise(Code::LinksDisagree, severity, "");
        }
        frames.splice(1..1, on_air.iter().map(|frame| (*frame).clone()));
        let links = judge(&frames, None).links.unwrap();
        assert_eq!(links.excerpt.len(), frames.len());
        links.culprit
    };
    let both = [&command, &answer];
    assert_eq!(culprit(poll(Some(1)), &both, None), None);
    assert_eq!(
        culprit(poll(None), &both, Some(Severity::Error)),
        Some(Sender::Reader)
    );
    assert_eq!(culprit(poll(None), &[&command], None), Some(Sender::Tag));
    assert_eq!(
        culprit(poll(None), &[&answer], Some(Severity::Note)),
        Some(Sender::Host)
    );
    assert_eq!(
        culprit(ask(0x49, &[], 0, &[0]), &[&answer], None),
        Some(Sender::Host)
    );
}

#[test]
fn a_setting_has_a_number_under_its_proper_name_and_what_was_sent_under_the_older_one() {
    let line = |request: &str| vec![format!("@{request}\r").into_bytes(), b".\r".to_vec()];
    let settings = report_on(&[line("skw 3"), line("hpws 0x10")]).settings;
    let known: Vec<_> = settings
        .iter()
        .map(|it| format!("{}={}", it.name, it.value))
        .collect();
    let expected = [
        "turnaround_ms=30",
        "turnaround delay=3",
        "hitag_s_reset_gap_cycles=416",
        "HITAG S reset gap=0x10",
    ];
    assert_eq!(known, expected);
}
