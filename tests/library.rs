//! The public library, as its user sees it. Loading is process-wide, so this is a program of its own.

// Clippy's allowance for tests does not reach their helpers.
#![allow(clippy::unwrap_used)]

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::time::Duration;

use tagwire::{
    Decoder, ErrorKind, Frame, Frames, Replay, Request, Role, Sender, Severity, Value,
    load_description, load_description_text,
};

/// A reader whose status of success is not 0.
const ACME: &str = r#"
format = 1
name = "acme"

[framing]
kind = "length"
request = ["start: AA", "length: u8", "address: u8", "opcode: u8", "data", "checksum"]
reply = ["start: BB", "length: u8", "address: u8", "status: u8", "data", "checksum"]
length_counts = ["data"]
checksum = { algorithm = "xor8", over = ["data"] }

[status]
1 = { text = "done", class = "ok" }

[[command]]
name = "read"
opcode = 7
request = ["page: u8"]
reply = ["data: bytes(2)"]
risk = "read"
"#;

fn frames_of(decoder: &Decoder, capture: impl AsRef<Path>) -> Vec<Frame> {
    let frames = decoder.open(capture.as_ref()).unwrap();
    frames.map(Result::unwrap).collect()
}

#[test]
fn a_capture_gives_its_frames() {
    let [request, reply] = &frames_of(&Decoder::new(), "examples/one-tag.txt")[..] else {
        panic!("the capture has one exchange");
    };
    assert_eq!(
        (request.sender(), request.role()),
        (Sender::Host, Role::Request)
    );
    assert_eq!(request.bytes(), [0x02, 0x47, 0x45]);
    assert_eq!(
        (reply.sender(), reply.role()),
        (Sender::Reader, Role::Reply)
    );
    assert_eq!(reply.latency(), Some(Duration::from_millis(30)));
    assert!(reply.status().unwrap().is_ok());
    assert_eq!(
        reply.field("id"),
        Some(Value::Bytes(vec![0x12, 0x34, 0x56, 0x78]))
    );
    assert_eq!(reply.field("more"), Some(Value::Flag(false)));
}

#[cfg(feature = "cli")]
#[test]
fn a_frame_gives_what_the_json_gives() {
    use serde_json::json;

    let (home, mut compared) = (tempfile::tempdir().unwrap(), 0);
    let captures = fs::read_dir("captures")
        .unwrap()
        .map(|it| it.unwrap().path());
    for capture in captures.filter(|it| it.extension().is_some_and(|it| it == "pcapng")) {
        let output = std::process::Command::new(env!("CARGO_BIN_EXE_tagwire"))
            .args(["decode", "--format=json"])
            .arg(&capture)
            .env("XDG_CONFIG_HOME", home.path())
            .output();
        let lines = String::from_utf8(output.unwrap().stdout).unwrap();
        let frames = frames_of(&Decoder::new(), &capture);
        assert_eq!(frames.len(), lines.lines().count(), "{capture:?}");
        for (frame, line) in frames.iter().zip(lines.lines()) {
            let value = |value| match value {
                Value::Number(number) => json!(number),
                Value::Flag(flag) => json!(flag),
                Value::Text(text) => json!(text),
                Value::Real(_) => serde_json::from_str(&value.to_string()).unwrap(),
                other => json!(other.to_string()),
            };
            let fields = frame
                .fields()
                .map(|(name, it)| (name.to_owned(), value(it)));
            let findings = frame.findings().map(|it| {
                let severity = format!("{:?}", it.severity()).to_lowercase();
                json!({"code": it.code(), "severity": severity, "message": it.to_string()})
            });
            let ours = json!({
                "n": frame.number(),
                "from": format!("{:?}", frame.sender()).to_lowercase(),
                "protocol": frame.protocol(),
                "name": frame.name(),
                "request": frame.request(),
                "status": frame.status().map(|it| it.code()),
                "status_text": frame.status().map(|it| it.to_string()),
                "node": frame.node(),
                "raw": frame.raw(),
                "fields": serde_json::Map::from_iter(fields),
                "findings": Vec::from_iter(findings),
            });
            let theirs: serde_json::Value = serde_json::from_str(line).unwrap();
            for (key, value) in ours.as_object().unwrap() {
                assert_eq!(*value, theirs[key], "{key} of {line}");
            }
            let latency = frame.latency().map(|it| it.as_secs_f64());
            for (key, ours) in [("time", frame.time()), ("latency", latency)] {
                let error = ours.unwrap_or(-1.0) - theirs[key].as_f64().unwrap_or(-1.0);
                assert!(error.abs() < 2e-6, "{key} of {line}");
            }
            compared += 1;
        }
    }
    assert!(compared > 100);
}

