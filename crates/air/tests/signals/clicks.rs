//! Clicks, as a relay or a motor makes them, must never change what a frame says.

use std::f32::consts::TAU;
use std::ops::Range;

use fastrand::Rng;
use tagwire_air::synth::Recording;
use tagwire_core::{Frame, Sender};

use crate::support::{Wave, ids, normal};
use crate::truth::Truth;

/// What became of an ID under clicks.
#[derive(Debug, Default)]
struct Tally {
    kept: usize,
    /// No ID, and a finding that says why.
    withheld: usize,
    /// No ID and no finding.
    lost: usize,
    wrong: Vec<String>,
}

impl Tally {
    /// Clicks once within the samples of `during`, and compares the IDs with `id`.
    fn click(&mut self, wave: &Wave, during: Range<usize>, id: &str, random: &mut Rng) {
        let (clicked, click) = clicked(wave, during.clone(), random);
        let frames = clicked.frames();
        let is_hit = |frame: &&Frame| {
            let own = samples_of(frame, wave);
            own.start < during.end && during.start < own.end
        };
        let hit: Vec<Frame> = frames.iter().filter(is_hit).cloned().collect();
        match ids(&frames).into_iter().find(|found| found != id) {
            Some(other) => self.wrong.push(format!("{other} for {id}: {click}")),
            None if !ids(&hit).is_empty() => self.kept += 1,
            None if hit.iter().any(Frame::is_damaged) => self.withheld += 1,
            None => self.lost += 1,
        }
    }

    fn report(&self, subject: &str) {
        let (kept, withheld, lost) = (self.kept, self.withheld, self.lost);
        let wrong = self.wrong.len();
        println!("{subject}: {wrong} wrong, {kept} kept, {withheld} withheld, {lost} lost");
        self.wrong.iter().take(4).for_each(|w| println!("    {w}"));
    }
}

/// `wave` with one click of 30 to 400 µs, of either sign and 0.2 to 6 times the signal's swing.
pub(crate) fn clicked(wave: &Wave, during: Range<usize>, random: &mut Rng) -> (Wave, String) {
    let middle = &wave.samples[during.start + during.len() / 4..during.end - during.len() / 4];
    let (low, high) = middle.iter().fold((f32::MAX, f32::MIN), |(low, high), &x| {
        (low.min(x), high.max(x))
    });
    let size = 0.2 * 30_f32.powf(random.f32()) * if random.bool() { 1.0 } else { -1.0 };
    let len = 30e-6 * 13.3_f32.powf(random.f32()) * wave.rate as f32;
    let start = random.usize(during);
    let name = ["decaying", "square", "ringing"][random.usize(..3)];
    let shape = |t: f32| match name {
        "decaying" => (-t).exp(),
        "square" => f32::from(t < 1.0),
        _ => (-t).exp() * (TAU * t / 2.0).cos(),
    };
    let mut wave = wave.clone();
    let rest = wave.samples[start..].iter_mut().take(8 * len as usize);
    for (at, sample) in rest.enumerate() {
        *sample += size * (high - low) * shape(at as f32 / len);
    }
    let click = format!("{name}, {size:.2} swings, {len:.1} samples from {start}");
    (wave, click)
}

fn samples_of(frame: &Frame, wave: &Wave) -> Range<usize> {
    let sample = |time: Option<tagwire_core::Time>| (time.unwrap().seconds() * wave.rate) as usize;
    sample(frame.time)..sample(frame.end)
}

/// The samples of the tag's first frame with an ID, and a little more on each side.
fn around_the_id(wave: &Wave) -> Option<Range<usize>> {
    let is_id = |frame: &Frame| frame.from == Sender::Tag && frame.field("id").is_some();
    let own = samples_of(&wave.frames().into_iter().find(is_id)?, wave);
    Some(own.start.saturating_sub(80)..(own.end + 40).min(wave.samples.len()))
}

/// `CLICKS` in the environment asks for a longer run.
fn rounds(usual: usize) -> usize {
    std::env::var("CLICKS").map_or(usual, |count| count.parse().unwrap())
}

#[test]
fn a_click_in_a_reply_makes_no_wrong_id() {
    let (mut random, mut wrong) = (Rng::with_seed(1), Vec::new());
    for kind in ["hitag2", "hitag1", "hitag-s", "em4305"] {
        let mut tally = Tally::default();
        for round in 0..rounds(60) / 10 {
            // Bits that are nearly all alike show least of how the recorder bends the signal.
            let id = [random.u32(..), 1 << random.u32(..32), random.u32(..)][round % 3];
            let id = format!("{:08X}", if random.bool() { id } else { !id });
            let mut wave = Wave::of(&format!("{kind}:{id}"), &Recording::default());
            if random.bool() {
                wave = wave.coupled(300.0).smoothed(12e3);
            }
            let noise = 0.04 * random.f32();
            let wave = wave.map(|_, level| level + noise * normal(&mut random));
            let Some(during) = around_the_id(&wave) else {
                assert_eq!(kind, "em4305", "{id} is not read without a click");
                continue;
            };
            (0..10).for_each(|_| tally.click(&wave, during.clone(), &id, &mut random));
        }
        tally.report(kind);
        assert!(
            tally.kept > 0,
            "{kind}: even the faintest click cost the ID"
        );
        wrong.extend(tally.wrong);
    }
    assert_eq!(wrong, [""; 0]);
}

#[test]
#[ignore = "needs ../shared"]
fn a_click_in_a_real_signal_makes_no_wrong_id() {
    let (mut random, mut wrong) = (Rng::with_seed(2), Vec::new());
    for truth in Truth::all() {
        let Some(id) = truth.term("id").filter(|_| truth.file.ends_with(".pm3")) else {
            continue;
        };
        let (wave, mut tally) = (truth.wave().unwrap(), Tally::default());
        let during = around_the_id(&wave).unwrap();
        let count = match truth.protocol.as_str() {
            "hitag2" => 4 * rounds(500),
            _ => 10,
        };
        (0..count).for_each(|_| tally.click(&wave, during.clone(), id, &mut random));
        tally.report(&truth.file);
        wrong.extend(tally.wrong);
    }
    assert_eq!(wrong, [""; 0]);
}
