use std::sync::{Arc, Mutex};
use std::time::Duration;

use tagwire_core::{Code, Field, Protocol, Sender, Severity, Span, Status, Time, Value, Wire};

use super::*;

const HOSTILE: &str = "=1+1\x1b[2J\u{9b}\u{202e}\r\n\"a\\,@b; -c é";

#[derive(Clone, Default)]
struct SharedBuffer(Arc<Mutex<Vec<u8>>>);

impl Write for SharedBuffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn print_with(settings: Settings, colour: bool, frames: Vec<Frame>) -> String {
    let info = CaptureInfo {
        start_unix_nanos: Some(1_797_909_119_990_000_000),
        ..CaptureInfo::default()
    };
    let screen = SharedBuffer::default();
    let mut printer = Printer::new(settings, colour, screen.clone());
    for mut frame in frames {
        printer.print(&mut frame, &info).unwrap();
    }
    printer.flush().unwrap();
    String::from_utf8(screen.0.lock().unwrap().clone()).unwrap()
}

fn print(format: Format, frames: Vec<Frame>) -> String {
    let settings = Settings {
        format,
        ..Settings::default()
    };
    print_with(settings, false, frames)
}

/// A request, its reply with a secret and a bit field, a damaged frame, and one from the air.
fn frames() -> Vec<Frame> {
    let serial = |name, from, bytes| {
        Frame::new(
            tagwire_spec::reader_named("rmxx1").unwrap().protocol,
            name,
            from,
            Wire::bytes(bytes),
        )
    };
    let request = serial("get_snr", Sender::Host, &[0x02, 0x47, 0x45]);

    let mut reply = serial(
        "ht2_read_page",
        Sender::Reader,
        &[6, 0, 0x26, 0xAA, 0x48, 0x54, 0x96],
    );
    (reply.request, reply.node) = (Some(1), Some(2));
    reply.status = Some(Status {
        class: tagwire_core::StatusClass::Ok,
        code: 0,
        meaning: "ok",
    });
    reply.latency = Some(Duration::from_micros(31_160));
    reply
        .fields
        .push(Field::new("config", Value::hex(&[0x26]), Span::bytes(2, 1)));
    reply.fields.push(Field::detail(
        "locked",
        Value::Flag(true),
        Span::bits(18, 1),
    ));
    let password = Value::hex(&[0xAA, 0x48, 0x54]);
    reply.push_secret(Field::new("password", password, Span::bytes(3, 3)));

    let mut damaged = serial("get_snr", Sender::Reader, &[0x02, 0xFD, 0x55]);
    damaged.status = Some(Status {
        class: tagwire_core::StatusClass::NoTag,
        code: -3,
        meaning: "no tag",
    });
    damaged.raise(Code::BadChecksum, Severity::Error, "expected FF, saw 55");
    damaged.comments.push("gate stuck".to_owned());

    let mut air = Frame::new(
        Protocol::Em4100,
        "id",
        Sender::Tag,
        Wire::Bits(vec![1, 1, 0, 1]),
    );
    air.caused_by = Some(1);
    air.fields
        .push(Field::new("id", Value::hex(&[5]), Span::bits(1, 3)));
    air.fields
        .push(Field::new("snr", Value::Real(12.5), Span::NONE));

    let mut frames = vec![request, reply, damaged, air];
    for ((frame, n), seconds) in frames.iter_mut().zip(1..).zip([0.0, 0.0312, 0.02, 100.0]) {
        (frame.n, frame.time) = (n, Some(Time::from_seconds(seconds)));
    }
    frames
}

fn hostile_frame() -> Vec<Frame> {
    let mut frame = Frame::new(
        tagwire_spec::reader_named("scotty").unwrap().protocol,
        "sv",
        Sender::Reader,
        Wire::bytes(b"x"),
    );
    frame
        .fields
        .push(Field::new("id", Value::text(HOSTILE), Span::bytes(0, 9)));
    frame
        .fields
        .push(Field::new("snr", Value::Real(f64::NAN), Span::NONE));
    frame.raise(Code::UnknownCommand, Severity::Warning, HOSTILE);
    frame.comments.push(format!(" {HOSTILE}"));
    vec![frame]
}

#[test]
fn each_format_keeps_its_layout() {
    let formats = [Format::Text, Format::Tree, Format::Json, Format::Csv];
    insta::assert_snapshot!(formats.map(|format| print(format, frames())).join("\n"));
}

#[test]
fn colour_changes_nothing_else() {
    for format in [Format::Text, Format::Tree] {
        let settings = Settings {
            format,
            ..Settings::default()
        };
        let coloured = print_with(settings, true, frames());
        assert!(coloured.contains("\x1b[31m[error"));
        let stripped = anstream::adapter::strip_str(&coloured).to_string();
        assert_eq!(stripped, print(format, frames()));
    }
}

#[test]
fn delta_times_count_from_the_frame_before() {
    let settings = Settings {
        time: TimeStyle::Delta,
        ..Settings::default()
    };
    let text = print_with(settings, false, frames());
    let times = text
        .lines()
        .filter_map(|line| line.split_whitespace().nth(1));
    let wanted = ["0.000000", "0.031200", "-0.011200", "99.980000"];
    assert_eq!(times.collect::<Vec<_>>(), wanted);
}

#[test]
fn no_format_passes_a_control_code() {
    for format in [Format::Text, Format::Tree, Format::Json, Format::Csv] {
        let printed = print(format, hostile_frame()).replace('\n', "");
        assert!(
            !printed.contains(tagwire_core::text::is_unsafe),
            "{printed:?}"
        );
    }
    assert_eq!(print(Format::Text, hostile_frame()).lines().count(), 1);
}

#[test]
fn json_gives_back_the_exact_text() {
    let line = print(Format::Json, hostile_frame());
    let frame: serde_json::Value = serde_json::from_str(&line).unwrap();
    assert_eq!(frame["fields"]["id"], HOSTILE);
    assert_eq!(frame["findings"][0]["message"], HOSTILE);
    assert!(frame["time"].is_null() && frame["fields"]["snr"].is_null());
}

#[test]
fn no_csv_cell_starts_a_formula_whichever_separator_is_assumed() {
    let table = print(Format::Csv, hostile_frame());
    for separator in *b",;" {
        let mut reader = ::csv::ReaderBuilder::new();
        reader.delimiter(separator).flexible(separator != b',');
        let row = reader.from_reader(table.as_bytes()).into_records().next();
        for cell in &row.unwrap().unwrap() {
            assert!(!cell.trim().starts_with(['=', '+', '-', '@']), "{cell}");
        }
    }
}
