//! Log-likelihood ratios, in nats, for the tests that the causes compete by.

/// A cause needs this much evidence to be named...
pub(super) const ENOUGH: f64 = 5.0;
/// ...and two causes whose evidence differs by less than this both fit.
pub(super) const CLOSE: f64 = 3.0;

/// How much likelier `hits` of `trials` are at their own rate than at the rate `chance`.
/// It is 0 unless they are more than chance gives.
pub(super) fn binomial(hits: u64, trials: u64, chance: f64) -> f64 {
    let (hits, misses) = (hits as f64, trials.saturating_sub(hits) as f64);
    let rate = hits / (hits + misses).max(1.0);
    let term = |count: f64, ratio: f64| if count > 0.0 { count * ratio.ln() } else { 0.0 };
    match rate > chance {
        true => term(hits, rate / chance) + term(misses, (1.0 - rate) / (1.0 - chance)),
        false => 0.0,
    }
}

/// The middle one of `values`.
pub(super) fn median<T: Ord>(values: impl IntoIterator<Item = T>) -> Option<T> {
    let mut values = Vec::from_iter(values);
    values.sort_unstable();
    let middle = values.len() / 2;
    values.into_iter().nth(middle)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_more_than_chance_is_evidence() {
        assert!((binomial(3, 3, 0.1) - 1000_f64.ln()).abs() < 1e-9);
        assert_eq!([binomial(1, 10, 0.5), binomial(0, 0, 0.5)], [0.0; 2]);
    }
}
