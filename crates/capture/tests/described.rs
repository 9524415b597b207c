//! Logs of readers that only a user's description knows. Descriptions stay loaded for the whole
//! process, so these tests have their own.

// Clippy's allowance for tests does not reach their helpers.
#![allow(clippy::unwrap_used)]

use std::io::Cursor;

use tagwire_capture::Contents;
use tagwire_core::{Direction, Record, Value};

/// Its requests have 00 where an rmxx1 reply has its status, and its replies do not.
const PACKETS: &str = r#"
format = 1
name = "acme"
[framing]
kind = "delimited"
request = ["start: 7E", "address: u8", "opcode: u8", "data", "checksum", "end: 7F"]
reply = ["start: 7E", "opcode: u8", "status: u8", "data", "checksum", "end: 7F"]
escapes = { 7E = "7D 5E", 7F = "7D 5F", 7D = "7D 5D" }
checksum = { algorithm = "crc-16/modbus" }
[status]
0x41 = { text = "ok", class = "ok" }
[[command]]
name = "poll"
opcode = 0x31
reply = ["id: bytes(4)"]
risk = "read"
"#;

const LINES: &str = r#"
format = 1
name = "modem"
title = "Modem readers"
[framing]
kind = "line"
console = { line_end = "\r\n", success = "OK", error = "ERR" }
[[command]]
name = "select"
mnemonics = ["SELECT"]
request = ["id: bytes(2)"]
risk = "read"
"#;

fn exchange() -> [Vec<u8>; 2] {
    let reader = tagwire_spec::load("acme.toml", PACKETS)
        .unwrap()
        .reader
        .unwrap();
    let (poll, id) = (reader.commands[0], [("id", Value::hex(b"\x7EABC"))]);
    [
        reader.emit_request(poll, &[], Some(0)),
        reader.emit_reply(poll, None, &id, None),
    ]
    .map(|it| it.unwrap().to_vec())
}

/// The kind of `file`, and its chunks.
fn read(file: impl Into<Vec<u8>>) -> (&'static str, Vec<(Direction, Vec<u8>)>) {
    let capture = tagwire_capture::read(Cursor::new(file.into())).unwrap();
    let Contents::Records(mut reader) = capture.contents else {
        panic!("read as {}", capture.kind);
    };
    let records = std::iter::from_fn(|| reader.next_record().unwrap());
    let chunks = records.filter_map(|record| match record {
        Record::Chunk(chunk) => Some((chunk.direction, chunk.bytes.to_vec())),
        Record::Event(_) => None,
    });
    (capture.kind, chunks.collect())
}

fn call(name: &str, descriptor: u8, bytes: &[u8]) -> String {
    let text: String = bytes.iter().map(|byte| format!("\\x{byte:02x}")).collect();
    format!("{name}({descriptor}, \"{text}\", {0}) = {0}\n", bytes.len())
}

#[test]
fn the_port_is_picked_from_a_strace_log_and_the_host_is_found_on_either_side() {
    let [request, reply] = exchange();
    let other = call("write", 4, b"ping\n") + &call("read", 4, b"pong\n");
    for (ask, answer) in [("write", "read"), ("read", "write")] {
        let log = other.clone() + &call(ask, 5, &request) + &call(answer, 5, &reply);
        let turn = [
            (Direction::Host, request.clone()),
            (Direction::Reader, reply.clone()),
        ];
        assert_eq!(
            read(log.repeat(3)).1,
            [turn.clone(), turn.clone(), turn].concat()
        );
    }
}

#[test]
fn raw_bytes_are_read_if_they_hold_its_packets() {
    assert_eq!(read(exchange().concat().repeat(10)).0, "raw binary");
}

#[test]
fn a_terminal_log_has_its_line_ends_and_no_echo() {
    tagwire_spec::load("modem.toml", LINES).unwrap();
    let (kind, chunks) = read("SELECT ABCD\nOK\nSELECT 1234\nERR 3\n");
    let expected = [
        (Direction::Host, "SELECT ABCD\r\n"),
        (Direction::Reader, "OK\r\n"),
        (Direction::Host, "SELECT 1234\r\n"),
        (Direction::Reader, "ERR 3\r\n"),
    ];
    assert_eq!(kind, "Modem terminal log");
    assert_eq!(chunks, expected.map(|(side, line)| (side, line.into())));
    assert!(tagwire_capture::read(Cursor::new(b"Dear reader,\nall is\nOK\n".to_vec())).is_err());
}
