//! ISO 11784 animal codes, as readers pass them to the host.

use crc::{CRC_16_KERMIT, Crc};
use tagwire_core::{Field, Span, Value};

/// The CRC that FDX-B and TIRIS tags put over their 64 bits.
pub fn crc(code: u64) -> u16 {
    const KERMIT: Crc<u16> = Crc::<u16>::new(&CRC_16_KERMIT);
    KERMIT.checksum(&code.to_le_bytes())
}

fn country(code: u64) -> u64 {
    code >> 38 & 0x3FF
}

/// Whether `code` could be an animal code in this bit order: a country, and no reserved bit.
pub fn is_plausible(code: u64) -> bool {
    (1..=999).contains(&country(code)) && code >> 50 & 0x1F == 0
}

/// The ID and its parts. Bit 0 of `code` is the first on the air.
pub fn fields(code: u64, span: Span) -> [Field; 3] {
    let id = format!("{:03}{:012}", country(code), code & ((1 << 38) - 1));
    [
        Field::new("id", Value::text(id), span),
        Field::detail("country", Value::Number(country(code) as i64), span),
        Field::detail("animal", Value::Flag(code >> 63 == 1), span),
    ]
}

/// The code of an animal whose ID is these 15 decimal digits.
pub fn from_id(id: &str) -> Option<u64> {
    let digits = id.len() == 15 && id.bytes().all(|byte| byte.is_ascii_digit());
    let (country, number) = digits.then(|| id.split_at(3))?;
    let (country, number) = (country.parse::<u64>().ok()?, number.parse::<u64>().ok()?);
    (number >> 38 == 0).then_some(1 << 63 | country << 38 | number)
}

/// The 128 FDX-B bits that carry `code`, first bit highest.
pub fn stream(code: u64) -> [u8; 16] {
    let payload = u128::from(code) | u128::from(crc(code)) << 64;
    let group = |index: usize| (payload >> (8 * index) & 0xFF | 0x100) << (11 + 9 * index);
    let frame = (0..13).fold(0x400, |frame: u128, index| frame | group(index));
    frame.reverse_bits().to_be_bytes()
}

/// The code in 128 FDX-B bits, first bit highest, that start anywhere in the repeating frame.
pub fn find_in_stream(stream: [u8; 16]) -> Option<u64> {
    (0..128).find_map(|turn| {
        let frame = u128::from_be_bytes(stream).rotate_left(turn).reverse_bits();
        let group = |index: usize| (frame >> (11 + 9 * index)) as u16 & 0x1FF;
        let framed = frame & 0x7FF == 0x400 && (0..13).all(|index| group(index) & 0x100 != 0);
        let code = u64::from_le_bytes(std::array::from_fn(|index| group(index) as u8));
        (framed && crc(code) == u16::from_le_bytes([group(8) as u8, group(9) as u8]))
            .then_some(code)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Read from a real tag, whose CRC is 6BC5.
    const CODE: u64 = 0x8000_1F00_1021_0DB6;

    #[test]
    fn a_real_code_gives_its_printed_number_in_one_bit_order_only() {
        assert_eq!(crc(CODE), 0x6BC5);
        assert_eq!(
            fields(CODE, Span::NONE)[0].value.to_string(),
            "124000270601654"
        );
        assert!(is_plausible(CODE) && !is_plausible(CODE.reverse_bits()));
    }

    #[test]
    fn a_stream_gives_its_code_only_when_the_crc_holds() {
        let bytes = [&CODE.to_le_bytes()[..], &[0xC5, 0x6B, 0, 0, 0]].concat();
        let groups: String = bytes
            .iter()
            .map(|byte| format!("{:08b}1", byte.reverse_bits()))
            .collect();
        let stream = u128::from_str_radix(&format!("00000000001{groups}"), 2)
            .unwrap()
            .rotate_left(37);
        assert_eq!(from_id("124000270601654"), Some(CODE));
        assert_eq!(super::stream(CODE), stream.rotate_right(37).to_be_bytes());
        assert_eq!(find_in_stream(stream.to_be_bytes()), Some(CODE));
        assert_eq!(find_in_stream((stream ^ 1 << 125).to_be_bytes()), None);
    }
}
