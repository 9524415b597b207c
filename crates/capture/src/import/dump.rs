//! Hex dumps: `xxd`, `hexdump` with or without `-C`, and `od -t x1`.

use tagwire_core::Direction;
use tagwire_core::text::parse_hex;

use super::{Importer, binary_byte, chunk, hex_pair, lost, without_escapes};
use crate::error::quoted;
use crate::lines::head_lines;
use crate::note::first_word;
use crate::records::Output;
use crate::{Error, limits};

/// Reads a group of digits.
type GroupParser = fn(&str) -> Option<Vec<u8>>;

/// As `xxd -b` prints a byte.
fn binary_group(word: &str) -> Option<Vec<u8>> {
    binary_byte(word).map(|byte| vec![byte])
}

/// True if `head` starts with the offsets that `od` and `hexdump` print, whatever follows them.
pub(crate) fn has_offsets(head: &str) -> bool {
    let mut offsets = head_lines(head).map(|line| first_word(line).0);
    offsets.next() == Some("0000000")
        && offsets
            .take(3)
            .any(|it| matches!(it, "0000010" | "0000020"))
}

struct Row<'a> {
    offset: &'a str,
    has_colon: bool,
    groups: Vec<Vec<u8>>,
    /// The first word among the bytes that is not hex.
    wrong: Option<&'a str>,
    text: &'a str,
}

impl<'a> Row<'a> {
    fn parse(line: &'a str, parse_group: GroupParser) -> Option<Row<'a>> {
        let (word, rest) = first_word(line);
        let offset = word.strip_suffix(':').unwrap_or(word);
        let has_colon = offset.len() < word.len();
        if offset.len() < 4 || !offset.bytes().all(|digit| digit.is_ascii_hexdigit()) {
            return None;
        }
        // Two spaces come before the text, but also between the halves of a row of 16 bytes.
        let is_middle = |gap: usize| {
            gap == 23
                && rest[gap + 2..]
                    .split(' ')
                    .next()
                    .and_then(hex_pair)
                    .is_some()
        };
        // `hexdump -x` sets its words wide apart, and has no text.
        let is_wide = !has_colon && rest.split("    ").all(|word| word.len() == 4);
        let tab = rest.find('\t').filter(|&tab| rest[..tab].contains(' '));
        let gaps = rest
            .match_indices("  ")
            .map(|(gap, _)| gap)
            .filter(|gap| !is_middle(*gap) && !is_wide)
            .chain(tab);
        let (hex, text) = rest.split_at(
            gaps.chain(rest.find(['|', '>']))
                .min()
                .unwrap_or(rest.len()),
        );
        let groups: Vec<_> = hex.split_whitespace().map_while(parse_group).collect();
        Some(Row {
            offset,
            has_colon,
            wrong: hex.split_whitespace().nth(groups.len()),
            groups,
            text: text.trim(),
        })
    }

    fn offset(&self, radix: u32) -> Option<u64> {
        u64::from_str_radix(self.offset, radix).ok()
    }

    fn bytes(&self, is_swapped: bool) -> Vec<u8> {
        let in_order = |group: &Vec<u8>| {
            if is_swapped {
                group.iter().rev().copied().collect()
            } else {
                group.clone()
            }
        };
        self.groups.iter().flat_map(in_order).collect()
    }

    fn matches_text(&self, is_swapped: bool) -> bool {
        let shown = |byte| {
            if (b' '..=b'~').contains(&byte) {
                char::from(byte)
            } else {
                '.'
            }
        };
        self.text.contains(
            self.bytes(is_swapped)
                .into_iter()
                .map(shown)
                .collect::<String>()
                .trim(),
        )
    }
}

pub(super) struct Dump {
    radix: u32,
    parse_group: GroupParser,
    /// True if groups are little-endian words, as plain `hexdump` and `xxd -e` print them.
    is_swapped: bool,
    /// The latest row and its offset. The next offset may show that its last byte is padding.
    held: Option<(u64, Vec<u8>)>,
    /// True if a `*` stands for repeats of the held row.
    repeats: bool,
}

impl Importer for Dump {
    const KIND: &'static str = "hex dump";

