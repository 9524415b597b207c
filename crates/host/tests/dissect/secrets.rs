use tagwire_core::{Chunk, Code, Frame, Protocol, Record};
use tagwire_host::redact;

use crate::support::*;

/// Conversations in which `C3A5E1D7`, or its last three bytes, is a secret.
fn conversations() -> Vec<(Protocol, Vec<Record>)> {
    let idle: &[&str] = &[GET_SNR, NO_TAG];
    let binary = |exchanges: &[&[&str]]| {
        (
            Protocol::Rmxx1,
            talk(&[&[idle], exchanges, &[idle]].concat()),
        )
    };
    let text = |request, reply| {
        (
            Protocol::Scotty,
            lines(&[&["@l1\r", ".\r"], &[request, reply], &["@l1\r", ".\r"]]),
        )
    };
    vec![
        binary(&[
            &[&xor("4BC3A5E1D7"), OK],
            &[&sum("5801"), &sum("00C3A5E1D7")],
            &[&sum("5703C3A5E1D7C3A5E1D7"), OK],
            &[&sum("52"), OK],
        ]),
        binary(&[
            &[&xor("8201"), &xor("00C3A5E1D7")],
            &[&xor("840306A5E1D7"), OK],
        ]),
        binary(&[
            &[&xor("420106"), &xor("00C3A5E1D7C3A5E1D7")],
            &[&xor("700102C3A5E1D7"), OK],
        ]),
        binary(&[
            &[&xor("A9"), &xor("0000A5E1D7")],
            &[&xor("980205"), &xor("00C3A5E1D7"), OK],
        ]),
        text("@h2ap 0xC3A5E1D7 0\r", "+ 12345678 06A5E1D7\r"),
        text("@qW 0xC3A5E1D7 7 0xC3A5E1D7\r", "+\r"),
        text("@hR 2\r", "+ C3A5E1D7 C3A5E1D7\r"),
        (
            Protocol::Scotty,
            [
                lines(&[&["\x1b", ">"]]),
                crate::scotty::typed(1.0, "tl 0xC3A5E1D7\r", "+\r>"),
            ]
            .concat(),
        ),
    ]
}

/// Whether two neighbouring bytes of the secret show anywhere, in either order.
fn leaks(frames: &[Frame]) -> bool {
    let mut shown = String::new();
    for mut frame in frames.iter().cloned() {
        frame.mask_secrets();
        let values = frame.fields.iter().map(|field| field.value.to_string());
        let messages = frame.findings.iter().map(|finding| finding.message.clone());
        let text = String::from_utf8_lossy(frame.bytes()).into_owned();
        shown += &values
            .chain(messages)
            .chain([frame.wire_text(), text, String::new()])
            .collect::<Vec<_>>()
            .join(" ");
    }
    ["A5E1", "E1D7", "E1A5", "D7E1"]
        .iter()
        .any(|part| shown.contains(part))
}

fn redacted(frames: &[Frame]) -> Vec<Record> {
    let record = |frame: &Frame| {
        let mut frame = frame.clone();
        redact(&mut frame);
        Record::Chunk(Chunk {
            blanks: frame.blanks.clone(),
            ..Chunk::new(frame.time, frame.recorded_as, frame.bytes())
        })
    };
    frames.iter().map(record).collect()
}

/// `records` with one byte flipped, lost or inserted, in every way.
fn damaged(records: &[Record]) -> Vec<Vec<Record>> {
    let mut all = Vec::new();
    for (index, record) in records.iter().enumerate() {
        let Record::Chunk(chunk) = record else {
            continue;
        };
        for at in 0..chunk.bytes.len() {
            let byte = chunk.bytes[at];
            for change in (0..8).map(|bit| vec![byte ^ 1 << bit]).chain([
                vec![],
                vec![0xFF, byte],
                vec![0, byte],
            ]) {
                let bytes = [&chunk.bytes[..at], &change, &chunk.bytes[at + 1..]].concat();
                all.push(records.to_vec());
                all.last_mut().unwrap()[index] =
                    Record::Chunk(Chunk::new(chunk.time, chunk.direction, &bytes));
            }
        }
    }
    all
}

#[test]
fn secrets_are_masked_however_the_capture_was_made() {
    for (_, records) in conversations() {
        let starts = (0..records.len()).map(|start| records[start..].to_vec());
        let only = |direction| {
            map_chunks(&records, |chunk| {
                chunk.bytes.retain(|_| chunk.direction == direction)
            })
        };
        let forms = [
            on_one_wire(&records),
            without_times(&records),
            only(tagwire_core::Direction::Host),
            only(tagwire_core::Direction::Reader),
        ];
        for form in starts.chain(forms) {
            let frames = dissect(&form);
            assert!(!leaks(&frames), "{}", show(&frames));
        }
    }
}

