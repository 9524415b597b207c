//! A description with a mistake is refused, with the mistake's line and what may have been meant.

#![allow(clippy::unwrap_used)]

use tagwire_spec::{MOST_BYTES, compile, load, reader_named};

/// This file is never edited: every later release must read it.
const VERSION_1: &str = include_str!("samples/version-1.toml");

fn error(text: &str) -> String {
    compile("acme.toml", text).unwrap_err().to_string()
}

#[test]
fn version_1_loads_however_it_is_saved() {
    let saved = [
        VERSION_1.to_owned(),
        VERSION_1.replace('\n', "\r\n"),
        VERSION_1.replace('\n', "\r"),
        format!("\u{FEFF}{VERSION_1}"),
    ];
    for text in saved {
        let reader = compile("acme.toml", &text).unwrap().reader.unwrap();
        let request = reader.emit_request(reader.command("read_id").unwrap(), &[], None);
        assert_eq!(request.unwrap()[..], [0xAA, 0x01, 0x10, 0x11]);
    }
}

#[test]
fn each_mistake_is_named_with_its_line() {
    let mistakes = [
        (
            "xor8",
            "xor",
            "line 9: there is no checksum `xor`; did you mean `xor8`?",
        ),
        (
            "opcode = 0x20",
            "opcde = 0x20",
            "line 27: there is no key `opcde`; did you mean `opcode`?",
        ),
        (
            "bytes(5)",
            "byte(5)",
            "line 19: there is no type `byte`; did you mean `bytes`?",
        ),
        (
            "bytes(5)",
            "bytes(99999)",
            "line 19: expected a size from 1 to 2048",
        ),
        (
            "tenths: u8",
            "tenths: u16",
            "line 28: `u16` needs a byte order",
        ),
        (
            "\"identify\"",
            "\"identity\"",
            "line 21: there is no action `identity`; did you mean `identify`?",
        ),
        (
            "em4100",
            "em410",
            "line 22: there is no tag family `em410`; did you mean `em4100`?",
        ),
        (
            "risk = \"write\"",
            "",
            "line 25: this table needs the key `risk`",
        ),
        (
            "opcode = 0x20",
            "opcode = 0x120",
            "line 27: expected an opcode up to 255",
        ),
        (
            "0x20\nrequest = [\"tenths: u8\"]",
            "0x10",
            "line 26: no request tells this command from `read_id`",
        ),
        (
            "\"acme\"",
            "\"rmxx1\"",
            "line 2: tagwire has the name `rmxx1` built in",
        ),
        (
            "\"acme\"",
            "\"hitag2\"",
            "line 2: tagwire has the name `hitag2` built in",
        ),
        ("\"open_gate\"", "\"<b>\"", "line 26: expected a name"),
        (
            "\"open_gate\"",
            "\"echo\"",
            "line 26: tagwire gives the name `echo` to other frames",
        ),
        (
            "\"no tag\"",
            "\"\\u001B[2J\"",
            "line 13: expected one line of up to 400 characters, without control codes",
        ),
        (
            "\"length: u8\", \"opcode: u8\"",
            "\"opcode: u8\"",
            "line 6: framing of the kind `length` needs the part `length`",
        ),
        (
            "format = 1",
            "format = 2\nlater = true",
            "line 1: this tagwire reads descriptions of format 1",
        ),
    ];
    for (right, wrong, expected) in mistakes {
        let message = error(&VERSION_1.replace(right, wrong));
        assert!(
            message.starts_with(&format!("acme.toml, {expected}")),
            "{wrong}: {message}"
        );
    }
}

#[test]
fn size_and_depth_have_limits() {
    assert!(error(&format!("{VERSION_1}#{}", "x".repeat(MOST_BYTES))).contains("at most"));
    assert!(error(&format!("format = 1\ntitle = {}", "[".repeat(100_000))).contains("line 2"));
    let mut base = "rmxx1".to_owned();
    let extend = |name: &str, base: &str| {
        load(
            name,
            &format!("format = 1\nname = \"{name}\"\nextends = \"{base}\""),
        )
    };
    for depth in 1..4 {
        base = extend(&format!("deep{depth}"), &base)
            .unwrap()
            .reader
            .unwrap()
            .protocol
            .to_string();
    }
    assert!(
        extend("deep4", &base)
            .unwrap_err()
            .message
            .contains("at most 4")
    );
}

#[test]
fn an_extension_cannot_lower_a_risk() {
    let extension =
        |rest: &str| format!("format = 1\nname = \"acme\"\nextends = \"rmxx1\"\n{rest}");
    let command = |name: &str, rest: &str| format!("[[command]]\nname = \"{name}\"\n{rest}\n");
    let output = "opcode = 0x4F\nrequest = [\"x: u8\"]\nrisk = \"read\"";
    let page = "opcode = 0x84\nrequest = [\"page: u8\", \"data: bytes(4)\"]\nrisk = \"write\"";
    let lowering = [
        command("set_output", output),
        format!("[keeps]\nget_snr = \"1\"\n{}", command("harmless", output)),
        // Without its memory map, a write of lock bits would pass for a plain one.
        command("ht2_write_page", page),
    ];
    for rest in lowering {
        assert!(error(&extension(&rest)).contains("cannot lower"), "{rest}");
    }
    let kept = command(
        "ht2_write_page",
        &format!("{page}\ngroup = \"hitag2\"\naction = \"write\""),
    );
    assert!(compile("acme.toml", &extension(&kept)).is_ok());
}

#[test]
fn a_name_has_one_description() {
    let text = VERSION_1.replace("acme", "twice");
    let first = load("a.toml", &text).unwrap().reader.unwrap();
    assert!(std::ptr::eq(
        load("b.toml", &text).unwrap().reader.unwrap(),
        first
    ));
    assert!(
        load("c.toml", &text.replace("0x20", "0x21"))
            .unwrap_err()
            .message
            .contains("loaded already")
    );
    assert!(std::ptr::eq(reader_named("twice").unwrap(), first));
}
