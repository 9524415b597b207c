use tagwire_core::{Protocol, Span};

use super::TagFormat;
use crate::{TagId, TagIdError, compile, load, tag, tags};

const BADGE: &str = r#"format = 1
[[tag]]
name = "badge"
modulations = ["manchester"]
clocks = [32]
id_bits = [{ name = "facility", bits = [23, 16] }]
[tag.layout]
preamble = "1111111100101010"
fields = ["id: hex(24)", "fixed(0110)", "issue: uint(3)", "lost: flag", "check: hex(8)", "fixed(00000000)"]
checks = [{ field = "check", algorithm = "xor8", over = ["id"], xor = 0x5A }]
[[tag.examples]]
hex = "FF2A 7B1234 65 07 00"
fields = { id = "7B1234", facility = "123", issue = "2", lost = "true" }
"#;

fn badge(old: &str, new: &str) -> Result<&'static TagFormat, String> {
    assert!(BADGE.contains(old));
    let loaded = compile("badge.toml", &BADGE.replace(old, new));
    Ok(&loaded.map_err(|error| error.to_string())?.tags[0])
}

#[test]
fn every_built_in_tag_has_examples_that_hold_both_ways() {
    for protocol in [Protocol::Em4100, Protocol::FdxB, Protocol::Trovan] {
        assert!(tag(protocol).is_some());
    }
    for format in tags() {
        assert!(format.example_count() > 0);
        assert_eq!(format.check_examples(), []);
    }
}

#[test]
fn the_strength_of_a_check_is_worked_out() {
    let strength = |it: &TagFormat| (it.layout.code.redundancy(), it.distance(), it.is_weak());
    let built_in = |protocol| strength(tag(protocol).unwrap());
    // A data bit, its row's parity and its column's make another valid EM4100 frame.
    assert_eq!(built_in(Protocol::Em4100), (24, 3, false));
    assert_eq!(built_in(Protocol::FdxB), (40, 4, false));
    assert_eq!(built_in(Protocol::Trovan), (25, 4, false));
    assert_eq!(strength(badge("xor8", "xor8").unwrap()), (36, 2, true));
    assert_eq!(strength(badge("xor8", "sum8").unwrap()), (36, 2, true));
    assert_eq!(
        strength(badge("xor8", "crc-8/smbus").unwrap()),
        (36, 4, false)
    );
    assert_eq!(strength(badge("checks =", "#").unwrap()), (28, 1, true));
}

#[test]
fn the_listed_errors_are_just_those_that_pass() {
    let format = tag(Protocol::Em4100).unwrap();
    let (code, valid) = (
        &format.layout.code,
        format.emit(&[4, 0, 0x19, 0x3C, 0xBE]).unwrap(),
    );
    let mut passing = Vec::new();
    for (first, &a) in code.checked.iter().enumerate() {
        for (second, &b) in code.checked.iter().enumerate().skip(first + 1) {
            for &c in &code.checked[second + 1..] {
                let mut bits = valid.clone();
                [a, b, c].iter().for_each(|&at| bits[at] ^= 1);
                passing.extend(code.holds(&bits).then(|| vec![a, b, c]));
            }
        }
    }
    assert_eq!(passing.len(), 40);
    assert_eq!(code.undetected, Some(passing));
}

#[test]
fn a_wrong_bit_is_refused_unless_no_check_covers_it() {
    for format in tags()
        .iter()
        .copied()
        .chain([badge("xor8", "sum8").unwrap()])
    {
        let valid = format.emit(&[0x12, 0x34]).unwrap();
        for at in 0..valid.len() {
            let mut bits = valid.clone();
            bits[at] ^= 1;
            let is_unchecked = format.layout.code.unchecked.contains(&at);
            assert_eq!(
                format.dissect(&bits, true).is_some(),
                is_unchecked,
                "{} at {at}",
                format.protocol
            );
        }
        assert_eq!(format.dissect(&valid[..valid.len() - 1], true), None);
    }
}

#[test]
fn fields_have_their_spans_and_unchecked_ones_need_trust() {
    let format = badge("", "").unwrap();
    let places = |trusts| {
        let fields = format.dissect(&format.examples[0].bits, trusts).unwrap();
        fields
            .iter()
            .map(|it| (it.name, it.span.bit_range()))
            .collect::<Vec<_>>()
    };
    let (id, facility, check) = (("id", 16..40), ("facility", 16..24), ("check", 48..56));
    assert_eq!(places(false), [id.clone(), facility.clone(), check.clone()]);
    assert_eq!(
        places(true),
        [id, facility, ("issue", 44..47), ("lost", 47..48), check]
    );

    // A row's parity bit belongs to its digit.
    let em4100 = tag(Protocol::Em4100).unwrap();
    let fields = em4100.dissect(&em4100.examples[0].bits, true).unwrap();
    assert_eq!(
        (fields[0].span, fields[1].span),
        (Span::bits(9, 50), Span::bits(9, 10))
    );
}

