//! `replay`, `snapshot`, `diff` and the library.

#[cfg(unix)]
mod as_host;
#[cfg(unix)]
mod as_reader;
#[cfg(unix)]
mod library;
mod offline;
#[cfg(unix)]
mod strict;
#[cfg(unix)]
mod suites;
mod time_limits;
#[cfg(unix)]
mod unknown_protocol;
#[cfg(unix)]
mod wire;

use tagwire_core::text::hex;

const GET_SNR: &[u8] = &[0x02, 0x47, 0x45];
const NO_TAG: &[u8] = &[0x02, 0xFD, 0xFF];
const HF_RESET: &[u8] = &[0x02, 0x68, 0x6A];
const OK: &[u8] = &[0x02, 0x00, 0x02];
const TAG: &[u8] = &[0x07, 0x00, 0x78, 0x56, 0x34, 0x12, 0x00, 0x0F];
const OTHER_TAG: &[u8] = &[0x07, 0x00, 0x79, 0x56, 0x34, 0x12, 0x00, 0x0E];
const HT2_POLL: &[u8] = &[0x03, 0x80, 0x00, 0x83];
const GET_INPUT: &[u8] = &[0x02, 0x49, 0x4B];
const INPUTS: &[u8] = &[0x03, 0x00, 0x00, 0x03];
const OPEN: &[u8] = &[0x03, 0x4F, 0x01, 0x4D];
const CLOSE: &[u8] = &[0x03, 0x4F, 0x00, 0x4C];
const NOTHING: &[u8] = &[];
const CYCLE: [Exchange; 3] = [(GET_SNR, NO_TAG), (HT2_POLL, NO_TAG), (GET_INPUT, INPUTS)];
const BADGE: [Exchange; 2] = [(GET_SNR, TAG), (OPEN, OK)];
/// HITAG 2 page 1, which is the password.
const READ_SECRET: &[u8] = &[0x03, 0x82, 0x01, 0x80];
const SECRET: &[u8] = &[0x06, 0x00, 0xC3, 0xA5, 0xE1, 0xD7, 0x56];

/// A request and its reply, which is empty if there is none.
type Exchange<'a> = (&'a [u8], &'a [u8]);

/// A text capture with an exchange every `period` seconds.
fn paced(period: f64, exchanges: &[Exchange]) -> String {
    let mut text = String::new();
    for (index, (request, reply)) in exchanges.iter().enumerate() {
        let start = index as f64 * period;
        text += &format!("{start:.3} > {}\n", hex(request));
        if !reply.is_empty() {
            text += &format!("{:.3} < {}\n", start + 0.005, hex(reply));
        }
    }
    text
}

fn capture(exchanges: &[Exchange]) -> String {
    paced(0.01, exchanges)
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}
