//! Frames and events as few bytes. Numbers are varints, and most are differences.
//!
//! The bytes never leave the process, so reading them does not expect damage.

use std::time::Duration;

use foldhash::HashMap;
use tagwire_core::{
    Action, Code, Direction, Event, Field, Finding, Frame, LineEvent, Marks, Piece, Protocol, Role,
    Sender, Severity, SourceId, Span, Status, StatusClass, Time, Value, Wire,
};

const DIRECTIONS: [Direction; 3] = [Direction::Host, Direction::Reader, Direction::Unknown];

/// The last values, which the next are counted from.
#[derive(Clone, Copy, Default)]
struct Bases {
    time: i64,
    record: i64,
}

#[derive(Default)]
pub(super) struct Encoder {
    pub(super) bytes: Vec<u8>,
    /// The names and other fixed words, which the bytes refer to by place.
    pub(super) words: Vec<&'static str>,
    places: HashMap<(usize, usize), usize>,
    bases: Bases,
}

impl Encoder {
    pub(super) fn frame(&mut self, frame: &Frame) {
        // No `..`, so that a new part of a frame cannot be forgotten here.
        let Frame {
            n,
            time,
            end,
            gap,
            from,
            recorded_as,
            source,
            protocol,
            name,
            role,
            action,
            request,
            caused_by,
            status,
            node,
            latency,
            wire,
            pieces,
            secret,
            blanks,
            masked,
            follows_checkpoint,
            context,
            fields,
            findings,
            comments,
        } = frame;
        self.bytes.extend(match *protocol {
            Protocol::Reader(index) => [0, index],
            Protocol::Tag(index) => [1, index],
            _ => [
                2,
                Protocol::all().take_while(|it| it != protocol).count() as u8,
            ],
        });
        self.bytes.extend([
            *role as u8,
            *action as u8,
            *from as u8,
            *recorded_as as u8,
            u8::from(*masked),
            u8::from(*follows_checkpoint),
        ]);
        self.word(name);
        self.number(source.0.into());
        self.number((*context).into());
        self.wire(wire);
        for tie in [request, caused_by] {
            self.list(tie.as_slice(), |out, tie| {
                out.signed(n.wrapping_sub(*tie) as i64)
            });
        }
        self.list(node.as_slice(), |out, node| out.bytes.push(*node));
        self.list(status.as_slice(), |out, status| {
            out.signed(status.code.into());
            out.word(status.meaning);
            out.bytes.push(status.class as u8);
        });
        self.marks(secret);
        self.marks(blanks);
        self.list(fields, Encoder::field);
        self.list(findings, |out, finding| {
            out.bytes
                .extend([finding.code as u8, finding.severity as u8]);
            out.slice(finding.message.as_bytes());
        });
        self.list(comments, |out, comment| out.slice(comment.as_bytes()));
        // What differs in each round of a loop comes last, so that the rest compresses as one.
        self.time(*time);
        self.list(pieces, |out, piece| {
            out.record(piece.record);
            out.number(piece.len.into());
            out.time(piece.time);
        });
        self.time(*end);
        self.duration(*latency);
        self.duration(*gap);
    }

    pub(super) fn event(&mut self, place: u64, event: &Event) {
        self.record(place);
        self.time(event.time);
        self.number(event.source.0.into());
        let (kind, number, text) = match &event.kind {
            LineEvent::FramingError => (0, None, ""),
            LineEvent::ParityError => (1, None, ""),
            LineEvent::Break => (2, None, ""),
            LineEvent::Lost(count) => (3, *count, ""),
            LineEvent::Baud(baud) => (4, Some(u64::from(*baud)), ""),
            LineEvent::LinkDown => (5, None, ""),
            LineEvent::LinkUp => (6, None, ""),
            LineEvent::Stopped => (7, None, ""),
            LineEvent::Comment(text) => (8, None, text.as_str()),
            LineEvent::Checkpoint(text) => (9, None, text.as_str()),
        };
        self.bytes.extend([event.direction as u8, kind]);
        self.list(number.as_slice(), |out, number| out.number(*number));
        self.slice(text.as_bytes());
    }

