//! The Lua dissector and the capture interface, in a real tshark.
#![cfg(target_os = "linux")]

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;
use tagwire_core::text::hex;

use crate::support::{Ran, Sandbox, column, plug, repository, shared, wait_until};

/// A tshark that knows only the sandbox's settings and plugins.
fn tshark(sandbox: &Sandbox) -> Command {
    let mut command = Command::new("tshark");
    command
        .current_dir(sandbox.path(""))
        .env("HOME", sandbox.path(""))
        .env_remove("XDG_CONFIG_HOME");
    command
}

/// A row of tab-separated `fields` for each frame of `capture`.
fn dissect(sandbox: &Sandbox, capture: &Path, options: &[&str], fields: &[&str]) -> Vec<String> {
    sandbox.write(
        "tagwire.lua",
        sandbox.run(&["wireshark", "--print"]).exits(0).stdout,
    );
    sandbox
        .run(&[
            "convert",
            capture.to_str().unwrap(),
            "frames.pcapng",
            "--frames",
            "--force",
        ])
        .exits(0);
    let mut command = tshark(sandbox);
    command.args([
        "-X",
        "lua_script:tagwire.lua",
        "-r",
        "frames.pcapng",
        "-Y",
        "tagwire || _ws.lua.error",
        "-T",
        "fields",
    ]);
    command
        .args(options)
        .args(fields.iter().flat_map(|field| ["-e", field]));
    Ran::from(command.output().unwrap())
        .exits(0)
        .stdout
        .lines()
        .map(str::to_owned)
        .collect()
}

/// Compares the names and statuses, and the fields called `names`.
#[track_caller]
fn assert_agrees(sandbox: &Sandbox, capture: &Path, frames: &[Value], names: &[&str]) {
    let pointers = ["/name".to_owned(), "/status".to_owned()]
        .into_iter()
        .chain(names.iter().map(|name| format!("/fields/{name}")));
    let columns: Vec<_> = pointers.map(|pointer| column(frames, &pointer)).collect();
    let as_tshark = |cell: &String| match &cell[..] {
        "-" => String::new(),
        "true" | "false" => u8::from(cell == "true").to_string(),
        _ => cell.clone(),
    };
    let ours = (0..frames.len()).map(|row| {
        columns
            .iter()
            .map(|cells| as_tshark(&cells[row]))
            .chain([String::new()])
            .collect::<Vec<_>>()
            .join("\t")
    });
    let fields: Vec<String> = ["name", "status"]
        .iter()
        .chain(names)
        .map(|name| format!("tagwire.{name}"))
        .chain(["_ws.lua.error".into()])
        .collect();
    let fields: Vec<&str> = fields.iter().map(String::as_str).collect();
    let theirs = dissect(
        sandbox,
        capture,
        &["-o", "tagwire.show_secrets:TRUE"],
        &fields,
    );
    for (row, (theirs, ours)) in theirs.iter().zip(ours).enumerate() {
        assert_eq!(
            theirs.replace("True", "1").replace("False", "0"),
            ours,
            "row {} of {}",
            row + 1,
            capture.display()
        );
    }
    assert_eq!(theirs.len(), frames.len(), "{}", capture.display());
}

