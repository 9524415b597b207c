//! Lines that no description fits.

use std::time::Duration;

use fastrand::Rng;
use tagwire_core::Direction::{self, Host, Reader};
use tagwire_core::{Code, Frame, Protocol, Record, Role, Time};
use tagwire_host::misread::{PAUSE, SAMPLE, Symbol, guesses};
use tagwire_host::{Dissector, Options, redact, risk};
use tagwire_spec::Risk;

use crate::support::*;

const POLL: &[u8] = &[0xA5, 0x41, 0x0A, 0x33, 0x5A];
const ANSWER: &[u8] = &[0xA5, 0x41, 0x0D, 0x0A, 0x00, 0x17, 0x5A];

/// Polls every 250 ms, of which those are answered that `answers` picks.
fn polls(count: u32, answers: impl Fn(u32) -> bool) -> Vec<Record> {
    let exchange = |turn| {
        let at = f64::from(turn) / 4.0;
        let reply = answers(turn).then(|| chunk(at + 0.03, Reader, ANSWER));
        [chunk(at, Host, POLL)].into_iter().chain(reply)
    };
    (0..count).flat_map(exchange).collect()
}

fn reports(messages: &[&[u8]]) -> Vec<Record> {
    let report = |(turn, bytes): (u32, &&[u8])| chunk(turn.into(), Direction::Unknown, bytes);
    (0..).zip(messages).map(report).collect()
}

fn is_generic(frames: &[Frame]) -> bool {
    let is_plain = |it: &Frame| it.name == Frame::MESSAGE && it.secret.is_empty();
    (frames.iter()).all(|it| it.protocol == Protocol::Generic && is_plain(it))
}

#[test]
fn messages_are_whole_and_paired_across_many_windows() {
    let frames = dissect(&polls(600, |_| true));
    assert!(is_generic(&frames));
    assert_eq!((frames.len(), findings(&frames)), (1200, vec![]));
    for (pair, n) in frames.chunks(2).zip((1..).step_by(2)) {
        assert_eq!((pair[0].bytes(), pair[1].bytes()), (POLL, ANSWER));
        assert_eq!((pair[0].n, pair[1].request), (n, Some(n)));
        assert_eq!(pair[1].latency.unwrap().as_micros().div_ceil(100) / 10, 30);
    }
}

#[test]
fn text_is_cut_at_its_line_ends() {
    let frames = dissect(&lines(&[&["AT+CSQ\r", "\r\n+CSQ: 21,0\r\n\r\nOK\r\n"]]));
    let texts = Vec::from_iter(frames.iter().map(|it| field(it, "text")));
    assert_eq!(texts, ["AT+CSQ", "+CSQ: 21,0", "OK"]);
    assert_eq!((frames[1].request, frames[2].request), (Some(1), Some(1)));
}

#[test]
fn scales_barcodes_prompts_and_midi_are_no_readers() {
    let devices: [&[u8]; 6] = [
        b"+0012.50 G S\r\n",
        b"-  12345 g\r\n",
        b"+001250\r\n",
        b"4006381333\r",
        b"login\r\n>",
        b"\x90\x3C\x64\x80\x3C\x1B\xFE",
    ];
    for message in devices {
        let frames = dissect(&reports(&[message; 8]));
        assert!(is_generic(&frames), "{:?}", frames[0]);
    }
}

#[test]
fn noise_has_no_messages_even_if_it_favours_some_values() {
    let rng = &mut Rng::with_seed(1);
    let all = Vec::from_iter(0..=u8::MAX);
    for values in [&all[..], &[0xFF, 0xFF, 0xFF, 0xFE, 0xFC, 0x80, 0], &[0]] {
        let mut burst = || Vec::from_iter((0..rng.u8(1..20)).map(|_| *rng.choice(values).unwrap()));
        let records = (0..300).map(|turn| chunk(f64::from(turn) / 10.0, Reader, &burst()));
        let frames = dissect(&Vec::from_iter(records));
        assert!(frames.iter().all(|it| it.protocol == Protocol::Unknown));
    }
}

#[test]
fn a_known_protocol_at_a_wrong_rate_is_not_generic() {
    // 02 47 45 and 02 FD FF as a UART at twice their rate reads them.
    let frames = dissect(&talk(&[&["18007E986698", "1800E6FE"][..]; 30]));
    assert!(frames.iter().all(|it| it.protocol == Protocol::Unknown));
}

#[test]
fn a_reply_is_missed_only_where_one_always_came() {
    let missed = |frames: Vec<Frame>| frames.iter().filter(|it| it.has(Code::NoReply)).count();
    assert_eq!(missed(dissect(&polls(30, |turn| turn < 20))), 9);
    assert_eq!(missed(dissect(&polls(30, |turn| turn % 10 > 2))), 0);
}

#[test]
fn a_known_protocol_is_still_found_after_a_boot_log() {
    let line = |turn| chunk(f64::from(turn) - 400.0, Reader, b"starting the network\r\n");
    let mut records = Vec::from_iter((0..300).map(line));
    records.extend(talk(&[&[GET_SNR, SERIAL][..]; 10]));
    let frames = dissect(&records);
    assert!(is_generic(&frames[..250]));
    assert_eq!(ids(&frames).len(), 10);
    assert!(frames.iter().zip(1..).all(|(frame, n)| frame.n == n));
}

