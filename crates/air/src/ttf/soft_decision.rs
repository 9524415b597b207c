//! Deciding whether soft bits are a word of a code, beyond reasonable doubt.
//!
//! That the checks hold is not enough: among many tries on noise they will. A word is believed
//! only if it explains the soft bits well, and far better than any other word could. Odds are
//! natural logarithms, positive for a 1.

use crate::dsp::stats::sum_lowest;

/// Two words of any of our codes differ in at least this many bits.
pub(super) const DISTANCE: usize = 4;

/// The odds by which a word must lead, even if another differs from it in its weakest bits.
const MIN_MARGIN: f32 = 11.0;

/// The weakest bits, any of which may be overruled by the checks.
const CHASE_POSITIONS: usize = 7;

/// The fewest fixed ones whose strength says anything.
const MIN_HEADER_ONES: usize = 7;

/// A frame's format.
pub(super) struct Code {
    /// What each bit is: `0` or `1` always, `c` covered by the checks, or `u` unchecked. A `-` is
    /// the time of a bit between one frame and the next.
    pub(super) layout: &'static [u8],
    /// Whether the checks hold.
    pub(super) holds: fn(&[u8]) -> bool,
    /// How badly a word may explain the soft bits. It is less than the checks' worth, so that a
    /// foreign pattern, part guessed and part corrected, does not pass for a word.
    pub(super) max_neg_log_likelihood: f32,
}

/// A word that is believed.
#[derive(Clone, PartialEq)]
pub(super) struct Word {
    pub(super) bits: Vec<u8>,
    /// Whether its unchecked bits are certain too.
    pub(super) is_whole: bool,
}

impl Code {
    /// Whether so many bits are open that no word would explain them, wherever it starts.
    pub(super) fn too_many_erasures(&self, llr: &[f32]) -> bool {
        // The doubt that a bit adds at odds of 1.
        const ERASURE_COST: f32 = 0.31;
        let erasures = llr.iter().filter(|llr| llr.abs() < 1.0).count();
        let unchecked = self
            .layout
            .iter()
            .filter(|kind| b"u-".contains(kind))
            .count();
        erasures.saturating_sub(unchecked) as f32 * ERASURE_COST > self.max_neg_log_likelihood
    }

    /// Whether the fixed bits allow a word here, given the odds at each place.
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

    /// The word that `llr` are. One symbol's error spoils `spread` bits.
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
            // Overruling a bit only lowers the lead.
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
        // A header is as loud as the rest; a break in a steady tone, which reads as like bits, is not.
        let is_even =
            || of_kind(b'1').count() < MIN_HEADER_ONES || strength(b'1') > 0.6 * strength(b'c');
        (neg_log_likelihood <= self.max_neg_log_likelihood && margin >= MIN_MARGIN && is_even())
            .then_some(Word { bits, is_whole })
    }

    /// `bits` with those of `least_reliable` flipped that make the checks hold, sparing the later ones.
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
