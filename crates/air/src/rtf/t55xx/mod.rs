//! The downlink of T55xx and Q5 tags: the length of the field between two gaps is the bit.
//!
//! A command has no checksum, and only its length tells what it is.

mod downlink;

use nom::Parser;
use nom::branch::alt;
use nom::bytes::complete::take;
use nom::combinator::{eof, peek, recognize, success, value};
use nom::sequence::{delimited, preceded, terminated};
use tagwire_core::parse::{BitInput, Parsed, flag, msb, pattern, spanned};
use tagwire_core::{Code, Protocol, Sender, Span, Value};
use tagwire_spec::memory;

use self::downlink::Downlink;
use super::builder::{Exchange, FrameBuilder, hex_word};
use super::gaps::{GapSequence, PulseLengths, common_width, periods};
use super::memory::word_layout;
use super::message::Message;
use crate::bits::parse_all;

/// The longest field within a command: the last symbol of one in four, after the longest reference.
const LONGEST_FIELD: f32 = 130.0;
/// The long leading reference is longer still.
const LONGEST_FIRST_FIELD: f32 = 190.0;
const WIDEST_GAP: f32 = 60.0;
const MAX_BITS: usize = 80;

/// A command this short, or a damaged one, could be a chance pattern in a tag's own signal.
const SHORT: usize = 6;
const ISOLATION: usize = 1500;

/// What a tag takes to carry out a command, or to start talking again.
const PAUSE: usize = 150;

#[derive(Clone, Copy)]
enum Command<'a> {
    Reset,
    SelectPage((u64, Span)),
    WakeUp(BitInput<'a>),
    Read {
        page: (u64, Span),
        password: Option<BitInput<'a>>,
        block: (u64, Span),
    },
    Write(Write<'a>),
    TestMode(BitInput<'a>),
}

#[derive(Clone, Copy)]
struct Write<'a> {
    page: (u64, Span),
    password: Option<BitInput<'a>>,
    lock: (bool, Span),
    data: (u64, Span),
    block: (u64, Span),
}

type Number = (u64, Span);
/// The lock bit, the data and the block.
type Written = ((bool, Span), Number, Number);

/// The opcode that selects a page, as that page.
fn opcode<'a>() -> impl Parser<BitInput<'a>, Output = Number, Error = ()> {
    preceded(pattern("1"), spanned(msb(1)))
}

/// The address that ends a command.
fn block<'a>() -> impl Parser<BitInput<'a>, Output = Number, Error = ()> {
    terminated(spanned(msb(3)), eof)
}

fn written<'a>() -> impl Parser<BitInput<'a>, Output = Written, Error = ()> {
    (spanned(flag()), spanned(msb(32)), block())
}

fn read<'a>(
    (page, password, _, block): (Number, Option<BitInput<'a>>, BitInput<'a>, Number),
) -> Command<'a> {
    Command::Read {
        page,
        password,
        block,
    }
}

fn write((page, password, (lock, data, block)): (Number, Option<BitInput>, Written)) -> Command {
    Command::Write(Write {
        page,
        password,
        lock,
        data,
        block,
    })
}

/// A whole command, since only its length tells what it is.
fn command(input: BitInput) -> Parsed<BitInput, Command> {
    let password = || take(32_usize);
    alt((
        value(Command::Reset, (pattern("00"), eof)),
        terminated(opcode(), eof).map(Command::SelectPage),
        delimited(pattern("10"), password(), eof).map(Command::WakeUp),
        (opcode(), success(None), pattern("0"), block()).map(read),
        // This is also a write that sets the lock bit; a password is much the likelier.
        (
            opcode(),
            preceded(peek(pattern("1")), password().map(Some)),
            pattern("0"),
            block(),
        )
            .map(read),
        (opcode(), success(None), written()).map(write),
        (opcode(), password().map(Some), written()).map(write),
        preceded(
            pattern("01"),
            recognize(alt((
                value((), written()),
                value((), (password(), written())),
            ))),
        )
        .map(Command::TestMode),
    ))
    .parse(input)
}

/// A command with a password, in a downlink that sends two 0s before that.
fn padded_command(input: BitInput) -> Parsed<BitInput, Command> {
    let password = || preceded(pattern("00"), take(32_usize));
    alt((
        delimited(pattern("10"), password(), eof).map(Command::WakeUp),
        (opcode(), password().map(Some), pattern("0"), block()).map(read),
        (opcode(), password().map(Some), written()).map(write),
        preceded(pattern("01"), recognize((password(), written()))).map(Command::TestMode),
    ))
    .parse(input)
}

