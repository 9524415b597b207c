//! Tags that a user describes. They have a test program of their own, as loading one is for good.

// Clippy's allowance for tests does not reach their helpers.
#![allow(clippy::unwrap_used)]

use std::collections::BTreeSet;
use std::sync::Once;
use std::time::Duration;

use fastrand::Rng;
use tagwire_air::Modulation::{Biphase, DifferentialBiphase, Manchester, Psk1};
use tagwire_air::synth::{Recording, Signal};
use tagwire_air::{Decoder, Hints};
use tagwire_core::Frame;

/// About the weakest formats that load: 16 fixed bits and no check, and 8 with an XOR.
const WEAK: &str = r#"format = 1
[[tag]]
name = "unchecked"
modulations = ["manchester", "psk1"]
clocks = [32]
layout = { preamble = "1110010010110001", fields = ["id: hex(48)"] }

[[tag]]
name = "xored"
modulations = ["differential_biphase", "manchester"]
clocks = [64]
[tag.layout]
preamble = "11010010"
fields = ["id: hex(48)", "check: hex(8)"]
checks = [{ field = "check", algorithm = "xor8", over = ["id"], xor = 0x3C }]
"#;

fn load() {
    static LOADED: Once = Once::new();
    LOADED.call_once(|| {
        let manual = include_str!("../../../docs/describing-tags.md");
        let (_, example) = manual.split_once("```toml").unwrap();
        let badge = tagwire_spec::load("badge.toml", example.split("```").next().unwrap());
        assert_eq!(badge.unwrap().tags[0].check_examples(), []);
        tagwire_spec::load("weak.toml", WEAK).unwrap();
    });
}

fn record(tags: &[&str], recording: &Recording) -> Signal {
    load();
    let tags: Vec<_> = tags.iter().map(|tag| tag.parse().unwrap()).collect();
    recording.of(&tags).unwrap()
}

fn decode(signal: Signal) -> Vec<Frame> {
    let (info, blocks) = signal.into_waveform();
    let (mut decoder, mut frames) = (Decoder::new(&info, &Hints::default()).unwrap(), Vec::new());
    blocks.for_each(|block| decoder.push(&block, &mut frames));
    decoder.finish(&mut frames);
    frames
}

/// Each tag that is found, as `KIND:ID`.
fn found(signal: Signal) -> Vec<String> {
    let named = |frame: &Frame| Some(format!("{}:{}", frame.protocol, frame.field("id")?));
    let tags: BTreeSet<String> = decode(signal).iter().filter_map(named).collect();
    tags.into_iter().collect()
}

fn lasting(cycles: u64) -> Recording {
    Recording {
        duration: Some(Duration::from_micros(8 * cycles)),
        ..Recording::default()
    }
}

#[test]
fn the_manuals_example_is_made_decoded_and_known_to_filters() {
    let frames = decode(record(&["badge:07B01234"], &Recording::default()));
    let shown = |name| frames[0].field(name).unwrap().to_string();
    assert_eq!(
        ["id", "facility", "card_number", "nominal_clock"].map(shown),
        ["07B01234", "123", "4660", "32"]
    );
    for field in &frames[0].fields {
        assert!(tagwire_air::field_names().any(|name| name == field.name));
    }
}

#[test]
fn a_weak_format_needs_two_repeats_at_its_own_clock() {
    let (badge, weak) = ("badge:07B01234", "unchecked:0123456789AB");
    assert_eq!(found(record(&[badge], &lasting(3400))), [badge]);
    assert_eq!(found(record(&[weak], &lasting(3400))), [""; 0]);
    assert_eq!(found(record(&[weak], &lasting(5000))), [weak]);
    for (clock, count) in [(32, 1), (40, 0), (64, 0)] {
        let recording = Recording {
            clock: Some(clock),
            ..Recording::default()
        };
        assert_eq!(
            found(record(&["raw:E4B10123456789AB"], &recording)).len(),
            count
        );
    }
}

#[test]
fn neither_noise_nor_a_click_changes_a_weak_formats_id() {
    let (mut random, mut read) = (Rng::with_seed(1), 0);
    for round in 0..200 {
        let tag = format!(
            "{}:{:012X}",
            ["unchecked", "xored"][round % 2],
            random.u64(..1 << 48)
        );
        let recording = Recording {
            snr_db: Some(random.i8(-16..20).into()),
            seed: random.u64(..),
            ..lasting(random.u64(4200..14_000))
        };
        let mut signal = record(&[&tag], &recording);
        let (start, size) = (
            random.usize(..signal.samples.len()),
            4.0 * random.f32() - 2.0,
        );
        let click = signal.samples[start..].iter_mut().take(random.usize(4..40));
        click.for_each(|sample| *sample += size);
        let found = found(signal);
        assert!(
            found.iter().all(|it| *it == tag),
            "{found:?} for {tag} in {recording:?}"
        );
        read += found.len();
    }
    assert!((60..190).contains(&read), "{read}");
}

#[test]
fn two_ids_one_bit_apart_are_never_taken_for_each_other() {
    for [first, second] in [
        ["unchecked:0123456789AB", "unchecked:0123456789AA"],
        ["em4100:0400193CBE", "em4100:0400193CBF"],
    ] {
        // Whole frames, back to back and in step.
        let [mut signal, next] = [first, second].map(|tag| record(&[tag], &lasting(5 * 4096)));
        let change = signal.samples.len() as f64 / signal.rate;
        signal.samples.extend(next.samples);
        let frames = decode(signal);
        let is_first = |frame: &Frame| frame.time.unwrap().seconds() < change - 0.001;
        assert!(frames.iter().any(is_first) && !frames.iter().all(is_first));
        for frame in &frames {
            let tag = format!("{}:{}", frame.protocol, frame.field("id").unwrap());
            assert_eq!(tag, if is_first(frame) { first } else { second });
        }
    }
}

#[test]
fn a_weak_format_is_not_found_in_noise_or_in_other_tags() {
    let mut random = Rng::with_seed(2);
    let noise = Recording {
        snr_db: Some(-60.0),
        ..lasting(500_000)
    };
    assert_eq!(found(record(&["raw:00"], &noise)), [""; 0]);
    for _ in 0..40 {
        let recording = Recording {
            snr_db: Some(random.i8(-6..30).into()),
            seed: random.u64(..),
            ..lasting(17_000)
        };
        let em4100 = format!("em4100:{:010X}", random.u64(..1 << 40));
        let fdx_b = format!(
            "fdx-b:{:03}{:012}",
            random.u16(1..1000),
            random.u64(..1 << 38)
        );
        for tag in [em4100, fdx_b] {
            assert_eq!(found(record(&[&tag], &recording)), [tag]);
        }
        // A longer frame that even starts with a whole valid one.
        let rest: String = (0..random.usize(1..20))
            .map(|_| format!("{:02X}", random.u8(..)))
            .collect();
        let other = Recording {
            modulation: random.choice([Manchester, Biphase, DifferentialBiphase, Psk1]),
            clock: random.choice([32, 64]),
            ..recording
        };
        let tag = format!("raw:E4B1{:012X}{rest}", random.u64(..1 << 48));
        assert_eq!(
            found(record(&[&tag], &other)),
            [""; 0],
            "{tag} in {other:?}"
        );
    }
}
