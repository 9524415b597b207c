//! Finds where frames end, in a stream that has no start marker.
//!
//! An 8-bit checksum alone is fooled once in 256 tries, and `02 00 02` even begins and ends alike.
//! So a frame is *valid* only if the tables also know its first two bytes, and it is refused when
//! it seems to have swallowed the start of the next one. Pauses and turns only break ties.

use std::sync::LazyLock;

use super::damage::true_length;
use super::envelope::{Envelope, Mode};
use super::{COMMANDS, Command, STATUSES, code};
use crate::engine::{Incomplete, Input};

/// The longest frame of the manuals: `get_version`'s reply with a node address.
const LONGEST_LISTED: usize = 31;
/// The longest that the length byte allows.
const LONGEST: usize = 128;

/// For each second byte, a bit for each data length that the tables have.
struct Headers {
    requests: [u32; 256],
    replies: [u32; 256],
}

static HEADERS: LazyLock<Headers> = LazyLock::new(|| {
    let lengths = |fits: &dyn Fn(usize) -> bool| {
        (0..28)
            .filter(|&len| fits(len))
            .fold(0, |all, len| all | 1 << len)
    };
    let mut headers = Headers {
        requests: [0; 256],
        replies: [0; 256],
    };
    for (status, ..) in STATUSES {
        headers.replies[usize::from(*status as u8)] = 1;
    }
    for command in COMMANDS {
        headers.requests[usize::from(command.opcode)] |= lengths(&|len| command.takes(len));
        if command.is_undocumented() {
            continue;
        }
        for reply in command.replies {
            let failures = command
                .failures
                .iter()
                .filter(|_| reply.when == super::When::Close);
            for title in failures.chain([&code::OK]).map(|status| *status as u8) {
                headers.replies[usize::from(title)] |=
                    lengths(&|len| reply.describes(title, None, len));
            }
        }
    }
    headers
});

fn is_listed(table: &[u32; 256], frame: &[u8]) -> bool {
    let &[length, title, ..] = frame else {
        return false;
    };
    Envelope::data_len(length)
        .is_some_and(|len| len < 32 && table[usize::from(title)] >> len & 1 == 1)
}

/// Whether `frame` starts as a request of the tables does.
pub(super) fn starts_request(frame: &[u8]) -> bool {
    is_listed(&HEADERS.requests, frame)
}

/// Whether `frame` starts as a reply of the tables does.
pub(super) fn starts_reply(frame: &[u8]) -> bool {
    is_listed(&HEADERS.replies, frame)
}

/// Whether any command has a reply with this status byte and this much data.
pub fn is_listed_reply(title: u8, data_len: u8) -> bool {
    starts_reply(&[data_len.saturating_add(2) & 0x7F, title])
}

/// Whether `frame` starts as any frame of the tables does.
pub(super) fn has_known_header(frame: &[u8]) -> bool {
    starts_reply(frame) || starts_request(frame)
}

/// Whether `frame` starts as one whose length the tables fix. An undescribed command may have any,
/// so noise often starts like one.
fn promises_its_length(frame: &[u8]) -> bool {
    let is_described = |row: &Command| {
        !row.is_undocumented() && Envelope::data_len(frame[0]).is_some_and(|len| row.takes(len))
    };
    starts_reply(frame) || starts_request(frame) && Command::with_opcode(frame[1]).any(is_described)
}

/// How many bytes the first frame has, valid or not.
pub(super) fn first_frame(input: &Input) -> Result<usize, Incomplete> {
    let scan = Scan(input);
    if let Some(end) = scan.checked(0, LONGEST_LISTED)?
        && !scan.overlaps_next_frame(0, end)?
        && (has_known_header(input.bytes) || scan.is_followed_by_boundary(end)?)
    {
        return Ok(end);
    }
    scan.damage_end()
}

struct Scan<'a>(&'a Input<'a>);

impl Scan<'_> {
    /// Where a frame of at most `longest` bytes that starts at `at` says that it ends.
    fn claimed(&self, at: usize, longest: usize) -> Result<Option<usize>, Incomplete> {
        Ok(self
            .0
            .byte(at)?
            .and_then(Envelope::size)
            .filter(|size| *size <= longest)
            .map(|size| at + size))
    }

    /// The end of a frame at `at` whose checksum holds.
    fn checked(&self, at: usize, longest: usize) -> Result<Option<usize>, Incomplete> {
        let Some(end) = self.claimed(at, longest)? else {
            return Ok(None);
        };
        Ok(self
            .0
            .byte(end - 1)?
            .and(Some(end))
            .filter(|&end| Mode::any_accepts(&self.0.bytes[at..end])))
    }

    /// The end of a frame at `at` that is familiar and whose checksum holds.
    fn valid(&self, at: usize) -> Result<Option<usize>, Incomplete> {
        let starts = self.claimed(at, LONGEST_LISTED)?.is_some() && self.0.byte(at + 1)?.is_some();
        if starts && has_known_header(&self.0.bytes[at..]) {
            self.checked(at, LONGEST_LISTED)
        } else {
            Ok(None)
        }
    }

    /// Whether a frame that ends at `end` is borne out by what follows.
    fn is_followed_by_boundary(&self, end: usize) -> Result<bool, Incomplete> {
        Ok(self.0.gap(end).any() || self.checked(end, LONGEST_LISTED)?.is_some())
    }

    /// Whether the bytes from `start` to `end` more likely hold the start of the next frame.
    fn overlaps_next_frame(&self, start: usize, end: usize) -> Result<bool, Incomplete> {
        let closed = self.0.gap(end).any();
        for rival in start + 1..end {
            let is_rival = match (self.0.gap(rival).any(), closed) {
                (true, true) => {
                    self.claimed(rival, LONGEST_LISTED)? == Some(end)
                        && self.valid(rival)?.is_some()
                }
                // One lost byte makes a frame take exactly one of the next.
                (after_gap, false) => {
                    (after_gap || rival == end - 1) && self.valid(rival)?.is_some()
                }
                (false, true) => false,
            };
            if is_rival && (closed || self.valid(end)?.is_none()) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Where the bytes end that start no valid frame.
    fn damage_end(&self) -> Result<usize, Incomplete> {
        let claimed = self.claimed(0, LONGEST)?;
        for end in 1..LONGEST {
            let gap = self.0.gap(end);
            if gap.turn || gap.silence {
                return Ok(end);
            }
            self.0.byte(end)?;
            let promised = claimed.filter(|_| promises_its_length(self.0.bytes));
            let as_claimed = claimed == Some(end)
                && (promised.is_some() || Mode::any_accepts(&self.0.bytes[..end]));
            if (as_claimed && self.is_followed_by_boundary(end)?) || self.resumes(end, promised)? {
                return Ok(end);
            }
        }
        Ok(LONGEST)
    }

    /// Whether a true frame starts at `at`, and not a likeness within the damaged one's data.
    fn resumes(&self, at: usize, promised_end: Option<usize>) -> Result<bool, Incomplete> {
        if self.0.gap(at).pause && self.checked(at, LONGEST_LISTED)?.is_some() {
            return Ok(true);
        }
        let Some(end) = self.valid(at)? else {
            return Ok(false);
        };
        Ok(!self.overlaps_next_frame(at, end)?
            && match promised_end {
                Some(promised) if at + 1 >= promised => true,
                _ if true_length(&self.0.bytes[..at]).is_some() => true,
                Some(promised) => {
                    self.is_followed_by_boundary(end)? && !self.is_followed_by_boundary(promised)?
                }
                None => self.is_followed_by_boundary(end)?,
            })
    }
}
