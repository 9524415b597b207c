//! Scores the protocols by decoding the same records as each.

use tagwire_core::{Code, Direction, Frame, Protocol, Record, Role, Sender};
use tagwire_spec::{Console, Description, Encoding, FrameFormat, Framing};

use crate::coverage::Streams;
use crate::engine::Setup;
use crate::packet::Tables;
use crate::session::{offline, run, start};

/// A protocol fits when this share of the bytes lies in its valid frames...
const FITS: f64 = 0.4;
/// ...or this many bytes lie in valid replies to valid requests, which noise never manages.
const ANSWERED_BYTES: usize = 12;
/// From this share on, a protocol with secrets may be what was sent, with much of it damaged.
const SUSPECTED: f64 = 0.2;
/// Shares that differ by less are told apart by how unlikely their frames are.
const TIE: f64 = 0.02;
/// A protocol that reaches this share leaves only damage unexplained.
const CERTAIN: f64 = 0.9;
/// A protocol with a weak check must reach that share, and chance must explain it at most once in 2 to this power.
const WEAK_EVIDENCE_BITS: f64 = 64.0;
/// A session may find this much more than whole frames cover, such as prompts and fill bytes.
const UNCOVERED: f64 = 0.25;
/// A built-in protocol must do this much better than one that the user has loaded.
const LOADED_MARGIN: f64 = 1.25;
/// The capture's own word on direction stands unless the opposite does this much better.
const SWAPPED_MARGIN: f64 = 2.0;

/// What detection may choose from.
#[derive(Clone, Copy, Default)]
pub(crate) struct Choice {
    /// The protocol that the user has named.
    pub(crate) given: Option<Protocol>,
    /// The only protocols that are looked for.
    pub(crate) among: Option<&'static [Protocol]>,
}

impl Choice {
    pub(crate) fn allows(&self, protocol: Protocol) -> bool {
        self.among.is_none_or(|all| all.contains(&protocol))
    }
}

/// How well one description explains some records.
pub(crate) struct Trial {
    description: &'static Description,
    /// The description's protocol, or the variant that it turned out to be.
    pub(crate) protocol: Protocol,
    pub(crate) swapped: bool,
    /// The share of the bytes that lie in valid frames.
    pub(crate) share: f64,
    answered_bytes: usize,
    /// How unlikely it is, in bits, that other bytes pass for its valid frames.
    evidence: f64,
}

impl Trial {
    fn run(
        records: &[Record],
        description: &'static Description,
        fixed: bool,
        swapped: bool,
    ) -> Trial {
        let setup = Setup {
            is_trial: true,
            ..offline(swapped)
        };
        let mut engine = start(description.protocol, fixed, setup);
        let frames = run(&mut *engine, records);
        let is_valid = |frame: &Frame| is_valid(description, frame);
        // A reply, prompt or echo proves nothing when its request is no command.
        let counts = |frame: &&Frame| {
            let before = frames.get(..frame.n as usize).unwrap_or_default();
            let request = match frame.request {
                Some(n) => frames.get(n as usize - 1),
                None if matches!(frame.role, Role::Echo | Role::Loopback) => {
                    before.iter().rfind(|it| it.from == Sender::Host)
                }
                None => None,
            };
            is_valid(frame) && request.is_none_or(is_valid)
        };
        let len = |frame: &Frame| frame.bytes().len();
        let valid = || frames.iter().filter(counts);
        let share = valid().map(len).sum::<usize>() as f64
            / frames.iter().map(len).sum::<usize>().max(1) as f64;
        let evidence = valid().map(|it| evidence_bits(description, it)).sum();
        let has_only_marks =
            description.console().is_some() && !shows_console(description, valid(), share);
        let is_too_weak =
            || has_weak_check(description) && (share < CERTAIN || evidence < WEAK_EVIDENCE_BITS);
        // With neither a start marker nor a checksum, any number on a line passes for a lone frame.
        let is_bare = |it: &FrameFormat| it.start.is_empty() && it.check.is_none();
        let is_unanswered = description.is_builtin
            && (description.packets()).is_some_and(|it| it.formats.iter().all(is_bare))
            && valid().all(|frame| frame.request.is_none());
        // Many devices print a decimal number between two control codes.
        let is_decimal = || {
            let is_unchecked =
                |it: &FrameFormat| it.encoding == Encoding::Hex && it.check.is_none();
            description.is_builtin
                && (description.packets()).is_some_and(|it| it.formats.iter().all(is_unchecked))
                && !valid().flat_map(Frame::bytes).any(u8::is_ascii_alphabetic)
                && valid().all(|frame| frame.request.is_none())
        };
        let is_chance =
            !fixed && (has_only_marks || is_unanswered || is_too_weak() || is_decimal());
        Trial {
            description,
            protocol: engine.protocol(),
            swapped,
            share: if is_chance { 0.0 } else { share },
            answered_bytes: valid()
                .filter(|frame| frame.request.is_some() && !is_chance)
                .filter(|frame| {
                    description.console().is_none() || is_documented(description, frame)
                })
                .map(len)
                .sum(),
            evidence,
        }
    }

