//! `send` and `probe`, against `simulate` and hand-played readers on real ptys.
#![cfg(target_os = "linux")]

mod described;

use std::fs::File;
use std::process::Stdio;
use std::time::Duration;

use serde_json::{Value, json};
use tagwire_link::Connection;

use crate::support::{Ran, Running, Sandbox, column, plug, words};

/// A simulated reader at `tty`.
struct Bench {
    sandbox: Sandbox,
    _reader: Running,
}

impl Bench {
    fn new(scenario: &str) -> Bench {
        let sandbox = Sandbox::new();
        sandbox.write("bench.toml", format!("version = 1\n{scenario}"));
        let _reader = sandbox.start(&words("simulate --link tty --scenario bench.toml"));
        Bench { sandbox, _reader }
    }

    fn run(&self, command: &str, arguments: &str) -> Ran {
        let line = format!("{command} --port tty {arguments}");
        self.sandbox.run(&words(&line))
    }

    /// Sends with patience, for the machine may be loaded.
    fn send(&self, arguments: &str) -> Ran {
        self.run("send --timeout 60 --format json", arguments)
    }

    #[track_caller]
    fn reply(&self, arguments: &str) -> Value {
        self.send(arguments).exits(0).json_lines().pop().unwrap()
    }

    #[track_caller]
    fn probe(&self, arguments: &str) -> Value {
        let ran = self.run("probe --timeout 1 --format json", arguments);
        ran.exits(0).json_lines().remove(0)
    }
}

/// Runs a command on a port whose far end answers each read with what `answer` makes of it.
fn against(arguments: &str, answer: impl FnMut(&[u8]) -> Vec<u8>) -> (Ran, Vec<u8>) {
    against_in(Sandbox::new(), arguments, answer)
}

fn against_in(
    sandbox: Sandbox,
    arguments: &str,
    mut answer: impl FnMut(&[u8]) -> Vec<u8>,
) -> (Ran, Vec<u8>) {
    let (reader, mut sent): (Connection, _) = (plug(&sandbox, "tty"), Vec::new());
    let mut command = sandbox.command(&words(&format!("{arguments} --port tty")));
    let command = command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    loop {
        let has_ended = child.try_wait().unwrap().is_some();
        let received = reader.read(Duration::from_millis(20)).unwrap();
        let bytes = received.map(|it| it.bytes).unwrap_or_default();
        sent.extend_from_slice(&bytes);
        reader.write(&answer(&bytes)).unwrap();
        if has_ended {
            return (child.wait_with_output().unwrap().into(), sent);
        }
    }
}

#[test]
fn send_reads_and_writes_a_tag_one_command_at_a_time() {
    let bench = Bench::new("tag = [{ id = 'hitag2:BC3B8810' }]");
    assert_eq!(bench.reply("get_snr")["status"], -3);
    assert_eq!(bench.reply("ht2_get_snr")["fields"]["id"], "BC3B8810");
    bench.reply("ht2_write_page page=4 data=0xCAFE0001 --allow-writes -w write.pcapng");
    assert_eq!(
        bench.reply("ht2_read_page page=4")["fields"]["data"],
        "CAFE0001"
    );
    let recorded = bench.sandbox.decode(&["write.pcapng"]);
    assert_eq!(column(&recorded, "/raw"), ["078404CAFE0001B2", "020002"]);
    assert!(
        !bench
            .send("ht2_read_page page=1")
            .stdout
            .contains("4D494B52")
    );
    let shown = bench.reply("ht2_read_page page=1 --show-secrets");
    assert_eq!(shown["fields"]["data"], "4D494B52");
}

