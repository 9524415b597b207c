//! The downlink of T55xx and Q5 tags: the length of the field between two gaps is the bit.
//!
//! A command has no checksum, and only its length tells what it is.

use tagwire_core::{Code, Protocol, Sender, Value};

use super::config;
use super::gaps::{PulseLengths, Train, common_width, periods};
use super::message::{Draft, Exchange, Message};

/// The data sheets allow fields of 16 to 32 and 48 to 64 cycles; copiers stray beyond that.
const LONGEST_FIELD: f32 = 80.0;
const NOMINAL_CUT: f32 = 40.0;
const WIDEST_GAP: f32 = 60.0;
const MOST_BITS: usize = 80;

/// A command this short, or a damaged one, could be a chance pattern in a tag's own signal.
const SHORT: usize = 6;
const ALONE: usize = 1500;

/// What a tag takes to carry out a command, or to start talking again.
const PAUSE: usize = 150;

const CONFIG_BLOCK: u32 = 0;
const PASSWORD_BLOCK: u32 = 7;

/// The command that starts with `train`. `is_expected` says that one came shortly before.
pub(super) fn hear(train: &Train<'_>, is_expected: bool) -> Option<Exchange> {
    let gaps = train.gaps(LONGEST_FIELD, MOST_BITS + 1)?;
    let (periods, last) = (periods(&gaps), *gaps.last()?);
    let gap = common_width(&gaps).filter(|gap| (5.0..WIDEST_GAP).contains(gap))?;
    let lengths = PulseLengths::of(&periods, gap + NOMINAL_CUT, 10.0);
    let is_plausible = lengths.means[0]
        .is_none_or(|zero| (8.0..NOMINAL_CUT).contains(&(zero - gap)))
        && lengths.means[1].is_none_or(|one| one - gap > 28.0);
    if !is_plausible || train.first.width() < 0.7 * gap || !train.is_alone(last, PAUSE) {
        return None;
    }
    let message = train.message(lengths.bits.clone(), lengths.doubtful, last.end);
    let is_alone = || train.is_alone(last, ALONE);
    let mut command = match command(&message) {
        Some(command) if periods.len() > SHORT && command.is_sound() => command,
        Some(command) if is_expected || (command.is_sound() && is_alone()) => command,
        None if periods.len() > 24
            && lengths.doubtful == 0
            && lengths.has_both_lengths()
            && (is_expected || is_alone()) =>
        {
            Draft::unknown(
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

fn command(message: &Message) -> Option<Draft> {
    let mut draft = Draft::command(Protocol::T55xx, "unknown", message);
    let bits = message.bits.as_slice();
    draft.frame.name = match (bits, bits.len()) {
        ([0, 0], _) => "reset",
        ([1, _], _) => {
            draft.put_number("page", 1..2);
            "select_page"
        }
        ([1, _, 0, ..], 6) => read(&mut draft),
        ([1, 0, ..], 34) => {
            draft.put_secret_hex("password", 2..34);
            "wake_up"
        }
        // Set, the bit after the opcode would be a lock bit; a password is much the likelier.
        ([1, _, 1, .., 0, _, _, _], 38) => {
            draft.put_secret_hex("password", 2..34);
            draft.put_flag("ambiguous", true);
            read(&mut draft)
        }
        ([1, ..], 38) => write(&mut draft, 2),
        ([1, ..], 70) => {
            draft.put_secret_hex("password", 2..34);
            write(&mut draft, 34)
        }
        ([0, 1, ..], 38 | 70) => {
            draft.hide(2..bits.len());
            "test_mode"
        }
        _ => return None,
    };
    Some(draft)
}

fn put_address(draft: &mut Draft) {
    let len = draft.plain.len();
    draft.put_number("page", 1..2);
    draft.put_number("block", len - 3..len);
}

fn read(draft: &mut Draft) -> &'static str {
    put_address(draft);
    "read_block"
}

/// A write whose lock bit is at `lock`.
fn write(draft: &mut Draft, lock: usize) -> &'static str {
    let data = lock + 1..lock + 33;
    let (word, block) = (
        draft.number(data.clone()),
        draft.number(data.end..data.end + 3),
    );
    let is_page_0 = draft.plain[1] == 0;
    let is_config = is_page_0 && block == CONFIG_BLOCK;
    // Without a password, a write of an even word has the very bits of a read with one.
    let could_be_read = lock == 2 && word & 1 == 0 && !(is_config && config::is_t55xx_word(word));
    put_address(draft);
    draft.put_data(
        draft.hex(data.clone()),
        data.clone(),
        could_be_read || (is_page_0 && block == PASSWORD_BLOCK),
    );
    if could_be_read {
        draft.put_flag("ambiguous", true);
    } else if is_config {
        config::t55xx(draft, word, data);
    }
    let is_locked = draft.plain[lock] == 1;
    draft.put("lock", Value::Flag(is_locked), lock..lock + 1);
    if is_locked {
        draft.warn(
            Code::IrreversibleWrite,
            format!("block {block} is locked for good"),
        );
    }
    "write_block"
}
