//! The pcapng container.

use super::packet::{Container, Interface, Item, Options, Packet};
use crate::input::Input;
use crate::lines::decode;
use crate::order::ByteOrder;
use crate::stamp::SECOND;
use crate::{Error, limits};

pub(super) const SECTION: u32 = 0x0A0D_0D0A;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;

const IF_NAME: u16 = 2;
const IF_DESCRIPTION: u16 = 3;
const IF_SPEED: u16 = 8;
const IF_TSRESOL: u16 = 9;
const IF_TSOFFSET: u16 = 14;

/// A block's type and its length, which comes before and after its body.
const FRAMING: usize = 12;

pub(super) struct Ng {
    input: Input,
    section: Section,
}

#[derive(Default)]
struct Section {
    order: ByteOrder,
    clocks: Vec<Ticks>,
}

/// How an interface counts time.
struct Ticks {
    per_second: u128,
    /// The nanoseconds in a tick, where that is a whole number.
    nanos: Option<u64>,
    offset: i64,
}

impl Ticks {
    fn new(resolution: u8, offset_seconds: i64) -> Ticks {
        let base: u128 = if resolution & 0x80 == 0 { 10 } else { 2 };
        let per_second = base.saturating_pow(u32::from(resolution & 0x7F));
        let second = SECOND as u128;
        Ticks {
            per_second,
            nanos: second
                .is_multiple_of(per_second)
                .then_some((second / per_second) as u64),
            offset: offset_seconds.saturating_mul(SECOND),
        }
    }

    #[inline]
    fn unix_nanos(&self, ticks: u64) -> i64 {
        let nanos = match self.nanos {
            Some(nanos) => u128::from(ticks) * u128::from(nanos),
            None => u128::from(ticks) * SECOND as u128 / self.per_second,
        };
        i64::try_from(nanos)
            .unwrap_or(i64::MAX)
            .saturating_add(self.offset)
    }
}

impl Ng {
    pub(super) fn new(input: Input) -> Ng {
        Ng {
            input,
            section: Section::default(),
        }
    }

    /// The type and length of the next block, once all of it is buffered and valid.
    #[inline]
    fn frame(&mut self) -> Result<Option<(u32, usize)>, Error> {
        let head = self.input.peek(FRAMING)?;
        if head.is_empty() {
            return Ok(None);
        }
        let kind = self.section.order.u32(head, 0).unwrap_or_default();
        if kind == SECTION {
            self.section.order.is_big = head.get(8) == Some(&0x1A);
        }
        let order = self.section.order;
        let length = order.u32(head, 4).map_or(FRAMING, |length| length as usize);
        if length < FRAMING || !length.is_multiple_of(4) {
            return self.damaged();
        }
        if length > limits::BLOCK {
            let what = format!("the block at byte {}", self.input.position());
            return Err(Error::limit(what, limits::BLOCK, "bytes"));
        }
        match order.u32(self.input.peek(length)?, length - 4) {
            Some(again) if again as usize == length => Ok(Some((kind, length))),
            Some(_) => self.damaged(),
            None => {
                let end = self.input.position() + self.input.buffered().len() as u64;
                self.input.warnings.cut_short(&format!("at byte {end}"));
                Ok(None)
            }
        }
    }

    #[cold]
    fn damaged<T>(&self) -> Result<Option<T>, Error> {
        let position = self.input.position();
        let reason = format!("the pcapng block at byte {position} has a damaged length");
        if position == 0 {
            return Err(Error::Invalid(reason));
        }
        self.input.warnings.unreadable_rest(&reason);
        Ok(None)
    }
}

impl Container for Ng {
    #[inline]
    fn next(&mut self) -> Result<Option<Item<'_>>, Error> {
        let Some((kind, length)) = self.frame()? else {
            return Ok(None);
        };
        if kind == INTERFACE && self.section.clocks.len() == limits::SOURCES {
            return Err(Error::limit(
                "the number of interfaces",
                limits::SOURCES,
                "in a section",
            ));
        }
        let position = self.input.position();
        let body = &self.input.advance(length)[8..length - 4];
        let problem = || Error::Invalid(format!("the pcapng block at byte {position} is damaged"));
        self.section.item(kind, body).ok_or_else(problem).map(Some)
    }
}

impl Section {
    #[inline]
    fn item<'a>(&mut self, kind: u32, body: &'a [u8]) -> Option<Item<'a>> {
        let order = self.order;
        Some(match kind {
            ENHANCED_PACKET => Item::Packet(self.packet(order.u32(body, 0)? as usize, body)?),
            OBSOLETE_PACKET => Item::Packet(self.packet(order.u16(body, 0)?.into(), body)?),
            SIMPLE_PACKET => Item::Packet(self.simple_packet(body)?),
            INTERFACE => Item::Interface(self.interface(body)?),
            SECTION => {
                self.clocks.clear();
                Item::Section(self.options(body.get(16..)?))
            }
            _ => Item::Other,
        })
    }

    fn options<'a>(&self, bytes: &'a [u8]) -> Options<'a> {
        Options {
            order: self.order,
            bytes,
        }
    }

    #[inline]
    fn packet<'a>(&self, interface: usize, body: &'a [u8]) -> Option<Packet<'a>> {
        let (header, rest) = body.split_first_chunk::<20>()?;
        let field = |offset| self.order.u32(header, offset);
        let ticks = u64::from(field(4)?) << 32 | u64::from(field(8)?);
        let data = rest.get(..field(12)? as usize)?;
        Some(Packet {
            interface,
            unix_nanos: Some(self.clocks.get(interface)?.unix_nanos(ticks)),
            data,
            missing: field(16)?.saturating_sub(field(12)?),
            options: self.options(rest.get(data.len().next_multiple_of(4)..)?),
        })
    }

    fn simple_packet<'a>(&self, body: &'a [u8]) -> Option<Packet<'a>> {
        let original = self.order.u32(body, 0)? as usize;
        let data = &body[4..][..original.min(body.len() - 4)];
        Some(Packet {
            interface: 0,
            unix_nanos: None,
            data,
            missing: (original - data.len()) as u32,
            options: self.options(&[]),
        })
    }

    fn interface(&mut self, body: &[u8]) -> Option<Interface> {
        let mut interface = Interface {
            link_type: self.order.u16(body, 0)?,
            ..Interface::default()
        };
        let (mut resolution, mut offset) = (6, 0);
        let text = |value| Some(decode(value).trim_end_matches('\0').to_owned());
        for (code, value) in self.options(body.get(8..)?) {
            match code {
                IF_NAME => interface.name = text(value),
                IF_DESCRIPTION => interface.description = text(value),
                IF_SPEED => interface.speed = self.order.u64(value, 0),
                IF_TSRESOL => resolution = *value.first()?,
                IF_TSOFFSET => offset = self.order.u64(value, 0)? as i64,
                _ => {}
            }
        }
        self.clocks.push(Ticks::new(resolution, offset));
        Some(interface)
    }
}
