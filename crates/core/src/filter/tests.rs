use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::{Code, Field, Protocol, Sender, Severity, SourceId, Span, Status, Time, Value, Wire};

fn vocabulary() -> Vocabulary {
    let fields = ["id", "more", "page", "password", "modulation"];
    Vocabulary::new(["get_snr", "get_version", "read_page", "id"], fields)
}

/// 1: a request. 2: its reply, with an ID. 3: a failed, flawed reply. 4: an animal tag on the air.
fn frames() -> Vec<Frame> {
    let serial = |name, from, bytes| {
        Frame::new(
            Protocol::intern("rmxx1", false).unwrap(),
            name,
            from,
            Wire::bytes(bytes),
        )
    };
    let field = |name, value| Field::new(name, value, Span::NONE);
    let class = crate::StatusClass::Failed;
    let status = |code, meaning| {
        Some(Status {
            code,
            meaning,
            class,
        })
    };

    let request = serial("get_snr", Sender::Host, &[0x02, 0x47, 0x45]);
    let mut reply = serial("get_snr", Sender::Reader, &[0x07, 0x00, 0xBE, 0x3C]);
    (reply.request, reply.status) = (Some(1), status(0, "ok"));
    reply.latency = Some(Duration::from_millis(30));
    reply.fields = vec![
        field("id", Value::hex(&[0x04, 0x00, 0x19, 0x3C, 0xBE])),
        field("more", Value::Flag(false)),
    ];
    let mut failed = serial("read_page", Sender::Reader, &[0x02, 0xFD, 0xFF]);
    (failed.status, failed.node) = (status(-3, "no tag"), Some(2));
    failed.fields = vec![field("page", Value::Number(16))];
    failed.raise(Code::UnexpectedReply, Severity::Warning, "");
    failed.raise(Code::FactorySecret, Severity::Note, "");
    failed.comments.push("Gate jammed".to_owned());
    let mut air = Frame::new(Protocol::FdxB, "id", Sender::Tag, Wire::Bits(vec![0, 1, 1]));
    air.source = SourceId(1);
    air.fields = vec![field("id", Value::text("124000270601654"))];

    let mut frames = vec![request, reply, failed, air];
    for (frame, n) in frames.iter_mut().zip(1..) {
        (frame.n, frame.time) = (n, Some(Time::from_seconds(n as f64 / 10.0)));
    }
    frames[0].end = Some(Time::from_seconds(0.17));
    crate::GapTimer::default().stamp(&mut frames);
    frames
}

#[track_caller]
fn picks(text: &str, wanted: &[u64]) {
    let info = CaptureInfo {
        sources: vec!["COM3".to_owned(), "coil".to_owned()],
        ..CaptureInfo::default()
    };
    let filter = Filter::parse(text, &vocabulary()).unwrap();
    let mut picked = frames();
    picked.retain(|frame| filter.matches(frame, &info));
    let picked: Vec<u64> = picked.iter().map(|frame| frame.n).collect();
    assert_eq!(picked, wanted, "{text}");
}

fn error(text: &str) -> ParseError {
    Filter::parse(text, &vocabulary()).unwrap_err()
}

#[test]
fn numbers_compare_in_any_notation() {
    picks("status == -3", &[3]);
    picks("page==0x10", &[3]);
    picks("n>1&&n<=3", &[2, 3]);
    picks(
        "latency == 30ms && latency >= 0.03 && latency < 30001us",
        &[2],
    );
    picks("time == 0.3 || time > 350ms", &[3, 4]);
}

#[test]
fn what_a_frame_lacks_passes_no_test() {
    picks("status != 0", &[3]);
    picks("!(status == 0)", &[1, 3, 4]);
    picks("id", &[2, 4]);
    picks("not node", &[1, 2, 4]);
}

#[test]
fn an_id_may_be_typed_in_any_way() {
    for id in [
        "0400193CBE",
        "0x400193cbe",
        "'04 00 19 3C BE'",
        "04:00:19:3c:be",
    ] {
        picks(&format!("id == {id}"), &[2]);
    }
    picks("fields.id == \"124000270601654\"", &[4]);
    picks("id != 0400193CBE", &[4]);
    picks("id contains 93c", &[2]);
    picks("id contains 27060", &[4]);
}

