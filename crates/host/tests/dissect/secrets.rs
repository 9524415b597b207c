use tagwire_core::{Chunk, Code, Frame, Protocol, Record};
use tagwire_host::redact;

use crate::support::*;

/// Conversations in which `C3A5E1D7`, or its last three bytes, is a secret.
fn conversations() -> Vec<(Protocol, Vec<Record>)> {
    let idle: &[&str] = &[GET_SNR, NO_TAG];
    let binary = |exchanges: &[&[&str]]| {
        (
            protocol("rmxx1"),
            talk(&[&[idle], exchanges, &[idle]].concat()),
        )
    };
    let text = |request, reply| {
        (
            protocol("scotty"),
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
            protocol("scotty"),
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

pub(crate) fn redacted(frames: &[Frame]) -> Vec<Record> {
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

pub(crate) fn show(frames: &[Frame]) -> String {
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
        for protocol in tagwire_spec::readers().map(|it| it.protocol) {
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

#[test]
fn a_reply_of_the_wrong_size_is_masked() {
    for data in ["C3A5E1", "C3A5E1D700", "00C3A5E1D700"] {
        let reply = xor(&format!("00{data}"));
        let records = talk(&[&[GET_SNR, NO_TAG], &[&xor("8201"), &reply]]);
        for form in [on_one_wire(&records), records[3..].to_vec(), records] {
            let frames = dissect(&form);
            assert!(!leaks(&frames), "{}", show(&frames));
        }
    }
}

#[test]
fn redaction_blanks_all_that_an_unknown_command_carries() {
    for (request, blanked) in [("B7A5E1", "B70000"), ("B7C3A5E1D7", "B700000000")] {
        let records = talk(&[&[GET_SNR, SERIAL], &[&xor(request), &xor("FF")]]);
        let after = dissect(&redacted(&dissect(&records)));
        assert_eq!(after[2].wire_text(), xor(blanked));
    }
}

#[test]
fn a_scotty_page_shows_only_if_its_tag_is_known_to_be_selected() {
    let shows = |before: &[&str]| leaks(&dissect(&lines(&[before, &["@hr 8\r", "+ C3A5E1D7\r"]])));
    assert!(shows(&["@hc\r", "+ 12345678\r"]));
    assert!(!shows(&["@h2y\r", "+ 12345678 06000000\r"]));
    assert!(!shows(&["@l1\r", ".\r"]));
}
