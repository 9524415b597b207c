//! Residuals: how far a reply's signal is from what its decided bits predict.
//!
//! A click can turn over the one edge that carries a bit, and leave that edge as strong as any
//! other. It cannot also leave the edges beside it as they should be.

use super::coding::Coding;
use crate::dsp::stats::{mean_of, quantile};

/// The fewest cells that must share a context for their median to say what is normal in it.
const QUORUM: usize = 5;

/// A narrow edge is an outlier beyond this share of the swing, and this many standard deviations.
const OUTLIER_SHARE: f32 = 0.3;
const OUTLIER_DEVIATIONS: f32 = 5.0;

/// The median of a normal distribution's absolute values, in standard deviations.
const MEDIAN_DEVIATION: f32 = 0.6745;

/// The mean square residual around each bit, which is a local estimate of the noise's variance.
///
/// `edge(at, width)` measures the signal's step at a position, both in cells. It is upright, and 1
/// for a full swing. The steps from and to silence are left out: a comparator may hide them, and a
/// real tag overshoots.
pub(super) fn local_variances(
    coding: Coding,
    bits: &[u8],
    edge: impl Fn(f32, f32) -> f32,
) -> Vec<f32> {
    let levels = coding.levels(bits);
    let at_boundaries = |width: f32| {
        let ideal = |cell: usize| (levels[cell] - levels[cell.saturating_sub(1)]) / 2.0;
        let mut residuals = residuals(&levels, |cell| edge(cell as f32, width) - ideal(cell));
        residuals[0] = 0.0;
        residuals
    };
    let wide = at_boundaries(1.0);
    // Narrow edges show a click that is shorter than a cell, or that rings.
    let narrow = [
        at_boundaries(0.5),
        residuals(&levels, |cell| edge(cell as f32 + 0.5, 0.5)),
    ];
    let sizes = narrow.iter().flatten().map(|residual| residual.abs());
    let noise = OUTLIER_DEVIATIONS * quantile(sizes.collect(), 0.5) / MEDIAN_DEVIATION;

    let variance = |bit: usize| {
        let cells = bit * coding.cells()..((bit + 1) * coding.cells() + 1).min(levels.len());
        let mean_square = mean_of(&wide[cells.clone()], |residual| residual * residual);
        let near = narrow.iter().flat_map(|edges| &edges[cells.clone()]);
        let worst = near.fold(0.0, |worst, residual| residual.abs().max(worst));
        // A biphase word's end bits border on silence, so one cell's level can change them.
        let is_exposed = coding == Coding::Biphase && (bit == 0 || bit + 1 == bits.len());
        match is_exposed {
            true if worst > noise.max(OUTLIER_SHARE / 2.0) => 1.0,
            _ if worst > noise.max(OUTLIER_SHARE) => mean_square.max(worst * worst),
            _ => mean_square,
        }
    };
    (0..bits.len()).map(variance).collect()
}

/// Each cell's `error`, less the median error of the cells whose last three levels, or failing that
/// two, are the same. That takes out what the recorder does to all of them: sag, ringing, a slow rise.
fn residuals(levels: &[f32], error: impl Fn(usize) -> f32) -> Vec<f32> {
    let errors: Vec<f32> = (0..levels.len()).map(error).collect();
    let shift_in = |context: &mut usize, &level: &f32| {
        *context = (*context << 1 | usize::from(level > 0.0)) & 0b111;
        Some(*context)
    };
    let contexts: Vec<usize> = levels.iter().scan(0, shift_in).collect();
    let median = |context: usize, mask: usize| {
        let alike = (1..levels.len()).filter(|&cell| (contexts[cell] ^ context) & mask == 0);
        let alike: Vec<f32> = alike.map(|cell| errors[cell]).collect();
        (alike.len() >= QUORUM).then(|| quantile(alike, 0.5))
    };
    let usual: [f32; 8] = std::array::from_fn(|context| {
        let usual = median(context, 0b111).or_else(|| median(context, 0b11));
        usual.unwrap_or(0.0)
    });
    let residual = |(error, &context): (&f32, &usize)| error - usual[context];
    errors.iter().zip(&contexts).map(residual).collect()
}
