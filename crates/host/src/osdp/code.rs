//! The codes of commands and replies that mean more than their fields say.

pub(super) const ACK: u8 = 0x40;
pub(super) const NAK: u8 = 0x41;
pub(super) const RAW: u8 = 0x50;
pub(super) const FORMATTED: u8 = 0x51;
pub(super) const KEYPAD: u8 = 0x53;
pub(super) const SET_KEY: u8 = 0x75;
/// Both the challenge and the reader's answer to it.
pub(super) const CHALLENGE: u8 = 0x76;
pub(super) const SERVER_CRYPTOGRAM: u8 = 0x77;
pub(super) const FIRST_MAC: u8 = 0x78;
pub(super) const BUSY: u8 = 0x79;

/// A reply's name in the standard. It shows what an encrypted reply is.
pub(super) fn reply_name(code: u8) -> Option<&'static str> {
    Some(match code {
        ACK => "ack",
        NAK => "nak",
        0x45 => "pdid",
        0x46 => "pdcap",
        0x48 => "lstatr",
        0x49 => "istatr",
        0x4A => "ostatr",
        0x4B => "rstatr",
        RAW => "raw",
        FORMATTED => "fmt",
        KEYPAD => "keypad",
        0x54 => "com",
        0x57 => "bioreadr",
        0x58 => "biomatchr",
        0x59 => "ext_pdid",
        CHALLENGE => "ccrypt",
        FIRST_MAC => "rmac_i",
        BUSY => "busy",
        0x7A => "ftstat",
        0x80 => "pivdatar",
        0x81 => "genauthr",
        0x82 => "crauthr",
        0x83 => "mfgstatr",
        0x84 => "mfgerrr",
        0x90 => "mfgrep",
        0xB1 => "xrd",
        _ => return None,
    })
}
