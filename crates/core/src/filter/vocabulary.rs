//! The names that an expression may use.

use std::ops::Range;

use super::token::{Kind, ends_in_set, is_in_member, is_in_word, tokenize};
use crate::{Code, Frame, Protocol, Sender, Severity};

named_enum! {
    /// What any frame may have, as opposed to the fields of one command.
    FrameKey {
        N = "n",
        Time = "time",
        Gap = "gap",
        From = "from",
        Protocol = "protocol",
        Name = "name",
        Source = "source",
        Node = "node",
        Request = "request",
        CausedBy = "caused_by",
        Latency = "latency",
        Status = "status",
        StatusText = "status_text",
        Raw = "raw",
        Bits = "bits",
        Finding = "finding",
        Severity = "severity",
        Comment = "comment",
    }
}

/// The left side of a test.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Key {
    Frame(FrameKey),
    Field(&'static str),
    Slice(Slice),
}

/// Some of a frame's bytes: `raw[START]` or `raw[START:LEN]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Slice {
    /// From 0; a negative one counts from the end.
    start: isize,
    pub(super) len: usize,
}

impl Slice {
    pub(super) const PREFIX: &str = "raw[";

    fn parse(typed: &str) -> Option<Slice> {
        let inner = typed.strip_prefix(Slice::PREFIX)?.strip_suffix(']')?;
        let (start, len) = inner.split_once(':').unwrap_or((inner, "1"));
        Some(Slice {
            start: start.parse().ok()?,
            len: len.parse().ok().filter(|len| *len > 0)?,
        })
    }

    /// Its place in a frame of `count` bytes, if all of it is there.
    pub(super) fn within(self, count: usize) -> Option<Range<usize>> {
        let from_end = || count.checked_add_signed(self.start);
        let start = usize::try_from(self.start).ok().or_else(from_end)?;
        Some(start..start.checked_add(self.len).filter(|end| *end <= count)?)
    }
}

/// The frame names and field names that the decoders can give out.
#[derive(Clone, Debug)]
pub struct Vocabulary {
    names: Vec<&'static str>,
    fields: Vec<&'static str>,
}

/// The ways to finish the word that is being typed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Completion {
    /// The byte at which the word starts; a candidate replaces all from there on.
    pub start: usize,
    /// The candidates, sorted.
    pub candidates: Vec<&'static str>,
}

fn sorted(words: impl IntoIterator<Item = &'static str>) -> Vec<&'static str> {
    let mut words: Vec<_> = words.into_iter().collect();
    words.sort_unstable();
    words.dedup();
    words
}

impl Vocabulary {
    /// A vocabulary of these frame names and field names, in any order and with repeats.
    pub fn new(
        names: impl IntoIterator<Item = &'static str>,
        fields: impl IntoIterator<Item = &'static str>,
    ) -> Vocabulary {
        Vocabulary {
            names: sorted(names.into_iter().chain([Frame::UNFRAMED, Frame::MESSAGE])),
            fields: sorted(fields),
        }
    }

    /// How `typed`, the expression up to the cursor, may go on.
    pub fn complete(&self, typed: &str) -> Completion {
        let is_in_set = ends_in_set(&tokenize(typed).unwrap_or_default());
        let before = typed.trim_end_matches(if is_in_set { is_in_member } else { is_in_word });
        let start = before.len() + field_prefix_len(&typed[before.len()..]);
        let tokens = tokenize(before).unwrap_or_default();
        let mut earlier = tokens.iter().rev().skip(1);
        let words = match earlier.next().map(|token| token.kind) {
            _ if tokens.is_empty() => Vec::new(),
            Some(Kind::In) => vec!["{"],
            _ if is_in_set => {
                let up_to_set = earlier.skip_while(|token| token.kind != Kind::In);
                let mut words = up_to_set.filter(|token| token.kind == Kind::Word);
                let key = words.next().and_then(|token| self.key(token.text));
                key.and_then(|key| self.choices(key)).unwrap_or_default()
            }
            Some(Kind::CloseSet) => vec!["and", "or"],
            _ if start > before.len() => self.fields.clone(),
            None | Some(Kind::And | Kind::Or | Kind::Not | Kind::Open) => self.keys().collect(),
            Some(Kind::Operator(_)) => {
                let key = earlier.next().and_then(|token| self.key(token.text));
                key.and_then(|key| self.choices(key)).unwrap_or_default()
            }
            Some(_) => match earlier.next().map(|token| token.kind) {
                Some(Kind::Operator(_)) => vec!["and", "or"],
                _ => vec!["and", "contains", "in", "matches", "or"],
            },
        };
        let prefix = typed[start..].to_lowercase();
        let candidates = sorted(words.into_iter().filter(|word| word.starts_with(&prefix)));
        Completion { start, candidates }
    }

    pub(super) fn keys(&self) -> impl Iterator<Item = &'static str> {
        let frame_keys = FrameKey::ALL.iter().map(|key| key.name());
        frame_keys.chain(self.fields.iter().copied())
    }

    /// `fields.` before a name says that the field is meant, as in the JSON.
    pub(super) fn key(&self, typed: &str) -> Option<Key> {
        let typed = typed.to_lowercase();
        let field = || {
            let found = self
                .fields
                .binary_search(&&typed[field_prefix_len(&typed)..]);
            Some(Key::Field(self.fields[found.ok()?]))
        };
        let slice = || Slice::parse(&typed).map(Key::Slice);
        (FrameKey::from_name(&typed).map(Key::Frame).or_else(field)).or_else(slice)
    }

    /// All the values that `key` can have, where they can be listed.
    pub(super) fn choices(&self, key: Key) -> Option<Vec<&'static str>> {
        let Key::Frame(key) = key else { return None };
        Some(match key {
            FrameKey::Name => self.names.clone(),
            FrameKey::From => Sender::ALL.iter().map(|from| from.name()).collect(),
            FrameKey::Protocol => Protocol::all().map(Protocol::name).collect(),
            FrameKey::Finding => Code::ALL.iter().map(|code| code.name()).collect(),
            FrameKey::Severity => Severity::ALL.iter().map(|level| level.name()).collect(),
            _ => return None,
        })
    }
}

pub(super) fn field_prefix_len(word: &str) -> usize {
    word.len() - word.strip_prefix("fields.").unwrap_or(word).len()
}