    /// Whether the records may be of a protocol with secrets, with much of it damaged.
    pub(crate) fn is_suspected(&self) -> bool {
        self.share >= SUSPECTED && self.description.has_secrets()
    }

    pub(crate) fn fits(&self) -> bool {
        self.share >= FITS || self.answered_bytes >= ANSWERED_BYTES
    }

    /// Whether it explains the records better than `best`, which was tried before it.
    fn beats(&self, best: &Trial) -> bool {
        let is_rival =
            self.description.is_builtin && !std::ptr::eq(self.description, best.description);
        let margin = match self.swapped && self.share < CERTAIN {
            true => SWAPPED_MARGIN,
            false if is_rival && !best.description.is_builtin => LOADED_MARGIN,
            false if is_rival && self.fits() && (self.share - best.share).abs() < TIE => {
                let is_less_likely = self.swapped && !best.swapped;
                return !best.fits() || self.evidence > best.evidence && !is_less_likely;
            }
            false => 1.0,
        };
        self.share > best.share * margin
    }
}

fn is_documented(description: &Description, frame: &Frame) -> bool {
    (description.command(frame.name)).is_some_and(|it| !it.is_undocumented)
}

/// Whether the `valid` frames are more than what many devices print: prompts, `OK` and numbers.
fn shows_console<'a>(
    description: &Description,
    mut valid: impl Iterator<Item = &'a Frame>,
    share: f64,
) -> bool {
    valid.any(|frame| match frame.role {
        Role::Request => true,
        // A barcode or a weight is a number on a line of its own too, but a decimal one.
        Role::Report if frame.name == tagwire_spec::names::UNSOLICITED => {
            share >= CERTAIN && frame.bytes().iter().any(u8::is_ascii_alphabetic)
        }
        Role::Report => true,
        Role::Reply => {
            let line = frame.bytes().trim_ascii();
            // A sign and a few digits are any instrument's reading.
            let is_reading = line.len() <= 4 && !line.contains(&b' ') && frame.request.is_none();
            description.is_builtin && line.len() > 1 && !is_reading
        }
        _ => false,
    })
}

fn is_valid(description: &Description, frame: &Frame) -> bool {
    let console = description.console();
    let is_known = match (frame.from, frame.role) {
        (Sender::Host, role) => !frame.has(Code::UnknownCommand) && role != Role::EmptyLine,
        // The user's reader is expected here, so its framing is enough where a reply has no status.
        (_, Role::Reply)
            if frame.status.is_none() && console.is_none() && !description.is_builtin =>
        {
            true
        }
        (_, Role::Reply) if frame.request.is_none() => {
            frame.status.is_some_and(|it| match console {
                Some(console) => is_plain_result(console, frame.bytes()),
                None => description.listed_status(None, it.code).is_some(),
            })
        }
        (_, Role::Echo | Role::Loopback) => console.is_none() || !frame.has(Code::UnexpectedReply),
        _ => true,
    };
    let is_typed =
        || frame.role == Role::Escape || frame.bytes().iter().all(|it| it.is_ascii() && *it != 0);
    is_known && !frame.is_damaged() && (console.is_none() || is_typed())
}