#[test]
fn and_binds_tighter_than_or() {
    picks("n == 1 || n == 2 && status == 5", &[1]);
    picks("(n == 1 or n == 2) AND status", &[2]);
    picks("!id && !finding", &[1]);
}

#[test]
fn findings_are_tested_one_by_one() {
    picks("finding == factory-secret", &[3]);
    picks("finding != factory-secret", &[]);
    picks("finding != no-reply", &[3]);
    picks("severity >= warning && severity == note", &[3]);
    picks("severity > warning", &[]);
}

#[test]
fn text_flags_and_the_wire_can_be_tested() {
    picks("name contains get_ && from == HOST", &[1]);
    picks("status_text == 'no tag' && comment contains jam", &[3]);
    picks("more == false && more == 0", &[2]);
    picks("raw == 024745 || raw contains be3c", &[1, 2]);
    picks("raw contains 24", &[]);
    picks(
        "bits contains 11 && source == coil && protocol == fdx-b",
        &[4],
    );
}

#[test]
fn a_gap_runs_from_the_end_of_the_frame_before() {
    picks("gap", &[2, 3, 4]);
    picks("gap == 30ms", &[2]);
    picks("gap > 0.05", &[3, 4]);
}

#[test]
fn a_set_holds_values_and_ranges() {
    picks("name in {get_snr, 'id'}", &[1, 2, 4]);
    picks("n in{1,3..4}&&!id", &[1, 3]);
    picks("status IN {-5..-1} or id in {0x400193cbe}", &[2, 3]);
    picks("severity in {note, error}", &[3]);
    picks("status not in {0, 1}", &[3]);
    picks("not status in {0, 1}", &[1, 3, 4]);
    picks("finding not in {factory-secret}", &[]);
}

#[test]
fn a_pattern_is_tried_on_the_printed_value() {
    picks("name matches ^GET_", &[1, 2]);
    picks(r"id matches '^(04|12\d)00'", &[2, 4]);
    picks("raw matches '^02.*ff$' && page matches ^16$", &[3]);
    picks("more matches ^f || comment matches 'jam+ed'", &[2, 3]);
}

#[test]
fn bytes_are_picked_by_their_place() {
    picks("raw[1] == 0x47 && raw[1] == 47", &[1]);
    picks("raw[-1] >= 0x45", &[1, 3]);
    picks("raw[2:2] == 'BE 3C' && raw[1] == 0", &[2]);
    picks("raw[3]", &[2]);
    picks("raw[-4] != 0 || raw[1:18446744073709551615]", &[2]);
    picks("raw[0] in {1..2}", &[1, 3]);
}

#[test]
fn the_words_and_signs_of_sets_are_plain_in_a_value() {
    for value in [
        "in", "matches", "{a,b}", "in{", "25,15550", "a..b", "raw[1]",
    ] {
        let mut frame = frames().remove(0);
        frame.comments.push(value.to_owned());
        let text = format!("n in {{1}} and comment == {value} and not id");
        let filter = Filter::parse(&text, &vocabulary()).unwrap();
        assert!(filter.matches(&frame, &CaptureInfo::default()), "{text}");
    }
}

#[test]
fn a_masked_secret_equals_nothing() {
    let mut frame = frames().remove(0);
    frame.push_secret(Field::new(
        "password",
        Value::hex(&[0x47]),
        Span::bytes(1, 1),
    ));
    frame.mask_secrets();
    for text in [
        "password == 47",
        "password != 47",
        "raw contains 00",
        "raw[1] == 0",
        "raw[0:2] != 0",
        "password matches .",
    ] {
        let filter = Filter::parse(text, &vocabulary()).unwrap();
        assert!(!filter.matches(&frame, &CaptureInfo::default()), "{text}");
    }
}

