//! The gaps that a reader makes in its field. Positions and lengths are in carrier cycles.

use std::cell::OnceCell;

use tagwire_core::Time;

use super::gap_detector::{BLOCK, MinMax};
use super::message::{Message, Quality};
use crate::dsp::stats;

/// The length of a sample, which is one cycle of a 125 kHz carrier.
pub(super) const CYCLE_NANOS: i64 = 8000;

/// The longest gap that is part of a command; a longer one switches the tag off.
const LONGEST_GAP: usize = 100;

/// Cycles without a field that show it to have been off: longer than any gap.
const FIELD_OFF: usize = 160;

/// Thresholds at which a gap begins and ends, as shares of its depth. The hysteresis keeps noise
/// from splitting a gap.
const ENTER: f32 = 0.55;
const LEAVE: f32 = 0.35;

/// Idle samples needed to measure the field's level: more than any bit of a command.
const IDLE_SAMPLES: usize = 128;

/// The cycles by which noise spreads equal periods: less than any command's 0 and 1 differ.
const JITTER: f32 = 2.5;

/// A segment of the envelope, and its place in the capture.
#[derive(Clone, Copy)]
pub(super) struct Window<'a> {
    pub samples: &'a [f32],
    /// How many samples of the capture come before it.
    pub first: u64,
}

impl Window<'_> {
    pub(super) fn time(&self, position: f32) -> Time {
        let within = f64::from(position) * CYCLE_NANOS as f64;
        Time::from_nanos(self.first as i64 * CYCLE_NANOS + within as i64)
    }

    /// The mean of the four samples around the boundary before sample `at`.
    fn level(&self, at: usize) -> Option<f32> {
        let four = self.samples.get(at.checked_sub(2)?..at + 2)?;
        Some(four.iter().sum::<f32>() * 0.25)
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Gap {
    pub start: f32,
    pub end: f32,
}

impl Gap {
    pub(super) fn width(self) -> f32 {
        self.end - self.start
    }
}

/// A command's first gap, with the levels needed to find the gaps after it.
pub(super) struct GapSequence<'a> {
    pub window: Window<'a>,
    pub first: Gap,
    /// The level of the unbroken field.
    pub field: f32,
    /// From that level to the bottom of a gap, with its sign.
    pub depth: f32,
    /// The block in which it starts, and the field's level in each block from there on.
    origin: usize,
    drift: OnceCell<Vec<f32>>,
}

