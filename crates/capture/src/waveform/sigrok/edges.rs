//! Finds the edges in packed logic samples, many samples at a time.

use tagwire_core::LogicSamples;

/// Bytes compared in one go; the compiler turns the comparison into vector instructions.
const STRIDE: usize = 64;

pub(super) struct EdgeFinder {
    unit: usize,
    /// For each bit of a sample, its place among the channels.
    channel_of_bit: Vec<Option<usize>>,
    /// The bits of eight bytes that belong to a channel, or all where samples straddle words.
    mask: u64,
}

impl EdgeFinder {
    /// `bits` are the channels' places in a sample of `unit` bytes.
    pub(super) fn new(unit: usize, bits: &[usize]) -> EdgeFinder {
        let channel_of_bit: Vec<_> = (0..unit * 8)
            .map(|bit| bits.iter().position(|own| *own == bit))
            .collect();
        let is_wanted = |bit: &usize| 8 % unit != 0 || channel_of_bit[bit % (unit * 8)].is_some();
        let mask = (0..64).filter(is_wanted).map(|bit| 1 << bit).sum();
        EdgeFinder {
            unit,
            channel_of_bit,
            mask,
        }
    }

    /// Sets the level that each channel has in `sample`.
    pub(super) fn start(&self, sample: &[u8], channels: &mut [LogicSamples]) {
        for (bit, channel) in self.channel_of_bit.iter().enumerate() {
            if let Some(channel) = channel {
                channels[*channel].starts_high = sample[bit / 8] >> (bit % 8) & 1 == 1;
            }
        }
    }

    /// Adds the edges of `bytes`, whose first sample only serves for comparison and whose second
    /// has the offset `first`.
    pub(super) fn find(&self, bytes: &[u8], first: u32, channels: &mut [LogicSamples]) {
        let (earlier, earlier_rest) = bytes[..bytes.len() - self.unit].as_chunks::<STRIDE>();
        let (later, later_rest) = bytes[self.unit..].as_chunks::<STRIDE>();
        for (group, (earlier, later)) in earlier.chunks(64).zip(later.chunks(64)).enumerate() {
            // A branch for each stride would be mispredicted at every edge.
            let pairs = earlier.iter().zip(later).rev();
            let mut changed = pairs.fold(0_u64, |flags, (earlier, later)| {
                flags << 1 | u64::from(self.differ(earlier, later))
            });
            while changed != 0 {
                let index = changed.trailing_zeros() as usize;
                let position = (group * 64 + index) * STRIDE;
                self.compare(&earlier[index], &later[index], position, first, channels);
                changed &= changed - 1;
            }
        }
        let padded =
            |rest: &[u8]| std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0));
        self.compare(
            &padded(earlier_rest),
            &padded(later_rest),
            later.len() * STRIDE,
            first,
            channels,
        );
    }

    #[inline(always)]
    fn differ(&self, earlier: &[u8; STRIDE], later: &[u8; STRIDE]) -> bool {
        let changes = (0..STRIDE / 8).map(|index| word(earlier, index) ^ word(later, index));
        changes.fold(0, |any, word| any | word) & self.mask != 0
    }

    #[inline(always)]
    fn compare(
        &self,
        earlier: &[u8; STRIDE],
        later: &[u8; STRIDE],
        position: usize,
        first: u32,
        channels: &mut [LogicSamples],
    ) {
        let changes: [u64; STRIDE / 8] =
            std::array::from_fn(|index| (word(earlier, index) ^ word(later, index)) & self.mask);
        // One branch for each word that changed is far less often mispredicted than one for each word.
        let flag = |(index, word): (usize, &u64)| u32::from(*word != 0) << index;
        let mut words: u32 = changes.iter().enumerate().map(flag).sum();
        let bits_in_sample = self.unit as u32 * 8;
        while words != 0 {
            let index = words.trailing_zeros() as usize;
            let mut changed = changes[index];
            words &= words - 1;
            while changed != 0 {
                let bit = (position + index * 8) as u32 * 8 + changed.trailing_zeros();
                if let Some(channel) = self.channel_of_bit[(bit % bits_in_sample) as usize] {
                    channels[channel].edges.push(first + bit / bits_in_sample);
                }
                changed &= changed - 1;
            }
        }
    }
}

#[inline(always)]
fn word(bytes: &[u8; STRIDE], index: usize) -> u64 {
    u64::from_le_bytes(bytes.as_chunks().0[index])
}