#[test]
fn a_slow_live_line_becomes_generic_and_is_then_shown_promptly() {
    let (mut dissector, mut frames) = (Dissector::new(Options::default()), Vec::new());
    for turn in 0..8 {
        let at = f64::from(turn) * 4.0;
        dissector.push(&chunk(at, Reader, ANSWER), &mut frames);
        let wait = Duration::from_millis(if turn < 7 { 3500 } else { 400 });
        dissector.advance(Time::from_seconds(at) + wait, &mut frames);
    }
    let last = frames.last().unwrap();
    assert_eq!(
        (last.time, last.role),
        (Some(Time::from_seconds(28.0)), Role::Report)
    );
    assert!(is_generic(&frames[3..]));
}

#[test]
fn a_request_may_do_anything_and_any_byte_may_be_secret() {
    let mut frames = dissect(&polls(10, |_| true));
    assert_eq!(
        (risk(&frames[0]), risk(&frames[1])),
        (Risk::Irreversible, Risk::Read)
    );
    redact(&mut frames[1]);
    assert!((0..ANSWER.len()).all(|place| frames[1].blanks.contains(place)));
}

#[test]
fn changing_readings_and_numbers_are_no_readers() {
    let rng = &mut Rng::with_seed(2);
    let devices: [fn(&mut Rng, u8) -> Vec<u8>; 6] = [
        |rng, _| format!("{:+}\r\n", rng.i8(-99..100)).into(),
        |rng, _| format!("{:010}\r\n", rng.u32(..)).into(),
        |rng, _| format!("\n{:010}\r", rng.u32(..)).into(),
        |rng, turn| vec![0x80 + turn % 2 * 0x10, rng.u8(60..72), rng.u8(..128)],
        |_, turn| [vec![0xA5, turn], vec![0x55; 100]].concat(),
        |_, turn| vec![turn],
    ];
    for (index, device) in devices.iter().enumerate() {
        let messages = Vec::from_iter((0..40).map(|turn| device(rng, turn)));
        let messages = Vec::from_iter(messages.iter().map(Vec::as_slice));
        assert!(is_generic(&dissect(&reports(&messages))), "{index}");
    }
}

#[test]
fn the_polls_of_other_buses_are_no_reader_at_a_wrong_rate() {
    let dmx = [&[0, 9, 0xFF, 0, 2, 2][..], &[0; 120]].concat();
    let buses: [[&[u8]; 2]; 4] = [
        [b"\x02\0\x01\xFE\xFF", b"\x01\0\x02\0\xFD"],
        [b"\xFF\xFF\x01\x02\x01\xFB", b"\xFF\xFF\x01\x02\0\xFC"],
        [b"\0\0\xFF\x02\xFE\xD4\x02\x2A\0", b"\0\0\xFF\0\xFF\0"],
        [&dmx, &dmx],
    ];
    for exchange in buses {
        let burst = |bytes: &&[u8]| Vec::from_iter(bytes.iter().map(|it| Symbol::from(*it)));
        let bursts = exchange.iter().map(burst).cycle();
        let sample = bursts.flat_map(|it| it.into_iter().chain([PAUSE]));
        let found = guesses(&Vec::from_iter(sample.take(SAMPLE)), None);
        assert!(found.is_empty(), "{found:?}");
    }
}

/// What a UART reads of `sent` if high and low are exchanged.
fn inverted(sent: &[u8]) -> Vec<u8> {
    let word = |byte: &u8| u16::from(*byte) << 1 | 1 << 9;
    let bits = sent
        .iter()
        .map(word)
        .flat_map(|it| (0..10).map(move |bit| it >> bit & 1 == 0));
    let line = Vec::from_iter(bits.chain([false; 10]));
    let (mut read, mut from) = (Vec::new(), 1);
    while let Some(start) = (from..line.len()).find(|at| line[at - 1] && !line[*at]) {
        read.push(
            (0..8)
                .map(|bit| u8::from(line[start + 1 + bit]) << bit)
                .sum(),
        );
        from = start + 10;
    }
    read
}

#[test]
fn an_inverted_console_that_the_adapter_has_split_is_not_generic() {
    let (rng, mut records) = (&mut Rng::with_seed(1), Vec::new());
    for _ in 0..60 {
        let (login, data) = (
            "@tl 0x00000000\r".to_owned(),
            format!("+ {:08X}\r", rng.u32(..)),
        );
        let lines = [login, "+\r".into(), "@tr 32\r".into(), data];
        for (line, from) in lines.iter().zip([Host, Reader, Host, Reader]) {
            for part in inverted(line.as_bytes()).chunks(rng.usize(4..12)) {
                records.push(chunk(records.len() as f64 / 30.0, from, part));
            }
        }
    }
    assert!(
        dissect(&records)
            .iter()
            .all(|it| it.protocol == Protocol::Unknown)
    );
}
