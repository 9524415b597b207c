//! A layout's checks as a block code, in the flat form that a soft-decision decoder needs.
//!
//! A place is the index of a bit in the frame.

use foldhash::{HashMap, HashMapExt};

use super::field::BitOrder;
use crate::Checksum;

/// The greatest minimum distance that is worked out. A better code counts as having this one.
pub const MAX_DISTANCE: usize = 4;

/// The most error patterns that are listed.
const MAX_UNDETECTED: usize = 512;

/// The longest chain of parity bits over later parity bits that is worked out.
const MAX_PARITY_DEPTH: usize = 8;

/// One bit for each parity bit and each bit of a checksum, of which a frame has at most 256.
type Syndrome = [u128; 2];

/// A parity bit.
#[derive(Debug)]
pub(crate) struct ParityCheck {
    pub(crate) place: usize,
    pub(crate) over: Vec<usize>,
    /// 1 for odd parity.
    pub(crate) odd: u8,
}

/// A checksum over whole bytes.
#[derive(Debug)]
pub(crate) struct ChecksumCheck {
    /// Where it lies, lowest bit first.
    pub(crate) places: Vec<usize>,
    pub(crate) over: Vec<usize>,
    pub(crate) order: BitOrder,
    pub(crate) algorithm: Checksum,
    pub(crate) xor: u32,
}

impl ParityCheck {
    fn expected(&self, bits: &[u8]) -> u8 {
        self.over.iter().fold(self.odd, |sum, &at| sum ^ bits[at])
    }
}

impl ChecksumCheck {
    /// Each of its places, with the bit that belongs there.
    fn expected(&self, bits: &[u8]) -> impl Iterator<Item = (usize, u8)> + use<'_> {
        let byte = |places: &[usize]| {
            let byte = places.iter().fold(0, |byte: u8, &at| byte << 1 | bits[at]);
            match self.order {
                BitOrder::Msb => byte,
                BitOrder::Lsb => byte.reverse_bits(),
            }
        };
        let bytes: smallvec::SmallVec<[u8; 32]> = self.over.chunks(8).map(byte).collect();
        let sum = self.algorithm.of(&bytes) ^ self.xor;
        let places = self.places.iter().enumerate();
        places.map(move |(bit, &at)| (at, (sum >> bit & 1) as u8))
    }
}

/// Which frames a layout allows.
#[derive(Debug, Default)]
pub struct BlockCode {
    /// The bits in a frame.
    pub length: usize,
    /// The places whose bits are always the same, each with its bit.
    pub fixed: Vec<(usize, u8)>,
    /// The other places at which a wrong bit fails a check.
    pub checked: Vec<usize>,
    /// The places that no check covers.
    pub unchecked: Vec<usize>,
    /// The fewest checked bits in which two valid frames differ, up to [`MAX_DISTANCE`].
    pub distance: usize,
    /// Every error of fewer than [`MAX_DISTANCE`] checked bits that passes the checks, unless there
    /// are too many to list.
    pub undetected: Option<Vec<Vec<usize>>>,
    pub(crate) parities: Vec<ParityCheck>,
    pub(crate) checksums: Vec<ChecksumCheck>,
}

impl BlockCode {
    /// True if every parity bit and checksum of the frame `bits` is right. Fixed bits are not tested.
    pub fn holds(&self, bits: &[u8]) -> bool {
        let has_sum = |check: &ChecksumCheck| check.expected(bits).all(|(at, bit)| bits[at] == bit);
        let has_parity = |check: &ParityCheck| bits[check.place] == check.expected(bits);
        self.parities.iter().all(has_parity) && self.checksums.iter().all(has_sum)
    }

    /// True if the fixed bits of the frame `bits` are right too.
    pub(crate) fn is_valid(&self, bits: &[u8]) -> bool {
        self.fixed.iter().all(|&(at, bit)| bits[at] == bit) && self.holds(bits)
    }