impl<'a> GapSequence<'a> {
    /// The sequence that starts in the block at sample `block`, after an idle field in the range
    /// `idle`.
    pub(super) fn at(window: Window<'a>, block: usize, idle: MinMax) -> Option<GapSequence<'a>> {
        let field = idle.middle();
        let offsets = |from: usize, len: usize| {
            (from..from + len).map_while(move |at| Some((at, window.level(at)? - field)))
        };
        // A high-pass filter makes the overshoot after a gap larger than the gap itself, so the
        // polarity is that of the first large swing and not of the largest.
        let largest = offsets(block, 2 * BLOCK).fold(0.0, |max, (_, offset)| offset.abs().max(max));
        let large = (0.3 * largest).max(0.9 * idle.size());
        let (onset, offset) = offsets(block, BLOCK + 8).find(|(_, offset)| offset.abs() > large)?;
        let sign = offset.signum();
        let depth = sign * offsets(onset, BLOCK).fold(0.0, |max, (_, at)| (at * sign).max(max));
        let mut sequence = GapSequence {
            window,
            first: Gap {
                start: 0.0,
                end: 0.0,
            },
            field,
            depth,
            origin: block / BLOCK,
            drift: OnceCell::new(),
        };
        sequence.first = sequence.gap_within(onset.saturating_sub(8), BLOCK + 8)?;
        Some(sequence)
    }

    /// How far down the envelope is at `at`: 0 in the field, 1 at the bottom of a gap.
    fn relative_depth(&self, at: usize) -> Option<f32> {
        let level = self.window.level(at)?;
        let field = match (at / BLOCK).saturating_sub(self.origin) {
            block if block * BLOCK < 2 * IDLE_SAMPLES => self.field,
            block => *self.drift.get_or_init(|| self.follow_field()).get(block)?,
        };
        Some((level - field) / self.depth)
    }

    /// The field's level in each block, interpolated between idle segments because the offset may
    /// drift.
    fn follow_field(&self) -> Vec<f32> {
        let samples = &self.window.samples[self.origin * BLOCK..];
        let (mut levels, mut level, depth) = (vec![self.field], self.field, self.depth.abs());
        for (index, segment) in samples.chunks_exact(IDLE_SAMPLES).enumerate() {
            let (low, high) = stats::extremes(segment);
            let next = (low + high) / 2.0;
            if high - low < 0.4 * depth && (next - level).abs() < 0.7 * depth {
                let steps = (index * IDLE_SAMPLES + IDLE_SAMPLES / 2) / BLOCK + 1 - levels.len();
                let between = |step: usize| level + (next - level) * step as f32 / steps as f32;
                levels.extend((1..=steps).map(between));
                level = next;
            }
        }
        levels.resize(samples.len() / BLOCK + 1, level);
        levels
    }

    /// Where the relative depth first crosses `threshold`, going down into a gap or up out of it.
    fn crossing(&self, from: usize, len: usize, threshold: f32, down: bool) -> Option<f32> {
        let mut before = self.relative_depth(from)?;
        for at in from + 1..=from + len {
            let now = self.relative_depth(at)?;
            if (now > threshold) == down {
                let overshoot = ((now - threshold) / (now - before)).abs().min(1.0);
                return Some(at as f32 - overshoot);
            }
            before = now;
        }
        None
    }

    fn gap_within(&self, from: usize, len: usize) -> Option<Gap> {
        let start = self.crossing(from, len, ENTER, true)?;
        let end = self.crossing(start as usize + 1, LONGEST_GAP, LEAVE, false)?;
        Some(Gap { start, end })
    }

    /// True if the recorder's limit cuts off the bottom of `gap`: it is perfectly flat, though the
    /// field returns gradually. Such a gap seems wider than it is.
    pub(super) fn is_clipped(&self, gap: Gap) -> bool {
        let samples = &self.window.samples[gap.start as usize..];
        let samples = &samples[..samples.len().min(gap.width() as usize + 4)];
        let depths = || samples.iter().map(|it| (it - self.field) / self.depth);
        let bottom = depths().fold(f32::MIN, f32::max);
        let is_flat = |depth: &f32| *depth > bottom - 1e-5;
        let returning = depths().rev().take_while(|depth| !is_flat(depth));
        depths().filter(is_flat).count() as f32 > 0.4 * gap.width()
            && returning.filter(|&depth| depth > 0.15 * bottom).count() >= 3
    }

    /// The gap after `gap`, if it starts within `field` cycles of its end.
    pub(super) fn after(&self, gap: Gap, field: f32) -> Option<Gap> {
        self.gap_within(gap.end as usize + 1, field as usize)
    }

    /// Where the field next drops within `field` cycles of `gap`, for a gap or for good.
    pub(super) fn next_drop(&self, gap: Gap, field: f32) -> Option<f32> {
        self.crossing(gap.end as usize + 1, field as usize, ENTER, true)
    }

    /// All gaps that follow each other within `field` cycles; `None` if there are more than `most`.
    pub(super) fn gaps(&self, field: f32, most: usize) -> Option<Vec<Gap>> {
        self.gaps_from(self.first, field, most)
    }

    /// Likewise, from `gap` on.
    pub(super) fn gaps_from(&self, gap: Gap, field: f32, most: usize) -> Option<Vec<Gap>> {
        let gaps = std::iter::successors(Some(gap), |&gap| self.after(gap, field));
        let gaps: Vec<Gap> = gaps.take(most + 1).collect();
        (gaps.len() <= most).then_some(gaps)
    }

    /// The last sample without a field within `len` cycles before the first gap.
    fn last_drop(&self, len: usize) -> Option<usize> {
        let end = (self.first.start as usize).saturating_sub(4);
        (end.saturating_sub(len)..end).rfind(|&at| self.is_down(at))
    }

    fn is_down(&self, at: usize) -> bool {
        self.relative_depth(at).is_some_and(|depth| depth > ENTER)
    }

    /// True if the field was unbroken for `len` cycles before the first gap.
    pub(super) fn is_idle_before(&self, len: usize) -> bool {
        self.last_drop(len).is_none()
    }

    /// Likewise, or if it was unbroken ever since the reader switched it on.
    pub(super) fn is_idle_since_on(&self, len: usize) -> bool {
        let Some(on) = self.last_drop(len) else {
            return true;
        };
        let off = (on.saturating_sub(FIELD_OFF)..on)
            .filter(|&at| self.is_down(at))
            .count();
        self.is_idle_before(BLOCK) && off * 10 >= FIELD_OFF * 9
    }

    /// True if the field is unbroken for `len` cycles after `gap`, or is switched off.
    pub(super) fn is_idle_after(&self, gap: Gap, len: usize) -> bool {
        self.after(gap, len as f32).is_none()
    }

    /// True if nothing like a gap comes within `len` cycles of a command that ends with `last`.
    pub(super) fn is_isolated(&self, last: Gap, len: usize) -> bool {
        self.is_idle_before(len) && self.is_idle_after(last, len)
    }

    /// True if the gaps up to `end` come as evenly as a clock's pulses, which carry no bits. The
    /// recorder moves each edge by up to `resolution` cycles, and so makes two lengths of one.
    pub(super) fn is_clock(&self, end: Time, resolution: f32) -> bool {
        /// An EM4305 command has no gap for a run of ones, which may last nine bits of 32 cycles.
        const LONGEST_RUN: f32 = 400.0;
        let next = |&gap: &Gap| self.after(gap, LONGEST_RUN);
        let all = std::iter::successors(Some(self.first), next);
        let gaps = Vec::from_iter(all.take_while(|gap| self.window.time(gap.start) < end));
        // A T55xx's reset is three even gaps.
        let [_, _, .., before, last] = gaps[..] else {
            return false;
        };
        // A gate may cut the last pulse short.
        let mut periods = periods(&gaps[..gaps.len() - 1]);
        periods.push(last.start - before.start);
        let (shortest, longest) = stats::extremes(&periods);
        longest - shortest < resolution + JITTER
    }

    /// The command that `bits` make, from the first gap to `end`.
    pub(super) fn message(&self, bits: Vec<u8>, doubtful: usize, end: f32) -> Message {
        let start = self.first.start;
        let before = &self.window.samples[(start as usize).saturating_sub(72)..start as usize];
        let clock = (end - start) / bits.len() as f32;
        Message {
            quality: Some(Quality::new(
                "pulse_length",
                clock,
                self.depth,
                stats::noise_deviation(before),
            )),
            time: Some(self.window.time(start)),
            end: Some(self.window.time(end)),
            bits,
            doubtful,
        }
    }
}

/// The time from each gap to the next. The field's return is the sharper of a gap's two edges.
pub(super) fn periods(gaps: &[Gap]) -> Vec<f32> {
    gaps.windows(2)
        .map(|pair| pair[1].end - pair[0].end)
        .collect()
}

/// The median width of the gaps, if they all have about that width. The first may be longer.
pub(super) fn common_width(gaps: &[Gap]) -> Option<f32> {
    let mut widths: Vec<f32> = gaps.iter().skip(1).map(|gap| gap.width()).collect();
    widths.sort_by(f32::total_cmp);
    let median = *widths.get(widths.len() / 2)?;
    let fits = |width: &f32| (width - median).abs() <= 4.0 + 0.3 * median;
    widths.iter().all(fits).then_some(median)
}

/// Bits of a pulse-interval code.
pub(super) struct PulseLengths {
    pub bits: Vec<u8>,
    /// How many lie too near the middle between the two lengths, or too far from both.
    pub doubtful: usize,
    /// The mean length of the 0s and of the 1s.
    pub means: [Option<f32>; 2],
}

impl PulseLengths {
    /// Clusters `periods` into short and long ones (2-means), at least `least_step` cycles apart.
    /// If there is one cluster only, `nominal` is the threshold between 0 and 1.
    pub(super) fn of(periods: &[f32], nominal: f32, least_step: f32) -> PulseLengths {
        let overall = mean(periods.iter().copied()).unwrap_or(nominal);
        PulseLengths::from_cut(periods, overall, nominal, least_step)
    }

