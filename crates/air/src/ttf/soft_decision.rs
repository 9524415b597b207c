//! Soft-decision decoding of a block code.
//!
//! Valid checks are not enough: among many trials on noise, some will pass. A codeword is accepted
//! only if it is likely given the soft bits, and far likelier than any other. Soft bits are
//! log-likelihood ratios (LLRs) in nats, positive for a 1.

use crate::dsp::stats::sum_lowest;

/// Two words of any of our codes differ in at least this many bits.
pub(super) const DISTANCE: usize = 4;

/// The least log-likelihood ratio between a codeword and its nearest possible rival.
const MIN_MARGIN: f32 = 11.0;

/// How many of the least reliable bits Chase decoding may flip.
const CHASE_POSITIONS: usize = 7;

/// The fewest fixed 1s from which a header's amplitude can be judged.
const MIN_HEADER_ONES: usize = 7;

/// A frame's format.
pub(super) struct Code {
    /// What each bit is: `0` or `1` always, `c` covered by the checks, or `u` unchecked. A `-` is
    /// the time of a bit between one frame and the next.
    pub(super) layout: &'static [u8],
    /// True if the checks hold.
    pub(super) holds: fn(&[u8]) -> bool,
    /// Largest negative log-likelihood, in nats, at which a codeword is accepted. Keep it below the
    /// redundancy of the parity or CRC, or error correction can turn another format into a valid
    /// ID.
    pub(super) max_neg_log_likelihood: f32,
}

/// An accepted codeword.
#[derive(Clone, PartialEq)]
pub(super) struct Word {
    pub(super) bits: Vec<u8>,
    /// True if its unchecked bits are certain too.
    pub(super) is_whole: bool,
}

impl Code {
    /// True if so many bits are erasures that no codeword would be likely enough, at any rotation.
    pub(super) fn too_many_erasures(&self, llr: &[f32]) -> bool {
        // The negative log-likelihood of a bit whose LLR is 1.
        const ERASURE_COST: f32 = 0.31;
        let erasures = llr.iter().filter(|llr| llr.abs() < 1.0).count();
        let unchecked = self
            .layout
            .iter()
            .filter(|kind| b"u-".contains(kind))
            .count();
        erasures.saturating_sub(unchecked) as f32 * ERASURE_COST > self.max_neg_log_likelihood
    }

    /// True if the fixed bits match well enough, given the LLR at each place.
    pub(super) fn may_start(&self, llr: impl Fn(usize) -> f32) -> bool {
        let mut against = 0.0;
        self.layout.iter().enumerate().all(|(at, kind)| {
            match kind {
                b'0' => against += llr(at).max(0.0),
                b'1' => against -= llr(at).min(0.0),
                _ => {}
            }
            against <= self.max_neg_log_likelihood
        })
    }

    /// The codeword that `llr` stands for. One symbol error spoils `spread` bits.
    pub(super) fn decide(&self, llr: &[f32], spread: f32) -> Option<Word> {
        let of_kind = |kind: u8| (0..llr.len()).filter(move |&at| self.layout[at] == kind);
        let hard_decisions = self.layout.iter().zip(llr).map(|(&kind, &llr)| match kind {
            b'0' | b'1' => kind - b'0',
            _ => u8::from(llr > 0.0),
        });
        let mut bits: Vec<u8> = hard_decisions.collect();
        if !(self.holds)(&bits) {
            let is_weak = |&at: &usize| llr[at].abs() <= self.max_neg_log_likelihood;
            let mut least_reliable: Vec<usize> = of_kind(b'c').filter(is_weak).collect();
            least_reliable.sort_by(|&a, &b| llr[a].abs().total_cmp(&llr[b].abs()));
            least_reliable.truncate(CHASE_POSITIONS);
            // Flipping a bit can only lower the margin.
            let best = sum_lowest::<DISTANCE>(of_kind(b'c').map(|at| llr[at].abs())) / spread;
            bits = (best >= MIN_MARGIN).then(|| self.chase_decode(bits, &least_reliable))??;
        }

        let support = |at: usize| if bits[at] == 1 { llr[at] } else { -llr[at] };
        let checked = (0..llr.len()).filter(|&at| !matches!(self.layout[at], b'u' | b'-'));
        let neg_log_likelihood: f32 = checked.map(|at| (-support(at)).exp().ln_1p()).sum();
        let margin = sum_lowest::<DISTANCE>(of_kind(b'c').map(support)) / spread;
        let is_whole = of_kind(b'u').all(|at| support(at) > MIN_MARGIN);
        let strength =
            |kind: u8| of_kind(kind).map(support).sum::<f32>() / of_kind(kind).count() as f32;
        // A real header is as strong as the data. A break in a constant tone reads as a weak one.
        let is_even =
            || of_kind(b'1').count() < MIN_HEADER_ONES || strength(b'1') > 0.6 * strength(b'c');
        (neg_log_likelihood <= self.max_neg_log_likelihood && margin >= MIN_MARGIN && is_even())
            .then_some(Word { bits, is_whole })
    }

    /// Chase decoding: tries the error patterns over the `least_reliable` bits until the checks
    /// hold.
    fn chase_decode(&self, mut bits: Vec<u8>, least_reliable: &[usize]) -> Option<Vec<u8>> {
        let flip = |bits: &mut [u8], pattern: u32| {
            for (rank, &at) in least_reliable.iter().enumerate() {
                bits[at] ^= (pattern >> rank & 1) as u8;
            }
        };
        let patterns = 1..1_u32 << least_reliable.len();
        for pattern in patterns.filter(|pattern| (pattern.count_ones() as usize) < DISTANCE) {
            flip(&mut bits, pattern);
            if (self.holds)(&bits) {
                return Some(bits);
            }
            flip(&mut bits, pattern);
        }
        None
    }
}
