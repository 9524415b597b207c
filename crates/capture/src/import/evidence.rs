//! Just enough of the readers' protocols to tell their traffic from other bytes. The dissectors
//! decide what it means.

/// The share of `bytes` that lies in sound binary frames. A lone frame among other bytes does not
/// count, since one position in 128 starts one by chance.
pub(super) fn framed_share(bytes: &[u8]) -> f64 {
    let (mut position, mut covered) = (0, 0);
    while position < bytes.len() {
        let (start, mut frames) = (position, 0);
        while let Some(length) = frame_length(&bytes[position..]) {
            (position, frames) = (position + length, frames + 1);
        }
        if frames >= 2 || position - start == bytes.len() {
            covered += position - start;
        } else {
            position = start + 1;
        }
    }
    covered as f64 / bytes.len().max(1) as f64
}

/// A length, that many bytes and an XOR or sum; or the RDM630's hex digits between STX and ETX.
fn frame_length(bytes: &[u8]) -> Option<usize> {
    if is_rdm630(bytes) {
        return Some(14);
    }
    let length = Some(usize::from(bytes.first()? & 0x7F)).filter(|length| *length >= 2)?;
    let (checksum, body) = bytes.get(..=length)?.split_last()?;
    let (xor, sum) = body.iter().fold((0, 0_u8), |(xor, sum), byte| {
        (xor ^ byte, sum.wrapping_add(*byte))
    });
    // A run of one value, as in a picture or in padding, passes an XOR too easily.
    let is_run = body.iter().all(|byte| byte == checksum);
    ([xor, sum].contains(checksum) && !is_run).then_some(length + 1)
}

fn is_rdm630(bytes: &[u8]) -> bool {
    matches!(bytes.get(..14), Some([2, digits @ .., 3]) if digits.iter().all(u8::is_ascii_hexdigit))
}

/// Whether one side's bytes look like a reader's or a host's in any of the protocols.
pub(super) fn is_reader_traffic(bytes: &[u8]) -> bool {
    let has_scotty_lines = bytes.contains(&b'\r') && !bytes.contains(&b'\n') && bytes.is_ascii();
    let is_binary = bytes.iter().any(|byte| *byte < b'\t');
    has_scotty_lines || (is_binary && framed_share(bytes) >= 0.5)
}

/// Whether what one side said in its turn starts like a reply: with a status where a request has
/// its command, or with one of Scotty's marks.
pub(super) fn is_reply(turn: &[u8]) -> bool {
    let turn = turn.strip_prefix(b"\r").unwrap_or(turn);
    matches!(
        turn,
        [_, 0 | 0xE0..=0xFF, ..] | [b'+' | b'-' | b'.' | b'>', ..] | [0 | 0xE0..=0xFF, ..]
    ) || turn.starts_with(b"Error")
        || is_rdm630(turn)
}
