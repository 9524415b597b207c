//! What a capture could do to a reader, however it was recorded.

use tagwire_core::Protocol;
use tagwire_host::risk;
use tagwire_pipeline::Options;
use tagwire_replay::{Playback, PlaybackError};
use tagwire_spec::Risk;

use crate::support::*;

const LOCK: &[u8] = &[0x84, 0x03, 0xC6, 0x11, 0x22, 0x33];

fn read(capture: &str, protocol: Option<Protocol>) -> Result<Playback, PlaybackError> {
    let mut options = Options::default();
    options.host.protocol = protocol;
    Playback::read(frames(capture, options.clone()), options.host)
}

fn worst_as(capture: &str, protocol: Option<Protocol>) -> Risk {
    let playback = read(capture, protocol).unwrap();
    playback
        .hazards()
        .iter()
        .map(risk)
        .max()
        .unwrap_or(Risk::Read)
}

fn named(name: &str) -> Option<Protocol> {
    Some(tagwire_spec::reader_named(name).unwrap().protocol)
}

fn worst(capture: &str) -> Risk {
    worst_as(capture, None)
}

#[test]
fn direction_marks_do_not_hide_a_write() {
    let write = exchange(&[0x84, 4, 1, 2, 3, 4], &[0]);
    let lock = exchange(LOCK, &[0]);
    for (risky, expected) in [
        (RESET, Risk::Read),
        (&write, Risk::Write),
        (&lock, Risk::Irreversible),
    ] {
        let capture = POLL.repeat(3) + risky;
        let swapped = capture
            .replace('>', "x")
            .replace('<', ">")
            .replace('x', "<");
        for capture in [&capture, &swapped, &capture.replace(['<', '>'], "?")] {
            assert_eq!(worst(capture), expected, "{capture}");
        }
    }
}

#[test]
fn unknown_and_damaged_requests_and_changes_of_rate_are_writes() {
    for odd in [
        "> 02 47 00\n",
        "> 02 21 23\n",
        "> 55\n",
        "! ? baud 19200\n",
        &exchange(&[0xA7, 3], &[0]),
    ] {
        let capture = POLL.repeat(3) + odd + POLL;
        assert_eq!(worst(&capture), Risk::Write, "{odd}");
    }
}

#[test]
fn a_lock_is_found_wherever_a_reader_could_find_it() {
    let (lock, polls) = (frame(LOCK), POLL.repeat(8));
    let (head, tail) = lock.split_at(8);
    for (hidden, protocol) in [
        (format!("> {head}\n! > lost 1\n> {tail}\n"), None),
        (
            format!(
                "> {}\n",
                frame(&[&[0x21], &tagwire_core::text::parse_hex(&lock).unwrap()[..]].concat())
            ),
            None,
        ),
        (format!("> {lock}\n"), named("vegas")),
        (format!("> {lock} 40 72 75 0D\n"), named("scotty")),
        (format!("> {lock}\n"), named("rdm630")),
        (typed('>', "@h2w 3 0xC6112233\r"), None),
    ] {
        let capture = polls.clone() + &hidden + POLL;
        assert_eq!(worst_as(&capture, protocol), Risk::Irreversible, "{hidden}");
    }
}

#[test]
fn scotty_lines_count_even_if_torn_or_discarded() {
    let poll = typed('>', "@ru\r") + &typed('<', "-1\r");
    for (lines, expected) in [
        (typed('>', "ru\x1b"), Risk::Read),
        (typed('>', "@ld1 1\r"), Risk::Write),
        (typed('>', "@kke\r"), Risk::Irreversible),
        (typed('>', "kke\x1b"), Risk::Irreversible),
        (
            typed('>', "@kk") + "! > lost 1\n" + &typed('>', "e\r"),
            Risk::Irreversible,
        ),
    ] {
        assert_eq!(
            worst(&(poll.repeat(5) + &lines + &poll)),
            expected,
            "{lines}"
        );
    }
}

#[test]
fn a_request_on_the_readers_side_is_a_hazard_of_playing_the_reader() {
    let capture = format!("< {}\n{}", frame(LOCK), POLL.repeat(8));
    let playback = read(&capture, None).unwrap();
    assert_eq!(
        playback.unasked_hazards().iter().map(risk).max(),
        Some(Risk::Irreversible)
    );
    assert!(read(POLL, None).unwrap().unasked_hazards().is_empty());
}

#[test]
fn bytes_of_nobody_are_not_played() {
    let error = read("? 55 AA 55 AA 55 AA\n", None).err().unwrap();
    assert!(matches!(error, PlaybackError::Undirected));
}
