//! Waveforms of tags, alone or beside a serial line.

mod coil;

use std::fs::{self, File};
use std::io::BufWriter;
use std::time::Duration;

use fastrand::Rng;
use tagwire_air::synth::{Recording, Tag};
use tagwire_air::{Decoder, Hints};
use tagwire_capture::WaveformFormat;
use tagwire_core::text::hex;
use tagwire_doctor::Cause;
use tagwire_pipeline::{Frames, Offset, Options};

use super::{Trial, between, pick};
use crate::support::frame;

pub(super) const CAUSES: [Cause; 4] = [
    Cause::AirTiming,
    Cause::LowSnr,
    Cause::Clipping,
    Cause::ClockError,
];

pub(super) fn draw(fault: Option<Cause>, rng: &mut Rng) -> Trial {
    let tag = match rng.u8(..3) {
        _ if fault == Some(Cause::AirTiming) => format!("hitag2:{:08X}", rng.u32(..)),
        // FDX-B runs on carriers from 125 to 134 kHz, so its clock is hardly ever wrong.
        0 if fault != Some(Cause::ClockError) => format!("fdx-b:276{:012}", rng.u64(..1 << 37)),
        _ => format!("em4100:{:010X}", rng.u64(..1 << 40)),
    };
    let recording = Recording {
        seed: rng.u64(..),
        duration: Some(Duration::from_secs_f64(between(rng, 0.2, 0.6))),
        snr_db: Some(match fault {
            Some(Cause::AirTiming) => 30.0,
            Some(Cause::LowSnr) => -5.0 + 6.0 * rng.f32(),
            _ => 10.0 + 30.0 * rng.f32(),
        }),
        clock_error_percent: pick(rng, &[-1.0, 1.0])
            * match fault {
                Some(Cause::ClockError) => between(rng, 3.5, 7.0),
                _ => between(rng, 0.01, 1.5),
            },
        ..Recording::default()
    };
    let mut signal = recording.of(&[tag.parse::<Tag>().unwrap()]).unwrap();
    if fault == Some(Cause::Clipping) {
        let mean = signal.samples.iter().sum::<f32>() / signal.samples.len() as f32;
        let gain = between(rng, 12.0, 100.0) as f32;
        signal
            .samples
            .iter_mut()
            .for_each(|sample| *sample = ((*sample - mean) * gain).clamp(-1.0, 1.0));
    }
    if fault == Some(Cause::AirTiming) {
        lengthen_gaps(&mut signal.samples, rng.usize(7..=9));
    }
    let (info, blocks) = signal.into_waveform();
    let (mut decoder, mut frames) = (Decoder::new(&info, &Hints::default()).unwrap(), Vec::new());
    blocks.for_each(|block| decoder.push(&block, &mut frames));
    decoder.finish(&mut frames);
    Trial {
        frames,
        baud: None,
        line_baud: 0,
        records: Vec::new(),
        description: format!("{tag}, {recording:?}"),
    }
}

/// A field that is slow to come back after each of the reader's gaps.
fn lengthen_gaps(samples: &mut [f32], cycles: usize) {
    let gaps: Vec<usize> = (0..samples.len() - cycles)
        .filter(|at| samples[*at] < 0.3)
        .collect();
    for at in gaps {
        let level = samples[at];
        samples[at..=at + cycles].fill(level);
    }
}

/// An EM4100 tag's waveform, and a log of a reader that reports it truly, or else does not.
pub(super) fn draw_both_links(disagrees: bool, rng: &mut Rng) -> Trial {
    let id = [(); 5].map(|()| rng.u8(..));
    let recording = Recording {
        seed: rng.u64(..),
        duration: Some(Duration::from_millis(600)),
        snr_db: Some(10.0 + 20.0 * rng.f32()),
        ..Recording::default()
    };
    let tag = format!("em4100:{}", hex(&id));
    let signal = recording.of(&[tag.parse().unwrap()]).unwrap();
    let mut told = id;
    told[rng.usize(..5)] ^= u8::from(disagrees) << rng.u8(..8);
    let (request, reply) = match rng.u8(..4) {
        0 => (Vec::new(), report(told)),
        1 => (frame(0x4D, &[], None), frame(0, &told, None)),
        2 if disagrees => (b"@ru\r".to_vec(), b"-1\r".to_vec()),
        _ => (
            b"@ru\r".to_vec(),
            format!("+ {}\r", hex(&told)).into_bytes(),
        ),
    };
    let mut log = String::new();
    for time in [0.1, 0.25, 0.4].into_iter().take(rng.usize(1..=3)) {
        if !request.is_empty() {
            log += &format!("{time} > {}\n", hex(&request));
        }
        log += &format!("{:.3} < {}\n", time + 0.1, hex(&reply));
    }

    let folder = tempfile::tempdir().unwrap();
    let files = ["line.txt", "air.wav"].map(|name| folder.path().join(name));
    fs::write(&files[0], &log).unwrap();
    let wav = BufWriter::new(File::create(&files[1]).unwrap());
    WaveformFormat::Wav
        .write(wav, &signal.samples, signal.rate)
        .unwrap();
    let options = Options {
        offsets: vec![Offset {
            file: None,
            nanos: 0,
        }],
        ..Options::default()
    };
    let frames = Frames::open(&files, options)
        .unwrap()
        .map(Result::unwrap)
        .collect();
    Trial {
        frames,
        baud: None,
        line_baud: 0,
        records: Vec::new(),
        description: format!("{tag}, {log:?}"),
    }
}

/// What an RDM630 sends for this ID.
fn report(id: [u8; 5]) -> Vec<u8> {
    let reader = tagwire_spec::reader_named("rdm630").unwrap();
    let id = [("id", tagwire_core::Value::hex(&id))];
    reader
        .emit_reply(reader.reports()[0], None, &id, None)
        .unwrap()
        .to_vec()
}
