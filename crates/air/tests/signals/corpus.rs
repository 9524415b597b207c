//! Real signals, as they are and as other recorders would have left them.

use std::f64::consts::TAU;

use fastrand::Rng;
use tagwire_capture::WaveformFormat;
use tagwire_core::Frame;

use crate::support::Wave;
use crate::truth::{Truth, invented};

/// The mishaps that some captures do not survive; even so, they must give no wrong ID.
const FRAIL: [(&str, &[&str]); 8] = [
    // Long levels have sagged to nothing, so all rests on the size of the edges.
    ("direct", &["clipped above", "15 dB"]),
    ("nrz", &["clipped above"]),
    ("man-128", &["clipped above", "15 dB"]),
    ("EM4x50", &["clipped above"]),
    // These have two or four samples a period, which resampling smears.
    ("man-8", &["fading"]),
    (
        "Indala",
        &["134.2 kHz", "5% fast", "5% slow", "slowing", "wandering"],
    ),
    ("psk1-32-4", &["slowing"]),
    (
        "psk2",
        &[
            "134.2 kHz",
            "5% fast",
            "5% slow",
            "slowing",
            "wandering",
            "clipped",
        ],
    ),
];

/// The captures of an envelope with a sample for each carrier cycle.
fn envelopes() -> Vec<(Truth, Wave)> {
    let proxmark = Truth::all().into_iter();
    let proxmark =
        proxmark.filter(|truth| truth.file.ends_with(".pm3") && truth.protocol != "tiris");
    proxmark
        .map(|truth| {
            let wave = truth.wave().unwrap();
            (truth, wave)
        })
        .collect()
}

/// Those of EM4100 and FDX-B tags.
fn repeating() -> impl Iterator<Item = (Truth, Wave)> {
    let captures = envelopes().into_iter();
    captures.filter(|(truth, _)| ["em4100", "fdx-b"].contains(&truth.protocol.as_str()))
}

/// Gathers faults, so that one run shows them all.
#[derive(Default)]
struct Faults(Vec<String>);

impl Faults {
    fn note(&mut self, truth: &Truth, treatment: &str, fault: Option<String>) {
        self.0
            .extend(fault.map(|fault| format!("{treatment}: {}: {fault}", truth.file)));
    }

    #[track_caller]
    fn assert_none(mut self) {
        self.0.sort();
        assert!(self.0.is_empty(), "\n{}", self.0.join("\n"));
    }
}

fn sine(hertz: f64, second: f64) -> f32 {
    (TAU * hertz * second).sin() as f32
}

/// What any recording must survive.
fn mishaps(wave: &Wave, random: &mut Rng) -> Vec<(&'static str, Wave)> {
    let (rate, seconds) = (wave.rate, wave.seconds());
    let hiss = wave.hiss(0.4, 0.02, random);
    let wander = |second| 1.0 + 0.02 * f64::from(sine(4.0, second));
    vec![
        ("inverted", wave.map(|_, level| -level)),
        ("millivolts on 5 V", wave.map(|_, level| 5.0 + level * 2e-3)),
        ("huge", wave.map(|_, level| level * 3e8)),
        ("tiny", wave.map(|_, level| level * 1e-7)),
        ("5% fast", wave.played(rate, |_| 1.05)),
        ("5% slow", wave.played(rate, |_| 0.95)),
        ("134.2 kHz", wave.played(rate, |_| 134.2 / 125.0)),
        (
            "slowing",
            wave.played(rate, |at| 1.01 - 0.02 * at / seconds),
        ),
        ("wandering", wave.played(rate, wander)),
        (
            "ramp",
            wave.map(|at, level| level + (8.0 * at / seconds) as f32),
        ),
        ("hum", wave.map(|at, level| level + 0.5 * sine(50.0, at))),
        (
            "fading",
            wave.map(|at, level| level * (1.0 - 0.75 * at / seconds) as f32),
        ),
        ("clipped", wave.map(|_, level| level.clamp(-0.6, 0.6))),
        ("clipped above", wave.map(|_, level| level.min(0.4))),
        ("coupled", wave.coupled(100.0)),
        ("25 dB", wave.noisy(25.0, random)),
        ("15 dB", wave.noisy(15.0, random)),
        ("amid hiss", hiss.then(wave).then(&hiss)),
        ("at 1 MHz", wave.played(rate.max(1e6), |_| 1.0)),
    ]
}

#[test]
#[ignore = "needs ../shared"]
fn every_capture_gives_what_the_table_says() {
    let (truths, mut faults) = (Truth::all(), Faults::default());
    assert!(truths.len() >= 48);
    for truth in &truths {
        faults.note(truth, "as it is", truth.fault_in(&truth.frames()));
    }
    faults.assert_none();
}

#[test]
#[ignore = "needs ../shared"]
fn the_recorder_makes_no_difference() {
    let (mut random, mut faults) = (Rng::with_seed(1), Faults::default());
    for truth in Truth::all() {
        let Some(wave) = truth.wave().filter(|wave| wave.samples.len() < 1 << 22) else {
            continue;
        };
        for (mishap, wave) in mishaps(&wave, &mut random) {
            let frames = wave.frames();
            let fault = match FRAIL
                .iter()
                .any(|frail| truth.file.contains(frail.0) && frail.1.contains(&mishap))
            {
                true => invented(&frames, &[&truth]),
                false => truth.fault_in(&frames),
            };
            faults.note(&truth, mishap, fault);
        }
    }
    faults.assert_none();
}

