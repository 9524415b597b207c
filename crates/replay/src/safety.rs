//! What a capture's requests could do to real hardware.
//!
//! The dissector's reading of a sound request is a reader's too. Damaged bytes are another matter:
//! a reader may cut them elsewhere, join them to the next frame, or speak another protocol than
//! the one that was detected. So they are searched for every request that they could hold.

use tagwire_core::{Chunk, Code, Direction, Frame, Protocol, Record, Sender, Wire};
use tagwire_host::binary::{Command, Envelope, Mode};
use tagwire_host::{Dissector, Options, Risk, UNKNOWN, new_baud, risk, scotty};

use crate::kind;
use crate::script::Step;

const ESC: u8 = 0x1B;

/// All that writes or is blanked among the requests of `steps`, each with its step.
pub(crate) fn hazards(steps: &[Step]) -> Vec<(usize, Frame)> {
    let requests: Vec<&Frame> = steps.iter().filter_map(|it| it.request.as_ref()).collect();
    let mut hidden = hidden_requests(&requests).into_iter().peekable();
    let mut hazards = Vec::new();
    for (index, &request) in requests.iter().enumerate() {
        let mut worst = request.clone();
        if request.name == scotty::ABORTED && !is_text(request) {
            worst.name = UNKNOWN;
        }
        while let Some((_, found)) = hidden.next_if(|(start, _)| *start == index) {
            if risk(&found) > risk(&worst) && request.blanks.is_empty() {
                worst = found;
            }
        }
        // At a rate that the reader does not share, any request is a damaged one.
        let before = &steps[index];
        if before.rate_after.is_some() && before.request.as_ref().and_then(new_baud).is_none() {
            let name = "(after a change of the baud rate)";
            let mut change = Frame::new(Protocol::Unknown, name, Sender::Host, Wire::bytes(&[0]));
            change.n = request.n;
            hazards.push((index + 1, change));
        }
        if risk(&worst) > Risk::Read || !worst.blanks.is_empty() {
            hazards.push((index + 1, worst));
        }
    }
    hazards
}

/// The writes that start in a doubtful one of `frames`, when all are sent in a row. Each comes
/// with that frame's index, and has its number.
pub(crate) fn hidden_requests(frames: &[&Frame]) -> Vec<(usize, Frame)> {
    let stream: Vec<u8> = frames.iter().flat_map(|it| it.bytes()).copied().collect();
    let (mut found, mut start) = (Vec::new(), 0);
    for (index, frame) in frames.iter().enumerate() {
        let end = start + frame.bytes().len();
        // A frame that was cut short takes the first bytes of the next for its own.
        let follows_damage = index > 0 && frames[index - 1].is_damaged();
        for at in (start..end).filter(|_| is_doubtful(frame) || follows_damage) {
            let starts_line = at == start || is_line_break(stream[at - 1]);
            let line = starts_line.then(|| line_at(&stream[at..])).flatten();
            for mut request in binary_requests_at(&stream[at..]).chain(line) {
                request.n = frame.n;
                found.extend((risk(&request) > Risk::Read).then_some((index, request)));
            }
        }
        start = end;
    }
    found
}

fn is_doubtful(frame: &Frame) -> bool {
    let is_odd = [Code::UnknownCommand, Code::ChecksumMode, Code::CharDelay];
    let is_unread_line =
        frame.protocol == Protocol::Scotty && (frame.name == scotty::ABORTED || !is_text(frame));
    let is_echo = kind::is_adapter_echo(frame) || kind::is_typing_echo(frame);
    let is_unasked = frame.name == tagwire_host::ORPHAN;
    frame.is_damaged()
        || is_odd.into_iter().any(|code| frame.has(code))
        || is_unread_line
        || is_echo
        || is_unasked
}

fn is_text(frame: &Frame) -> bool {
    let is_typed = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    frame.bytes() == [ESC] || frame.bytes().iter().all(is_typed)
}

fn is_line_break(byte: u8) -> bool {
    matches!(byte, b'\r' | b'\n' | b'@' | ESC)
}

/// The request that a reader of either dialect, in either mode, would find at the start of `bytes`.
fn binary_requests_at(bytes: &[u8]) -> impl Iterator<Item = Frame> {
    let whole = Envelope::size(bytes[0]).and_then(|size| bytes.get(..size));
    let is_known = move |dialect: &Protocol| {
        let Some((whole, envelope)) = whole.and_then(|it| Some((it, Envelope::parse(it)?))) else {
            return false;
        };
        let knows =
            |mode: &Mode| Command::find(*dialect, *mode, envelope.title, envelope.data.len());
        let mut modes = Mode::ALL.iter();
        modes.any(|mode| mode.accepts(whole) && knows(mode).is_some())
    };
    let dialects = [Protocol::Rmxx1, Protocol::Vegas].into_iter();
    (dialects.filter(is_known)).filter_map(move |dialect| dissect(dialect, whole?))
}

/// The command that a Scotty reader would find at the start of `bytes`, once a CR ended it.
fn line_at(bytes: &[u8]) -> Option<Frame> {
    // The manual gives LF no meaning, so a reader may take it for a space.
    let text = bytes.iter().take(512);
    let text = text.take_while(|byte| **byte == b'\n' || !is_line_break(**byte));
    let text = text.map(|&byte| if byte == b'\n' { b' ' } else { byte });
    let line: Vec<u8> = text.chain([b'\r']).collect();
    let parsed = scotty::parse_request(&line);
    if parsed
        .as_ref()
        .is_err_and(|&error| error == scotty::NO_COMMAND)
    {
        return None;
    }
    // A reader may take arguments that the table does not, such as an address that wraps.
    dissect(Protocol::Scotty, &line).filter(|it| parsed.is_ok() || risk(it) == Risk::Irreversible)
}

fn dissect(protocol: Protocol, request: &[u8]) -> Option<Frame> {
    let mut dissector = Dissector::new(Options {
        protocol: Some(protocol),
        ..Options::default()
    });
    let (chunk, mut frames) = (Chunk::new(None, Direction::Host, request), Vec::new());
    let stated = tagwire_core::LineEvent::Checkpoint(protocol.to_string());
    dissector.push(
        &Record::event(None, Direction::Unknown, stated),
        &mut frames,
    );
    dissector.push(&Record::Chunk(chunk), &mut frames);
    dissector.finish(&mut frames);
    frames.into_iter().max_by_key(risk)
}
