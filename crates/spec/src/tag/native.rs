//! The kinds of tag that have no description, because Rust code decodes them.

use tagwire_core::Protocol::{
    self, Em4x50, Em4305, Hitag1, Hitag2, HitagS, Pcf793x, Raw, T55xx, Tiris,
};

/// A kind that Rust code decodes. Its ID is 1 to `words` words of `bytes` bytes.
pub(crate) struct NativeKind {
    pub(crate) name: &'static str,
    pub(crate) protocol: Protocol,
    pub(crate) bytes: usize,
    pub(crate) words: usize,
    pub(crate) form: &'static str,
}

const fn native(
    name: &'static str,
    protocol: Protocol,
    [bytes, words]: [usize; 2],
    form: &'static str,
) -> NativeKind {
    NativeKind {
        name,
        protocol,
        bytes,
        words,
        form,
    }
}

#[rustfmt::skip]
pub(crate) const NATIVE_KINDS: [NativeKind; 12] = [
    native("tiris", Tiris, [8, 1], "16 hex digits"),
    native("tiris-rw", Tiris, [8, 1], "16 hex digits"),
    native("tiris-multipage", Tiris, [8, 1], "16 hex digits"),
    native("em4x50", Em4x50, [4, 34], "1 to 34 words of 8 hex digits"),
    native("pcf793x", Pcf793x, [16, 1], "32 hex digits"),
    native("raw", Raw, [1, 256], "1 to 256 bytes in hex"),
    native("hitag2", Hitag2, [4, 1], "8 hex digits"),
    native("hitag1", Hitag1, [4, 1], "8 hex digits"),
    native("hitag-s", HitagS, [4, 1], "8 hex digits"),
    native("em4305", Em4305, [4, 1], "8 hex digits"),
    native("t55xx", T55xx, [4, 2], "8 or 16 hex digits"),
    native("em4x50-write", Em4x50, [4, 1], "8 hex digits, which are written to it"),
];
