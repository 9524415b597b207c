//! Makes up protocols in the shapes that real ones have, and captures of them.

use fastrand::Rng;
use tagwire_core::{Chunk, Direction, Record, Time};
use tagwire_spec::Checksum;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Length,
    Hex,
    Escaped,
    /// Each frame of a side has one size.
    Fixed,
    /// Only the opcode says how long a frame is.
    Implied,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Part {
    Length,
    Address,
    Sequence,
    Opcode,
    Status,
}

#[derive(Debug)]
pub(crate) struct Invented {
    pub(crate) kind: Kind,
    pub(crate) only_talks: bool,
    pub(crate) checksum: Option<&'static str>,
    starts: [&'static [u8]; 2],
    end: &'static [u8],
    heads: [Vec<Part>; 2],
    /// The size of the length, and whether its lowest byte is first.
    length: (usize, bool),
    /// The length counts all bytes (0), those after it (1), those up to the checksum (2), or the data (3).
    counts: u8,
    escapes: Vec<(u8, [u8; 2])>,
    little_endian: bool,
    covers_start: bool,
    covers_digits: bool,
    xor: u32,
    nodes: Vec<u8>,
    opcodes: Vec<u8>,
    reply_flag: u8,
    statuses: [u8; 2],
    id_len: usize,
    algorithm: Option<Checksum>,
}

pub(crate) type Sent = (Direction, Vec<u8>);

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

pub(crate) fn random(rng: &mut Rng, count: usize) -> Vec<u8> {
    (0..count).map(|_| rng.u8(..)).collect()
}

fn distinct(rng: &mut Rng, range: std::ops::Range<u8>, count: usize) -> Vec<u8> {
    let mut all = Vec::from_iter(range);
    rng.shuffle(&mut all);
    all[..count].to_vec()
}

impl Invented {
    pub(crate) fn new(rng: &mut Rng) -> Invented {
        use Kind::*;
        let kind = pick(
            rng,
            &[
                Length, Length, Length, Length, Hex, Hex, Escaped, Escaped, Fixed, Implied,
            ],
        );
        let only_talks = kind != Implied && rng.u8(..7) == 0;
        let checksums = [
            "xor8",
            "xor8",
            "xor8",
            "sum8",
            "sum8",
            "negated-sum8",
            "sum16",
            "crc-8/maxim-dow",
            "crc-8/smbus",
            "crc-16/modbus",
            "crc-16/kermit",
            "crc-16/xmodem",
            "crc-16/ibm-sdlc",
            "crc-16/mcrf4xx",
            "crc-32/iso-hdlc",
        ];
        let checksum = match kind {
            Implied => Some(pick(rng, &checksums[9..])),
            _ => Some(pick(rng, &checksums)).filter(|_| rng.u8(..7) > 0),
        };
        let mut escapes = Vec::new();
        let (starts, end): ([&[u8]; 2], &[u8]) = match kind {
            Hex => (
                pick(rng, &[[b":"; 2], [b"$"; 2], [b"\x02"; 2], [b"#", b"!"]]).map(|it| &it[..]),
                pick(rng, &[&b"\r\n"[..], b"\r", b"\x03", b"\r\n\x03"]),
            ),
            Escaped => {
                let (start, end, first, mask): (&[u8], &[u8], u8, u8) = pick(
                    rng,
                    &[
                        (&b"\x7E"[..], &b"\x7E"[..], 0x7D, 0x20),
                        (b"\xC0", b"\xC0", 0xDB, 0),
                        (b"", b"\xC0", 0xDB, 0),
                        (b"\x02", b"\x03", 0x1B, 0x80),
                        (b"\xF1", b"\xF2", 0xF0, 0x40),
                    ],
                );
                let special = start.iter().chain(end).chain([&first]);
                escapes = match first {
                    0xDB => vec![(0xC0, [0xDB, 0xDC]), (0xDB, [0xDB, 0xDD])],
                    _ => special.map(|it| (*it, [first, it ^ mask])).collect(),
                };
                ([start; 2], end)
            }
            _ => {
                let starts: [[&[u8]; 2]; 7] = [
                    [b""; 2],
                    [b""; 2],
                    [b"\x02"; 2],
                    [b"\xA5"; 2],
                    [b"\x55\xAA"; 2],
                    [b"\xAA\xBB"; 2],
                    [b"\xBA", b"\xBD"],
                ];
                let needs_marker = checksum.is_none() || kind == Fixed;
                (
                    pick(rng, &starts[if needs_marker { 2 } else { 0 }..]),
                    pick(rng, &[&b""[..], b"", b"\x03", b"\x0D\x0A"]),
                )
            }
        };
        let mut head = Vec::new();
        head.extend((!only_talks && rng.bool()).then_some(Part::Address));
        head.extend((!only_talks && rng.u8(..4) == 0).then_some(Part::Sequence));
        head.push(Part::Opcode);
        if kind == Length {
            head.insert(rng.usize(..=head.len()), Part::Length);
        }
        let mut reply = head.clone();
        match rng.u8(..4) {
            0 => reply
                .iter_mut()
                .filter(|it| **it == Part::Opcode)
                .for_each(|it| *it = Part::Status),
            1 if kind != Fixed => {}
            _ => reply.push(Part::Status),
        }
        let (nodes, opcodes) = (rng.usize(1..5), rng.usize(4..7));
        Invented {
            kind,
            only_talks,
            checksum,
            starts,
            end,
            heads: [head, reply],
            length: pick(rng, &[(1, false), (1, false), (2, false), (2, true)]),
            counts: rng.u8(..4),
            escapes,
            little_endian: rng.bool(),
            covers_start: kind != Escaped && rng.bool(),
            covers_digits: kind == Hex && rng.bool(),
            xor: if checksum == Some("sum8") && rng.bool() {
                0xFF
            } else {
                0
            },
            nodes: distinct(rng, 1..32, nodes),
            opcodes: distinct(rng, 1..0x7B, opcodes),
            reply_flag: pick(rng, &[0, 0, 0, 0x80]),
            statuses: pick(rng, &[[0, 1], [0, 0xFF], [0x59, 0x4E]]),
            id_len: pick(rng, &[4, 5, 5, 8]),
            algorithm: checksum.and_then(Checksum::named),
        }
    }

