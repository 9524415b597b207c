//! `send`, `probe`, `replay` and `snapshot` with a user's description.

use super::against_in;
use crate::support::{Sandbox, column, words};

/// A reader unlike the built-in ones: markers, hex digits, a CRC, an address in every frame,
/// replies that repeat the opcode, and 1 for success.
const ACME: &str = r#"
format = 1
name = "acme"
line = { baud = [19200], addresses = [0, 3] }
defaults = { bank = "7" }
probe = { identify = "hello" }

[framing]
kind = "delimited"
request = ["start: 02", "address: u8", "opcode: u8", "data", "checksum", "end: 03"]
reply = ["start: 02", "address: u8", "opcode: u8", "status: u8", "data", "checksum", "end: 03"]
hex = true
checksum = { algorithm = "crc-16/xmodem" }

[status]
0 = { text = "refused", class = "rejected" }
1 = { text = "fine", class = "ok" }

[[command]]
name = "hello"
summary = "Give the version."
opcode = 0x10
reply = ["version: text(2)"]
risk = "read"

[[command]]
name = "fetch"
summary = "Read a byte."
opcode = 0x20
request = ["bank: u8"]
reply = ["data: bytes(1)"]
risk = "read"

[[command]]
name = "burn"
summary = "Lock a bank."
opcode = 0x30
request = ["bank: u8"]
risk = "irreversible"
"#;

fn acme(body: &[u8]) -> Vec<u8> {
    let step = |crc: u16, _| crc << 1 ^ if crc >> 15 == 1 { 0x1021 } else { 0 };
    let crc = (body.iter()).fold(0, |crc, byte| {
        (0..8).fold(crc ^ u16::from(*byte) << 8, step)
    });
    format!("\x02{}{crc:04X}\x03", hex(body)).into_bytes()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect()
}

/// A reader at address 2, which refuses to fetch any bank but 7.
fn acme_reader(request: &[u8]) -> Vec<u8> {
    match request {
        _ if request == acme(&[2, 0x10]) => acme(&[2, 0x10, 1, b'A', b'7']),
        _ if request == acme(&[2, 0x20, 7]) => acme(&[2, 0x20, 1, 0x5A]),
        _ if request.starts_with(b"\x020220") => acme(&[2, 0x20, 0]),
        _ => Vec::new(),
    }
}

/// A sandbox whose user has `description`.
fn with(description: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write(".config/tagwire/protocols/acme.toml", description);
    sandbox
}

fn renamed(builtin: &str) -> String {
    let exported = Sandbox::new().run(&["protocols", "--export", builtin]);
    let name = format!("name = \"{builtin}\"");
    exported
        .exits(0)
        .stdout
        .replacen(&name, "name = \"acme\"", 1)
}

#[test]
fn send_and_probe_serve_a_reader_that_is_unlike_the_built_in_ones() {
    let run = |arguments: &str| against_in(with(ACME), arguments, acme_reader);
    let (fetched, _) = run("send fetch --node 2 --timeout 60 --format json");
    assert_eq!(
        column(&fetched.exits(0).json_lines(), "/fields/data"),
        ["-", "5A"]
    );
    run("send fetch bank=1 --node 2 --timeout 60")
        .0
        .exits(1)
        .says("rejected");
    run("send fetch --node 4").0.exits(2).says("from 0 to 3");
    let (refused, sent) = run("send burn --allow-writes");
    refused.exits(2).says("--allow-irreversible");
    assert_eq!(sent, [0u8; 0]);

    let (probed, sent) = run("probe --protocol acme --timeout 1 --format json");
    let found = probed.exits(0).json_lines();
    let facts = [
        "/baud",
        "/readers/0/protocol",
        "/readers/0/node",
        "/readers/0/version",
    ];
    assert_eq!(
        facts.map(|it| column(&found, it).concat()),
        ["19200", "acme", "2", "A7"]
    );
    assert_eq!(
        sent,
        [0, 1, 2, 3, 2, 2, 2]
            .map(|node| acme(&[node, 0x10]))
            .concat()
    );
}