#[test]
fn a_mistake_has_its_place_and_the_nearest_name() {
    for (text, at, suggestion) in [
        ("n > 1 && stauts == 0", "stauts", Some("status")),
        ("fields.pgae", "fields.pgae", Some("page")),
        ("name == 'get_sn'", "'get_sn'", Some("get_snr")),
        ("finding == no_reply", "no_reply", Some("no-reply")),
        ("status = 0", "=", Some("==")),
        ("id & n", "&", Some("&&")),
        ("status == ok", "ok", None),
        ("raw == xyz", "xyz", None),
        ("name < get_snr", "<", None),
        ("n contains 1", "contains", None),
        ("id && (n > 1", "(", None),
        ("id)", ")", None),
        ("id page", "page", None),
        ("comment == \"a", "\"", None),
        ("name in {id, get_sn}", "get_sn", Some("get_snr")),
        ("name in id", "id", None),
        ("n in {1 2}", "2", None),
        ("n in {}", "}", None),
        ("n in {1..}", "1..", None),
        ("n in {1", "", None),
        ("id matches '('", "'('", None),
        ("id matches '(.{999}){999}'", "'(.{999}){999}'", None),
        ("n matches 1", "matches", None),
        ("raw[x] == 1", "raw[x]", None),
        ("raw[1] == 255", "255", None),
        ("status ==", "", None),
        ("", "", None),
    ] {
        let error = error(text);
        assert_eq!((&text[error.span], error.suggestion), (at, suggestion));
    }
    assert!(error("no-reply").problem.contains("finding == no-reply"));
    assert!(error("from == me").problem.contains("host, reader, tag"));
}

#[test]
fn carets_stand_under_the_mistake() {
    let text = "comment == 'é\t' && stauts";
    assert_eq!(
        error(text).point_at(text),
        "  comment == 'é\\t' && stauts\n                      ^^^^^^"
    );
}

#[test]
fn nesting_and_length_are_limited_but_a_long_list_is_not() {
    let nested = |depth| format!("{}id{}", "(".repeat(depth), ")".repeat(depth));
    picks(&nested(MAX_NESTING), &[2, 4]);
    picks(&["n == 2"; 5000].join(" || "), &[2]);
    for text in [nested(MAX_NESTING + 1), "!".repeat(90_000)] {
        assert!(error(&text).problem.contains("nest 64 deep"));
        assert!(error(&text).point_at(&text).len() < 300);
    }
    assert!(error(&"é".repeat(MAX_LENGTH)).problem.contains("long"));
}

#[test]
fn completion_follows_the_grammar() {
    for (typed, start, candidates) in [
        ("sta", 0, &["status", "status_text"][..]),
        ("id && !(pa", 8, &["page", "password"]),
        ("fields.m", 7, &["modulation", "more"]),
        ("name == get", 8, &["get_snr", "get_version"]),
        ("severity>=", 10, &["error", "note", "warning"]),
        ("id c", 3, &["contains"]),
        ("name not in {id,get_v", 16, &["get_version"]),
        ("n in {1} ", 9, &["and", "or"]),
        ("id == 1 ", 8, &["and", "or"]),
        ("comment == 'sta", 12, &[]),
    ] {
        let completion = vocabulary().complete(typed);
        assert_eq!(completion.candidates, candidates, "{typed}");
        assert_eq!(completion.start, start, "{typed}");
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 2000, ..Config::default() })]

    #[test]
    fn no_mutation_of_an_expression_panics(
        edits in prop::collection::vec((0..120usize, 0..4usize, "[ {},()!=<>&|'\"x0.é\u{1b}-]{0,2}"), 1..4)
    ) {
        let seed = "!(id == 0x04 || fields.page >= 3ms) and raw contains '02 47' or severity<note or raw[1] in {1, 2..3} or id matches ^1";
        let mut text: Vec<char> = seed.chars().collect();
        for (at, len, insert) in edits {
            text.splice(at.min(text.len())..(at + len).min(text.len()), insert.chars());
        }
        let text: String = text.into_iter().collect();
        prop_assert!(text.is_char_boundary(vocabulary().complete(&text).start));
        match Filter::parse(&text, &vocabulary()) {
            Ok(filter) => {
                let opposite = Filter::parse(&format!("!({text})"), &vocabulary()).unwrap();
                let info = CaptureInfo::default();
                for frame in frames() {
                    prop_assert_ne!(filter.matches(&frame, &info), opposite.matches(&frame, &info));
                }
            }
            Err(error) => {
                prop_assert!(text.get(error.span.clone()).is_some());
                let shown = format!("{error}{}", error.point_at(&text));
                prop_assert!(!shown.contains('\x1b'));
            }
        }
    }
}
