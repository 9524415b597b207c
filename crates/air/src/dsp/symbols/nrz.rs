//! Soft demodulation of NRZ.
//!
//! Most receivers let a long level sag to nothing, so only the edges show. Taking out the sag leaves
//! a dicode channel: each bit gives a rise, a fall or neither. Rises and falls must alternate, and
//! the max-log BCJR algorithm finds how much likelier that makes each bit's one level than its other.

use super::{Symbols, integrate};
use crate::dsp::clock::DecimationPyramid;
use crate::dsp::stats::{dot, moving_sum};

/// The shares of a level that may be left after one bit.
const RETENTIONS: [f32; 5] = [1.0, 0.8, 0.55, 0.3, 0.0];

/// The bits on each side over which the signal's strength is measured.
const GAIN_RADIUS: usize = 48;

/// The level of each chip between `boundaries`.
pub(crate) fn symbols(signal: &DecimationPyramid, boundaries: &[f32]) -> Option<Symbols> {
    let levels = integrate(signal, boundaries, 1)?;
    let fits = RETENTIONS.map(|retention| fit(&edges(&levels, retention)));
    let (values, _) = fits.into_iter().min_by(|a, b| a.1.total_cmp(&b.1))?;
    Some(Symbols {
        values,
        steps: Vec::new(),
        starts: boundaries.to_vec(),
    })
}

/// What each level has beyond what is left of the one before, with a mean square of 1.
fn edges(levels: &[f32], retention: f32) -> Vec<f32> {
    let steps = levels.windows(2).map(|pair| pair[1] - retention * pair[0]);
    let steps: Vec<f32> = std::iter::once(0.0).chain(steps).collect();
    let around = |terms: Vec<f64>| moving_sum(&terms, GAIN_RADIUS, GAIN_RADIUS);
    let powers = around(steps.iter().map(|&step| f64::from(step).powi(2)).collect());
    let counts = around(vec![1.0; steps.len()]);
    let scaled = |((&step, power), count): ((&f32, f64), f64)| match power > 0.0 {
        true => (f64::from(step) * (count / power).sqrt()) as f32,
        false => 0.0,
    };
    steps.iter().zip(powers).zip(counts).map(scaled).collect()
}

/// The soft levels that `edges` give, and the squared error that is left.
fn fit(edges: &[f32]) -> (Vec<f32>, f32) {
    // The size of an edge, as it is if half of the bits have one, and then as the decisions say.
    let (rough, _) = soft_levels(edges, std::f32::consts::SQRT_2);
    let decided = rough
        .windows(2)
        .map(|pair| (pair[1].signum() - pair[0].signum()) / 2.0);
    let decided: Vec<f32> = decided.collect();
    let size = dot(&edges[1..], &decided) / dot(&decided, &decided).max(1.0);
    soft_levels(edges, size)
}

/// For each bit, the least squared error if it is low, less that if it is high; and the least of all.
fn soft_levels(edges: &[f32], size: f32) -> (Vec<f32>, f32) {
    let advance = |[low, high]: [f32; 2], edge: f32| {
        let [stay, rise, fall] = [0.0, size, -size].map(|expected| (edge - expected).powi(2));
        [(low + stay).min(high + fall), (high + stay).min(low + rise)]
    };
    let (mut forward, mut backward) = ([0.0; 2], [0.0; 2]);
    let mut values = Vec::with_capacity(edges.len());
    for &edge in edges {
        forward = advance(forward, edge);
        values.push(forward[0] - forward[1]);
    }
    for (value, &edge) in values.iter_mut().zip(edges).rev() {
        *value += backward[0] - backward[1];
        backward = advance(backward, -edge);
    }
    (values, forward[0].min(forward[1]))
}