#[test]
fn send_puts_nothing_on_the_line_without_consent_or_with_a_mistake() {
    for (arguments, message) in [
        ("write_page page=32 data=00000000", "need --allow-writes:"),
        ("set_output outputs=01", "need --allow-writes:"),
        ("set_baudrate baud=19200", "need --allow-writes:"),
        ("reset_sys", "need --allow-writes:"),
        ("hw page=32 data=00000000", "need --allow-writes:"),
        (
            "ht2_write_page page=3 data=46AA4854 --allow-writes",
            "freezes page 3",
        ),
        (
            "ht2_write_page page=9 data=11223344 --allow-writes",
            "--allow-irreversible",
        ),
        (
            "ki_write_control2 control_lt=FE --allow-writes",
            "--allow-irreversible",
        ),
        ("ke --allow-writes", "--allow-irreversible"),
        ("key_init_mode password=11223344", "--allow-writes"),
        ("qR password=11223344 address=1", "--allow-writes"),
        (
            "qw address=15 data=11223344 --allow-writes",
            "overwrites a key",
        ),
        ("write_page page=1 data=CA1200AA --allow-writes", "LCON"),
        ("ke --allow-irreversible", "--allow-writes"),
        ("get_srn", "did you mean `get_snr`?"),
        ("ru --protocol vegas", "vegas has no command `ru`"),
        ("ru --node 1", "no node address"),
        ("read_page", "`page` is missing"),
        ("read_page page=256", "`page` must be a number up to 255"),
        ("read_page page=1 page=2", "`page` is given twice"),
        ("read_page pgae=1", "it takes crypto, page"),
        ("key_init_mode 11223344", "write FIELD=VALUE"),
        ("key_init_mode password=11223344F", "pairs of hex digits"),
        (
            "ee_write address=0 count=2 data=00 --allow-writes",
            "expected 2 data bytes",
        ),
        ("get_snr -w missing/folder.txt", "cannot write"),
    ] {
        let (ran, sent) = against(&format!("send {arguments}"), |_| Vec::new());
        assert!(!ran.exits(2).says(message).stderr.contains("11223344"));
        assert_eq!(sent, [0u8; 0], "{arguments}");
    }
}

#[test]
fn send_follows_keyinit_mode_and_takes_a_secret_from_stdin() {
    let bench = Bench::new("reader = [{ secrets = { keyinit_password = 'C0FFEE42' } }]");
    bench.send("ki_read_control").exits(1).says("rejected");
    let password = bench.sandbox.write("password.txt", "C0FFEE42\r\n");
    let mut command = bench.sandbox.command(&words(
        "send --port tty --timeout 60 --allow-writes key_init_mode password=-",
    ));
    let entered = Ran::from(
        command
            .stdin(File::open(password).unwrap())
            .output()
            .unwrap(),
    );
    assert!(entered.exits(0).stdout.contains("password=********"));
    assert_eq!(bench.probe("")["readers"][0]["trouble"], "keyinit_mode");

    let change = "ki_write_ee_data item=key_a old_secret=00000000 secret=0BADCAFE";
    let changed = bench.reply(&format!("{change} --allow-writes --allow-irreversible"));
    assert_eq!(changed["status"], 0);
    let key = bench.reply("ki_read_ee_data item=key_a --show-secrets");
    assert_eq!(key["fields"]["secret"], "0BADCAFE");
}

#[test]
fn send_waits_for_a_whole_list_and_tells_the_dialect_from_the_reply() {
    let bench = Bench::new(
        "protocol = 'vegas'\ntag = [{ id = 'hitag1:11111111' }, { id = 'hitag1:22222222' }]",
    );
    let frames = bench.send("read_all_snr_a").exits(0).json_lines();
    assert_eq!(
        column(&frames, "/fields/id"),
        ["-", "11111111", "22222222", "-"]
    );
    assert_eq!(
        bench.reply("get_dsp_version")["fields"]["version"],
        "1.00.SIM"
    );
}

