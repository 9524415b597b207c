//! The notation in which both native formats store what is not bytes: a `!` line in text, and a
//! packet comment in pcapng.

use tagwire_core::text::is_unsafe;
use tagwire_core::{Chunk, Direction, Event, LineEvent, Record, SourceId, Time};

use crate::error::quoted;
use crate::limits;
use crate::stamp::{parse_seconds, push_seconds};

/// The version of the native formats.
pub(crate) const VERSION: u32 = 1;

/// When, in which direction and on which source something happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    pub(crate) time: Option<Time>,
    pub(crate) direction: Direction,
    pub(crate) source: SourceId,
}

impl Place {
    /// Reads `[seconds] direction [@source]` from the start of `text`, and gives the rest.
    pub(crate) fn parse(text: &str) -> Option<(Place, &str)> {
        let (first, after_first) = first_word(text);
        let time = parse_seconds(first).map(Time::from_nanos);
        let (mark, after_mark) = first_word(if time.is_some() { after_first } else { text });
        let direction = match mark.as_bytes() {
            [mark] => direction_of(*mark)?,
            _ if time.is_some() => return Some((Place::anywhere(time), after_first)),
            _ => return None,
        };
        let (word, after_source) = first_word(after_mark);
        let (source, rest) = match word.strip_prefix('@') {
            Some(number) => (parse_source(number).ok()?, after_source),
            None => (SourceId::default(), after_mark),
        };
        Some((
            Place {
                time,
                direction,
                source,
            },
            rest,
        ))
    }

    /// The whole line of the first source.
    pub(crate) fn anywhere(time: Option<Time>) -> Place {
        Place {
            time,
            direction: Direction::Unknown,
            source: SourceId::default(),
        }
    }

    pub(crate) fn push_to(self, out: &mut String) {
        if let Some(time) = self.time {
            push_seconds(out, time);
            out.push(' ');
        }
        out.push(match self.direction {
            Direction::Host => '>',
            Direction::Reader => '<',
            Direction::Unknown => '?',
        });
        if self.source != SourceId::default() {
            out.push_str(" @");
            out.push_str(itoa::Buffer::new().format(self.source.0));
        }
    }

    pub(crate) fn event(self, kind: LineEvent) -> Record {
        Record::Event(Event {
            time: self.time,
            direction: self.direction,
            source: self.source,
            kind,
        })
    }
}

impl From<&Chunk> for Place {
    fn from(chunk: &Chunk) -> Place {
        Place {
            time: chunk.time,
            direction: chunk.direction,
            source: chunk.source,
        }
    }
}

impl From<&Event> for Place {
    fn from(event: &Event) -> Place {
        Place {
            time: event.time,
            direction: event.direction,
            source: event.source,
        }
    }
}

#[inline]
pub(crate) fn direction_of(mark: u8) -> Option<Direction> {
    match mark {
        b'>' => Some(Direction::Host),
        b'<' => Some(Direction::Reader),
        b'?' => Some(Direction::Unknown),
        _ => None,
    }
}

/// The first word of `text`, and the rest without the space between.
pub(crate) fn first_word(text: &str) -> (&str, &str) {
    let (word, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    (word, rest.trim_start())
}

pub(crate) fn parse_source(number: &str) -> Result<SourceId, String> {
    match number.parse() {
        Ok(number) if usize::from(number) < limits::SOURCES => Ok(SourceId(number)),
        _ => Err(format!(
            "{} is not a source number below {}",
            quoted(number),
            limits::SOURCES
        )),
    }
}

pub(crate) fn check_version(version: &str) -> Result<(), String> {
    match version.parse() {
        Ok(1..=VERSION) => Ok(()),
        _ => Err(format!(
            "the file has format version {}, and this tagwire reads version {VERSION}; a newer tagwire may read it",
            quoted(version)
        )),
    }
}

pub(crate) fn push_event(out: &mut String, event: &LineEvent) {
    out.push_str(&match event {
        LineEvent::FramingError => "framing-error".into(),
        LineEvent::ParityError => "parity-error".into(),
        LineEvent::Break => "break".into(),
        LineEvent::Lost(None) => "lost".into(),
        LineEvent::Lost(Some(count)) => format!("lost {count}"),
        LineEvent::Baud(rate) => format!("baud {rate}"),
        LineEvent::LinkDown => "link-down".into(),
        LineEvent::LinkUp => "link-up".into(),
        LineEvent::Stopped => "stopped".into(),
        LineEvent::Comment(text) => format!("comment {}", escape(text)),
        LineEvent::Checkpoint(text) => format!("checkpoint {}", escape(text)),
    });
}

/// The event that `text` encodes; `None` if its first word names none.
pub(crate) fn parse_event(text: &str) -> Result<Option<LineEvent>, String> {
    let (word, rest) = first_word(text);
    let (number, _) = first_word(rest);
    let not_a = |what: &str| format!("{} is not a {what}", quoted(number));
    Ok(Some(match word.to_ascii_lowercase().as_str() {
        "framing-error" => LineEvent::FramingError,
        "parity-error" => LineEvent::ParityError,
        "break" => LineEvent::Break,
        "lost" if number.is_empty() => LineEvent::Lost(None),
        "lost" => LineEvent::Lost(Some(number.parse().map_err(|_| not_a("count of bytes"))?)),
        "baud" => LineEvent::Baud(number.parse().map_err(|_| not_a("baud rate"))?),
        "link-down" => LineEvent::LinkDown,
        "link-up" => LineEvent::LinkUp,
        "stopped" => LineEvent::Stopped,
        "comment" => LineEvent::Comment(unescape(rest)),
        "checkpoint" => LineEvent::Checkpoint(unescape(rest)),
        _ => return Ok(None),
    }))
}

/// `text` on one line, safe to show, and proof against editors that trim lines.
pub(crate) fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for (index, character) in text.char_indices() {
        let after = &text[index + character.len_utf8()..];
        let is_outer = index == 0 || after.is_empty();
        // Any other backslash stays as it is, so that a Windows path reads well.
        let is_ambiguous = character == '\\' && after.starts_with("u{");
        if is_ambiguous || is_unsafe(character) || (is_outer && crate::lines::is_blank(character)) {
            escaped.extend(character.escape_unicode());
        } else {
            escaped.push(character);
        }
    }
    escaped
}

pub(crate) fn unescape(text: &str) -> String {
    let mut parts = text.split("\\u{");
    let mut plain = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let escaped = part.split_once('}').and_then(|(number, rest)| {
            Some((char::from_u32(u32::from_str_radix(number, 16).ok()?)?, rest))
        });
        match escaped {
            Some((character, rest)) => {
                plain.push(character);
                plain.push_str(rest);
            }
            None => plain.extend(["\\u{", part]),
        }
    }
    plain
}
