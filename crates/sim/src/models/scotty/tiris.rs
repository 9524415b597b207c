//! The commands for TIRIS tags, with one page or many.

use tagwire_core::{Action, Protocol, Value};
use tagwire_spec::{Command, iso11784};

use super::tags::NO_TAG;
use super::{Outcome, Scotty};
use crate::fields::{Fields, hex, number};
use crate::format::FaultKind;

/// The start and stop byte of a read/write tag.
const READ_WRITE_MARK: u8 = 0xFE;
const NOT_SINGLE_PAGE: i32 = 3;
const BAD_CRC: i32 = 4;

impl Scotty {
    /// A tag keeps the CRC that it was given, right or wrong (manual 4.7.7).
    pub(super) fn run_tiris(&mut self, command: &Command, fields: &Fields) -> Outcome {
        let has_low_energy = self.antenna.has_fault(FaultKind::LowEnergy);
        let selective = fields.bytes("selective_address");
        let tag = self
            .antenna
            .find(|tag| tag.is(Protocol::Tiris) && tag.pages[1].ends_with(selective));
        let tag = tag.or(Err(NO_TAG))?;
        let multipage = tag.page_count() > 2;
        // `xo` checks nothing (manual 4.7.2).
        let is_checked = command.group == "tiris" && command.name != "xo";
        if multipage && is_checked {
            return Err(NOT_SINGLE_PAGE);
        }
        // A write address is the page, from 1, above two bits that repeat the operation.
        let page = (fields.number("write_address") >> 2).clamp(1, tag.page_count() / 2);
        let first = 2 * (page - 1);
        let words = (first..).zip(fields.bytes("data").as_chunks().0);
        let written = words
            .filter(|(word, data)| !has_low_energy && tag.write(*word, **data))
            .count()
            > 0;
        if written {
            let given = fields.bytes("crc").try_into().map(u16::from_be_bytes);
            let crc = given.unwrap_or(iso11784::crc(tag.long_word(first)));
            tag.crcs.insert(first, crc);
        }
        if command.locks.is_some() && !has_low_energy {
            tag.locked |= 0b11 << first;
        }
        let state = if tag.locked >> first & 1 == 1 {
            2
        } else {
            u8::from(written)
        };
        let data = tag.long_word(first);
        let crc = tag.crcs.get(&first).copied().unwrap_or(iso11784::crc(data));
        let is_valid = crc == iso11784::crc(data);
        self.set_register("xc", crc);
        self.set_register("x0", READ_WRITE_MARK);
        if is_checked && command.action == Action::Identify && !is_valid {
            return Err(BAD_CRC);
        }
        Ok(vec![
            hex("id", &data.to_be_bytes()),
            hex("data", &data.to_be_bytes()),
            hex("crc", &crc.to_be_bytes()),
            (
                "tag_type",
                Value::Word(if multipage { "multipage" } else { "read_write" }),
            ),
            ("crc_valid", Value::Flag(is_valid)),
            number(
                "read_address",
                if multipage {
                    (page as u8) << 2 | state
                } else {
                    READ_WRITE_MARK
                },
            ),
        ])
    }
}