    fn wire(&mut self, wire: &Wire) {
        let (kind, units): (u8, &[u8]) = match wire {
            Wire::Bytes(bytes) => (0, bytes),
            Wire::Bits(bits) => (1, bits),
        };
        self.bytes.push(kind);
        self.slice(units);
    }

    fn field(&mut self, field: &Field) {
        self.word(field.name);
        let bits = field.span.bit_range();
        self.number(bits.start as u64);
        self.number(bits.len() as u64);
        let flags = u8::from(field.secret) << 4 | u8::from(field.detail) << 5;
        match &field.value {
            Value::Number(number) => self.kind(flags).signed(*number),
            Value::Real(real) => self.kind(flags | 1).number(real.to_bits()),
            Value::Flag(flag) => self.kind(flags | 2).number((*flag).into()),
            Value::Word(word) => self.kind(flags | 3).word(word),
            Value::Hex(bytes) => self.kind(flags | 4).slice(bytes),
            Value::Text(text) => self.kind(flags | 5).slice(text.as_bytes()),
            Value::Hidden => self.bytes.push(flags | 6),
        }
    }

    fn kind(&mut self, kind: u8) -> &mut Encoder {
        self.bytes.push(kind);
        self
    }

    fn marks(&mut self, marks: &Marks) {
        self.number(marks.ranges().count() as u64);
        for range in marks.ranges() {
            self.number(range.start as u64);
            self.number(range.end as u64);
        }
    }

    fn time(&mut self, time: Option<Time>) {
        self.list(time.as_slice(), |out, time| {
            let base = std::mem::replace(&mut out.bases.time, time.nanos());
            out.signed(time.nanos().wrapping_sub(base));
        });
    }

    fn duration(&mut self, duration: Option<Duration>) {
        self.list(duration.as_slice(), |out, duration| {
            out.number(duration.as_secs());
            out.number(duration.subsec_nanos().into());
        });
    }

    fn record(&mut self, record: u64) {
        let base = std::mem::replace(&mut self.bases.record, record as i64);
        self.signed((record as i64).wrapping_sub(base));
    }

    fn word(&mut self, word: &'static str) {
        let address = (word.as_ptr() as usize, word.len());
        let place = *self.places.entry(address).or_insert_with(|| {
            self.words.push(word);
            self.words.len() - 1
        });
        self.number(place as u64);
    }

    fn list<T>(&mut self, items: &[T], mut each: impl FnMut(&mut Encoder, &T)) {
        self.number(items.len() as u64);
        items.iter().for_each(|item| each(self, item));
    }

    fn slice(&mut self, bytes: &[u8]) {
        self.number(bytes.len() as u64);
        self.bytes.extend_from_slice(bytes);
    }

    fn signed(&mut self, number: i64) {
        self.number((number << 1 ^ number >> 63) as u64);
    }

    fn number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.bytes.push(number as u8);
    }
}

pub(super) struct Decoder<'a> {
    bytes: &'a [u8],
    words: &'a [&'static str],
    bases: Bases,
}

