//! The downlink of T55xx and Q5 tags: the length of the field between two gaps is the bit.
//!
//! A command has no checksum, and only its length tells what it is.

use tagwire_core::{Code, Protocol, Sender, Value};

use super::config;
use super::gaps::{GapSequence, PulseLengths, common_width, periods};
use super::message::{Exchange, FrameBuilder, Message};

/// The data sheets allow fields of 16 to 32 and 48 to 64 cycles; copiers stray beyond that.
const LONGEST_FIELD: f32 = 80.0;
const NOMINAL_CUT: f32 = 40.0;
const WIDEST_GAP: f32 = 60.0;
const MAX_BITS: usize = 80;

/// A command this short, or a damaged one, could be a chance pattern in a tag's own signal.
const SHORT: usize = 6;
const ISOLATION: usize = 1500;

/// What a tag takes to carry out a command, or to start talking again.
const PAUSE: usize = 150;

const CONFIG_BLOCK: u32 = 0;
const PASSWORD_BLOCK: u32 = 7;

/// The command that starts with `sequence`. `is_expected` says that one came shortly before.
pub(super) fn decode(sequence: &GapSequence<'_>, is_expected: bool) -> Option<Exchange> {
    let gaps = sequence.gaps(LONGEST_FIELD, MAX_BITS + 1)?;
    let (periods, last) = (periods(&gaps), *gaps.last()?);
    let gap = common_width(&gaps).filter(|gap| (5.0..WIDEST_GAP).contains(gap))?;
    let lengths = PulseLengths::of(&periods, gap + NOMINAL_CUT, 10.0);
    let is_plausible = lengths.means[0]
        .is_none_or(|zero| (8.0..NOMINAL_CUT).contains(&(zero - gap)))
        && lengths.means[1].is_none_or(|one| one - gap > 28.0);
    if !is_plausible || sequence.first.width() < 0.7 * gap || !sequence.is_isolated(last, PAUSE) {
        return None;
    }
    let message = sequence.message(lengths.bits.clone(), lengths.doubtful, last.end);
    let is_isolated = || sequence.is_isolated(last, ISOLATION);
    let mut command = match command(&message) {
        Some(command) if periods.len() > SHORT && command.is_valid() => command,
        Some(command) if is_expected || (command.is_valid() && is_isolated()) => command,
        None if periods.len() > 24
            && lengths.doubtful == 0
            && lengths.has_both_lengths()
            && (is_expected || is_isolated()) =>
        {
            FrameBuilder::unknown(
                if is_expected {
                    Protocol::T55xx
                } else {
                    Protocol::Raw
                },
                Sender::Reader,
                &message,
            )
        }
        _ => return None,
    };
    command.measure("gap_cycles", gap);
    for (name, period) in ["zero_cycles", "one_cycles"].into_iter().zip(lengths.means) {
        period.inspect(|&period| command.measure(name, period));
    }
    Some(Exchange::unanswered(command))
}

fn command(message: &Message) -> Option<FrameBuilder> {
    let mut builder = FrameBuilder::command(Protocol::T55xx, "unknown", message);
    let bits = message.bits.as_slice();
    builder.frame.name = match (bits, bits.len()) {
        ([0, 0], _) => "reset",
        ([1, _], _) => {
            builder.put_number("page", 1..2);
            "select_page"
        }
        ([1, _, 0, ..], 6) => read(&mut builder),
        ([1, 0, ..], 34) => {
            builder.put_secret_hex("password", 2..34);
            "wake_up"
        }
        // Set, the bit after the opcode would be a lock bit; a password is much the likelier.
        ([1, _, 1, .., 0, _, _, _], 38) => {
            builder.put_secret_hex("password", 2..34);
            builder.put_flag("ambiguous", true);
            read(&mut builder)
        }
        ([1, ..], 38) => write(&mut builder, 2),
        ([1, ..], 70) => {
            builder.put_secret_hex("password", 2..34);
            write(&mut builder, 34)
        }
        ([0, 1, ..], 38 | 70) => {
            builder.hide(2..bits.len());
            "test_mode"
        }
        _ => return None,
    };
    Some(builder)
}

fn put_address(builder: &mut FrameBuilder) {
    let len = builder.plain.len();
    builder.put_number("page", 1..2);
    builder.put_number("block", len - 3..len);
}

fn read(builder: &mut FrameBuilder) -> &'static str {
    put_address(builder);
    "read_block"
}

/// A write whose lock bit is at `lock`.
fn write(builder: &mut FrameBuilder, lock: usize) -> &'static str {
    let data = lock + 1..lock + 33;
    let (word, block) = (
        builder.number(data.clone()),
        builder.number(data.end..data.end + 3),
    );
    let is_page_0 = builder.plain[1] == 0;
    let is_config = is_page_0 && block == CONFIG_BLOCK;
    // Without a password, a write of an even word has the very bits of a read with one.
    let could_be_read = lock == 2 && word & 1 == 0 && !(is_config && config::is_t55xx_word(word));
    put_address(builder);
    builder.put_data(
        builder.hex(data.clone()),
        data.clone(),
        could_be_read || (is_page_0 && block == PASSWORD_BLOCK),
    );
    if could_be_read {
        builder.put_flag("ambiguous", true);
    } else if is_config {
        config::t55xx(builder, word, data);
    }
    let is_locked = builder.plain[lock] == 1;
    builder.put("lock", Value::Flag(is_locked), lock..lock + 1);
    if is_locked {
        builder.warn(
            Code::IrreversibleWrite,
            format!("block {block} is locked for good"),
        );
    }
    "write_block"
}