    fn number(value: u32, (width, little_endian): (usize, bool)) -> Vec<u8> {
        match little_endian {
            true => value.to_le_bytes()[..width].to_vec(),
            false => value.to_be_bytes()[4 - width..].to_vec(),
        }
    }

    fn encode(&self, bytes: &[u8]) -> Vec<u8> {
        let escape = |byte: &u8| match self.escapes.iter().find(|it| it.0 == *byte) {
            Some((_, sent)) => sent.to_vec(),
            None => vec![*byte],
        };
        match self.kind {
            Kind::Hex => tagwire_core::text::hex(bytes).into_bytes(),
            _ => bytes.iter().flat_map(escape).collect(),
        }
    }

    fn frame(&self, side: usize, n: usize, opcode: u8, status: u8, data: &[u8]) -> Sent {
        let (head, start) = (&self.heads[side], self.starts[side]);
        let mut data = data.to_vec();
        if self.kind == Kind::Fixed {
            data.resize([2, 8][side], 0);
        }
        let width = self.algorithm.map_or(0, |it| usize::from(it.bits() / 8));
        let mut body = Vec::new();
        for (at, part) in head.iter().enumerate() {
            let rest = head.len() - at - 1 + data.len();
            let all = start.len() + at + self.length.0 + rest + width + self.end.len();
            let length = [all, rest + width, rest, data.len()][usize::from(self.counts)];
            body.extend(match part {
                Part::Length => Invented::number(length as u32, self.length),
                Part::Address => vec![self.nodes[n % self.nodes.len()]],
                Part::Sequence => vec![n as u8],
                Part::Opcode => vec![opcode | [0, self.reply_flag][side]],
                Part::Status => vec![status],
            });
        }
        body.extend(data);
        if let Some(algorithm) = self.algorithm {
            let covered = if self.covers_digits {
                self.encode(&body)
            } else {
                body.clone()
            };
            let covered = [if self.covers_start { start } else { &[] }, &covered].concat();
            body.extend(Invented::number(
                algorithm.of(&covered) ^ self.xor,
                (width, self.little_endian),
            ));
        }
        let direction = [Direction::Host, Direction::Reader][side];
        (direction, [start, &self.encode(&body), self.end].concat())
    }

