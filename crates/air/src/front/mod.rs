//! From a recorder's channel to the field's envelope, and to the cycles of its carrier.

mod analog;
mod logic;
mod resample;

use tagwire_core::ChannelKind;

use analog::Analog;
pub(crate) use logic::Logic;

/// The rate of the envelope: twice a 125 kHz carrier's, to hold a subcarrier of half of that.
pub(crate) const FINE_RATE: f64 = 250_000.0;

/// Below this rate, a channel cannot show the carrier itself.
const LEAST_CARRIER_RATE: f64 = 290_000.0;

/// A channel is judged in pieces of this many seconds, however its blocks are cut.
const PIECE: f64 = 0.032;

/// What comes of a piece of a channel.
#[derive(Default)]
pub(crate) struct Piece {
    /// The envelope, at [`FINE_RATE`].
    pub(crate) envelope: Vec<f32>,
    /// The seconds at which the carrier rose through zero, where it can be seen.
    pub(crate) cycles: Vec<f64>,
    /// The seconds of silence before this piece that are left out of the envelope.
    pub(crate) skipped: f64,
}

impl Piece {
    fn hand_to(&mut self, sink: &mut dyn FnMut(&Piece)) {
        sink(self);
        self.envelope.clear();
        self.cycles.clear();
        self.skipped = 0.0;
    }
}

/// One channel's front end.
pub(crate) enum Front {
    Logic(Logic),
    Analog(Analog),
}

impl Front {
    pub(crate) fn new(kind: ChannelKind, rate: f64) -> Front {
        match kind {
            ChannelKind::Logic => Front::Logic(Logic::new(rate)),
            ChannelKind::Analog => Front::Analog(Analog::new(rate)),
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