impl<'a> Decoder<'a> {
    pub(super) fn new(bytes: &'a [u8], words: &'a [&'static str]) -> Decoder<'a> {
        Decoder {
            bytes,
            words,
            bases: Bases::default(),
        }
    }

    pub(super) fn has_more(&self) -> bool {
        !self.bytes.is_empty()
    }

    /// The parts are read in the order in which they stand here.
    pub(super) fn frame(&mut self, n: u64) -> Frame {
        let tie = |from: &mut Self| n.wrapping_sub(from.signed() as u64);
        Frame {
            n,
            protocol: match (self.byte(), self.byte()) {
                (0, index) => Protocol::Reader(index),
                (1, index) => Protocol::Tag(index),
                (_, place) => Protocol::all()
                    .nth(place.into())
                    .unwrap_or(Protocol::Unknown),
            },
            role: Role::ALL[self.index()],
            action: Action::ALL[self.index()],
            from: Sender::ALL[self.index()],
            recorded_as: DIRECTIONS[self.index()],
            masked: self.index() == 1,
            follows_checkpoint: self.index() == 1,
            name: self.word(),
            source: SourceId(self.number() as u16),
            context: self.number() as u32,
            wire: match self.index() {
                0 => Wire::bytes(self.slice()),
                _ => Wire::Bits(self.slice().to_vec()),
            },
            request: self.maybe(tie),
            caused_by: self.maybe(tie),
            node: self.maybe(Self::byte),
            status: self.maybe(|from| Status {
                code: from.signed() as i32,
                meaning: from.word(),
                class: StatusClass::ALL[from.index()],
            }),
            secret: self.marks(),
            blanks: self.marks(),
            fields: self.list(Self::field),
            findings: self.list(|from| Finding {
                code: Code::ALL[from.index()],
                severity: Severity::ALL[from.index()],
                message: from.text(),
            }),
            comments: self.list(Self::text),
            time: self.time(),
            pieces: self.list(|from| Piece {
                record: from.record(),
                len: from.number() as u32,
                time: from.time(),
            }),
            end: self.time(),
            latency: self.duration(),
            gap: self.duration(),
        }
    }

    pub(super) fn event(&mut self) -> (u64, Event) {
        let (place, time, source) = (self.record(), self.time(), SourceId(self.number() as u16));
        let (direction, kind) = (DIRECTIONS[self.index()], self.byte());
        let (number, text) = (self.maybe(Self::number), self.text());
        let kind = match kind {
            0 => LineEvent::FramingError,
            1 => LineEvent::ParityError,
            2 => LineEvent::Break,
            3 => LineEvent::Lost(number),
            4 => LineEvent::Baud(number.unwrap_or(0) as u32),
            5 => LineEvent::LinkDown,
            6 => LineEvent::LinkUp,
            7 => LineEvent::Stopped,
            8 => LineEvent::Comment(text),
            _ => LineEvent::Checkpoint(text),
        };
        (
            place,
            Event {
                time,
                direction,
                source,
                kind,
            },
        )
    }

    fn field(&mut self) -> Field {
        let (name, span) = (self.word(), Span::bits(self.index(), self.index()));
        let flags = self.byte();
        let value = match flags & 0x0F {
            0 => Value::Number(self.signed()),
            1 => Value::Real(f64::from_bits(self.number())),
            2 => Value::Flag(self.number() == 1),
            3 => Value::Word(self.word()),
            4 => Value::hex(self.slice()),
            5 => Value::text(self.text()),
            _ => Value::Hidden,
        };
        Field {
            name,
            value,
            span,
            secret: flags & 1 << 4 != 0,
            detail: flags & 1 << 5 != 0,
        }
    }

    fn marks(&mut self) -> Marks {
        let mut marks = Marks::default();
        for _ in 0..self.number() {
            marks.mark(self.index()..self.index());
        }
        marks
    }

    fn time(&mut self) -> Option<Time> {
        self.maybe(|from| {
            from.bases.time = from.bases.time.wrapping_add(from.signed());
            Time::from_nanos(from.bases.time)
        })
    }

    fn duration(&mut self) -> Option<Duration> {
        self.maybe(|from| Duration::new(from.number(), from.number() as u32))
    }

    fn record(&mut self) -> u64 {
        self.bases.record = self.bases.record.wrapping_add(self.signed());
        self.bases.record as u64
    }

    fn word(&mut self) -> &'static str {
        self.words[self.index()]
    }

    fn maybe<T>(&mut self, read: impl FnOnce(&mut Self) -> T) -> Option<T> {
        (self.byte() == 1).then(|| read(self))
    }

    fn list<T, L: FromIterator<T>>(&mut self, mut each: impl FnMut(&mut Self) -> T) -> L {
        (0..self.index()).map(|_| each(self)).collect()
    }

    fn text(&mut self) -> String {
        String::from_utf8_lossy(self.slice()).into_owned()
    }

    fn slice(&mut self) -> &'a [u8] {
        let len = self.index();
        let (slice, rest) = self.bytes.split_at(len);
        self.bytes = rest;
        slice
    }

    fn index(&mut self) -> usize {
        self.number() as usize
    }

    fn signed(&mut self) -> i64 {
        let number = self.number();
        (number >> 1) as i64 ^ -((number & 1) as i64)
    }

    fn number(&mut self) -> u64 {
        let (mut number, mut shift) = (0, 0);
        loop {
            let byte = self.byte();
            number |= u64::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return number;
            }
            shift += 7;
        }
    }

    fn byte(&mut self) -> u8 {
        self.bytes.split_off_first().copied().unwrap_or(0)
    }
}