#[test]
#[ignore = "needs tshark"]
fn names_and_statuses_equal_ours_for_every_serial_capture() {
    let (sandbox, mut compared) = (Sandbox::new(), 0);
    for path in fs::read_dir(repository("captures"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        if path
            .extension()
            .is_some_and(|extension| extension == "txt" || extension == "pcapng")
        {
            let mut frames = sandbox.decode(&[path.to_str().unwrap()]);
            // A dissector sees one packet at a time, and so not that the capture ends in this line.
            if let Some(last) = frames.last_mut()
                && (last["protocol"] == "scotty" && last["from"] == "host")
                && last["findings"][0]["code"] == "truncated"
            {
                last["name"] = "aborted".into();
            }
            assert_agrees(&sandbox, &path, &frames, &[]);
            compared += 1;
        }
    }
    assert!(compared > 0);
}

fn shared_rows(name: &str) -> Vec<Vec<String>> {
    let table = fs::read_to_string(shared(name)).unwrap();
    table
        .lines()
        .skip(1)
        .map(|row| row.split('\t').map(str::to_owned).collect())
        .collect()
}

/// Compares every field too, but for those that tagwire works out beyond the tables.
fn assert_fields_agree(text: &str) {
    let sandbox = Sandbox::new();
    let path = sandbox.write("all.txt", text);
    let frames = sandbox.decode(&["all.txt", "--show-secrets"]);
    let worked_out = [
        "zero_us",
        "one_us",
        "gap_us",
        "unverified_id",
        "id",
        "country",
        "animal",
    ];
    let keys = frames
        .iter()
        .flat_map(|frame| frame["fields"].as_object().unwrap().keys());
    let names: BTreeSet<&str> = keys
        .map(String::as_str)
        .filter(|name| !worked_out.contains(name))
        .collect();
    assert_agrees(&sandbox, &path, &frames, &Vec::from_iter(names));
}

#[test]
#[ignore = "needs tshark and ../shared"]
fn the_fields_of_every_example_frame_equal_ours() {
    for dialect in ["rmxx1", "vegas"] {
        let mut rows = shared_rows("facts/commands.tsv");
        rows.retain(|row| row[0] == dialect && row[2] != "ki_reset");
        rows.sort_by_key(|row| row[2] != "read_all_snr_a");
        let exchange = |row: &Vec<String>| {
            format!("> {}\n< {}\n", row[4], row[5].replace(' ', "\n< "))
                .replace("< \n", "< 020002\n")
        };
        assert_fields_agree(&rows.iter().map(exchange).collect::<String>());
    }
    let line = |row: &Vec<String>| format!("> 40{}0D\n< 2D20310D\n", hex(row[1].as_bytes()));
    assert_fields_agree(
        &shared_rows("facts/scotty-commands.tsv")
            .iter()
            .filter(|row| !row[1].is_empty())
            .map(line)
            .collect::<String>(),
    );
}

#[test]
#[ignore = "needs tshark"]
fn fields_filter_secrets_are_hidden_and_faults_are_expert_info() {
    let sandbox = Sandbox::new();
    let capture = sandbox.write("c.txt", "1 > 024745\n2 > 024745\n2.1 < 070078563412000F\n3 > 03820180\n3.1 < 0600C3A5E1D756\n4 > 024745\n4.1 < 02FD00\n");
    let rows = dissect(
        &sandbox,
        &capture,
        &["-2"],
        &[
            "tagwire.id",
            "tagwire.data",
            "tagwire.request",
            "_ws.expert.message",
        ],
    );
    let shown: Vec<&str> = rows.iter().map(|row| row.trim()).collect();
    let expected = [
        "No reply came before the next request",
        "",
        "12345678\t\t2",
        "",
        "********\t4",
        "",
        "6\tThese bytes are no valid frame",
    ];
    assert_eq!(shown, expected);

    let capture = sandbox.write("c.txt", typed(&["@rz", "+ 6DB0840800F80001"]));
    assert_eq!(
        dissect(&sandbox, &capture, &[], &["tagwire.id"]),
        ["", "124000270601654"]
    );
}

/// A capture of these lines, of which those that start with `@` are the host's.
fn typed(lines: &[&str]) -> String {
    let row = |line: &&str| {
        let arrow = if line.starts_with('@') { '>' } else { '<' };
        format!("{arrow} {}0D\n", hex(line.as_bytes()))
    };
    lines.iter().map(row).collect()
}

#[test]
#[ignore = "needs tshark"]
fn what_may_be_a_secret_is_masked_as_in_the_program() {
    let sandbox = Sandbox::new();
    let shown = |capture: &str| {
        let path = sandbox.write("c.txt", capture);
        let fields = ["tagwire.data", "tagwire.id", "_ws.col.Info"];
        dissect(&sandbox, &path, &[], &fields).concat()
    };
    let read_page_4 = "> 03820485\n< 0600C3A5E1D756\n";
    assert!(shown(read_page_4).contains("C3A5E1D7"));
    assert!(shown(&typed(&["@qy 6 0xC3A5E1D7", "+"])).contains("C3A5E1D7"));
    for (case, capture) in [
        ("page 9 is page 1", "> 03820988\n< 0600C3A5E1D756\n".into()),
        ("a late reply", format!("> 03820180\n{read_page_4}")),
        ("an orphan", "< 0600C3A5E1D756\n".into()),
        (
            "a damaged request",
            "> 024745\n> 03820480\n< 0600C3A5E1D756\n".into(),
        ),
        ("the other mode's checksum", "> 078404C3A5E1D7AF\n".into()),
        ("word 7 of page 1", typed(&["@qy 7 0xC3A5E1D7", "+"])),
        ("word 15 is word 7", typed(&["@qw 15 0xC3A5E1D7", "+"])),
        ("an address above 255", typed(&["@qr 263", "+ C3A5E1D7"])),
        ("a word of a stream", typed(&["@qx 6", "+ C3A5E1D7"])),
        ("no tag is selected", typed(&["@vr 5", "+ C3A5E1D7"])),
    ] {
        let shown = shown(&capture);
        assert!(
            !shown.is_empty() && !shown.contains("C3A5E1D7"),
            "{case}: {shown}"
        );
    }
}

#[test]
#[ignore = "needs tshark"]
fn a_configuration_page_has_the_bits_of_its_own_chip() {
    let sandbox = Sandbox::new();
    let select = "> 0653785634125D\n";
    let text = format!("{select}< 0600CA0000AA66\n{select}< 0600FF370000CE\n");
    let capture = sandbox.write("c.txt", text);
    let fields = ["tagwire.memory", "tagwire.keys_writable"];
    let rows = dissect(&sandbox, &capture, &[], &fields);
    assert_eq!(rows[1], "2048_bits\t");
    assert_eq!(rows[3].replace("True", "1"), "\t1");
}

/// Markers, escapes, a CRC-16, addresses, a repeated opcode, a success that is not 0, and awkward text.
const ACME: &str = r#"
format = 1
name = "acme"

[line]
addresses = [1, 126]

[framing]
kind = "delimited"
request = ["start: 7E", "address: u8", "opcode: u8", "data", "checksum", "end: 7F"]
reply = ["start: 7E", "address: u8", "opcode: u8", "status: u8", "data", "checksum", "end: 7F"]
escapes = { 7E = "7D 5E", 7F = "7D 5F", 7D = "7D 5D" }
checksum = { algorithm = "crc-16/modbus", little_endian = true }

[status]
0 = { text = 'a "quote", a \ and ]] -- %s é', class = "no-tag" }
0x55 = { text = "ok", class = "ok" }

[[command]]
name = "poll"
opcode = 0x10
reply = ["id: bytes(5)", "level: i8"]
risk = "read"

[[command]]
name = "set_key"
opcode = 0x11
request = ["name: u16le", "key: key"]
risk = "write"

[[report]]
name = "door"
opcode = 0x20
reply = ["open: flag"]

[type]
key = { base = "bytes(4)", secret = true }
"#;

/// A line of a capture, with an `acme` frame around `body`.
fn acme_frame(arrow: char, body: &[u8]) -> String {
    let crc = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS).checksum(body);
    let escape = |byte: &u8| match byte {
        0x7D..=0x7F => hex(&[0x7D, byte ^ 0x20]),
        _ => hex(&[*byte]),
    };
    let escaped: String = body.iter().chain(&crc.to_le_bytes()).map(escape).collect();
    format!("{arrow} 7E{escaped}7F\n")
}