    /// Likewise, starting from the threshold `cut`. The mean is a poor start where one length is rare.
    pub(super) fn from_cut(
        periods: &[f32],
        mut cut: f32,
        nominal: f32,
        least_step: f32,
    ) -> PulseLengths {
        let means = |cut: f32| {
            [false, true].map(|long| mean(periods.iter().copied().filter(|&p| (p > cut) == long)))
        };
        let overall = mean(periods.iter().copied()).unwrap_or(nominal);
        for _ in 0..4 {
            if let [Some(short), Some(long)] = means(cut) {
                cut = (short + long) / 2.0;
            }
        }
        let step = match means(cut) {
            [Some(short), Some(long)] if long - short >= least_step => long - short,
            _ => {
                cut = if overall > nominal { 0.0 } else { f32::MAX };
                1.5 * least_step
            }
        };
        let means = means(cut);
        let is_outlier = |&&period: &&f32| {
            let own = means[usize::from(period > cut)].unwrap_or(period);
            (period - cut).abs() < 0.12 * step || (period - own).abs() > 0.7 * step
        };
        PulseLengths {
            bits: periods
                .iter()
                .map(|&period| u8::from(period > cut))
                .collect(),
            doubtful: periods.iter().filter(is_outlier).count(),
            means,
        }
    }

    pub(super) fn has_both_lengths(&self) -> bool {
        self.means.iter().all(Option::is_some)
    }
}

pub(super) fn mean(values: impl Iterator<Item = f32>) -> Option<f32> {
    let (sum, count) = values.fold((0.0, 0), |(sum, count), value| (sum + value, count + 1));
    (count > 0).then(|| sum / count as f32)
}
