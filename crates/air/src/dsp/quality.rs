//! Measuring a frame's noise and clipping.

use super::stats::extremes;

/// The points within a symbol at which the signal is sampled.
const SAMPLING_POINTS: usize = 8;

/// Measures the SNR and clipping of frames within a signal.
pub(crate) struct QualityMeter<'a> {
    samples: &'a [f32],
    /// Samples beyond these are at the recorder's limits.
    limits: (f32, f32),
}

/// How good a frame's signal is.
#[derive(Clone, Copy)]
pub(crate) struct Quality {
    /// The signal's power over the noise's, in one sample.
    pub(crate) snr_db: f32,
    /// The share of samples at the recorder's limits, where it has any.
    pub(crate) clipping: Option<f32>,
}

impl<'a> QualityMeter<'a> {
    pub(crate) fn new(samples: &'a [f32]) -> QualityMeter<'a> {
        let (low, high) = extremes(samples);
        let margin = (high - low) * 0.003;
        QualityMeter {
            samples,
            limits: (low + margin, high - margin),
        }
    }

    /// Measures the symbols between `starts`. Symbols with the same value and the same predecessor
    /// should have the same samples: their variance is the noise, and the rest is signal.
    pub(crate) fn measure(&self, starts: &[f32], symbols: &[f32]) -> Quality {
        let (low, high) = self.limits;
        let (middle, scale) = (
            (low + high) / 2.0,
            1.0 / (high - low).max(f32::MIN_POSITIVE),
        );
        let mut groups = [Group::default(); 4];
        let mut clipped = 0;
        for (span, pair) in starts.windows(2).skip(1).zip(symbols.windows(2)) {
            let step = (span[1] - span[0]) / SAMPLING_POINTS as f32;
            let seen: [f32; SAMPLING_POINTS] = std::array::from_fn(|point| {
                let at = span[0] + step * (point as f32 + 0.5);
                self.samples
                    .get(at as u32 as usize)
                    .copied()
                    .unwrap_or(middle)
            });
            clipped += seen
                .iter()
                .filter(|&&sample| (sample < low) | (sample > high))
                .count();
            let kind = usize::from(pair[0] > 0.0) * 2 + usize::from(pair[1] > 0.0);
            groups[kind].add(seen.map(|sample| (sample - middle) * scale));
        }
        let count = groups.iter().map(|group| group.count).sum::<f32>() * SAMPLING_POINTS as f32;
        Quality {
            snr_db: snr_db(&groups, count),
            clipping: Some(clipped as f32 / count.max(1.0)),
        }
    }
}

/// Sums over the symbols of one kind.
#[derive(Clone, Copy, Default)]
struct Group {
    count: f32,
    sums: [f32; SAMPLING_POINTS],
    squares: [f32; SAMPLING_POINTS],
    last: [f32; SAMPLING_POINTS],
    /// The squared differences between each symbol and the one before it in the group.
    changes: [f32; SAMPLING_POINTS],
}

impl Group {
    fn add(&mut self, seen: [f32; SAMPLING_POINTS]) {
        let last = if self.count > 0.0 { self.last } else { seen };
        (self.count, self.last) = (self.count + 1.0, seen);
        for (point, sample) in seen.into_iter().enumerate() {
            self.sums[point] += sample;
            self.squares[point] += sample * sample;
            self.changes[point] += (sample - last[point]).powi(2);
        }
    }
}

fn snr_db(groups: &[Group], count: f32) -> f32 {
    let (mut sum, mut squares, mut explained, mut means) = (0.0, 0.0, 0.0, 0.0);
    for group in groups.iter().filter(|group| group.count > 0.0) {
        sum += group.sums.iter().sum::<f32>();
        squares += group.squares.iter().sum::<f32>();
        explained += group.sums.iter().map(|sum| sum * sum).sum::<f32>() / group.count;
        means += SAMPLING_POINTS as f32;
    }
    let noise = (squares - explained) / (count - means).max(1.0);
    // A tag that moves changes the level and the depth. That is no noise, and successive
    // differences leave it out; they are the rougher estimate where nothing drifts.
    let changes: f32 = groups.iter().flat_map(|group| group.changes).sum();
    let fast_noise = changes / 2.0 / (count - means).max(1.0);
    if fast_noise < noise / 2.0 {
        let signal = (explained - sum * sum / count - means * fast_noise) / count;
        return decibels(signal / fast_noise.max(f32::MIN_POSITIVE));
    }
    let total = (squares - sum * sum / count.max(1.0)) / count.max(1.0);
    decibels((total - noise) / noise.max(f32::MIN_POSITIVE))
}

/// A ratio of powers in decibels, within what can be measured on one frame.
pub(crate) fn decibels(ratio: f32) -> f32 {
    10.0 * ratio.clamp(0.01, 1e4).log10()
}
