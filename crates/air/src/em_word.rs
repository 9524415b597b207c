//! The word that EM4x50 and EM4305 tags exchange: four bytes in a parity grid, and a stop bit.

use std::sync::LazyLock;

use tagwire_core::Span;
use tagwire_core::parse::BitInput;
use tagwire_spec::tag::Layout;

/// The bits in a word.
pub(crate) const BITS: usize = 45;

pub(crate) static LAYOUT: LazyLock<Layout> = LazyLock::new(|| {
    let layout = r#"
        fields = ["data: hex(32)"]
        rows = { bits = 8, parity = "even", column_parity = "even" }
        trailer = "0""#;
    tagwire_spec::tag_layout(layout).expect("a test loads this layout")
});

/// The word that carries `data`, highest bit first. An EM4305 wants `data.reverse_bits()`.
pub(crate) fn emit(data: u32) -> Vec<u8> {
    LAYOUT
        .emit(&[("data", &data.to_be_bytes())])
        .unwrap_or_default()
}

/// The data of the word that `bits` start with, and where that lies, if all its checks hold.
pub(crate) fn parse(bits: BitInput) -> Option<(u32, Span)> {
    let (_, fields) = LAYOUT.parse(bits).ok()?;
    fields
        .first()
        .map(|data| (data.number() as u32, data.span()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bits::typed;

    #[test]
    fn a_word_with_any_one_bit_wrong_is_refused() {
        let word = typed("00000001 1 01000100 0 01010011 0 01111101 0 01101011 0");
        assert_eq!((emit(0x0144_537D), word.len()), (word.clone(), BITS));
        assert_eq!(
            parse(BitInput::new(&word)),
            Some((0x0144_537D, Span::bits(0, 36)))
        );
        assert_eq!(parse(BitInput::new(&word[..36])), None);
        for place in 0..BITS {
            let mut damaged = word.clone();
            damaged[place] ^= 1;
            assert_eq!(parse(BitInput::new(&damaged)), None);
        }
    }
}