#[test]
fn a_secret_is_masked_in_every_view_unless_it_is_asked_for() {
    let login = Request::new("rmxx1", "key_init_mode").field("password", "C9C9C9C9");
    assert!(!format!("{login:?}").contains("C9"));
    let (folder, bytes) = (tempfile::tempdir().unwrap(), login.to_bytes().unwrap());
    let capture = folder.path().join("login.txt");
    fs::write(&capture, format!("0.0 > {}\n", Value::Bytes(bytes.clone()))).unwrap();
    let read = |decoder: Decoder| {
        let dissected = decoder.dissect([(Sender::Host, &bytes)]).unwrap();
        [
            frames_of(&decoder, &capture).remove(0),
            dissected[0].clone(),
        ]
    };
    for frame in read(Decoder::new().protocol("rmxx1")) {
        assert_eq!(frame.field("password"), Some(Value::Masked));
        assert!(frame.raw().starts_with("064B********") && !frame.bytes().contains(&0xC9));
        assert!(!format!("{frame:?}").contains("201"), "{frame:?}");
    }
    for frame in read(Decoder::new().protocol("rmxx1").show_secrets()) {
        assert_eq!(frame.field("password"), Some(Value::Bytes(vec![0xC9; 4])));
        assert_eq!(frame.bytes(), bytes);
    }
}

#[test]
fn damage_is_a_finding_and_gives_no_id() {
    let sent: [(_, &[u8]); 2] = [
        (Sender::Host, &[0x02, 0x47, 0x45]),
        (
            Sender::Reader,
            &[0x07, 0x00, 0x78, 0x56, 0x34, 0x13, 0x00, 0x0F],
        ),
    ];
    let frames = Decoder::new().protocol("rmxx1").dissect(sent).unwrap();
    let finding = frames[1].findings().next().unwrap();
    assert_eq!(
        (finding.code(), finding.severity()),
        ("bad-checksum", Severity::Error)
    );
    assert_eq!(
        (frames[1].field("id"), frames[1].bytes()),
        (None, sent[1].1)
    );
}

#[test]
fn a_capture_that_is_cut_short_gives_its_frames_and_a_warning() {
    let (folder, whole) = (
        tempfile::tempdir().unwrap(),
        fs::read("captures/rmxx1-healthy.pcapng").unwrap(),
    );
    let cut = folder.path().join("cut.pcapng");
    fs::write(&cut, &whole[..whole.len() - 10]).unwrap();
    let mut frames = Decoder::new().open(cut).unwrap();
    assert!(frames.by_ref().map(Result::unwrap).count() > 10);
    assert_eq!(frames.take_warnings().len(), 1);
}

