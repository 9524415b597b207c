//! The numbers after `Error:` and after `-`.

/// The numbers after `Error:`, which blame the line that the host sent (manual 3.4).
pub const HOST_ERRORS: &[(i32, &str)] = &[
    (6, "a number was expected"),
    (9, "syntax error"),
    (21, "bad character in a hex number"),
    (54, "no such command in this firmware"),
    (55, "serial resume after btrw, which is no fault"),
    (128, "firmware bug: unget"),
    (129, "firmware bug: sampling unexpectedly"),
    (130, "firmware bug: not sampling"),
    (131, "firmware bug: delay too small"),
    (132, "firmware bug: no such command"),
];

/// A chapter of the manual, which has its own numbers after `-`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Group {
    /// The reader itself.
    System,
    /// EM4100 and Trovan tags.
    ReadOnly,
    /// FDX-B tags.
    FdxB,
    /// TIRIS tags with one page.
    Tiris,
    /// TIRIS tags with many.
    TirisMultipage,
    /// EM4305 tags.
    Em4305,
    /// HITAG 1 and S tags.
    Hitag1,
    /// HITAG 2 tags.
    Hitag2,
    /// The keyed "safer" use of HITAG S tags.
    Safer,
    /// Q5 tags.
    Q5,
    /// EM4x50 tags.
    Titan,
}

// `Status::is_no_tag` goes by the first two words of a meaning.
const NO_TAG: (i32, &str) = (1, "no tag");
const LONG_BIT: (i32, &str) = (1, "no tag, or a bit was too long");

impl Group {
    /// What a `-` without a number means.
    pub fn bare_failure(self) -> &'static str {
        match self {
            Group::ReadOnly | Group::FdxB => NO_TAG.1,
            _ => "failed",
        }
    }

    /// Each number after `-`, with its meaning.
    pub fn failures(self) -> &'static [(i32, &'static str)] {
        match self {
            Group::System => &[],
            Group::ReadOnly => &[NO_TAG],
            Group::FdxB => &[NO_TAG, (2, "bad CRC from the tag")],
            Group::Tiris => &[
                LONG_BIT,
                (2, "start and stop bytes disagree on the tag's type"),
                (3, "neither a read-only nor a read/write frame"),
                (4, "bad CRC from the tag"),
            ],
            Group::TirisMultipage => &[LONG_BIT, (2, "unknown type of TIRIS tag")],
            Group::Em4305 => &[
                (1, "no tag, or no valid preamble"),
                (2, "the tag refused"),
                (3, "bad column parity"),
                (4, "bad row parity"),
                (5, "bad stop bit"),
                (6, "weak bit in the preamble"),
            ],
            Group::Hitag1 => &[
                (1, "no tag, or no start of frame"),
                (2, "bad CRC from the tag"),
            ],
            Group::Hitag2 => &[
                (1, "no tag, or a bad bit in the preamble"),
                (2, "no five start bits"),
                (3, "the tag echoed the command wrongly"),
                (4, "the tag echoed the inverted command wrongly"),
                (5, "bad bit in a 32-bit word"),
                (6, "bad bit in an 8-bit word"),
            ],
            Group::Safer => SAFER,
            Group::Q5 => &[(1, "no tag, or the read failed")],
            Group::Titan => TITAN,
        }
    }
}

const SAFER: &[(i32, &str)] = &[
    (1, "key index above 9"),
    (2, "address 0 is not allowed"),
    (3, "login: the tag's data does not match"),
    (4, "hash: what was read back differs"),
    (5, "the key is already defined"),
    (6, "the key differs"),
    (7, "the key is not defined"),
    (8, "format: what was read back differs"),
    (9, "configure: what was read back differs"),
    (10, "authentication failed: invalid hash"),
    (11, "authentication failed: no key fits"),
    (12, "write: what was read back differs"),
    (15, "communication key index above 7"),
    (16, "the communication key differs"),
    (17, "the communication key is already defined"),
    (18, "the communication key is not defined"),
    (21, "no tag at login"),
    (22, "login: bad CRC on the UID"),
    (23, "login: no answer to select"),
    (24, "login: bad CRC on select"),
    (25, "login: no answer reading block 0"),
    (26, "login: bad CRC reading block 0"),
    (31, "hash: no answer writing page 2"),
    (32, "hash: bad CRC writing page 2"),
    (33, "hash: no answer writing page 3"),
    (34, "hash: bad CRC writing page 3"),
    (35, "hash: no answer reading page 2"),
    (36, "hash: bad CRC reading page 2"),
    (37, "hash: no answer reading page 3"),
    (38, "hash: bad CRC reading page 3"),
    (41, "format: no answer writing block 2"),
    (42, "format: bad CRC writing block 2"),
    (43, "format: no answer reading block 2"),
    (44, "format: bad CRC reading block 2"),
    (45, "format: no answer writing page 1"),
    (46, "format: bad CRC writing page 1"),
    (51, "read: no answer reading the block"),
    (52, "read: bad CRC reading the block"),
    (61, "write: no answer writing the block"),
    (62, "write: bad CRC writing the block"),
    (63, "write: no answer reading the block back"),
    (64, "write: bad CRC reading the block back"),
];

const TITAN: &[(i32, &str)] = &[
    (1, "no tag, or no listen window"),
    (2, "no double listen window"),
    (3, "the tag refused"),
    (4, "neither acknowledgement nor refusal"),
    (6, "no second listen window for the new password"),
    (7, "no whole listen window after the first"),
    (8, "no listen window after the word"),
    (10, "bad Manchester coding"),
    (11, "bad column parity"),
    (12, "bad byte parity"),
    (13, "no stop bit"),
    (14, "the tag refused the second step"),
    (15, "neither acknowledgement nor refusal of the second step"),
];

/// The meaning of `number` in `list`.
pub(super) fn meaning(list: &[(i32, &'static str)], number: i32) -> Option<&'static str> {
    list.iter()
        .find(|(listed, _)| *listed == number)
        .map(|(_, meaning)| *meaning)
}