#[test]
fn send_never_leaves_a_reader_in_permanent_reading() {
    let (ran, sent) = against("send ht2_read_miro --timeout 100ms --node 9", |_| {
        Vec::new()
    });
    ran.exits(1);
    assert_eq!(sent, [0x83, 0x4D, 9, 0xC7, 0x83, 0xA6, 9, 0x2C]);
    let (_, sent) = against("send xl --timeout 100ms", |_| Vec::new());
    assert_eq!(sent, b"@xl\r@lx\r");
}

#[test]
fn send_speaks_scotty_whatever_mode_the_reader_is_in() {
    let bench = Bench::new("protocol = 'scotty'\ntag = [{ id = 'fdx-b:999000000004711' }]");
    assert_eq!(bench.reply("rz")["fields"]["id"], "999000000004711");
    assert_eq!(bench.reply("l1")["status"], 0);
    assert_eq!(bench.reply("ru")["status"], -1);
}

#[test]
fn send_fails_on_silence_or_damage_but_not_on_an_adapters_echo() {
    let (ran, _) = against("send get_snr --timeout 100ms", |_| Vec::new());
    assert!(ran.exits(1).says("no reply").stdout.contains("no-reply"));
    let answering = |reply: &'static [u8]| {
        let answer = |request: &[u8]| reply[..reply.len() * request.len().min(1)].to_vec();
        against("send get_snr --timeout 60", answer).0
    };
    let damaged = answering(&[7, 0, 0x78, 0x56, 0x34, 0x12, 0, 0x0E]);
    assert!(!damaged.exits(1).says("damaged").stdout.contains("id="));
    let echoed = answering(&[2, 0x47, 0x45, 7, 0, 0x78, 0x56, 0x34, 0x12, 0, 0x0F]);
    assert!(echoed.exits(0).stdout.contains("id=12345678"));
}

#[test]
fn probe_names_each_dialect() {
    for (protocol, version, antenna) in [
        ("rmxx1", "V3.21.00", json!("ok")),
        ("vegas", "1.00.000", json!("ok")),
        ("scotty", "Scotty 1.0 (simulated)", Value::Null),
    ] {
        let found = Bench::new(&format!("protocol = '{protocol}'")).probe("");
        let readers = found["readers"].as_array().unwrap();
        assert_eq!(found["baud"], 9600);
        assert_eq!(column(readers, "/protocol"), [protocol]);
        assert_eq!(column(readers, "/version"), [version]);
        assert_eq!(readers[0]["antenna"], antenna);
    }
}

#[test]
fn probe_finds_the_rate_that_send_has_set_and_a_bad_antenna() {
    let bench = Bench::new("fault = [{ kind = 'antenna-overload' }]");
    let changed = bench.send("set_baudrate baud=14400 --allow-writes");
    changed.exits(0).says("--baud 14400");
    let text = bench.run("probe", "--timeout 1 --node 0").exits(0).stdout;
    assert!(text.contains("baud      14400\n"), "{text}");
    assert!(text.contains("antenna   overloaded"), "{text}");
}

#[test]
fn probe_finds_each_node_though_one_is_slow_and_two_share_an_address() {
    let bench = Bench::new(
        "reader = [{ node = 1 }, { node = 4 }, { node = 4 }, { node = 200, serial = 'GATE0000200' }]
        fault = [{ kind = 'slow', node = 1, delay = 1.3 }]",
    );
    let found = bench.probe("--node 1-4,200");
    let readers = found["readers"].as_array().unwrap();
    assert_eq!(column(readers, "/node"), ["1", "4", "200"]);
    assert_eq!(
        column(readers, "/trouble"),
        ["null", "garbled_replies", "null"]
    );
    assert_eq!(readers[2]["reader_serial"], "GATE0000200");
}