    /// True if the bit at `place` follows from the others.
    pub(crate) fn is_redundant(&self, place: usize) -> bool {
        self.fixed.iter().any(|fixed| fixed.0 == place)
            || self.parities.iter().any(|check| check.place == place)
            || self.checksums.iter().any(|it| it.places.contains(&place))
    }

    /// The bits that follow from the others. Random bits are a valid frame once in 2 to this power.
    pub fn redundancy(&self) -> usize {
        let checksums = self.checksums.iter().map(|check| check.places.len());
        self.fixed.len() + self.parities.len() + checksums.sum::<usize>()
    }

    /// True if a wrong bit at any of `places` is noticed.
    pub(crate) fn covers(&self, places: &[usize]) -> bool {
        !places.iter().any(|at| self.unchecked.contains(at))
    }

    /// Sets the fixed bits, checksums and parity bits of a frame. False if the checks cover each
    /// other so that they never agree.
    pub(crate) fn seal(&self, bits: &mut [u8]) -> bool {
        self.fixed.iter().for_each(|&(at, bit)| bits[at] = bit);
        // A checksum may cover parity bits, and have some of its own.
        (0..self.checksums.len() + MAX_PARITY_DEPTH).any(|_| {
            for check in &self.parities {
                bits[check.place] = check.expected(bits);
            }
            for check in &self.checksums {
                check.expected(bits).for_each(|(at, bit)| bits[at] = bit);
            }
            self.holds(bits)
        })
    }

    fn syndrome(&self, bits: &[u8]) -> Syndrome {
        let parities = self.parities.iter().map(|it| (it.place, it.expected(bits)));
        let checksums = self.checksums.iter().flat_map(|it| it.expected(bits));
        let mut syndrome = [0; 2];
        for (index, (at, bit)) in parities.chain(checksums).enumerate() {
            syndrome[index / 128] |= u128::from(bits[at] ^ bit) << (index % 128);
        }
        syndrome
    }

    /// Works out what the checks cover and how well, from the syndrome of each single error in a
    /// valid `frame`.
    pub(crate) fn analyse(&mut self, mut frame: Vec<u8>) {
        let mut columns = Vec::new();
        for at in 0..self.length {
            frame[at] ^= 1;
            match self.syndrome(&frame) {
                _ if self.fixed.iter().any(|fixed| fixed.0 == at) => {}
                [0, 0] => self.unchecked.push(at),
                syndrome => columns.push((at, syndrome)),
            }
            frame[at] ^= 1;
        }
        self.checked = columns.iter().map(|column| column.0).collect();

        let mut by_syndrome: HashMap<Syndrome, Vec<usize>> = HashMap::new();
        for &(at, syndrome) in &columns {
            by_syndrome.entry(syndrome).or_default().push(at);
        }
        let after = |first: usize, syndrome: Syndrome| {
            let places = by_syndrome.get(&syndrome).into_iter().flatten();
            places.copied().filter(move |&at| at > first)
        };
        let pairs = columns
            .iter()
            .flat_map(|&(a, syndrome)| after(a, syndrome).map(move |b| vec![a, b]));
        let triples = columns.iter().enumerate().flat_map(|(index, &(a, one))| {
            columns[index + 1..].iter().flat_map(move |&(b, other)| {
                after(b, [one[0] ^ other[0], one[1] ^ other[1]]).map(move |c| vec![a, b, c])
            })
        });
        let errors: Vec<_> = pairs.chain(triples).take(MAX_UNDETECTED + 1).collect();
        self.distance = errors.first().map_or(MAX_DISTANCE, Vec::len);
        // Which errors a sum misses depends on its carries, and so on the data.
        let is_sum = |it: &ChecksumCheck| !matches!(it.algorithm, Checksum::Xor | Checksum::Crc(_));
        let is_linear = !self.checksums.iter().any(is_sum);
        if !is_linear {
            self.distance = 2;
        }
        self.undetected = Some(errors).filter(|it| is_linear && it.len() <= MAX_UNDETECTED);
    }
}
