//! The commands of HITAG µ, which many copiers' blank tags obey. The gaps are those of HITAG 2.
//!
//! A command is a start, 5 flags, a code of 6 bits, its arguments, and a CRC if a flag says so.
//! Numbers go lowest bit first.

use nom::Parser;
use nom::bytes::complete::take;
use nom::combinator::{cond, fail, rest};
use tagwire_core::parse::{BitInput, Parsed, lsb, spanned};
use tagwire_core::{Code, Protocol, Span, Value};

use crate::bits::parse_all;
use crate::rtf::builder::{FrameBuilder, hex};
use crate::rtf::message::Message;

/// A 0 and a code violation, which is longer than a 1 and is read as one.
pub(in crate::rtf) const START: [u8; 2] = [0, 1];

const INVENTORY_FLAG: u64 = 0x02;
const CRC_FLAG: u64 = 0x04;
const ADDRESS_FLAG: u64 = 0x10;

const CRC_BITS: usize = 16;
const PASSWORD_BLOCK: u64 = 0xFE;

type Number = (u64, Span);

#[derive(Default)]
struct Command<'a> {
    name: &'static str,
    uid: Option<Number>,
    block: Option<Number>,
    count: Option<Number>,
    data: Option<BitInput<'a>>,
    password: Option<BitInput<'a>>,
}

/// CRC-16/KERMIT, of any number of bits. Over bits and their CRC, it is 0.
pub(in crate::rtf) fn crc(bits: &[u8]) -> u16 {
    bits.iter()
        .fold(0, |crc, &bit| match (crc ^ u16::from(bit)) & 1 {
            1 => crc >> 1 ^ 0x8408,
            _ => crc >> 1,
        })
}

/// A command without its CRC.
fn command(input: BitInput) -> Parsed<BitInput, Command> {
    let (input, (_, flags, code)) = (take(START.len()), lsb(5), lsb(6)).parse(input)?;
    let is_addressed = flags & (INVENTORY_FLAG | ADDRESS_FLAG) == ADDRESS_FLAG;
    let uid = || cond(is_addressed, spanned(lsb(48)));
    let (byte, word) = (|| spanned(lsb(8)), || take(32_usize));
    let named = |name, uid| Command {
        name,
        uid,
        ..Command::default()
    };
    let bare = |name| uid().map(move |uid| named(name, uid));
    match code {
        // Any length would do for its mask, so only a CRC shows that this is one.
        0x00 if flags & INVENTORY_FLAG != 0 && flags & CRC_FLAG != 0 => {
            rest.map(|_| named("inventory", None)).parse(input)
        }
        0x01 => bare("stay_quiet").parse(input),
        0x02 => bare("get_uid").parse(input),
        0x17 => bare("get_system_info").parse(input),
        0x18 => bare("select").parse(input),
        0x12 => (uid(), byte(), byte())
            .map(|(uid, block, count)| Command {
                block: Some(block),
                count: Some(count),
                ..named("read_block", uid)
            })
            .parse(input),
        0x14 => (uid(), byte(), word())
            .map(|(uid, block, data)| Command {
                block: Some(block),
                data: Some(data),
                ..named("write_block", uid)
            })
            .parse(input),
        0x16 => (uid(), byte())
            .map(|(uid, block)| Command {
                block: Some(block),
                ..named("lock_block", uid)
            })
            .parse(input),
        // NXP's own chips want the maker's code first, and their imitations do not.
        0x28 => (cond(input.rest().len() % 16 == 8, byte()), uid(), word())
            .map(|(_, uid, password)| Command {
                password: Some(password),
                ..named("login", uid)
            })
            .parse(input),
        _ => fail().parse(input),
    }
}

/// The frame of `message` if it has the form of a command, and whether a CRC confirms that.
pub(in crate::rtf) fn frame(message: &Message) -> Option<(FrameBuilder, bool)> {
    let covered = message.bits.strip_prefix(&START)?;
    let (_, flags) = lsb(5).parse(BitInput::new(covered)).ok()?;
    let has_crc = flags & CRC_FLAG != 0;
    let end = message
        .bits
        .len()
        .checked_sub(CRC_BITS * usize::from(has_crc))?;
    let command = parse_all(&message.bits[..end], command)?;
    let mut builder = FrameBuilder::command(Protocol::HitagU, command.name, message);
    let is_confirmed = has_crc && crc(covered) == 0;
    if has_crc {
        builder.check(is_confirmed, "the command's CRC does not hold");
    }
    if let Some((uid, span)) = command.uid {
        builder.put("uid", Value::hex(&uid.to_be_bytes()[2..]), span);
    }
    for (name, number) in [("block", command.block), ("count", command.count)] {
        number.inspect(|&number| builder.put_number(name, number));
    }
    let block = command.block.map(|it| it.0);
    let sets_password = command.data.is_some() && block == Some(PASSWORD_BLOCK);
    if let Some(data) = command.data {
        builder.put_data(hex(data), data.span(), sets_password);
    }
    if let Some(password) = command.password {
        builder.put_secret_hex("password", password);
        if !password.rest().contains(&1) {
            builder.warn(Code::FactorySecret, "the password is 0, as on a blank tag");
        }
    }
    if !builder.is_valid() {
        builder.hide_all();
    } else if sets_password || command.password.is_some() {
        builder.hide(Span::bits(end, message.bits.len() - end));
    }
    if let ("lock_block", Some(block)) = (command.name, block) {
        builder.warn(
            Code::IrreversibleWrite,
            format!("block {block} is locked for good"),
        );
    }
    Some((builder, is_confirmed))
}
