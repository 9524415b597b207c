//! Cuts a window into segments: at silence, and where the signal's power changes.

use std::ops::Range;

use super::stats::{extremes, mean, mean_of};

/// Samples in a step: two of the slowest bits.
const STEP: usize = 256;

/// The fewest steps on each side of a change in strength, and the ratio of their powers.
const MIN_STEPS: usize = 3;
const MIN_CHANGE: f32 = 8.0;

/// `range` without the silence at its ends. `fine` has two samples for each position.
pub(crate) fn trim_silence(fine: &[f32], range: Range<usize>) -> Range<usize> {
    let blocks = fine[2 * range.start..2 * range.end].chunks(2 * STEP);
    let moves = |block: &[f32]| {
        let (low, high) = extremes(block);
        low < high
    };
    match (
        blocks.clone().position(moves),
        blocks.clone().rposition(moves),
    ) {
        (Some(first), Some(last)) => {
            range.start + first.saturating_sub(1) * STEP
                ..range.end.min(range.start + (last + 2) * STEP)
        }
        _ => 0..0,
    }
}

/// Where the signal within `range` becomes much stronger or weaker, as when a tag comes or goes.
pub(crate) fn change_point(fine: &[f32], range: &Range<usize>) -> Option<usize> {
    let variance = |block: &[f32]| {
        let centre = mean(block);
        mean_of(block, |sample| (sample - centre).powi(2))
    };
    let blocks = fine[2 * range.start..2 * range.end].chunks_exact(2 * STEP);
    let powers: Vec<f32> = blocks.map(variance).collect();
    let floor = (1e-4 * mean(&powers)).max(f32::MIN_POSITIVE);
    let levels: Vec<f32> = powers.iter().map(|power| (power + floor).ln()).collect();
    let (centre, len, mut excess) = (mean(&levels), levels.len(), 0.0);
    let contrasts = (1..len).zip(levels).map(|(cut, level)| {
        excess += level - centre;
        (cut, excess * excess / (cut * (len - cut)) as f32)
    });
    let possible = contrasts.filter(|&(cut, _)| cut.min(len - cut) >= MIN_STEPS);
    let (cut, _) = possible.max_by(|a, b| a.1.total_cmp(&b.1))?;
    let (before, after) = (mean(&powers[..cut]), mean(&powers[cut..]));
    (before.max(after) > MIN_CHANGE * before.min(after)).then_some(range.start + cut * STEP)
}

/// The parts of `range` outside `spans`, which are in order.
pub(crate) fn gaps(
    range: Range<usize>,
    spans: impl Iterator<Item = Range<f32>>,
) -> Vec<Range<usize>> {
    let (mut gaps, mut start) = (Vec::new(), range.start);
    for span in spans {
        gaps.push(start..range.end.min(span.start as usize));
        start = start.max(span.end as usize);
    }
    gaps.push(start..range.end);
    gaps.retain(|gap| !gap.is_empty());
    gaps
}