#[test]
#[ignore = "needs tshark"]
fn a_users_description_is_dissected_as_in_the_program() {
    let sandbox = Sandbox::new();
    sandbox.write(".config/tagwire/protocols/acme.toml", ACME);
    let (poll, tag) = (
        acme_frame('>', b"\x7E\x10"),
        b"\x7E\x10\x55\x01\x7D\x7E\x7F\x02\xFB",
    );
    let text = [
        &poll[..],
        &acme_frame('<', tag),
        &poll,
        &acme_frame('<', b"\x7E\x10\x00"),
        &acme_frame('<', b"\x7E\x20\x55\x01"),
        &acme_frame('>', b"\x7E\x11\x01\x02\xC3\xA5\xE1\xD7"),
        &acme_frame('<', b"\x7E\x11\x55"),
        &poll,
        &acme_frame('<', tag).replace("02FB", "03FB"),
    ];
    let capture = sandbox.write("c.txt", text.concat());
    let frames = sandbox.decode(&["c.txt", "--show-secrets"]);
    assert_eq!(frames[1]["fields"]["id"], "017D7E7F02");
    assert_agrees(&sandbox, &capture, &frames, &["id", "level", "open", "key"]);

    let fields = [
        "protocol",
        "node",
        "status_text",
        "name.uint32",
        "key",
        "finding",
    ];
    let fields = fields.map(|name| format!("tagwire.{name}"));
    let rows = dissect(
        &sandbox,
        &capture,
        &[],
        &fields.each_ref().map(String::as_str),
    );
    // Some versions of tshark double a backslash.
    let text = "a \"quote\", a \\ and ]] -- %s é";
    assert_eq!(
        rows[3].replace("\\\\", "\\"),
        format!("acme\t126\t{text}\t\t\t")
    );
    assert_eq!(rows[5], "acme\t126\t\t513\t********\t");
    assert_eq!(rows[8], "acme\t\t\t\t\tbad-checksum");
}