#[test]
fn probe_only_reads_while_it_searches_everywhere_in_vain() {
    let (ran, sent) = against("probe --timeout 0", |_| Vec::new());
    ran.exits(1).says("115200 baud").says("Not a byte came");
    let (mut rest, mut nodes) = (&sent[..], std::collections::BTreeSet::new());
    while !rest.is_empty() {
        rest = match rest {
            [0x02, 0x56, 0x54, rest @ ..] | [0x02, 0xA6, 0xA4, rest @ ..] => rest,
            [0x83, 0x56, node, _, rest @ ..] => {
                nodes.insert(*node);
                rest
            }
            _ => rest
                .strip_prefix(b"@st 4711\r")
                .expect("a harmless request"),
        };
    }
    assert_eq!(nodes.len(), 255);
}

#[test]
fn probe_keeps_off_a_line_that_has_a_host_and_knows_a_reader_that_only_talks() {
    let (ran, sent) = against("probe", |_| vec![0x02, 0x47, 0x45, 0x02, 0xFD, 0xFF]);
    ran.exits(2).says("a host is talking");
    assert_eq!(sent, [0u8; 0]);
    let (ran, sent) = against("probe", |_| b"\x020400193CBE9F\x03".to_vec());
    assert!(ran.exits(0).stdout.starts_with("protocol  rdm630\n"));
    assert_eq!(sent, [0u8; 0]);
}

#[test]
fn probe_tells_garbage_from_a_loopback() {
    let arguments = "probe --baud 9600 --node 0 --timeout 1";
    let (ran, _) = against(arguments, |request| vec![0xF8; request.len()]);
    ran.exits(1).says("made no sense");
    let (ran, _) = against(arguments, <[u8]>::to_vec);
    ran.exits(1).says("Only the requests came back");
}

#[test]
fn probe_lists_each_tag_with_its_memory_and_lock_bits_and_only_reads() {
    for protocol in ["rmxx1", "vegas", "scotty"] {
        let bench = Bench::new(&format!(
            "protocol = '{protocol}'\ntag = [{{ id = 'hitag1:12345678', pages = {{ 33 = 'C0FFEE42' }} }}]"
        ));
        let found = bench.probe("--tags --node 0 -w asked.txt");
        let tags = found["readers"][0]["tags"].as_array().unwrap();
        assert_eq!(column(tags, "/id"), ["12345678"], "{protocol}");
        assert_eq!(tags[0]["config"]["config"], "FF370000");
        assert!(tags[0]["config"].as_object().unwrap().len() > 5);
        assert_eq!(tags[0]["pages"]["33"], "C0FFEE42");
        assert_eq!(tags[0]["unread_pages"][0], 8);
        assert!(tags[0]["pages"].get("2").is_none());
        let asked = bench.sandbox.decode(&["asked.txt"]);
        assert!(asked.iter().all(|it| it["action"] != "write"));
    }
}

#[test]
fn probe_finds_tags_of_several_families_and_wakes_them_again() {
    let bench = Bench::new(
        "tag = [{ id = 'hitag1:11111112' }, { id = 'hitag-s:22222223' },
        { id = 'hitag2:33333334' }, { id = 'em4100:0400193CBE' }]",
    );
    let found = bench.probe("--tags --node 0");
    let tags = found["readers"][0]["tags"].as_array().unwrap();
    let ids = ["11111112", "22222223", "33333334", "0400193CBE"];
    assert_eq!(column(tags, "/id"), ids);
    assert_eq!(bench.reply("get_snr")["fields"]["id"], ids[0]);
}

#[test]
fn settings_differ_in_one_line_after_one_was_changed() {
    let bench = Bench::new("protocol = 'scotty'");
    let list = || {
        bench
            .run("probe", "--settings --protocol scotty --timeout 60")
            .exits(0)
            .stdout
    };
    let before = list();
    bench
        .send("--protocol scotty hpwg value=7 --allow-writes")
        .exits(0);
    let after = list();
    let changed = before
        .lines()
        .zip(after.lines())
        .filter(|(was, now)| was != now);
    let changed = Vec::from_iter(changed.map(|(_, now)| now));
    assert_eq!(changed, ["setting   hitag_s_gap_cycles = 7"]);
}
