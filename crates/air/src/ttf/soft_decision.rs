//! Soft-decision decoding of a block code.
//!
//! Valid checks are not enough: among many trials on noise, some will pass. A codeword is accepted
//! only if it is likely given the soft bits, and far likelier than any other. Soft bits are
//! log-likelihood ratios (LLRs) in nats, positive for a 1.

use tagwire_spec::tag::{BlockCode, MAX_DISTANCE};

use crate::dsp::stats::lowest;

/// The least log-likelihood ratio between a codeword and its nearest possible rival.
const MIN_MARGIN: f32 = 11.0;

/// How many of the least reliable bits Chase decoding may flip.
const CHASE_POSITIONS: usize = 7;

/// The fewest fixed 1s from which a header's amplitude can be judged.
const MIN_HEADER_ONES: usize = 7;

#[derive(Clone, Copy)]
pub(super) struct SoftDecoder<'a> {
    pub(super) code: &'a BlockCode,
    /// Largest negative log-likelihood, in nats, at which a codeword is accepted. Keep it below the
    /// code's redundancy, or error correction can turn another format into a valid ID.
    pub(super) max_neg_log_likelihood: f32,
    /// True for an access card. A few other fixed bits would make it another format, so those must
    /// be certain too. Its header may be weaker than its data, for being received less often.
    pub(super) is_card: bool,
}

/// An accepted codeword.
pub(super) struct Word {
    pub(super) bits: Vec<u8>,
    /// True if its unchecked bits are certain too.
    pub(super) is_whole: bool,
}

impl SoftDecoder<'_> {
    /// True if so many bits are erasures that no codeword would be likely enough, at any rotation.
    pub(super) fn too_many_erasures(self, llr: &[f32]) -> bool {
        // The negative log-likelihood of a bit whose LLR is 1.
        const ERASURE_COST: f32 = 0.31;
        let erasures = llr.iter().filter(|llr| llr.abs() < 1.0).count();
        let unchecked = llr.len() - self.code.fixed.len() - self.code.checked.len();
        erasures.saturating_sub(unchecked) as f32 * ERASURE_COST > self.max_neg_log_likelihood
    }

    /// True if the fixed bits match well enough, given the LLR at each place.
    pub(super) fn may_start(self, llr: impl Fn(usize) -> f32) -> bool {
        let mut against = 0.0;
        self.code.fixed.iter().all(|&(at, bit)| {
            against += if bit == 1 { -llr(at) } else { llr(at) }.max(0.0);
            against <= self.max_neg_log_likelihood
        })
    }

    /// The codeword that `llr` starts with. One symbol error spoils `spread` bits.
    pub(super) fn decide(self, llr: &[f32], spread: f32) -> Option<Word> {
        let BlockCode {
            fixed,
            checked,
            unchecked,
            ..
        } = self.code;
        let mut bits: Vec<u8> = llr.iter().map(|&llr| u8::from(llr > 0.0)).collect();
        fixed.iter().for_each(|&(at, bit)| bits[at] = bit);
        if !self.code.holds(&bits) {
            // Flipping a bit can only lower the margin.
            let could_pass = self.margin(|at| llr[at].abs()) / spread >= MIN_MARGIN;
            bits = could_pass.then(|| self.chase_decode(bits, llr))??;
        }

        let support = |at: usize| if bits[at] == 1 { llr[at] } else { -llr[at] };
        let covered = fixed.iter().map(|fixed| &fixed.0).chain(checked);
        let neg_log_likelihood: f32 = covered.map(|&at| (-support(at)).exp().ln_1p()).sum();
        // A real header is as strong as the data. A break in a constant tone reads as a weak one.
        let has_strong_header = || {
            let ones: Vec<usize> = fixed.iter().filter(|it| it.1 == 1).map(|it| it.0).collect();
            let mean = |places: &[usize]| {
                places.iter().map(|&at| support(at)).sum::<f32>() / places.len() as f32
            };
            let data = if checked.is_empty() {
                unchecked
            } else {
                checked
            };
            ones.len() < MIN_HEADER_ONES || mean(&ones) > 0.6 * mean(data)
        };
        let stands_apart = || {
            let places = fixed.iter().map(|fixed| &fixed.0).chain(checked);
            let weakest = lowest::<MAX_DISTANCE>(places.map(|&at| support(at)));
            weakest.iter().sum::<f32>() / spread >= MIN_MARGIN
        };
        let is_accepted = neg_log_likelihood <= self.max_neg_log_likelihood
            && self.margin(support) / spread >= MIN_MARGIN
            && match self.is_card {
                true => stands_apart(),
                false => has_strong_header(),
            };
        let is_whole = unchecked.iter().all(|&at| support(at) > MIN_MARGIN);
        is_accepted.then_some(Word { bits, is_whole })
    }

    /// A lower bound on the log-likelihood ratio between a codeword and any other, given the
    /// `support` for each of its bits.
    fn margin(self, support: impl Fn(usize) -> f32) -> f32 {
        let weakest = lowest::<MAX_DISTANCE>(self.code.checked.iter().map(|&at| support(at)));
        let Some(errors) = &self.code.undetected else {
            let sums = (self.code.distance..=MAX_DISTANCE).map(|len| weakest[..len].iter().sum());
            return sums.fold(f32::MAX, f32::min);
        };
        let sums = errors
            .iter()
            .map(|error| error.iter().map(|&at| support(at)).sum());
        sums.fold(weakest.iter().sum(), f32::min)
    }

    /// Chase decoding: tries the error patterns over the least reliable bits until the checks hold.
    fn chase_decode(self, mut bits: Vec<u8>, llr: &[f32]) -> Option<Vec<u8>> {
        let mut least_reliable = self.code.checked.clone();
        least_reliable.retain(|&at| llr[at].abs() <= self.max_neg_log_likelihood);
        least_reliable.sort_by(|&a, &b| llr[a].abs().total_cmp(&llr[b].abs()));
        least_reliable.truncate(CHASE_POSITIONS);
        let flip = |bits: &mut [u8], pattern: u32| {
            for (rank, &at) in least_reliable.iter().enumerate() {
                bits[at] ^= (pattern >> rank & 1) as u8;
            }
        };
        let patterns = 1..1_u32 << least_reliable.len();
        for pattern in patterns.filter(|pattern| (pattern.count_ones() as usize) < MAX_DISTANCE) {
            flip(&mut bits, pattern);
            if self.code.holds(&bits) {
                return Some(bits);
            }
            flip(&mut bits, pattern);
        }
        None
    }
}
