//! The language of scripts, and captures written in it. `tests/e2e/scripts.rs` plays them.

use tagwire_core::text::hex;
use tagwire_host::risk;
use tagwire_pipeline::Options;
use tagwire_replay::Playback;
use tagwire_replay::script::{Script, ScriptError};
use tagwire_spec::Risk;

use crate::support::{POLL, RESET, exchange, frames, page, tag_read};

const HEAD: &str = "tagwire script 1\nprotocol rmxx1\n---\n";

fn convert_as(protocol: &str, capture: &str) -> String {
    let mut options = Options::default();
    options.host.protocol = tagwire_core::Protocol::from_name(protocol);
    let host = options.host;
    let text = Playback::read(frames(capture, options), host)
        .unwrap()
        .to_script()
        .text;
    assert!(
        Script::parse(&text).is_ok(),
        "{:?} in:\n{text}",
        Script::parse(&text).err()
    );
    text
}

fn convert(capture: &str) -> String {
    convert_as("rmxx1", capture).replace(HEAD, "")
}

fn mistake(text: &str) -> String {
    Script::parse(text).err().expect(text).to_string()
}

#[test]
fn a_mistake_is_named_with_its_line() {
    for (body, expected) in [
        (
            "hots get_snr",
            "line 4: no line starts with `hots`; did you mean `host`?",
        ),
        (
            "\n# why\nhost get_srn",
            "line 6: rmxx1 has no command `get_srn`; did you mean `get_snr`?",
        ),
        ("host ht2_read_page", "line 4: `page` is missing"),
        (
            "host ht2_read_page pgae=1",
            "has no field `pgae`; did you mean `page`?",
        ),
        (
            "host ht2_read_page page=256",
            "`page` must be a number up to 255",
        ),
        ("host ht2_read_page page=1 page=2", "`page` is given twice"),
        ("host ht2_read_page page = 1", "expected FIELD=VALUE"),
        ("host get_snr page=1", "get_snr has no `page`"),
        ("host get_snr after 5", "`after` takes a time with its unit"),
        ("host get_snr fault drop", "only a frame of the reader's"),
        (
            "host get_snr raw=02686A",
            "the bytes read as `host hf_reset`",
        ),
        ("host get_snr raw=024700", "the frame would be damaged"),
        ("host get_snr raw=02474502686A", "not one whole frame"),
        ("host ht2_read_page page=2 raw=03820180", "`raw` disagrees"),
        (
            "host unknown page=1 raw=00",
            "only the bytes of this frame count",
        ),
        ("reader get_snr status=-3", "needs `host get_snr` above it"),
        (
            "host get_snr\nreader hf_reset",
            "line 5: this is a reply to hf_reset",
        ),
        (
            "host get_snr\nreader get_snr status=-3 id=12345678",
            "get_snr has no `id`",
        ),
        (
            "host get_snr\nreader get_snr id=123456 more=false",
            "`id` must be 8 hex digits",
        ),
        (
            "host select_snr id=$a\nhost select_snr id=$b",
            "line 5: `$b` occurs only here",
        ),
        ("host select_snr id=\"12", "a quote is not closed"),
        ("repeat 3\nhost get_snr", "line 4: this block has no `end`"),
        ("repeat 0\nhost get_snr\nend", "N of 1 or more"),
        ("repeat 2\nany order", "line 5: blocks do not nest"),
        ("any order\nend", "the block is empty"),
        ("host get_snr\nend", "line 5: no block is open"),
        ("anytime\nhost get_snr\nend", "nothing would be tested"),
    ] {
        let said = mistake(&format!("{HEAD}{body}\n"));
        assert!(said.contains(expected), "{body:?} gives {said:?}");
    }
    for (text, expected) in [
        ("", "line 1: a script starts with `tagwire script 1`"),
        (
            "tagwire script 1\n---\nhost get_snr",
            "`protocol` is missing",
        ),
        (
            "tagwire script 1\nprotocol rmx1\n---",
            "line 2: there is no protocol `rmx1`",
        ),
        (
            "tagwire script 1\nprotocol rmxx1\nhost get_snr",
            "line 3: expected `---`",
        ),
        (
            "tagwire script 1\nprotocol scotty\nhost-end 41\n---",
            "line 3: `host-end` must be one of",
        ),
    ] {
        assert!(
            mistake(text).contains(expected),
            "{text:?} gives {:?}",
            mistake(text)
        );
    }
    assert!(matches!(
        Script::parse("tagwire script 2\nnew"),
        Err(ScriptError::Newer(2))
    ));
}

#[test]
fn a_mistake_shows_no_secret_and_no_control_code() {
    for line in [
        "host key_init_mode password=C3A5E1D7FF",
        "host key_init_mode C3A5E1D7",
        "host \x1b[2J",
    ] {
        let said = mistake(&format!("{HEAD}{line}\n"));
        assert!(!said.contains("C3A5") && !said.contains('\x1b'), "{said}");
    }
}