/// The command that starts with `sequence`. `is_expected` says that one came shortly before.
pub(super) fn decode(sequence: &GapSequence<'_>, is_expected: bool) -> Option<Exchange> {
    let second = sequence.after(sequence.first, LONGEST_FIRST_FIELD)?;
    let mut gaps = sequence.gaps_from(second, LONGEST_FIELD, MAX_BITS + 1)?;
    gaps.insert(0, sequence.first);
    let (periods, last) = (periods(&gaps), *gaps.last()?);
    let gap = common_width(&gaps).filter(|gap| (5.0..WIDEST_GAP).contains(gap))?;
    if sequence.first.width() < 0.7 * gap || !sequence.is_isolated(last, PAUSE) {
        return None;
    }
    let message = |it: &PulseLengths| sequence.message(it.bits.clone(), it.doubtful, last.end);
    let is_isolated = || sequence.is_isolated(last, ISOLATION);
    let readings = downlink::readings(&periods, gap);
    let known = readings.iter().find_map(|(downlink, lengths)| {
        let command = frame(&message(lengths), *downlink)?;
        let is_evident = command.is_valid()
            && match periods.len() {
                // Nearly any three gaps are some command of one in four.
                ..=2 => *downlink == Downlink::Fixed && is_isolated(),
                _ => lengths.bits.len() > SHORT || is_isolated(),
            };
        (is_expected || is_evident).then_some((command, lengths))
    });
    let unknown = || {
        let is_clear = |it: &PulseLengths| it.doubtful == 0 && it.has_both_lengths();
        let (_, lengths) = readings.first().filter(|it| is_clear(&it.1))?;
        let protocol = if is_expected {
            Protocol::T55xx
        } else {
            Protocol::Raw
        };
        (periods.len() > 24 && (is_expected || is_isolated())).then(|| {
            (
                FrameBuilder::unknown(protocol, Sender::Reader, &message(lengths)),
                lengths,
            )
        })
    };
    let (mut command, lengths) = known.or_else(unknown)?;
    command.measure("gap_cycles", gap);
    for (name, period) in ["zero_cycles", "one_cycles"].into_iter().zip(lengths.means) {
        period.inspect(|&period| command.measure(name, period));
    }
    Some(Exchange::unanswered(command))
}

fn frame(message: &Message, downlink: Downlink) -> Option<FrameBuilder> {
    let padded = parse_all(&message.bits, padded_command).filter(|_| downlink.pads_password());
    let mut builder = FrameBuilder::command(Protocol::T55xx, "unknown", message);
    builder.frame.name = match padded.or_else(|| parse_all(&message.bits, command))? {
        Command::Reset => "reset",
        Command::SelectPage(page) => {
            builder.put_number("page", page);
            "select_page"
        }
        Command::WakeUp(password) => {
            builder.put_secret_hex("password", password);
            "wake_up"
        }
        Command::Read {
            page,
            password,
            block,
        } => {
            if let Some(password) = password {
                builder.put_secret_hex("password", password);
                builder.put_flag("ambiguous", true);
            }
            builder.put_number("page", page);
            builder.put_number("block", block);
            "read_block"
        }
        Command::Write(write) => {
            put_write(&mut builder, write);
            "write_block"
        }
        Command::TestMode(bits) => {
            builder.hide(bits.span());
            "test_mode"
        }
    };
    if downlink != Downlink::Fixed {
        builder.put("downlink", Value::Word(downlink.name()), Span::NONE);
    }
    Some(builder)
}

fn put_write(builder: &mut FrameBuilder, write: Write) {
    let Write {
        page,
        password,
        lock,
        data: (word, span),
        block,
    } = write;
    let (word, address, is_page_0) = (word as u32, block.0 as usize, page.0 == 0);
    let layout = if is_page_0 {
        word_layout(Protocol::T55xx, address, word)
    } else {
        &[]
    };
    let is_config = !layout.is_empty();
    // Without a password, a write of an even word has the very bits of a read with one.
    let could_be_read =
        password.is_none() && word & 1 == 0 && !(is_config && is_plausible_config(word));
    password.inspect(|&password| builder.put_secret_hex("password", password));
    builder.put_number("page", page);
    builder.put_number("block", block);
    match is_page_0 && !could_be_read {
        true => builder.put_word(address, (word, span)),
        false => builder.put_data(hex_word(word), span, could_be_read || !builder.is_valid()),
    }
    if could_be_read {
        builder.put_flag("ambiguous", true);
    } else if is_config {
        // The downlink does not name the chip, but the word's first bits pick its layout.
        let chip = if layout == memory::layout("q5") {
            "q5"
        } else {
            "t55xx"
        };
        builder.put("chip", Value::Word(chip), Span::NONE);
        builder.put_bit_fields(address, (word, span));
    }
    builder.put("lock", Value::Flag(lock.0), lock.1);
    if lock.0 {
        builder.warn(
            Code::IrreversibleWrite,
            format!("block {address} is locked for good"),
        );
    }
}

/// True if the bits that a T55xx or a Q5 reserves in block 0 are as they should be.
fn is_plausible_config(word: u32) -> bool {
    let is_extended = matches!(word >> 28, 6 | 9) && word >> 17 & 1 == 1;
    matches!(word >> 24, 0x00 | 0x60 | 0x90) && (word >> 21 & 7 == 0 || is_extended)
}
