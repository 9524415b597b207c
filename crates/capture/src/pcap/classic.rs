//! The classic pcap container.

use super::packet::{Container, Interface, Item, Options, Packet};
use crate::input::Input;
use crate::order::ByteOrder;
use crate::stamp::SECOND;
use crate::{Error, limits};

const FILE_HEADER: usize = 24;
const PACKET_HEADER: usize = 16;

/// The byte order, and the nanoseconds in a unit of a stamp's fraction.
pub(super) fn parse_magic(head: &[u8]) -> Option<(ByteOrder, i64)> {
    [false, true].into_iter().find_map(|is_big| {
        let order = ByteOrder { is_big };
        match order.u32(head, 0)? {
            0xA1B2_C3D4 => Some((order, 1000)),
            0xA1B2_3C4D => Some((order, 1)),
            _ => None,
        }
    })
}

pub(super) struct Classic {
    input: Input,
    order: ByteOrder,
    unit: i64,
}

impl Classic {
    pub(super) fn new(input: Input) -> Classic {
        let (order, unit) = parse_magic(input.buffered()).unwrap_or_default();
        Classic { input, order, unit }
    }

    /// True if `count` more bytes are there; a file that ends among them was cut.
    fn has(&mut self, count: usize) -> Result<bool, Error> {
        let there = self.input.peek(count)?.len();
        if 0 < there && there < count {
            let end = self.input.position() + there as u64;
            self.input.warnings.cut_short(&format!("at byte {end}"));
        }
        Ok(there >= count)
    }

    fn field(&self, offset: usize) -> u32 {
        self.order
            .u32(self.input.buffered(), offset)
            .unwrap_or_default()
    }

    fn file_header(&mut self) -> Result<Option<Item<'_>>, Error> {
        if !self.has(FILE_HEADER)? {
            return Ok(None);
        }
        let link_type = self.field(20) as u16;
        self.input.advance(FILE_HEADER);
        Ok(Some(Item::Interface(Interface {
            link_type,
            ..Interface::default()
        })))
    }
}

impl Container for Classic {
    #[inline]
    fn next(&mut self) -> Result<Option<Item<'_>>, Error> {
        if self.input.position() == 0 {
            return self.file_header();
        }
        if !self.has(PACKET_HEADER)? {
            return Ok(None);
        }
        let [seconds, fraction, captured, original] =
            [0, 4, 8, 12].map(|offset| self.field(offset));
        if captured as usize > limits::BLOCK {
            let what = format!("the packet at byte {}", self.input.position());
            return Err(Error::limit(what, limits::BLOCK, "bytes"));
        }
        let length = PACKET_HEADER + captured as usize;
        if !self.has(length)? {
            return Ok(None);
        }
        Ok(Some(Item::Packet(Packet {
            interface: 0,
            unix_nanos: Some(i64::from(seconds) * SECOND + i64::from(fraction) * self.unit),
            data: &self.input.advance(length)[PACKET_HEADER..],
            missing: original.saturating_sub(captured),
            options: Options {
                order: self.order,
                bytes: &[],
            },
        })))
    }
}