#[test]
fn a_loaded_reader_is_built_dissected_and_replayed() {
    let folder = tempfile::tempdir().unwrap();
    let (description, capture) = (
        folder.path().join("acme.toml"),
        folder.path().join("acme.txt"),
    );
    fs::write(&description, format!("\u{FEFF}{ACME}")).unwrap();
    load_description(&description).unwrap();
    load_description_text(ACME).unwrap();
    let other = load_description_text(&ACME.replace("opcode = 7", "opcode = 8"));
    assert_eq!(other.unwrap_err().kind(), ErrorKind::Description);

    let request = Request::new("acme", "read")
        .node(2)
        .field("page", 9)
        .field("page", 4);
    let request = request.to_bytes().unwrap();
    assert_eq!(request, [0xAA, 0x01, 0x02, 0x07, 0x04, 0x04]);

    fs::write(
        &capture,
        "0.00 > AA 01 02 07 04 04\n0.01 < BB 02 02 01 12 34 26\n",
    )
    .unwrap();
    let reply = frames_of(&Decoder::new().protocol("acme"), &capture).remove(1);
    let status = reply.status().unwrap();
    assert_eq!(
        (reply.node(), status.code(), status.is_ok()),
        (Some(2), 1, true)
    );

    let reader = Replay::new(capture)
        .protocol("acme")
        .over_tcp()
        .start()
        .unwrap();
    let mut port = TcpStream::connect(reader.port().strip_prefix("tcp://").unwrap()).unwrap();
    let mut answer = [0; 7];
    port.write_all(&request).unwrap();
    port.read_exact(&mut answer).unwrap();
    assert_eq!(answer, reply.bytes());
    let conversation = reader.finish().unwrap().to_string();
    assert!(conversation.contains("data=1234"), "{conversation}");
}

#[test]
fn each_mistake_has_its_kind_and_names_its_cause() {
    let build = |request: Request| request.to_bytes().unwrap_err();
    let read = || Request::new("rmxx1", "ht2_read_page");
    let one_tag = "examples/one-tag.txt";
    for (error, kind, cause) in [
        (
            Decoder::new().open("absent.txt").unwrap_err(),
            ErrorKind::Capture,
            "absent.txt",
        ),
        (
            Decoder::new().protocol("\x1B").open(one_tag).unwrap_err(),
            ErrorKind::InvalidOption,
            "rmxx1",
        ),
        (
            Replay::new(one_tag).protocol("em4100").start().unwrap_err(),
            ErrorKind::InvalidOption,
            "`em4100`",
        ),
        (
            build(Request::new("rmxx1", "get_snt")),
            ErrorKind::Request,
            "`get_snr`?",
        ),
        (build(read()), ErrorKind::Request, "`page` is missing"),
        (
            build(read().field("page", 999)),
            ErrorKind::Request,
            "`page` must be",
        ),
        (
            build(read().field("page", 1).node(256)),
            ErrorKind::Request,
            "no node 256",
        ),
        (
            load_description("absent.toml").unwrap_err(),
            ErrorKind::Description,
            "absent.toml",
        ),
        (
            load_description_text("format = 1\nnmae = 1").unwrap_err(),
            ErrorKind::Description,
            "line 2",
        ),
        (
            load_description_text(&ACME.replace("acme", "vegas")).unwrap_err(),
            ErrorKind::Description,
            "built in",
        ),
    ] {
        let message = error.to_string();
        assert_eq!(error.kind(), kind, "{message}");
        assert!(
            message.contains(cause) && !message.contains('\x1B'),
            "{message}"
        );
    }
}

/// A user may rely on these, so no change inside may take them away.
const _: () = {
    const fn is_send<T: Send>() {}
    const fn is_shared<T: Send + Sync>() {}
    is_send::<Frames>();
    is_shared::<(Decoder, Frame, Request, Replay, tagwire::Error)>();
};

#[test]
#[cfg(unix)]
fn a_simulated_reader_refuses_a_host_that_skips_get_snr() {
    use std::io::{Read, Write};

    let scenario = "version = 1\ntag = [{ id = 'hitag1:12345678' }]";
    let reader = tagwire::Simulator::new(scenario).start().unwrap();
    let mut options = std::fs::File::options();
    let mut port = options.read(true).write(true).open(reader.port()).unwrap();
    port.write_all(&[0x06, 0x53, 0x78, 0x56, 0x34, 0x12, 0x5D])
        .unwrap();
    let mut reply = [0; 3];
    port.read_exact(&mut reply).unwrap();
    assert_eq!(reply, [0x02, 0xFD, 0xFF]);

    let mistake = tagwire::Simulator::new("version = 1\ntags = 1")
        .start()
        .unwrap_err();
    assert_eq!(mistake.kind(), tagwire::ErrorKind::Scenario);
    assert!(mistake.to_string().contains("line 2"), "{mistake}");
}
