//! `simulate`, with a host on a real pty or socket.
#![cfg(target_os = "linux")]

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::time::{Duration, Instant};

use tagwire_link::Connection;

use crate::support::{Sandbox, column, open, plug, wait_until, words};

const GET_SNR: &[u8] = &[0x02, 0x47, 0x45];
const NO_TAG: &[u8] = &[0x02, 0xFD, 0xFF];
const OK: &[u8] = &[0x02, 0x00, 0x02];
const SERIAL: &[u8] = &[0x07, 0x00, 0x78, 0x56, 0x34, 0x12, 0x00, 0x0F];
const LONG: Duration = Duration::from_secs(60);

fn open_link(sandbox: &Sandbox, baud: u32) -> Connection {
    open(sandbox.path("tty").to_str().unwrap(), baud)
}

fn ask(host: &Connection, request: &[u8], len: usize) -> Vec<u8> {
    assert_eq!(host.write(request).unwrap(), request.len());
    let mut reply = Vec::new();
    while reply.len() < len {
        reply.extend(host.read(LONG).unwrap().expect("bytes in time").bytes);
    }
    reply
}

#[test]
fn a_tag_keeps_its_state_from_one_host_program_to_the_next() {
    let sandbox = Sandbox::new();
    let reader = sandbox.start(&words("simulate --link tty --tag hitag1:12345678"));
    let host = open_link(&sandbox, 9600);
    assert_eq!(ask(&host, GET_SNR, 8), SERIAL);
    assert_eq!(ask(&host, &[0x02, 0x53, 0x51], 3), OK);
    assert_eq!(ask(&host, &[0x02, 0x48, 0x4A], 3), OK);
    drop(host);
    assert_eq!(ask(&open_link(&sandbox, 9600), GET_SNR, 3), NO_TAG);
    assert_eq!(reader.signal("TERM").exits(0).stdout, "");
    assert!(!sandbox.path("tty").is_symlink());
}

#[test]
fn a_reply_takes_at_least_as_long_as_its_bytes_on_a_wire() {
    let sandbox = Sandbox::new();
    let _reader = sandbox.start(&words("simulate --link tty"));
    let (host, asked) = (open_link(&sandbox, 9600), Instant::now());
    assert_eq!(ask(&host, &[0x02, 0x56, 0x54], 30)[..3], *b"\x1D\0V");
    assert!(asked.elapsed() > Duration::from_secs(300) / 9600);
}

#[test]
fn a_host_at_the_wrong_rate_gets_no_answer_and_a_warning() {
    let sandbox = Sandbox::new();
    let reader = sandbox.start(&words("simulate --link tty"));
    let host = open_link(&sandbox, 9600);
    assert_eq!(ask(&host, &[0x03, 0xA7, 0x05, 0xA1], 3), OK);
    assert_eq!(ask(&host, GET_SNR, 3), NO_TAG);
    assert!(reader.stderr().contains("a real one would not answer"));
    drop(host);

    let host = open_link(&sandbox, 9600);
    host.write(&[0x02, 0x56, 0x54]).unwrap();
    wait_until("the warning", || {
        let said = reader.stderr();
        said.contains("at 9600 baud and the reader at 57600: it does not answer")
    });
    host.set_baud(57600).unwrap();
    assert_eq!(ask(&host, GET_SNR, 3), NO_TAG);
}

#[test]
fn it_serves_a_socket_and_a_port_that_exists() {
    let sandbox = Sandbox::new();
    let flags = "--protocol scotty --tag em4100:0400193CBE";
    let reader = sandbox.start(&words(&format!("simulate --listen 0 {flags}")));
    let said = reader.stderr();
    let address = said
        .split([' ', ','])
        .find(|it| it.starts_with("tcp://127.0.0.1:"));
    let host = open(address.unwrap(), 9600);
    assert_eq!(ask(&host, b"@ru\r", 13), b"+ 0400193CBE\r");

    let host = plug(&sandbox, "port");
    let reader = sandbox.start(&words(&format!("simulate --port port {flags}")));
    assert_eq!(ask(&host, b"lx\r", 6), b"lx\r1\r>");
    drop(host);
    reader.wait().exits(2).says("port is gone");
}