#[test]
fn no_edit_of_a_script_panics() {
    let mut random = fastrand::Rng::with_seed(1);
    let samples = [
        include_str!("../samples/version-1.script"),
        include_str!("../samples/version-1-lines.script"),
    ];
    let pieces = [
        "\"",
        "*",
        "$",
        "(",
        ")",
        "=",
        "\\x",
        "é",
        " ",
        "\n",
        "9999999999",
        "end\n",
        "",
    ];
    let mut valid = 0;
    for _ in 0..400 {
        let mut text = samples[random.usize(..2)].to_owned();
        let start = random.usize(..text.len() - 3);
        text.replace_range(
            start..start + random.usize(..3),
            pieces[random.usize(..pieces.len())],
        );
        valid += usize::from(Script::parse(&text).map(Playback::from).is_ok());
    }
    assert!((20..380).contains(&valid), "{valid}");
}

#[test]
fn a_cycle_of_several_commands_and_nodes_is_folded_and_a_write_is_not() {
    let open = exchange(&[0x4F, 1], &[0]);
    let capture =
        [POLL, RESET].concat().repeat(40) + POLL + &tag_read(0x12345678) + &open.repeat(3);
    let text = convert(&capture);
    let lines: Vec<&str> = text.lines().filter(|it| !it.contains("reader")).collect();
    assert_eq!(
        lines[..6],
        [
            "host get_snr",
            "repeat about 3  # 40 rounds in the capture",
            "  host hf_reset",
            "  host get_snr",
            "end",
            "host get_snr",
        ]
    );
    assert_eq!(text.matches("\nhost set_output").count(), 3, "{text}");

    let bus = "> 01 03 00 63 00 01 74 14\n< 01 03 02 02 01 78 E4\n\
        > F7 03 40 82 00 02 65 75\n< F7 03 04 00 00 00 03 2C 3D\n";
    let text = convert_as("modbus-rtu", &bus.repeat(50));
    assert!(
        text.contains("50 rounds") && text.contains("node=247"),
        "{text}"
    );
    assert_eq!(text.lines().count(), 9, "{text}");
}

#[test]
fn a_pause_before_the_polling_is_kept() {
    let poll = |at: f64| format!("{at:.3} > 024745\n{:.3} < 02FDFF\n", at + 0.02);
    let polls: String = (0..9).map(|it| poll(2.0 + f64::from(it) * 0.1)).collect();
    let text = convert(&format!("0.000 > 02686A\n0.010 < 020002\n{polls}"));
    assert!(text.contains("\nhost get_snr after 1.99s\n"), "{text}");
    assert!(
        text.contains("\n  host get_snr after 80ms\n    reader get_snr status=-3 after 20ms"),
        "{text}"
    );
}

#[test]
fn secrets_are_left_out_and_their_harmless_part_is_kept() {
    let damaged = "> 03 82 01 80\n< 06 00 C3 A5 E1 D7 00\n";
    let text = convert(&(page(1, 0xC3A5E1D7) + &page(3, 0x06C3A5E1) + damaged));
    assert!(!text.contains("C3A5") && !text.contains("A5E1"), "{text}");
    assert!(
        text.contains("data=********\n") && text.contains("data=********(06"),
        "{text}"
    );
}

#[test]
fn the_examples_of_every_description_convert_and_most_need_no_raw_bytes() {
    for reader in tagwire_spec::readers() {
        let examples = reader.commands.iter().flat_map(|it| it.examples);
        let scripts = examples.map(|example| {
            let sides = [('>', example.request), ('<', example.reply)].into_iter();
            let lines = sides.filter(|it| !it.1.is_empty());
            let capture: String = lines
                .map(|(side, bytes)| format!("{side} {}\n", hex(bytes)))
                .collect();
            convert_as(reader.protocol.name(), &capture)
        });
        let (raw, built): (Vec<String>, Vec<String>) = scripts.partition(|it| it.contains("raw="));
        assert!(raw.len() < built.len(), "{}", raw.concat());
    }
}

#[test]
fn the_write_guard_sees_raw_bytes_and_values_that_are_not_known_yet() {
    let worst = |body: &str| {
        let playback = Playback::from(Script::parse(&format!("{HEAD}{body}\n")).unwrap());
        playback.hazards().iter().map(risk).max()
    };
    assert_eq!(worst("host get_snr"), None);
    assert_eq!(
        worst("host ht2_write_page page=4 data=00000000"),
        Some(Risk::Write)
    );
    assert_eq!(
        worst("host unframed raw=FF078403C600000046"),
        Some(Risk::Irreversible)
    );
    let recalled = "host ht2_read_page page=$it(4)\nhost ht2_write_page page=$it data=00000000";
    assert_eq!(worst(recalled), Some(Risk::Irreversible));
}
