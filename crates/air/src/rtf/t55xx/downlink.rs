//! The four downlink codings of the ATA5577: from the times between gaps to bits.

use crate::rtf::gaps::{PulseLengths, mean};

/// The data sheets allow fields of 16 to 32 and 48 to 64 cycles; copiers stray beyond that.
const NOMINAL_CUT: f32 = 40.0;

/// A first field this long is the long leading reference, of 152 to 168 cycles.
const LONG_REFERENCE: f32 = 130.0;

/// The field that the other references have, in cycles.
const REFERENCES: std::ops::RangeInclusive<f32> = 8.0..=76.0;

/// The cycles from one symbol's length to the next one's, where a reference gives the shortest.
const STEP: f32 = 16.0;

/// The least difference between a 0 and a 1, in cycles.
const LEAST_STEP: f32 = 10.0;

/// How a command's bits are coded. All T55xx know the first.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Downlink {
    Fixed,
    LongReference,
    LeadingZero,
    OneOfFour,
}

impl Downlink {
    pub(super) fn name(self) -> &'static str {
        match self {
            Downlink::Fixed => "fixed",
            Downlink::LongReference => "long_reference",
            Downlink::LeadingZero => "leading_zero",
            Downlink::OneOfFour => "one_of_four",
        }
    }

    /// True if two 0s come between the opcode and a password.
    pub(super) fn pads_password(self) -> bool {
        matches!(self, Downlink::LeadingZero | Downlink::OneOfFour)
    }
}

/// The bits, without the reference, of each coding that fits `periods`; the likeliest is first.
/// The gaps are `gap` cycles wide.
pub(super) fn readings(periods: &[f32], gap: f32) -> Vec<(Downlink, PulseLengths)> {
    let Some((first, rest)) = periods.split_first() else {
        return Vec::new();
    };
    if first - gap >= LONG_REFERENCE {
        return Vec::from_iter(fixed(rest, gap).map(|it| (Downlink::LongReference, it)));
    }
    let mut readings = vec![(Downlink::Fixed, fixed(periods, gap))];
    if REFERENCES.contains(&(first - gap)) {
        readings.push((Downlink::LeadingZero, leading_zero(periods)));
        readings.push((Downlink::OneOfFour, one_of_four(*first, rest)));
    }
    let fitting = |(downlink, lengths): (_, Option<_>)| Some((downlink, lengths?));
    readings.into_iter().filter_map(fitting).collect()
}

fn fixed(periods: &[f32], gap: f32) -> Option<PulseLengths> {
    let lengths = PulseLengths::of(periods, gap + NOMINAL_CUT, LEAST_STEP);
    let [zero, one] = lengths.means;
    let is_plausible = zero.is_none_or(|zero| (8.0..NOMINAL_CUT).contains(&(zero - gap)))
        && one.is_none_or(|one| one - gap > 28.0);
    is_plausible.then_some(lengths)
}

/// The reference is a 0, and there is only one other length.
fn leading_zero(periods: &[f32]) -> Option<PulseLengths> {
    let mut lengths = PulseLengths::of(periods, periods[0] + STEP / 2.0, LEAST_STEP);
    let is_near = |(period, bit): (&f32, &u8)| {
        lengths.means[usize::from(*bit)].is_some_and(|own| (period - own).abs() < 0.4 * STEP)
    };
    let has_two_lengths = periods.iter().zip(&lengths.bits).all(is_near);
    (has_two_lengths && lengths.bits.remove(0) == 0).then_some(lengths)
}

/// The reference is 00, and each further step of length adds one to the pair of bits.
fn one_of_four(reference: f32, periods: &[f32]) -> Option<PulseLengths> {
    let fit = |zero: f32, step: f32| {
        let symbol = move |period: &f32| ((period - zero) / step).round().clamp(0.0, 3.0);
        (periods.iter()).map(move |it| (symbol(it), it - zero - symbol(it) * step))
    };
    // The recorder's clock may be off, and the reference is as noisy as any other period.
    let grid = |step: f32| {
        let zero = reference + mean(fit(reference, step).map(|it| it.1)).unwrap_or(0.0);
        let error = fit(zero, step).map(|it| it.1.powi(2)).sum::<f32>();
        (error + (zero - reference).powi(2), zero, step)
    };
    let grids = [1.0, 0.93, 1.07].map(|scale| grid(STEP * scale));
    let (_, zero, step) = grids.into_iter().min_by(|a, b| a.0.total_cmp(&b.0))?;
    let doubtful = fit(zero, step)
        .filter(|it| it.1.abs() > 0.33 * step)
        .count();
    let pair = |(symbol, _): (f32, f32)| [symbol as u8 >> 1, symbol as u8 & 1];
    (doubtful * 4 <= periods.len()).then(|| PulseLengths {
        bits: fit(zero, step).flat_map(pair).collect(),
        doubtful: 2 * doubtful,
        means: [Some(zero), None],
    })
}
