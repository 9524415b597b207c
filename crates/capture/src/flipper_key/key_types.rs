//! What a Flipper Zero keeps of each kind of tag. Bits are 0 or 1, the highest of each byte first.

/// The part of a tag's frame that a key holds.
pub(super) enum Stored {
    /// All of its bits.
    Frame(Vec<u8>),
    /// Fields of its description, highest bit first. The rest is fixed, or is checks.
    Fields(Vec<(&'static str, Vec<u8>)>),
    /// Numbers from which the frame cannot be worked out.
    Numbers { facility: i64, card: i64 },
}

pub(super) struct KeyType {
    /// As the line `Key type:` has it.
    pub(super) name: &'static str,
    /// The length of the line `Data:`.
    pub(super) bytes: usize,
    /// The name of the tag's description.
    pub(super) protocol: &'static str,
    pub(super) read: fn(&[u8]) -> Stored,
}

const fn key(
    name: &'static str,
    bytes: usize,
    protocol: &'static str,
    read: fn(&[u8]) -> Stored,
) -> KeyType {
    KeyType {
        name,
        bytes,
        protocol,
        read,
    }
}

pub(super) const KEY_TYPES: [KeyType; 26] = [
    key("EM4100", 5, "em4100", id),
    key("EM4100/32", 5, "em4100", id),
    key("EM4100/16", 5, "em4100", id),
    key("Electra", 8, "em4100", electra),
    key("FDX-B", 11, "fdx-b", fdx_b),
    key("FDX-A", 5, "fdx-a", |data| paired(&bits(0x551D, 16), data)),
    key("H10301", 3, "hid-prox", h10301),
    key("HIDProx", 6, "hid-prox", |data| {
        paired(&bits(0x1D, 8), &data[..44])
    }),
    key("HIDExt", 12, "hid-prox", |data| {
        paired(&bits(0x1D, 8), &data[..92])
    }),
    key("Paradox", 6, "paradox", |data| {
        paired(&bits(0x0F, 8), &data[..44])
    }),
    key("AWID", 9, "awid", |data| field("data", &data[..66])),
    key("IoProxXSF", 4, "ioprox", id),
    key("Pyramid", 4, "pyramid", pyramid),
    key("Indala26", 4, "indala", indala),
    key("Indala224", 28, "indala", whole),
    // Early firmware kept no more of an Indala card than its two numbers.
    key("I40134", 3, "indala", |data| {
        numbers(&data[..8], &data[8..])
    }),
    key("Keri", 4, "keri", |data| id(&data[1..])),
    key("Nexwatch", 8, "nexwatch", |data| {
        whole(&[&bits(0x56 << 32, 40), &data[8..]].concat())
    }),
    key("Idteck", 8, "idteck", |data| id(&data[32..])),
    // These are kept unscrambled, by a table that tagwire does not have.
    key("Gallagher", 8, "gallagher", |data| {
        numbers(&data[8..32], &data[32..])
    }),
    key("Radio Key", 6, "securakey", securakey),
    key("Viking", 4, "viking", id),
    key("Jablotron", 5, "jablotron", id),
    key("Noralsy", 12, "noralsy", whole),
    key("GProxII", 12, "gprox2", whole),
    key("PAC/Stanley", 4, "pac", pac),
];

pub(super) fn bits(number: u64, len: usize) -> Vec<u8> {
    (0..len).rev().map(|at| (number >> at & 1) as u8).collect()
}

pub(super) fn number(bits: &[u8]) -> i64 {
    bits.iter().fold(0, |sum, bit| sum << 1 | i64::from(*bit))
}

fn whole(data: &[u8]) -> Stored {
    Stored::Frame(data.to_vec())
}

fn field(name: &'static str, data: &[u8]) -> Stored {
    Stored::Fields(vec![(name, data.to_vec())])
}

fn id(data: &[u8]) -> Stored {
    field("id", data)
}

fn numbers(facility: &[u8], card: &[u8]) -> Stored {
    Stored::Numbers {
        facility: number(facility),
        card: number(card),
    }
}

/// A frame in which each bit after the preamble is followed by its inverse.
fn paired(preamble: &[u8], data: &[u8]) -> Stored {
    let pairs = data.iter().flat_map(|&bit| [bit, bit ^ 1]);
    Stored::Frame(preamble.iter().copied().chain(pairs).collect())
}

/// The Wiegand word of `data`: even parity before its first half, and odd after its second.
fn with_parity(data: &[u8]) -> Vec<u8> {
    let parity = |half: &[u8]| half.iter().fold(0, |sum, bit| sum ^ bit);
    let (first, second) = data.split_at(data.len() / 2);
    [&[parity(first)], data, &[parity(second) ^ 1]].concat()
}

/// The ID, two bytes of the extension, and the byte that fills the rest of that.
fn electra(data: &[u8]) -> Stored {
    let extension = [&data[40..56], &data[56..].repeat(6)].concat();
    Stored::Fields(vec![("id", data[..40].to_vec()), ("extension", extension)])
}

/// The code and the extension, in the order of the air.
fn fdx_b(data: &[u8]) -> Stored {
    let reversed = |bits: &[u8]| bits.iter().rev().copied().collect();
    Stored::Fields(vec![
        ("id", reversed(&data[..64])),
        ("extension", reversed(&data[64..])),
    ])
}

fn h10301(data: &[u8]) -> Stored {
    paired(
        &bits(0x1D, 8),
        &[bits(0x801, 18), with_parity(data)].concat(),
    )
}

/// The word's length, which is always 26, and the word without its parity.
fn pyramid(data: &[u8]) -> Stored {
    match number(&data[..8]) {
        26 => field("data", &[vec![1], with_parity(&data[8..])].concat()),
        _ => whole(&[]),
    }
}

/// What follows the preamble, without bits 60 and 61, which are 0 in all cards that it reads.
fn indala(data: &[u8]) -> Stored {
    whole(
        &[
            &bits(0xA000_0000, 32),
            &[1][..],
            &data[..27],
            &[0, 0],
            &data[27..29],
        ]
        .concat(),
    )
}

/// The facility, the card and the check, of 16 bits each; or 16 zeros and a plain number.
fn securakey(data: &[u8]) -> Stored {
    let word = match number(&data[..16]) {
        0 => return id(&data[16..]),
        ..256 => with_parity(&data[8..32]),
        _ => with_parity(&data[2..32]),
    };
    let padded = [bits(word.len() as u64, 6), vec![0; 40 - word.len()], word].concat();
    Stored::Fields(vec![("data", padded), ("check", data[32..].to_vec())])
}

/// The eight characters, as hex digits. The first is sent first, and so is the lowest.
fn pac(data: &[u8]) -> Stored {
    let character = |digit: &[u8]| bits(b"0123456789ABCDEF"[number(digit) as usize].into(), 7);
    field("data", &Vec::from_iter(data.rchunks(4).flat_map(character)))
}
