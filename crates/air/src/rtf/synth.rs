//! Makes the envelopes of dialogues, for tests and demonstrations.

use tagwire_core::Protocol;
use tagwire_core::bitfield::word_of;

use super::coding::{Coding, Format};
use super::em4305::ACCEPTED;
use super::hitag::hitag1::{Mode, crc};
use super::hitag::{START_AUTH, hitag2};
use super::memory;
use crate::bits::{parity, to_lsb_first, to_msb_first};
use crate::em_word;

/// The field's strength with no load, and with a tag's. A gap has none.
pub(crate) const FIELD: f32 = 1.0;
pub(crate) const LOADED: f32 = 0.75;

/// Cycles of idle field before and after a dialogue.
const LEAD: usize = 2000;

/// The envelope, at 125,000 samples a second, of a short dialogue with the tag whose UID is the
/// four bytes of `id`. A T55xx or an EM4x50 has no UID to ask for, so `id` is written to it.
///
/// There is none for a family in which the reader does not talk.
pub(crate) fn synthesise(protocol: Protocol, id: &[u8]) -> Option<Vec<f32>> {
    let words = id
        .as_chunks()
        .0
        .iter()
        .map(|&word| u32::from_be_bytes(word));
    let id = words.clone().next()?;
    let mut air = EnvelopeBuilder::new();
    match protocol {
        Protocol::Hitag2 => air.hitag2_session(id),
        Protocol::Hitag1 => air.hitag1_session(0b00110, Mode::Standard, id, 0xFF37_0000),
        Protocol::HitagS => air.hitag1_session(0b11000, Mode::Advanced, id, 0xC900_00AA),
        Protocol::T55xx => {
            for (block, word) in (1..).zip(words) {
                air.wait(if block > 1 { LEAD } else { 0 });
                let (opcode, password, lock) = (bits(0b10, 2), bits(0x5124_3648, 32), bits(0, 1));
                air.t55xx(&[opcode, password, lock, bits(word, 32), bits(block, 3)].concat());
            }
        }
        Protocol::Em4305 => {
            air.em4305(0b1001, Some(1), None);
            air.wait(70);
            air.reply(
                em4305_format(Coding::Manchester, 64.0),
                &em_word::emit(id.reverse_bits()),
            );
        }
        Protocol::Em4x50 => {
            air.em4x50(&[with_parity(0x12), with_parity(3), em_word::emit(id)].concat())
        }
        _ => return None,
    }
    Some(air.finish())
}

pub(super) fn bits(number: u32, len: usize) -> Vec<u8> {
    to_msb_first(number.into(), len).collect()
}

pub(super) fn with_parity(byte: u8) -> Vec<u8> {
    let mut bits = bits(byte.into(), 8);
    bits.push(parity(&bits));
    bits
}

pub(super) fn with_crc(bits: &[u8]) -> Vec<u8> {
    bits.iter()
        .copied()
        .chain(to_msb_first(crc(bits).into(), 8))
        .collect()
}

/// A HITAG 2 instruction and its inverse.
pub(super) fn instruction(code: u32, page: u32) -> Vec<u8> {
    [bits(code << 3 | page, 5), bits(!(code << 3 | page), 5)].concat()
}

pub(super) fn em4305_format(coding: Coding, clock: f32) -> Format {
    Format {
        coding,
        clock,
        header: &ACCEPTED,
        len: 0,
    }
}

/// Builds a dialogue's envelope.
pub(super) struct EnvelopeBuilder {
    samples: Vec<f32>,
    /// A HITAG reader's gap, 0 and 1, and its wait after a reply.
    pub hitag_timing: [usize; 4],
}

impl EnvelopeBuilder {
    pub(super) fn new() -> EnvelopeBuilder {
        EnvelopeBuilder {
            samples: vec![FIELD; LEAD],
            hitag_timing: [6, 20, 28, 120],
        }
    }