    fn recognise(head: &str) -> Option<Dump> {
        // xxd colours its output on a terminal.
        let head = &without_escapes(head);
        let is_binary = |line| {
            Row::parse(line, binary_group).is_some_and(|row| {
                row.has_colon
                    && row.wrong.is_none()
                    && !row.groups.is_empty()
                    && row.text.len() <= row.groups.len()
                    && row.matches_text(false)
            })
        };
        let parse_group: GroupParser = match head_lines(head).take(3).any(is_binary) {
            true => binary_group,
            false => parse_hex,
        };
        let parse = |line| Row::parse(line, parse_group);
        let is_row = |row: &Row| !row.groups.is_empty() && row.wrong.is_none();
        let mut lines = head_lines(head)
            .take(30)
            .skip_while(|line| !parse(line).is_some_and(|row| is_row(&row)));
        let first = parse(lines.next()?)?;
        let length = first.bytes(false).len() as u64;
        let step = |second: &Row, radix| second.offset(radix)?.checked_sub(first.offset(radix)?);
        let second = lines.next();
        let radix = second.and_then(parse).and_then(|second| {
            let is_padded = |step| {
                second.groups.is_empty()
                    && (1..first.groups[0].len() as u64).contains(&length.wrapping_sub(step))
            };
            [16, 8, 10].into_iter().find(|radix| {
                step(&second, *radix).is_some_and(|step| step == length || is_padded(step))
            })
        });
        let is_swapped = match first.text {
            "" => !first.has_colon && matches!(first.groups[0].len(), 2 | 4 | 8),
            _ => !first.matches_text(false) && first.matches_text(true),
        };
        let has_text = !first.text.is_empty() && first.matches_text(is_swapped);
        let is_xxd = first.has_colon && first.offset.len() >= 7;
        let counts_from_zero = (radix.is_some() || second == Some("*"))
            && first.offset(16) == Some(0)
            && (length >= 8 || first.offset.len() >= 6);
        let is_first_row = first.offset == "00000000" && first.groups[0].len() == 1;
        (has_text || is_xxd || counts_from_zero || (is_first_row && second.is_none())).then_some(
            Dump {
                radix: radix.unwrap_or(16),
                parse_group,
                is_swapped,
                held: None,
                repeats: false,
            },
        )
    }

    fn line(&mut self, line: &str, out: &mut Output) -> Result<(), String> {
        let line = &without_escapes(line)[..];
        let Some((offset, mut row)) =
            Row::parse(line, self.parse_group).and_then(|row| Some((row.offset(self.radix)?, row)))
        else {
            match line {
                "*" => self.repeats = true,
                _ => out.stray_line(line),
            }
            return Ok(());
        };
        if self.held.is_none() && (row.groups.is_empty() || row.wrong.is_some()) {
            out.stray_line(line);
            return Ok(());
        }
        // `xxd -e` sets a short last word apart, like text.
        let (word, text) = first_word(row.text);
        if self.is_swapped && row.groups.len() < 4 && word.len() < 8 && !text.is_empty() {
            row.groups.extend(parse_hex(word));
        }
        self.release(Some(offset), out)?;
        self.held = Some((offset, row.bytes(self.is_swapped)));
        row.wrong
            .map_or(Ok(()), |word| Err(format!("{} is not hex", quoted(word))))
    }

    fn finish(&mut self, out: &mut Output) -> Result<(), Error> {
        self.release(None, out).map_err(Error::Invalid)
    }
}

impl Dump {
    /// Emits the held row, and what lies between it and the `next` offset.
    fn release(&mut self, next: Option<u64>, out: &mut Output) -> Result<(), String> {
        let Some((offset, mut bytes)) = self.held.take().filter(|(_, bytes)| !bytes.is_empty())
        else {
            return Ok(());
        };
        // An offset that does not rise starts another dump.
        let span = next
            .filter(|next| *next > offset)
            .map_or(bytes.len() as u64, |next| next - offset);
        if std::mem::take(&mut self.repeats) {
            if span > limits::DUMP_REPEAT as u64 {
                return Err(Error::limit(
                    "the run that a * stands for",
                    limits::DUMP_REPEAT,
                    "bytes",
                )
                .to_string());
            }
            bytes = bytes.iter().copied().cycle().take(span as usize).collect();
        }
        bytes.truncate(span as usize);
        out.push(chunk(None, Direction::Unknown, &bytes));
        if let missing @ 1.. = span - bytes.len() as u64 {
            out.warnings.add(format!(
                "the dump lacks {missing} bytes after the row at offset {offset:#x}"
            ));
            out.push(lost(None, Direction::Unknown, missing));
        }
        Ok(())
    }
}