fn show(frames: &[Frame]) -> String {
    let line = |frame: &Frame| {
        format!(
            "{} {} {} {:?} {:?}\n",
            frame.from,
            frame.name,
            frame.wire_text(),
            String::from_utf8_lossy(frame.bytes()),
            frame.secret
        )
    };
    frames.iter().map(line).collect()
}

#[test]
fn no_single_fault_on_the_line_unmasks_a_secret() {
    let mut leaking = Vec::new();
    for (protocol, records) in conversations() {
        for (form, whole) in damaged(&records).iter().flat_map(|form| {
            [
                (form.clone(), true),
                (without_times(&on_one_wire(form)), false),
            ]
        }) {
            let frames = dissect_as(Some(protocol), &form);
            // Scotty has no checksum, so a flipped digit makes a sound request for another page.
            let another_page = protocol == Protocol::Scotty
                && frames.iter().any(|frame| {
                    !frame.is_damaged()
                        && frame
                            .field("page")
                            .or(frame.field("address"))
                            .is_some_and(|page| !["2", "7"].contains(&page.to_string().as_str()))
                });
            if leaks(&frames) && !another_page && (whole || protocol == Protocol::Rmxx1) {
                leaking.push(show(&frames));
            }
        }
    }
    assert!(
        leaking.is_empty(),
        "{} leak, such as\n{}",
        leaking.len(),
        leaking[..leaking.len().min(8)].join("\n")
    );
}

#[test]
fn a_late_secret_is_not_shown_as_the_next_requests_page() {
    assert!(!leaks(&dissect(&talk(&[
        &[&xor("8201")],
        &[&xor("8204"), &xor("00C3A5E1D7")]
    ]))));
}

#[test]
fn what_is_no_secret_stays_readable() {
    let mut frames = dissect(&talk(&[
        &[&xor("8203"), &xor("0006A5E1D7")],
        &[&xor("8204"), &xor("0011223344")],
        &[GET_SNR, "0700785634120055"],
    ]));
    frames.iter_mut().for_each(Frame::mask_secrets);
    assert_eq!(
        [1, 3, 5].map(|index| frames[index].wire_text()),
        ["060006********", "06001122334442", "0700785634120055"]
    );
    assert_eq!(summary(&frames[1]), "data=******** config=06");
}

#[test]
fn redaction_removes_the_secrets_and_keeps_the_findings() {
    let faulty = talk(&[
        &[GET_SNR, NO_TAG],
        &["064BC3A5E1D700", &xor("FF")],
        &[&xor("8201"), "0600C3A5E1"],
        &[&xor("8201"), "1600C3A5E1D756"],
        &[&xor("8201"), &xor("004D494B52")],
        &[&xor("8403C6A5E1D7"), "A5E1D7"],
    ]);
    let factory = lines(&[
        &["@h2ap 1296649042 0\r", "- 1\r"],
        &["@h2w 3 0xC6A5E1D7\r", "+\r"],
    ]);
    for records in conversations()
        .into_iter()
        .map(|(_, records)| records)
        .chain([faulty, factory])
    {
        let before = dissect(&records);
        let mut after = dissect(&redacted(&before));
        after
            .iter_mut()
            .for_each(|frame| frame.secret = Default::default());
        assert!(!leaks(&after), "{}", show(&after));
        let lasting = |frames: &[Frame]| {
            findings(frames)
                .into_iter()
                .filter(|(_, code)| *code != Code::OutOfTurn)
                .collect::<Vec<_>>()
        };
        assert_eq!(
            (names(&after), lasting(&after)),
            (names(&before), lasting(&before)),
            "{}",
            show(&after)
        );
    }
}

#[test]
fn naming_the_wrong_protocol_unmasks_nothing() {
    for (_, records) in conversations() {
        for protocol in tagwire_host::SERIAL_PROTOCOLS {
            let frames = dissect_as(Some(protocol), &records);
            assert!(!leaks(&frames), "{protocol}\n{}", show(&frames));
        }
    }
}

#[test]
fn a_q5_tag_may_send_its_password_as_its_last_word() {
    let shows = |request| leaks(&dissect(&lines(&[&[request, "C3A5E1D7\r"]])));
    assert_eq!(
        ["@qx 5\r", "@qx 6\r", "@qx 7\r"].map(shows),
        [true, false, false]
    );
}