    pub(crate) fn traffic(&self, rng: &mut Rng, exchanges: usize) -> Vec<Sent> {
        let ([ok, no_tag], mut sent) = (self.statuses, Vec::new());
        for n in 0..exchanges {
            let pages = rng.u8(1..5);
            let (command, request, status, reply) = match rng.usize(..10) {
                choice if choice < 2 || self.only_talks && choice < 8 => {
                    (0, vec![], ok, random(rng, self.id_len))
                }
                ..6 => (0, vec![], no_tag, vec![]),
                6 | 7 => (
                    1,
                    vec![rng.u8(..16), pages],
                    ok,
                    random(rng, 4 * usize::from(pages)),
                ),
                8 => (2, random(rng, 1), ok, vec![]),
                _ => (rng.usize(3..self.opcodes.len()), random(rng, 5), ok, vec![]),
            };
            if !self.only_talks {
                sent.push(self.frame(0, n, self.opcodes[command], 0, &request));
            }
            sent.push(self.frame(1, n, self.opcodes[command], status, &reply));
        }
        sent
    }
}

/// How a line is recorded.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Recording {
    pub(crate) one_wire: bool,
    pub(crate) has_times: bool,
    /// The chunks have nothing to do with the frames.
    pub(crate) is_batched: bool,
    pub(crate) damaged: usize,
}

impl Recording {
    pub(crate) const CLEAN: Recording = Recording {
        one_wire: false,
        has_times: true,
        is_batched: false,
        damaged: 0,
    };

    pub(crate) fn new(rng: &mut Rng) -> Recording {
        Recording {
            one_wire: rng.u8(..5) < 2,
            has_times: rng.u8(..4) > 0,
            is_batched: rng.u8(..5) == 0,
            damaged: pick(rng, &[0, 3, 8]),
        }
    }

    pub(crate) fn record(self, rng: &mut Rng, sent: &[Sent]) -> Vec<Record> {
        let mut sent = sent.to_vec();
        for _ in 0..self.damaged {
            let index = rng.usize(..sent.len());
            let bytes = &mut sent[index].1;
            let at = rng.usize(..bytes.len());
            match rng.u8(..3) {
                0 if bytes.len() > 1 => drop(bytes.remove(at)),
                1 => bytes.insert(at, rng.u8(..)),
                _ => bytes[at] ^= 1 << rng.u8(..8),
            }
        }
        let (mut chunks, mut now) = (Vec::<Chunk>::new(), 0.0);
        for (from, bytes) in &sent {
            now += if *from == Direction::Host { 0.1 } else { 0.025 };
            let direction = if self.one_wire {
                Direction::Unknown
            } else {
                *from
            };
            for (at, byte) in bytes.iter().enumerate() {
                now += 0.001;
                match chunks.last_mut().filter(|it| it.direction == direction) {
                    Some(chunk) if (at > 0 || self.is_batched) && rng.u8(..10) > 0 => {
                        chunk.bytes.push(*byte)
                    }
                    _ => {
                        let time = self.has_times.then(|| Time::from_seconds(now));
                        chunks.push(Chunk::new(time, direction, &[*byte]));
                    }
                }
            }
        }
        chunks.into_iter().map(Record::Chunk).collect()
    }
}
