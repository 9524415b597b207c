//! From a recorder's channel to the field's envelope, and to the cycles of its carrier.

mod analog;
mod chunk;
mod downconverter;
mod logic;
mod quadrature;
mod resample;

use tagwire_core::ChannelKind;

use analog::Analog;
pub(crate) use chunk::{Chunk, FINE_RATE, MIN_CARRIER_RATE, Tuning};
pub(crate) use logic::Logic;
pub(crate) use quadrature::{Quadrature, is_quadrature};

/// One channel's front end.
pub(crate) enum Frontend {
    Logic(Logic),
    Analog(Analog),
    /// Two channels that are I and Q.
    Quadrature(Quadrature),
}

impl Frontend {
    pub(crate) fn new(kind: ChannelKind, rate: f64) -> Frontend {
        match kind {
            ChannelKind::Logic => Frontend::Logic(Logic::new(rate)),
            ChannelKind::Analog => Frontend::Analog(Analog::new(rate)),
        }
    }
}

/// The rate of a Proxmark3 file: a sample for each cycle, or the sign of an HDX carrier at 2 MHz.
pub(crate) fn proxmark_rate(samples: &[f32]) -> f64 {
    let rises = (1..samples.len()).filter(|&at| samples[at] > samples[at - 1]);
    let rises: Vec<usize> = rises.collect();
    let share = |periods: std::ops::RangeInclusive<usize>| {
        let within = rises
            .windows(2)
            .filter(|pair| periods.contains(&(pair[1] - pair[0])));
        within.count() as f32 / rises.len().max(1) as f32
    };
    // Manchester at RF/16, sliced to a sign, has periods of exactly 16.
    let is_sign = samples.iter().all(|sample| sample.abs() <= 1.0);
    match is_sign && share(13..=18) > 0.5 && share(14..=15) > 0.1 {
        true => 2e6,
        false => 125e3,
    }
}