/// Whether a line holds only a mark with codes, bytes, words or IDs. A scale's `+0012.50 G` does not.
fn is_plain_result(console: &Console, line: &[u8]) -> bool {
    let marks = [
        console.error,
        console.success,
        console.failure,
        console.done,
    ];
    let mut marks = marks.into_iter().filter(|mark| !mark.is_empty());
    let rest = marks.find_map(|mark| line.strip_prefix(mark.as_bytes()));
    rest.unwrap_or(line)
        .split(u8::is_ascii_whitespace)
        .all(|word| word.iter().all(u8::is_ascii_hexdigit) && (word.len() <= 3 || word.len() >= 8))
}

/// Whether bytes of another kind would often pass for its frames.
fn has_weak_check(description: &'static Description) -> bool {
    match &description.framing {
        Framing::Packet(framing) => Tables::of(description, framing).has_weak_check,
        Framing::Line(console) => console.keystrokes || !description.has_commands(),
    }
}

/// How unlikely it is, in bits, that other bytes pass for this valid frame. Any text has line ends, so they do not count.
fn evidence_bits(description: &'static Description, frame: &Frame) -> f64 {
    /// What it tells that a character is a hex digit, or a certain one of a keyword.
    const BITS_PER_DIGIT: f64 = 2.0;
    const BITS_PER_LETTER: f64 = 5.0;
    match &description.framing {
        Framing::Packet(framing) => framing
            .parse_either(frame.bytes(), frame.recorded_as)
            .map_or(0.0, |envelope| {
                let digits = if envelope.format.encoding == Encoding::Hex {
                    2 * envelope.data().len()
                } else {
                    0
                };
                Tables::of(description, framing).redundancy(envelope.format)
                    + BITS_PER_DIGIT * digits as f64
            }),
        Framing::Line(_) => {
            let keyword = description
                .command(frame.name)
                .and_then(|it| it.mnemonics.first())
                .map_or(0, |it| it.len());
            let digits = frame
                .fields
                .iter()
                .find(|it| it.name == "id")
                .map_or(0, |it| it.span.byte_range().len());
            BITS_PER_LETTER * keyword as f64 + BITS_PER_DIGIT * digits as f64
        }
    }
}

pub(crate) fn best_trial(records: &[Record], choice: Choice) -> Option<Trial> {
    let given = choice.given;
    let directed = |record: &Record| matches!(record, Record::Chunk(chunk) if chunk.direction != Direction::Unknown);
    let orders: &[bool] = if records.iter().any(directed) {
        &[false, true]
    } else {
        &[false]
    };
    // A built-in variant is told from its base as the conversation goes on.
    let streams = Streams::of(records);
    let mut candidates: Vec<_> = match given {
        Some(given) => Vec::from_iter(tagwire_spec::reader(given).map(|it| (it, streams.len()))),
        None => streams
            .candidates()
            .filter(|(it, _)| choice.allows(it.protocol))
            .collect(),
    };
    // Trying the likely ones first rules out the others.
    candidates.sort_by_key(|(it, covered)| it.is_builtin && 2 * covered < streams.len());
    let mut best: Option<Trial> = None;
    for (description, covered) in candidates {
        let most = covered as f64 / streams.len().max(1) as f64;
        let is_out_of_reach = |best: &Trial| {
            best.fits() && most + UNCOVERED < best.share
                || best.share >= CERTAIN && !best.description.is_builtin
        };
        let may_be_answered = || covered >= ANSWERED_BYTES && streams.has_listed_frame(description);
        if most < SUSPECTED && !may_be_answered() || best.as_ref().is_some_and(is_out_of_reach) {
            continue;
        }
        for &swapped in orders {
            let trial = Trial::run(records, description, given.is_some(), swapped);
            let is_certain = trial.share >= CERTAIN;
            if best.as_ref().is_none_or(|best| trial.beats(best)) {
                best = Some(trial);
            }
            if is_certain {
                break;
            }
        }
    }
    best
}