#[test]
fn a_scenario_moves_a_tag_in_real_time() {
    let sandbox = Sandbox::new();
    let scenario = "version = 1\nduration = 0.1\n[[tag]]\nid = 'em4100:0400193CBE'\nfrom = 0.5";
    sandbox.write("gate.toml", scenario);
    let started = Instant::now();
    let _reader = sandbox.start(&words("simulate --link tty --scenario gate.toml"));
    let reply = ask(&open_link(&sandbox, 9600), &[0x02, 0x4D, 0x4F], 8);
    assert_eq!(reply[2..7], [0x04, 0x00, 0x19, 0x3C, 0xBE]);
    assert!(started.elapsed() > Duration::from_millis(500));
}

#[test]
fn a_duration_ends_it_and_an_unreadable_tag_is_pointed_out() {
    let arguments = "simulate --link tty --duration 50ms --protocol vegas --tag hitag2:BC3B8810";
    let ran = Sandbox::new().run(&words(arguments)).exits(0);
    ran.says("vegas readers cannot read hitag2:BC3B8810");
}

#[test]
fn a_recording_is_private_repeats_with_its_seed_and_overwrites_nothing() {
    let sandbox = Sandbox::new();
    let record = |more: &str| {
        let arguments = format!("simulate --tag hitag1:12345678 --node 4 --duration 1 {more}");
        sandbox.run(&words(&arguments))
    };
    for more in ["-w a.txt", "-w b.txt", "-w c.txt --seed 1"] {
        record(more).exits(0);
    }
    let [a, b, c] = ["a.txt", "b.txt", "c.txt"].map(|name| sandbox.read(name));
    assert!(a == b && a != c);
    record("-w a.txt --seed 1").exits(2).says("a.txt");
    assert_eq!(sandbox.read("a.txt"), b);
    let mode = fs::metadata(sandbox.path("a.txt")).unwrap().permissions();
    assert_eq!(mode.mode() & 0o777, 0o600);
    let frames = sandbox.decode(&["a.txt"]);
    assert!(column(&frames, "/node").iter().all(|node| node == "4"));
    assert!(column(&frames, "/fields/id").contains(&"12345678".to_owned()));
}

#[test]
fn a_scenario_is_read_as_windows_saves_it() {
    let sandbox = Sandbox::new();
    let text = "\u{FEFF}version = 1\r\ntitle = 'Tür'\r\nduration = 0.1\r\n";
    let wide: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [text.as_bytes(), &wide] {
        sandbox.write("gate.toml", bytes);
        let arguments = words("simulate --scenario gate.toml -w gate.txt --force");
        sandbox.run(&arguments).exits(0);
        assert!(sandbox.read("gate.txt").contains("# Tür\n"));
    }
}

#[test]
fn what_cannot_be_simulated_is_refused_with_its_cause() {
    let sandbox = Sandbox::new();
    sandbox.write("typo.toml", "version = 1\n[[fault]]\nkind = 'nois'\n");
    sandbox.write("gate.pcapng", b"\n\r\r\n\x1C\0\0\0");
    for (arguments, message) in [
        ("--tag hitag1:12345678", "say where the host is"),
        ("-w out.txt", "--duration T"),
        ("--link tty -w out.txt", "cannot be used with"),
        ("--link tty --tag hitag1:123", "8 hex digits"),
        ("--link tty --tag mifare:12345678", "KIND is one of"),
        ("--link tty --protocol scotty --node 1", "no node address"),
        ("--link tty --baud 1200", "expected one of [9600"),
        (
            "--link tty --scenario typo.toml",
            "typo.toml: line 3: `kind`",
        ),
        ("--link tty --scenario gate.pcapng", "a scenario is TOML"),
        ("--link tty --scenario none.toml", "none.toml: No such file"),
        ("--link typo.toml", "typo.toml exists"),
    ] {
        let ran = sandbox.run(&words(&format!("simulate {arguments}")));
        ran.exits(2).says(message);
    }
    assert!(!sandbox.path("out.txt").exists());
}

#[test]
fn a_loaded_description_is_the_default_and_needs_no_device_model() {
    let sandbox = Sandbox::new();
    let exported = sandbox.run(&words("protocols --export rdm630")).exits(0);
    sandbox.write("acme.toml", exported.stdout.replace("rdm630", "acme"));
    let line = "simulate --link tty --tag em4100:0400193CBE --protocol-file acme.toml";
    let _simulator = sandbox.start(&words(line));
    let reports = ask(&open_link(&sandbox, 9600), &[], 28);
    let report = b"\x020400193CBE9F\x03";
    assert!(reports.windows(report.len()).any(|it| it == report));
}
