//! What sending a request to real hardware could do.

use tagwire_core::{Code, Frame, Protocol, Sender, Value};

use crate::tag_memory::{Family, Pattern};
use crate::{binary, checkpoint, scotty};

pub use tagwire_spec::Risk;

/// A value of an argument that makes a request riskier than its row says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rule {
    /// The argument's field.
    pub field: &'static str,
    /// Which values.
    pub when: Pattern,
    /// What the request then risks.
    pub risk: Risk,
    /// True if it surely does so on any tag, which warrants a finding.
    pub certain: bool,
    /// What the request then does.
    pub does: &'static str,
}

/// What the table says of a request.
pub(crate) struct Listed {
    pub(crate) risk: Risk,
    pub(crate) rules: &'static [Rule],
    /// Whose pages it writes, and the size of the block to whose end it does.
    pub(crate) writes: Option<(Family, usize)>,
}

impl Listed {
    pub(crate) fn plain(risk: Risk) -> Listed {
        Listed {
            risk,
            rules: &[],
            writes: None,
        }
    }
}

/// The worst that a request could do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Assessment {
    /// How bad that is.
    pub risk: Risk,
    /// What it would do, if its arguments make it worse than its row says.
    pub does: Option<&'static str>,
}

/// What sending `frame` to a reader could do.
pub fn risk(frame: &Frame) -> Risk {
    assess(frame).risk
}

/// The worst that sending `frame` could do. Unknown and damaged requests are at least writes, and
/// an unknown chip, address or value counts as the worst that it could be.
pub fn assess(frame: &Frame) -> Assessment {
    if !matches!(frame.from, Sender::Host | Sender::Unknown) || frame.bytes().is_empty() {
        return Assessment {
            risk: Risk::Read,
            does: None,
        };
    }
    let listed = match frame.protocol {
        Protocol::Rmxx1 | Protocol::Vegas => binary::risk(frame),
        Protocol::Scotty => scotty::risk(frame),
        _ => None,
    };
    let listed = listed.unwrap_or(Listed::plain(Risk::Write));
    let least = if frame.is_damaged() || frame.has(Code::ChecksumMode) {
        listed.risk.max(Risk::Write)
    } else {
        listed.risk
    };
    let rules = listed.rules.iter();
    let by_rules = rules
        .filter(|rule| rule.when.may_match(known_word(frame, rule.field)))
        .map(|rule| (rule.risk, Some(rule.does)));
    let by_pages = listed
        .writes
        .and_then(|(family, block)| possible_lock(frame, family, block));
    let by_pages = by_pages.map(|does| (Risk::Irreversible, Some(does)));
    let by_finding = frame
        .has(Code::IrreversibleWrite)
        .then_some((Risk::Irreversible, None));
    let (risk, does) =
        (by_rules.chain(by_pages).chain(by_finding)).fold((least, None), |worst, next| {
            if next.0 > worst.0 { next } else { worst }
        });
    Assessment { risk, does }
}

fn possible_lock(frame: &Frame, family: Family, block: usize) -> Option<&'static str> {
    let chip = checkpoint::chip(frame);
    let Some(first) = known_word(frame, "page").or(known_word(frame, "address")) else {
        return family.possible_lock(chip, None, None);
    };
    let data = known(frame, "data").and_then(Value::as_bytes);
    let (first, words) = (first as usize, data.unwrap_or(&[]).as_chunks().0);
    // The reader fills the rest of a block from its variables.
    (0..words.len().max(block - first % block)).find_map(|index| {
        let word = words.get(index).copied().map(u32::from_be_bytes);
        family.possible_lock(chip, Some(first + index), word)
    })
}

/// The value of a field, unless damage or redaction may have changed it.
fn known<'a>(frame: &'a Frame, name: &str) -> Option<&'a Value> {
    let field = frame.fields.iter().find(|field| field.name == name)?;
    let is_intact = !frame.is_damaged() && !frame.blanks.overlaps(frame.positions(field));
    is_intact.then_some(&field.value)
}

/// The same for a number, a flag or four bytes.
pub(crate) fn known_word(frame: &Frame, name: &str) -> Option<u32> {
    match known(frame, name)? {
        Value::Number(number) => u32::try_from(*number).ok(),
        Value::Flag(flag) => Some((*flag).into()),
        value => value.as_bytes()?.try_into().ok().map(u32::from_be_bytes),
    }
}
