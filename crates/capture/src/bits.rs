//! A bitstream typed as 0s and 1s.
//!
//! Lines are joined, since a long stream is usually wrapped. An empty line, or a label such as
//! `reader:` or `tag:`, starts a new burst.

use tagwire_core::text::parse_hex;
use tagwire_core::{BitBurst, Sender};

use crate::error::quoted;
use crate::input::Input;
use crate::lines::{Lines, head_lines, is_blank};
use crate::{Contents, Error, limits};

struct BitLine {
    label: Option<Sender>,
    bits: Vec<u8>,
    groups: usize,
}

/// The bits of a line, or the first word that is not bits.
fn parse(line: &str) -> Result<BitLine, &str> {
    let line = line.split('#').next().unwrap_or_default();
    // The Proxmark3 client starts its lines with marks such as [+].
    let line = line.trim_start_matches(|first| is_blank(first) || "[+=]".contains(first));
    let is_separator = |character| is_blank(character) || ",;:_|-\"".contains(character);
    let mut words = line
        .split(is_separator)
        .filter(|word| !word.is_empty())
        .peekable();
    let label = words
        .peek()
        .and_then(|word| Sender::from_name(&word.to_lowercase()));
    let mut parsed = BitLine {
        label: label.filter(|label| *label != Sender::Host),
        bits: Vec::new(),
        groups: 0,
    };
    for word in words.skip(usize::from(parsed.label.is_some())) {
        let digits = word.strip_prefix("0b").unwrap_or(word);
        if !is_binary(digits) {
            return Err(word);
        }
        parsed.bits.extend(digits.bytes().map(|digit| digit - b'0'));
        parsed.groups += 1;
    }
    Ok(parsed)
}

fn is_binary(word: &str) -> bool {
    word.bytes().all(|digit| matches!(digit, b'0' | b'1'))
}

/// A line with a slip in it, as opposed to a title.
fn is_mostly_bits(line: &str) -> bool {
    let bits = line.matches(['0', '1']).count();
    bits >= 8 && bits * 4 >= line.split(is_blank).map(str::len).sum::<usize>() * 3
}

fn bit_lines(head: &str) -> impl Iterator<Item = BitLine> {
    head_lines(head)
        .filter_map(|line| parse(line).ok())
        .filter(|line| !line.bits.is_empty())
}

pub(crate) fn is_bitstream(head: &str) -> bool {
    let (mut lines, mut groups, mut bits) = (0, 0, 0);
    for line in bit_lines(head).take(200) {
        (lines, groups, bits) = (lines + 1, groups + line.groups, bits + line.bits.len());
    }
    let titles = head_lines(head)
        .take(200)
        .filter(|line| parse(line).is_err())
        .count();
    // Many rows of single digits are a logic analyzer's samples.
    let is_table = bits < groups * 2 && lines > 16 && bits <= lines * 16;
    // The output of `xxd -p` can be mostly zeros.
    let is_hex = |line: &str| {
        line.len() >= 16
            && parse_hex(line).is_some()
            && line.matches(|digit| digit > '1').count() > 2
    };
    !head_lines(head).take(200).any(is_hex)
        && bits >= 16
        && titles <= 4 + lines / 4
        && bits >= titles * 8
        && !is_table
}

pub(crate) fn open(input: Input, head: &str) -> Contents {
    let lengths: Vec<_> = bit_lines(head)
        .take(2)
        .map(|line| line.bits.len())
        .collect();
    Contents::Bits(Box::new(Bursts {
        lines: Some(Lines::new(input)),
        // A HITAG conversation opens with a command of five bits and a reply of 32 or more.
        is_burst_a_line: matches!(lengths[..], [5, reply] if reply >= 32),
        burst: empty_burst(Sender::Unknown),
    }))
}

fn empty_burst(from: Sender) -> BitBurst {
    BitBurst {
        time: None,
        from,
        bits: Vec::new(),
    }
}

struct Bursts {
    lines: Option<Lines>,
    is_burst_a_line: bool,
    burst: BitBurst,
}

impl Bursts {
    fn next_burst(&mut self, lines: &mut Lines) -> Result<BitBurst, Error> {
        while let Some(line) = lines.next()? {
            let text = line.text();
            let parsed = match parse(&text) {
                Ok(parsed) => parsed,
                Err(word) if is_mostly_bits(&text) => {
                    return Err(line.error(format!("{} is not made of 0 and 1", quoted(word))));
                }
                Err(_) => BitLine {
                    label: Some(Sender::Unknown),
                    bits: Vec::new(),
                    groups: 0,
                },
            };
            let is_break = self.is_burst_a_line || text.trim_matches(is_blank).is_empty();
            let is_full = self.burst.bits.len() >= limits::BURST;
            let next = parsed
                .label
                .or(is_break.then_some(Sender::Unknown))
                .or(is_full.then_some(self.burst.from));
            let ended = next.map(|from| std::mem::replace(&mut self.burst, empty_burst(from)));
            self.burst.bits.extend(parsed.bits);
            if let Some(ended) = ended.filter(|ended| !ended.bits.is_empty()) {
                return Ok(ended);
            }
        }
        Ok(std::mem::replace(
            &mut self.burst,
            empty_burst(Sender::Unknown),
        ))
    }
}

impl Iterator for Bursts {
    type Item = Result<BitBurst, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut lines = self.lines.take()?;
        match self.next_burst(&mut lines) {
            Ok(burst) if burst.bits.is_empty() => None,
            Ok(burst) => {
                self.lines = Some(lines);
                Some(Ok(burst))
            }
            Err(error) => Some(Err(error)),
        }
    }
}