#[test]
fn send_says_that_a_reader_only_reports() {
    for arguments in ["send tag_read", "send get_snr --protocol acme"] {
        let (ran, _) = against_in(with(&renamed("rdm630")), arguments, |_| Vec::new());
        ran.exits(2).says("acme readers only report");
    }
}

#[test]
fn probe_tries_a_copy_first_and_asks_nothing_twice() {
    let search = |sandbox| against_in(sandbox, "probe --baud 9600 --node 0-2", |_| Vec::new()).1;
    assert_eq!(search(with(&renamed("rmxx1"))), search(Sandbox::new()));
    let sent = search(with(&renamed("scotty")));
    assert!(sent.starts_with(b"@st 4711\r\x02\x56\x54") && !sent[1..].contains(&b'@'));
}

#[test]
fn a_lock_needs_its_flag_whichever_description_is_in_use() {
    let lock = "07 84 03 C6 11 22 33 46";
    let copy = renamed("rmxx1").replace("ht2_write_page", "put_page");
    let subset = "format = 1\nname = 'acme'\nextends = 'rmxx1'\nkeeps = { get_snr = '1' }";
    for (description, protocol, request, name) in [
        (&copy[..], "acme", lock.to_owned(), "put_page"),
        (&copy, "acme", format!("0A 21 {lock} 2B"), "put_page"),
        (subset, "acme", lock.to_owned(), "frame 3"),
        (subset, "acme", format!("0A 21 {lock} 2B"), "ht2_write_page"),
        // This one is irreversible whatever its data, and has the checksum of another mode.
        (subset, "acme", "03 91 FE 92".to_owned(), "frame 3"),
        (ACME, "rmxx1", hex(&acme(&[2, 0x30, 1])), "burn"),
    ] {
        let (sandbox, poll) = (with(description), "> 02 47 45\n< 02 FD FF\n");
        sandbox.write("c.txt", format!("{poll}> {request}\n< 02 00 02\n{poll}"));
        let arguments = format!("replay c.txt --as host --allow-writes --protocol {protocol}");
        let (ran, sent) = against_in(sandbox, &arguments, |_| Vec::new());
        ran.exits(2).says("--allow-irreversible").says(name);
        assert_eq!(sent, [0u8; 0]);
    }
}

#[test]
fn a_capture_replays_and_its_snapshot_asks_for_its_description() {
    let exchange =
        |request: Vec<u8>| format!("> {}\n< {}\n", hex(&request), hex(&acme_reader(&request)));
    let requests = [&[2, 0x10][..], &[2, 0x20, 7], &[2, 0x20, 1]];
    let capture = requests.map(|it| exchange(acme(it))).concat();
    let sandbox = with(ACME);
    sandbox.write("c.txt", &capture);
    let (ran, sent) = against_in(sandbox, "replay c.txt --as host --timeout 60", acme_reader);
    ran.exits(0);
    assert_eq!(sent, requests.map(acme).concat());

    let sandbox = Sandbox::new();
    sandbox.write("c.txt", &capture);
    sandbox.write("acme.toml", ACME);
    let run = |more: &str| sandbox.run(&words(&format!("snapshot c.txt{more}")));
    run(" --protocol-file acme.toml --update").exits(0);
    let snapshot = sandbox.read("c.txt.snap");
    assert!(
        snapshot.contains("\ndescription acme\n")
            && snapshot.contains("status=0 node=2  # refused")
    );
    run(" --protocol-file acme.toml").exits(0);
    for more in ["", " --update"] {
        let ran = run(more).exits(2);
        let said = ran.stdout + &ran.stderr;
        assert!(
            said.contains("`acme`") && said.contains("--protocol-file"),
            "{said}"
        );
    }
}

#[test]
fn probe_sends_nothing_that_another_reader_would_take_for_a_write() {
    let description = "format = 1\nname = 'acme'\nextends = 'rmxx1'\n[[command]]\n\
        name = 'stop_cmd'\nsummary = 'Open the door.'\nopcode = 0xA6\nrisk = 'write'";
    let (ran, sent) = against_in(with(description), "probe --baud 9600 --node 0", |_| {
        Vec::new()
    });
    ran.exits(1).says("rmxx1's stop_cmd is not sent");
    assert!(sent.contains(&0x56) && !sent.contains(&0xA6));
}
