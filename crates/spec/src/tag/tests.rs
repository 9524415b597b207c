use tagwire_core::{Protocol, Span};

use super::TagFormat;
use crate::{TagId, TagIdError, cards, compile, load, tag, tags};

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
    let formats = || tags().iter().chain(cards());
    assert!(formats().all(|format| format.example_count() > 0));
    let failures = formats().map(|format| (format.protocol, format.check_examples()));
    assert_eq!(
        failures.filter(|it| !it.1.is_empty()).collect::<Vec<_>>(),
        []
    );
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
        ("manchester", "fsk", "line 4: say which FSK it is"),
        (
            "manchester",
            "fsk2a",
            "line 5: expected 1 to 8 clocks, each from 40 to 64",
        ),
        (
            r#"["id"]"#,
            r#"["id[8..24]"]"#,
            "line 10: `id` has bits 0 to 23, but no `24`",
        ),
        (
            r#"= "check""#,
            r#"= "frame[0..7]""#,
            "line 10: a checksum needs a field of its own",
        ),
        (
            "id_bits =",
            "values = [{ name = 'a', text = '{id:X2}' }] #",
            "line 6: expected a number as",
        ),
        (
            "id_bits =",
            "values = [{ name = 'a', bits = 'frame' }] #",
            "line 6: expected 1 to 63 bits, but these are 64",
        ),
        (
            "id_bits =",
            "wiegand = { bits = 'id' } #",
            "its frames have a field `id` already",
        ),
        (
            "id_bits =",
            "hook = 'century' #",
            "line 6: this hook needs a field `year`",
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

fn card(name: &str) -> &'static TagFormat {
    let found = cards().iter().find(|it| it.protocol.name() == name);
    found.unwrap()
}

/// The fields of a one-line summary.
fn summary(format: &TagFormat, bits: &[u8]) -> Option<String> {
    let fields = format
        .dissect(bits, true)?
        .into_iter()
        .filter(|it| !it.detail);
    let fields: Vec<_> = fields
        .map(|it| format!("{}={}", it.name, it.value))
        .collect();
    Some(fields.join(" "))
}

#[test]
fn a_card_is_read_and_never_made() {
    for format in cards() {
        let name = format.protocol.name();
        assert!(format.is_card && format.emit(&[1]).is_none(), "{name}");
        if format.protocol != Protocol::Em4100 {
            assert_eq!(
                format!("{name}:01").parse::<TagId>(),
                Err(TagIdError::ReadOnly(name))
            );
            assert!(crate::tag_kinds().iter().all(|kind| kind.0 != name));
        }
    }
}

#[test]
fn no_flipped_bit_gives_a_card_with_a_check_another_id() {
    let id = |format: &TagFormat, bits: &[u8]| {
        let fields = format.dissect(bits, true)?;
        Some(fields.into_iter().find(|it| it.name == "id")?.value)
    };
    for format in cards().iter().filter(|it| it.distance() > 1) {
        for valid in format.example_frames() {
            for at in 0..valid.len() {
                let mut bits = valid.to_vec();
                bits[at] ^= 1;
                let read = id(format, &bits);
                assert!(
                    read.is_none() || read == id(format, valid),
                    "{} at {at}",
                    format.protocol
                );
            }
        }
    }
}

#[test]
fn a_word_whose_parity_fails_has_no_id_and_one_of_a_few_bits_is_no_card() {
    let hid = card("hid-prox");
    let read = |data: u64| summary(hid, &hid.layout.emit(&[("data", &data.to_be_bytes())])?);
    let start_bit = 1 << 26;
    assert_eq!(
        read(start_bit | 0x2E2_2B11).unwrap(),
        "id=2E22B11 bit_count=26 card_format=h10301 facility=113 card_number=5512"
    );
    assert_eq!(
        read(start_bit | 0x2E2_2B10).unwrap(),
        "unverified_id=2E22B10 bit_count=26"
    );
    assert_eq!(read(1 << 28 | 5).unwrap(), "id=0000005 bit_count=28");
    assert_eq!([read(0), read(0x1FF)], [None, None]);
}

#[test]
fn a_hook_refuses_what_fails_its_check() {
    let (nexwatch, nedap) = (card("nexwatch"), card("nedap"));
    let mut bits = nexwatch.examples[0].bits.clone();
    bits[83] ^= 1;
    assert!(nexwatch.layout.code.is_valid(&bits) && nexwatch.dissect(&bits, true).is_none());
    // A nibble of 3 stands for no digit.
    let read = |last: u8| summary(nedap, &nedap.layout.emit(&[("data", &[last])])?);
    assert!(read(2).is_some() && read(3).is_none());
}

#[test]
fn an_animals_tag_names_its_country_and_may_hold_a_temperature() {
    let format = tag(Protocol::FdxB).unwrap();
    let read = |code: u64, extension: u32, name: &str| {
        let values = [
            ("id", &code.to_be_bytes()[..]),
            ("extension", &extension.to_be_bytes()),
        ];
        let fields = format.dissect(&format.layout.emit(&values)?, true)?;
        Some(fields.iter().find(|it| it.name == name)?.value.to_string())
    };
    let code = |id| crate::iso11784::from_id(id).unwrap();
    let (german, makers) = (code("276098100123456"), code("985098100123456"));
    assert_eq!(read(german, 0, "country_name").unwrap(), "Germany");
    assert_eq!(read(makers, 0, "country_name"), None);
    assert_eq!(read(german, 0, "rudi").unwrap(), "false");
    assert_eq!(read(german | 1 << 49, 0, "rudi").unwrap(), "true");
    assert_eq!(read(makers, 0x16A, "probable_celsius").unwrap(), "35.1");
    assert_eq!(read(makers, 0x16A, "probable_fahrenheit").unwrap(), "95.2");
    for other in [0, 0x06A, 0x36A, 0x100, 0x80_0000] {
        assert_eq!(read(makers, other, "probable_celsius"), None);
    }
}

#[test]
fn a_sites_wiegand_format_is_read_on_the_air_and_on_the_wire() {
    let text = "format = 1\n[[wiegand]]\nname = 'site'\nlayout = 'FFFFFFFFFCCCCCCCCCCCCCCCCCCCP'\n\
                parity = ['OOOOOOOOOOOOOOOOOOOOOOOOOOOOO']";
    load("a.toml", text).unwrap();
    load("b.toml", text).unwrap();
    assert!(load("c.toml", &text.replace('O', "E")).is_err());
    let (hid, word) = (card("hid-prox"), 5 << 20 | 7 << 1);
    let frame = hid
        .layout
        .emit(&[("data", &u64::to_be_bytes(1 << 29 | word))]);
    assert_eq!(
        summary(hid, &frame.unwrap()).unwrap(),
        "id=0050000E bit_count=29 card_format=site facility=5 card_number=7"
    );
    let bits: Vec<u8> = (0..29).rev().map(|at| (word >> at & 1) as u8).collect();
    let fields = crate::wiegand::Word::new(&bits).fields(0);
    assert_eq!(fields[2].value.to_string(), "site");
}