    pub(super) fn finish(mut self) -> Vec<f32> {
        self.wait(LEAD);
        self.samples
    }

    pub(super) fn wait(&mut self, cycles: usize) {
        self.samples.extend(std::iter::repeat_n(FIELD, cycles));
    }

    fn gap(&mut self, cycles: usize) {
        self.samples.extend(std::iter::repeat_n(0.0, cycles));
    }

    pub(super) fn reply(&mut self, format: Format, bits: &[u8]) {
        let cell = format.clock as usize / format.coding.cells();
        for level in format.coding.levels(&[format.header, bits].concat()) {
            self.samples.extend(std::iter::repeat_n(
                if level > 0.0 { LOADED } else { FIELD },
                cell,
            ));
        }
    }

    /// A HITAG command, and the time that a tag takes to answer.
    pub(super) fn hitag(&mut self, bits: &[u8]) {
        let [gap, zero, one, _] = self.hitag_timing;
        for &bit in bits {
            self.gap(gap);
            self.wait(if bit == 1 { one } else { zero } - gap);
        }
        self.gap(gap);
        self.wait(203 - gap);
    }

    pub(super) fn hitag_exchange(&mut self, command: &[u8], format: Format, reply: &[u8]) {
        self.hitag(command);
        self.reply(format, reply);
        self.wait(self.hitag_timing[3]);
    }

    /// Logs in with the factory password and reads page 4.
    pub(super) fn hitag2_session(&mut self, uid: u32) {
        let [format, _] = hitag2::formats(32);
        let factory = |page| word_of(memory::factory(Protocol::Hitag2, page)) as u32;
        self.hitag_exchange(&START_AUTH, format, &bits(uid, 32));
        let page_3 = 0x0600_0000 | factory(hitag2::CONFIG_PAGE);
        self.hitag_exchange(
            &bits(factory(hitag2::PASSWORD_PAGE), 32),
            format,
            &bits(page_3, 32),
        );
        self.hitag_exchange(&instruction(0b11, 4), format, &bits(0x1122_3344, 32));
    }

    /// Asks for the UID, selects the tag and reads page 0.
    pub(super) fn hitag1_session(&mut self, request: u32, mode: Mode, uid: u32, config: u32) {
        let format = mode.data_format(1);
        let page = |page: u32| with_crc(&bits(page, 32))[..format.len].to_vec();
        self.hitag_exchange(&bits(request, 5), mode.uid_format(32), &bits(uid, 32));
        self.hitag_exchange(
            &with_crc(&[bits(0, 5), bits(uid, 32)].concat()),
            format,
            &page(config),
        );
        self.hitag_exchange(&with_crc(&bits(0b1100 << 8, 12)), format, &page(uid));
    }

    pub(super) fn t55xx(&mut self, bits: &[u8]) {
        self.gap(30);
        for &bit in bits {
            self.wait(if bit == 1 { 56 } else { 24 });
            self.gap(16);
        }
    }

    pub(super) fn em4305(&mut self, code: u32, address: Option<u8>, data: Option<u32>) {
        let mut command = bits(code, 5);
        if let Some(address) = address {
            let address: Vec<u8> = to_lsb_first(address.into(), 6).collect();
            command.extend(address.iter().chain(&[parity(&address)]));
        }
        command.extend(
            data.into_iter()
                .flat_map(|data| em_word::emit(data.reverse_bits())),
        );
        self.gap(55);
        for bit in command {
            self.wait(if bit == 1 { 32 } else { 18 });
            self.gap(if bit == 1 { 0 } else { 18 });
        }
    }

    /// The two 0s that start an EM4x50 command, and then `bits`.
    pub(super) fn em4x50(&mut self, bits: &[u8]) {
        for &bit in [0, 0].iter().chain(bits) {
            let gap = if bit == 1 { 0 } else { 24 };
            self.gap(gap);
            self.wait(64 - gap);
        }
    }
}