#[test]
#[ignore = "needs ../shared"]
fn any_rate_and_any_format_will_do() {
    let mut faults = Faults::default();
    for (truth, wave) in envelopes() {
        let mut check = |treatment: &str, frames: Vec<Frame>| {
            faults.note(&truth, treatment, truth.fault_in(&frames));
        };
        let is_any = |kinds: &[&str]| kinds.iter().any(|kind| truth.file.contains(kind));
        let least = match (is_any(&["psk", "Indala", "man-8"]), is_any(&["fsk"])) {
            (true, _) => 130e3,
            (_, true) => 50e3,
            _ => 0.0,
        };
        for rate in [44.1e3, 48e3, 96e3, 100e3, 192e3, 250e3, 312.5e3, 500e3] {
            if rate > least {
                let frames = wave.played(rate, |_| 1.0).frames_as(WaveformFormat::Wav);
                check(&format!("WAV at {rate}"), frames);
            }
        }
        if ["em4100", "fdx-b"].contains(&truth.protocol.as_str()) {
            for rate in [16e3, 22.05e3] {
                check(&format!("at {rate}"), wave.played(rate, |_| 1.0).frames());
            }
        }
        check("CSV", wave.frames_as(WaveformFormat::Csv));
        let fine = wave.played(1e6, |_| 1.0);
        // A comparator loses what has sagged, and the tag beside a reader's gaps.
        if !is_any(&["direct", "nrz", "man-128", "psk2", "Indala", "sniff"]) {
            check("VCD", fine.frames_as(WaveformFormat::Vcd));
            check("sign", wave.map(|_, level| level.signum()).frames());
        }
        let on_carrier = |at, level: f32| (1.0 + 0.03 * level) * sine(125e3, at);
        check("on a carrier", fine.map(on_carrier).frames());
    }
    faults.assert_none();
}

#[test]
#[ignore = "needs ../shared"]
fn weak_captures_are_read() {
    let (mut random, mut faults) = (Rng::with_seed(4), Faults::default());
    for (truth, wave) in repeating() {
        let tries = (0..40).map(|_| truth.fault_in(&wave.noisy(-6.0, &mut random).frames()));
        let misses: Vec<String> = tries.flatten().collect();
        let is_bad = misses.len() > 2 || misses.iter().any(|miss| miss.contains("WRONG"));
        faults.note(&truth, "at -6 dB", is_bad.then(|| misses.join(", ")));
    }
    faults.assert_none();
}

#[test]
#[ignore = "needs ../shared"]
fn a_little_over_one_frame_is_enough() {
    let mut faults = Faults::default();
    for (truth, wave) in repeating() {
        for start in (0..5000).step_by(250) {
            let frames = wave.cut(start..start + 4400).frames();
            faults.note(&truth, &format!("from {start}"), truth.fault_in(&frames));
        }
    }
    faults.assert_none();
}

#[test]
#[ignore = "needs ../shared"]
fn no_damage_makes_a_wrong_id() {
    let (mut random, mut faults) = (Rng::with_seed(2), Faults::default());
    for (truth, wave) in envelopes() {
        let len = wave.samples.len();
        for round in 0..12 {
            let mut check = |treatment: &str, wave: &Wave| {
                let treatment = format!("{treatment}, round {round}");
                faults.note(&truth, &treatment, invented(&wave.frames(), &[&truth]));
            };
            let snr_db = random.i8(-18..12).into();
            let (start, kept) = (random.usize(..len), random.usize(500..7000));
            let piece = wave.cut(start..len.min(start + kept));
            check("noisy", &wave.noisy(snr_db, &mut random));
            check("cut", &piece);
            check("cut and noisy", &piece.noisy(snr_db + 6.0, &mut random));
            let rest = len.min(start + random.usize(1..3000))..len;
            check("spliced", &wave.cut(0..start).then(&wave.cut(rest)));
            let hertz = f64::from(random.u8(5..200));
            let dropouts = |at, level| if sine(hertz, at) > 0.8 { 0.0 } else { level };
            check("dropouts", &wave.map(dropouts));
        }
    }
    faults.assert_none();
}

#[test]
#[ignore = "needs ../shared"]
fn joined_captures_give_each_id() {
    let (mut random, mut faults) = (Rng::with_seed(3), Faults::default());
    let captures = envelopes();
    for (first, one) in &captures {
        for (second, other) in &captures {
            if random.u8(..5) > 0 {
                continue;
            }
            let pause = one.hiss(
                *random.choice(&[0.0, 0.0, 0.01, 0.3]).unwrap(),
                0.02,
                &mut random,
            );
            let gain = *random.choice(&[1.0, -1.0, 0.2, 4.0]).unwrap();
            let frames = one
                .then(&pause)
                .then(&other.map(|_, level| gain * level))
                .frames();
            let lost = |truth: &Truth| {
                let is_own = |frame: &&Frame| {
                    frame.protocol.name() == truth.protocol
                        && frame
                            .field("id")
                            .is_none_or(|id| truth.term("id") == Some(&id.to_string()))
                };
                let own: Vec<Frame> = frames.iter().filter(is_own).cloned().collect();
                Some(format!("{} of {}", truth.fault_in(&own)?, truth.file))
            };
            // Nothing says where one unknown tag ends and the next begins.
            let is_unknown = |truth: &Truth| ["raw", "none"].contains(&truth.protocol.as_str());
            let is_parted = !is_unknown(first) || !is_unknown(second);
            // Presco has no check, and its capture has too few repeats to outvote a tag that follows at once.
            let may_be_lost = first.protocol == "presco" && pause.seconds() == 0.0;
            let first_lost = lost(first).filter(|_| !may_be_lost);
            let fault = invented(&frames, &[first, second])
                .or_else(|| first_lost.or_else(|| lost(second)).filter(|_| is_parted));
            let treatment = format!("before {} s and {gain} of {}", pause.seconds(), second.file);
            faults.note(first, &treatment, fault);
        }
    }
    faults.assert_none();
}
