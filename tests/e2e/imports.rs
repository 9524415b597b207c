//! Other tools' logs decode like a capture of the same conversation.

use std::io::{Read, Write};
use std::process::{Command, Stdio};

use crate::support::{Sandbox, column, shared};

const REQUEST: &[u8] = b"\x02\x47\x45";
const REPLY: &[u8] = b"\x07\x00\x0D\x0A\x22\x5C\x00\x7E";

/// Checks that `file` holds `count` exchanges, with the right sides and the tag's ID.
#[track_caller]
fn assert_exchanges(sandbox: &Sandbox, file: &str, count: usize) {
    let frames = sandbox.decode(&[file]);
    assert_eq!(column(&frames, "/from"), ["host", "reader"].repeat(count));
    assert_eq!(
        column(&frames, "/fields/id"),
        ["-", "5C220A0D"].repeat(count)
    );
}

#[test]
fn raw_bytes_get_directions_and_no_times() {
    let sandbox = Sandbox::new();
    sandbox.write("line", [REQUEST, REPLY].concat().repeat(9));
    assert_exchanges(&sandbox, "line", 9);
    assert_eq!(column(&sandbox.decode(&["line"]), "/time"), ["null"; 18]);
}

#[test]
fn a_terminal_log_gives_commands_and_ids() {
    let sandbox = Sandbox::new();
    sandbox.write("log", ">ru\r\n+ 0400193CBE\r\n>@ru\r\n- 1\r\n");
    let frames = sandbox.decode(&["log", "--filter", "name == ru"]);
    assert_eq!(column(&frames, "/status"), ["-", "0", "-", "-1"]);
    assert_eq!(column(&frames, "/fields/id")[1], "0400193CBE");
    assert_eq!(column(&frames, "/findings"), ["[]"; 4]);
}

#[test]
fn bytes_that_strace_left_out_are_reported() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "log",
        "write(4, \"\\2VT\", 3) = 3\nread(4, \"\\35\\0V3.1\"..., 64) = 30\n",
    );
    sandbox.run(&["decode", "log"]).exits(0).says("-s 4096");
}

#[test]
fn a_file_of_another_kind_is_named() {
    let sandbox = Sandbox::new();
    sandbox.write("capture.pcapng", b"%PDF-1.7\n\x00\x01\x02\x03");
    sandbox
        .run(&["decode", "capture.pcapng"])
        .exits(2)
        .says("PDF");
}

#[test]
#[ignore = "needs ../shared"]
fn the_real_tools_logs_match_their_reference() {
    let sandbox = Sandbox::new();
    let bytes_and_sides = |name: &str| {
        let frames = sandbox.decode(&[shared("corpus/logs").join(name).to_str().unwrap()]);
        [column(&frames, "/from"), column(&frames, "/raw")]
    };
    let reference = bytes_and_sides("reference.txt");
    assert_eq!(reference[0].len(), 8);
    for tool in [
        "socat-x",
        "socat-x-v",
        "strace-tt",
        "strace-xx",
        "pyserial-spy",
        "jpnevulator",
    ] {
        assert_eq!(bytes_and_sides(&format!("{tool}.log")), reference, "{tool}");
    }
}

#[test]
#[ignore = "needs xxd"]
fn dumps_by_xxd_and_od_decode() {
    let sandbox = Sandbox::new();
    let line = sandbox.write("line", [REQUEST, REPLY].concat().repeat(9));
    for tool in [
        "xxd",
        "xxd -p",
        "xxd -e",
        "xxd -u -g1 -c8",
        "xxd -b",
        "od -tx1",
        "od -tx4",
        "od -Ax -tx1z",
    ] {
        let mut words = tool.split(' ');
        let dump = Command::new(words.next().unwrap())
            .args(words)
            .arg(&line)
            .output()
            .unwrap();
        sandbox.write("dump", dump.stdout);
        assert_exchanges(&sandbox, "dump", 9);
    }
}

#[test]
#[ignore = "needs socat and strace"]
fn socat_and_strace_log_a_live_conversation() {
    let sandbox = Sandbox::new();
    sandbox.write("reply", REPLY);
    sandbox.write(
        "reader.sh",
        "for turn in 1 2 3; do head -c 3 >/dev/null; cat reply; done",
    );
    // socat is the host's program here: it passes our requests to a reader behind a socket.
    let mut host = Command::new("strace")
        .args(["-tt", "-T", "-y", "-o", "strace.log"])
        .args(["socat", "-x", "-v", "STDIO", "EXEC:sh reader.sh"])
        .current_dir(sandbox.path(""))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(std::fs::File::create(sandbox.path("socat.log")).unwrap())
        .spawn()
        .unwrap();
    let (mut requests, mut replies) = (host.stdin.take().unwrap(), host.stdout.take().unwrap());
    for _ in 0..3 {
        requests.write_all(REQUEST).unwrap();
        replies.read_exact(&mut [0; REPLY.len()]).unwrap();
    }
    drop(requests);
    host.wait().unwrap();
    assert_exchanges(&sandbox, "socat.log", 3);
    assert_exchanges(&sandbox, "strace.log", 3);
}
