//! The two native formats hold everything, and give up what they can when cut.

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::select;
use tagwire_core::{CaptureInfo, Chunk, Direction, Event, LineEvent, Record, SourceId, Time};

use crate::support::{as_pcapng, as_text, gzip, refusal, seeded, serial};

fn words() -> impl Strategy<Value = String> {
    let pieces = [
        "a",
        " ",
        "\n",
        "\\",
        "u{41}",
        "é",
        "#",
        "\u{1b}",
        "tagwire: ",
        "break",
        "\u{A0}",
        "> 02",
    ];
    vec(select(pieces.to_vec()), 0..5).prop_map(|pieces| pieces.concat())
}

fn line_event() -> impl Strategy<Value = LineEvent> {
    use LineEvent::*;
    prop_oneof![
        select(vec![
            FramingError,
            ParityError,
            Break,
            LinkDown,
            LinkUp,
            Stopped
        ]),
        any::<Option<u64>>().prop_map(Lost),
        any::<u32>().prop_map(Baud),
        words().prop_map(Comment),
        words().prop_map(Checkpoint),
    ]
}

fn record() -> impl Strategy<Value = Record> {
    let time =
        option::of(prop_oneof![-9..9_i64, -(1_i64 << 62)..1 << 62].prop_map(Time::from_nanos));
    let direction = select(vec![Direction::Host, Direction::Reader, Direction::Unknown]);
    let bytes = vec(any::<(u8, bool)>(), 1..40);
    (time, direction, 0..2_u16, bytes, option::of(line_event())).prop_map(
        |(time, direction, source, bytes, kind)| {
            let source = SourceId(source);
            if let Some(kind) = kind {
                return Record::Event(Event {
                    time,
                    direction,
                    source,
                    kind,
                });
            }
            let mut chunk = Chunk {
                source,
                ..Chunk::new(time, direction, &[])
            };
            for (position, (byte, is_blank)) in bytes.into_iter().enumerate() {
                chunk.bytes.push(byte);
                chunk
                    .blanks
                    .mark(position..position + usize::from(is_blank));
            }
            Record::Chunk(chunk)
        },
    )
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn both_formats_keep_everything(
        start_unix_nanos in any::<Option<i64>>(),
        baud in any::<Option<u32>>(),
        comments in vec(words(), 0..3),
        name in words(),
        records in vec(record(), 0..12),
    ) {
        let info = CaptureInfo { start_unix_nanos, baud, comments, sources: vec![name, r"\\.\COM12".into()] };
        for file in [as_text(&info, &records), as_pcapng(&info, &records)] {
            let read = serial(file);
            prop_assert_eq!((&read.info, &read.records), (&info, &records), "{}", read.kind);
            prop_assert_eq!(read.warnings, Vec::<String>::new());
        }
    }
}

#[test]
fn a_capture_without_a_date_keeps_its_first_time() {
    let typed = serial("5.5 > 02 47 45\n5.53 < 02 FD FF\n");
    let converted = serial(as_pcapng(&typed.info, &typed.records));
    assert_eq!(converted.lines(), ["5.5 > 024745", "5.53 < 02FDFF"]);
    assert_eq!(converted.info, CaptureInfo::default());
}

#[test]
fn a_file_cut_at_any_byte_gives_what_came_before() {
    let whole = serial("0 > 02 47 45\n! 0.01 < lost 12\n0.03 < 02 FD *FF\n".repeat(4));
    let (text, pcapng) = (
        as_text(&whole.info, &whole.records),
        as_pcapng(&whole.info, &whole.records),
    );
    for file in [&text, &pcapng] {
        let (mut most, mut unnoticed) = (0, 0);
        for cut in 12..file.len() {
            let read = serial(&file[..cut]);
            assert!(
                whole.bytes().starts_with(&read.bytes()) && read.bytes().len() >= most,
                "{cut}"
            );
            most = read.bytes().len();
            unnoticed += usize::from(read.warnings.is_empty());
        }
        assert!(most >= whole.bytes().len() - 3);
        // Only a cut between two records leaves no trace.
        assert!(unnoticed <= whole.records.len() + 1, "{unnoticed}");
    }
    let packed = gzip(&pcapng);
    for cut in packed.len() / 2..packed.len() {
        let read = serial(&packed[..cut]);
        assert!(whole.records.starts_with(&read.records));
        assert!(read.warnings[0].contains("cut short"));
    }
    assert_eq!(serial(&packed[..packed.len() - 4]).records, whole.records);
}

#[test]
fn a_newer_format_is_refused() {
    assert!(refusal("! tagwire 2\n0 > 02\n").contains("version \"2\""));
}