#[test]
#[ignore = "needs tshark"]
fn tshark_captures_from_a_tap_once_it_is_installed() {
    let sandbox = Sandbox::new();
    let mut install = sandbox.command(&["wireshark", "--install"]);
    Ran::from(
        install
            .env("HOME", sandbox.path(""))
            .env_remove("XDG_CONFIG_HOME")
            .output()
            .unwrap(),
    )
    .exits(0);

    let line = plug(&sandbox, "tap");
    let mut command = tshark(&sandbox);
    command.args([
        "-i",
        "tagwire",
        "-o",
        &format!("extcap.tagwire.tap:{}", sandbox.path("tap").display()),
    ]);
    command.args([
        "-c",
        "4",
        "-a",
        "duration:100",
        "-T",
        "fields",
        "-e",
        "tagwire.name",
        "-e",
        "tagwire.id",
    ]);
    let mut child = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    wait_until("tshark to capture four frames", || {
        // One write, so that only tagwire can have split it into frames.
        line.write(&[
            0x02, 0x47, 0x45, 0x07, 0x00, 0x78, 0x56, 0x34, 0x12, 0x00, 0x0F,
        ])
        .unwrap();
        child.try_wait().unwrap().is_some()
    });
    let ran = Ran::from(child.wait_with_output().unwrap()).exits(0);
    assert_eq!(
        ran.stdout,
        "get_snr\t\nget_snr\t12345678\n".repeat(2),
        "{}",
        ran.stderr
    );
}

#[test]
fn installing_replaces_only_tagwires_own_files() {
    let sandbox = Sandbox::new();
    let install = [
        "wireshark",
        "--install",
        "--plugins",
        "lua",
        "--extcap",
        "extcap",
    ];
    sandbox.run(&install).exits(0);
    sandbox.run(&install).exits(0);
    let launched = Ran::from(
        Command::new("sh")
            .arg(sandbox.path("extcap/tagwire"))
            .arg("--extcap-interfaces")
            .output()
            .unwrap(),
    );
    assert!(launched.stdout.contains("interface {value=tagwire}"));

    sandbox.write("lua/tagwire.lua", "-- mine");
    sandbox.run(&install).exits(2).says("--force");
    assert_eq!(sandbox.read("lua/tagwire.lua"), "-- mine");
}
