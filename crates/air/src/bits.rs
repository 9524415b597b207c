//! Helpers for bit strings: slices in air order whose elements are 0 or 1.

/// The length of the word that EM4x50 and EM4305 tags exchange.
pub(crate) const EM_WORD_BITS: usize = 45;

/// The number that up to 64 bits make, the first being the highest.
pub(crate) fn msb_first(bits: &[u8]) -> u64 {
    bits.iter().fold(0, |n, &bit| n << 1 | u64::from(bit & 1))
}

/// The number that up to 64 bits make, the first being the lowest.
pub(crate) fn lsb_first(bits: &[u8]) -> u64 {
    bits.iter().rfold(0, |n, &bit| n << 1 | u64::from(bit & 1))
}

/// The low `len` bits of `number`, the highest first.
pub(crate) fn to_msb_first(number: u64, len: usize) -> impl Iterator<Item = u8> + Clone {
    (0..len).rev().map(move |place| (number >> place & 1) as u8)
}

/// The low `len` bits of `number`, the lowest first.
pub(crate) fn to_lsb_first(number: u64, len: usize) -> impl Iterator<Item = u8> + Clone {
    (0..len).map(move |place| (number >> place & 1) as u8)
}

/// 1 if the number of ones is odd; so also the bit that makes it even.
pub(crate) fn parity(bits: &[u8]) -> u8 {
    bits.iter().fold(0, |sum, bit| sum ^ bit & 1)
}

/// `data` in rows of `width`, each with its even parity, then the even column parities and a 0.
pub(crate) fn to_parity_grid(data: &[u8], width: usize) -> Vec<u8> {
    let mut grid = Vec::new();
    let mut columns = vec![0; width];
    for row in data.chunks(width) {
        grid.extend(row);
        grid.push(parity(row));
        columns
            .iter_mut()
            .zip(row)
            .for_each(|(sum, bit)| *sum ^= bit);
    }
    grid.extend(columns);
    grid.push(0);
    grid
}

/// The data of what [`to_parity_grid`] makes, if every parity and the stop bit hold.
pub(crate) fn from_parity_grid(grid: &[u8], width: usize) -> Option<u64> {
    let (rows, last) = grid.split_at(grid.len().checked_sub(width + 1)?);
    let (mut data, mut columns) = (0, 0);
    for row in rows.chunks(width + 1) {
        let digit = (parity(row) == 0).then(|| msb_first(row) >> 1)?;
        (data, columns) = (data << width | digit, columns ^ digit);
    }
    (msb_first(last) == columns << 1).then_some(data)
}

/// The EM word that carries `word`, highest bit first. An EM4305 wants `word.reverse_bits()`.
pub(crate) fn to_em_word(word: u32) -> Vec<u8> {
    to_parity_grid(&to_msb_first(word.into(), 32).collect::<Vec<_>>(), 8)
}

/// What the EM word `bits` carries, its first bit being the highest, if all its checks hold.
pub(crate) fn from_em_word(bits: &[u8]) -> Option<u32> {
    let data = from_parity_grid(bits, 8).filter(|_| bits.len() == EM_WORD_BITS)?;
    Some(data as u32)
}

/// The bits that the 0s and 1s of `text` make.
#[cfg(test)]
pub(crate) fn typed(text: &str) -> Vec<u8> {
    let digits = text.bytes().filter(|byte| matches!(byte, b'0' | b'1'));
    digits.map(|digit| digit - b'0').collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_read_and_written_in_both_orders() {
        assert_eq!(msb_first(&typed("1101")), 13);
        assert_eq!(lsb_first(&typed("1101")), 11);
        assert_eq!(to_msb_first(13, 5).collect::<Vec<_>>(), typed("01101"));
        assert_eq!(to_lsb_first(13, 5).collect::<Vec<_>>(), typed("10110"));
    }

    #[test]
    fn an_em_word_with_any_one_bit_wrong_is_refused() {
        let word = typed("00000001 1 01000100 0 01010011 0 01111101 0 01101011 0");
        assert_eq!(to_em_word(0x0144_537D), word);
        assert_eq!(from_em_word(&word), Some(0x0144_537D));
        assert_eq!(from_em_word(&word[..36]), None);
        for place in 0..EM_WORD_BITS {
            let mut damaged = word.clone();
            damaged[place] ^= 1;
            assert_eq!(from_em_word(&damaged), None);
        }
    }
}
