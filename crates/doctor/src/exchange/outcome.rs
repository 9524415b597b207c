//! What a reply's status means, whichever reader sent it.

use tagwire_core::{Frame, Protocol, Status};
use tagwire_host::binary::code;
use tagwire_host::scotty::Group;

use super::{Action, Purpose, Request};

/// What a reply says happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Done,
    NoTag,
    /// A key or password did not fit.
    Refused,
    /// The tag could not program its memory.
    NoEnergy,
    Overload,
    ReaderFault,
    /// The tags' answers could not be told apart.
    Collision,
    /// The reader made no sense of the request.
    Rejected,
    Failed,
}

pub(super) fn outcome(frame: &Frame, request: Option<&Request>) -> Outcome {
    match frame.status.filter(|status| status.code != 0) {
        None => Outcome::Done,
        Some(status) if frame.protocol == Protocol::Scotty => scotty_outcome(status, request),
        Some(status) => binary_outcome(status, request),
    }
}

fn binary_outcome(status: Status, request: Option<&Request>) -> Outcome {
    /// The user's part of a reader's EEPROM; asking for more is not the reader's fault.
    const EEPROM_BYTES: i64 = 85;
    let address = request.and_then(|request| request.field("address")?.as_number());
    let drives_dsp =
        request.is_some_and(|request| matches!(request.name, "fft_command" | "set_bcd"));
    match status.code as i8 {
        code::NO_TAG => Outcome::NoTag,
        code::SERIAL_ERROR => Outcome::Rejected,
        code::TIMEOUT => Outcome::NoEnergy,
        code::ANTICOLLISION_ERROR => Outcome::Collision,
        code::ANTENNA_OVERLOAD => Outcome::Overload,
        code::WRONG_READER_PASSWORD
        | code::WRONG_TAG_PASSWORD
        | code::AUTHENTICATION_ERROR
        | code::WRONG_OLD_DATA => Outcome::Refused,
        code::EEPROM_ERROR if address.is_none_or(|address| address < EEPROM_BYTES) => {
            Outcome::ReaderFault
        }
        code::ACKNOWLEDGEMENT_ERROR if drives_dsp => Outcome::ReaderFault,
        _ => Outcome::Failed,
    }
}

/// The numbers are those of the manual's section 3.4, and of each tag family's chapter.
fn scotty_outcome(status: Status, request: Option<&Request>) -> Outcome {
    let Purpose { action, group, .. } = request.map(|request| request.purpose).unwrap_or_default();
    let is_login = matches!(action, Action::Select(_));
    match (group, status.code) {
        _ if status.is_no_tag() => Outcome::NoTag,
        (_, 55) => Outcome::Done,
        (_, 128..=132) => Outcome::ReaderFault,
        (_, 1..) => Outcome::Rejected,
        (Some(Group::Em4305), -2) | (Some(Group::Titan), -3) if is_login => Outcome::Refused,
        (Some(Group::Safer), -6 | -10 | -11 | -16) => Outcome::Refused,
        (Some(Group::Safer), -4 | -8 | -9 | -12) => Outcome::NoEnergy,
        _ => Outcome::Failed,
    }
}

#[cfg(test)]
mod tests {
    use tagwire_core::{Chunk, Direction, Record};
    use tagwire_host::{Dissector, Options};

    use super::*;

    #[test]
    fn a_bare_minus_is_no_tag_only_where_the_dissector_says_so() {
        let cases = [
            ("@ru\r", "-\r", Outcome::NoTag),
            ("@h2s\r", "-\r", Outcome::Failed),
            ("@h2s\r", "- 1\r", Outcome::NoTag),
            ("@ka 0\r", "- 1\r", Outcome::Failed),
            ("@ka 0\r", "- 21\r", Outcome::NoTag),
        ];
        for (request, reply, expected) in cases {
            let (mut dissector, mut frames) = (Dissector::new(Options::default()), Vec::new());
            for (direction, line) in [(Direction::Host, request), (Direction::Reader, reply)] {
                let chunk = Chunk::new(None, direction, line.as_bytes());
                dissector.push(&Record::Chunk(chunk), &mut frames);
            }
            dissector.finish(&mut frames);
            assert_eq!(outcome(&frames[1], None), expected, "{request:?} {reply:?}");
            assert_eq!(
                tagwire_host::says_no_tag(&frames[1]),
                expected == Outcome::NoTag
            );
        }
    }
}