#[test]
fn an_example_that_does_not_hold_is_named() {
    let result = |old, new| badge(old, new).unwrap().check_examples();
    assert_eq!(result("", ""), []);
    for (old, new, complaint) in [
        ("65 07", "65 06", "differ from its own at bit 55"),
        (
            r#""123""#,
            r#""124""#,
            "its bits give `facility` as 123, not 124",
        ),
        (
            r#"issue = "2""#,
            r#"issue = "8""#,
            "`issue` takes a number below 8, but got `8`",
        ),
    ] {
        let (line, message) = result(old, new).remove(0);
        assert!(line == 11 && message.contains(complaint), "{message}");
    }
}

#[test]
fn a_mistake_is_named_with_its_line() {
    let bare = "preamble = \"1111111100101010\"\nfields = [\"id: hex(24)\", \"fixed(0110)\"";
    for (old, new, complaint) in [
        (
            r#""badge""#,
            r#""em4100""#,
            "line 3: tagwire has the name `em4100` built in",
        ),
        (
            r#""badge""#,
            r#""tiris-rw""#,
            "line 3: tagwire has the name",
        ),
        (
            "manchester",
            "manchster",
            "line 4: there is no modulation `manchster`; did you mean `manchester`?",
        ),
        (
            "manchester",
            "fsk2a",
            "line 4: a tag in fsk2a cannot be described",
        ),
        ("[32]", "[]", "line 5: expected 1 to 8 clocks"),
        ("[32]", "[4000000000]", "each from 16 to 128"),
        ("[23, 16]", "[24, 16]", "line 6: the field has 24 bits"),
        (
            r#"name = "facility""#,
            r#"name = "clock""#,
            "its frames have a field `clock` already",
        ),
        (
            "preamble",
            "preambel",
            "line 8: there is no key `preambel`; did you mean `preamble`?",
        ),
        ("00101010", "00102010", "line 8: expected 0s and 1s"),
        (
            "hex(24)",
            "hex(0)",
            "line 9: expected `hex(BITS)`, with 1 to 256 bits",
        ),
        (
            "hex(24)",
            "hex(248)",
            "line 9: a frame has 1 to 256 bits, but this one has 272",
        ),
        ("id: hex", "id: uint", "line 9: `id` is `hex` or `iso11784`"),
        (
            "lost: flag",
            "issue: flag",
            "line 9: its frames have a field `issue` already",
        ),
        (
            "hex(24)",
            "hex(20)",
            "line 10: a checksum covers whole bytes",
        ),
        (
            "xor8",
            "crc-16/kermit",
            "line 10: `check` has 8 bits, and the checksum 16",
        ),
        (
            r#"["id"]"#,
            r#"["id", "check"]"#,
            "line 10: a checksum needs a field of its own",
        ),
        (
            r#"["id"]"#,
            r#"["ids"]"#,
            "line 10: there is no field `ids`",
        ),
        (
            "checks =",
            "rows = { bits = 5 }\nchecks =",
            "line 10: the fields' 48 bits do not make whole rows of 5",
        ),
        (
            "checks =",
            "rows = { bits = 0 }\nchecks =",
            "whole rows of 0",
        ),
        (
            " 00\"",
            "\"",
            "line 11: this example has 56 bits, and the layout 64",
        ),
    ] {
        let message = badge(old, new).unwrap_err();
        assert!(
            message.starts_with("badge.toml, line") && message.contains(complaint),
            "{message}"
        );
    }
    let few = BADGE
        .replace(bare, "fields = [\"id: hex(24)\"")
        .replace("00000000", "0000");
    let message = compile("badge.toml", &few).unwrap_err().message;
    assert!(
        message.starts_with("only 12 of its bits are fixed or checks"),
        "{message}"
    );
}

#[test]
fn a_loaded_tag_is_a_kind_and_cannot_be_replaced() {
    let text = BADGE.replace("badge", "loaded-badge");
    assert_eq!(
        "loaded-badge:7B1234".parse::<TagId>(),
        Err(TagIdError::Kind)
    );
    load("a.toml", &text).unwrap();
    load("b.toml", &text).unwrap();
    assert_eq!(tags().iter().filter(|it| it.text == text).count(), 1);
    let id: TagId = "loaded-badge:7b1234".parse().unwrap();
    assert_eq!(id.to_string(), "loaded-badge:7B1234");
    assert!(load("c.toml", &text.replace("[32]", "[64]")).is_err());
}

#[test]
fn an_id_may_be_written_in_several_ways() {
    for (text, shown) in [
        ("EM4100:04-00-19-3c-BE", "em4100:0400193CBE"),
        ("fdx-b:999 000000000042", "fdx-b:999000000000042"),
        ("trovan:FFFFFFFFFF", "trovan:FFFFFFFFFF"),
        ("t55xx:12345678", "t55xx:12345678"),
        ("t55xx:12345678_9ABCDEF0", "t55xx:123456789ABCDEF0"),
    ] {
        assert_eq!(text.parse::<TagId>().unwrap().to_string(), shown);
    }
    let error = |text: &str| text.parse::<TagId>().unwrap_err().to_string();
    assert_eq!(error("em4100:04"), "expected em4100: and 10 hex digits");
    assert_eq!(
        error("trovan"),
        "expected trovan: and 10 hex digits, up to 7FFFFFFFFF"
    );
    assert!(error("fdx-b:999274877906944").starts_with("expected fdx-b: and 15 decimal digits"));
    assert!(error("em4:04").starts_with("expected KIND:ID"));
}
