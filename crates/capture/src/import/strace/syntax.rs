//! The parts of a line of strace's output.

use crate::import::control_character;
use crate::note::first_word;
use crate::stamp::{Stamp, parse_seconds};

/// What comes before the call: `[pid 12] 03:12:09.5 (+ 0.1) [00007f5416d16090] `, all optional.
pub(super) struct Prefix {
    pub(super) pid: u32,
    pub(super) stamp: Option<Stamp>,
}

impl Prefix {
    /// The prefix, and the rest of the line.
    pub(super) fn parse(line: &str) -> (Prefix, &str) {
        let (word, after_word) = match line
            .strip_prefix("[pid")
            .and_then(|rest| rest.split_once(']'))
        {
            Some((pid, rest)) => (pid.trim(), rest.trim_start()),
            None => first_word(line),
        };
        // -Y adds the command's name to the number.
        let pid = word
            .split('<')
            .next()
            .and_then(|pid| pid.parse().ok())
            .filter(|pid| *pid <= 1 << 22);
        let rest = if pid.is_some() { after_word } else { line };
        let (word, after_word) = first_word(rest);
        let stamp = Stamp::parse(word);
        let mut rest = if stamp.is_some() { after_word } else { rest };
        while rest.starts_with(['(', '['])
            && let Some((_, after)) = rest.split_once([')', ']'])
        {
            rest = after.trim_start();
        }
        (
            Prefix {
                pid: pid.unwrap_or(0),
                stamp,
            },
            rest,
        )
    }
}

/// `read(3</dev/ttyS0>, "\2GE", 64) = 3 <0.000015>`
pub(super) struct Call<'a> {
    pub(super) name: &'a str,
    pub(super) arguments: &'a str,
    /// `None` if the call failed.
    pub(super) result: Option<u64>,
    /// In nanoseconds, with `-T`.
    pub(super) duration: Option<i64>,
}

impl<'a> Call<'a> {
    pub(super) fn parse(text: &'a str) -> Option<Call<'a>> {
        let (name, rest) = text.split_once('(')?;
        let is_name = !name.is_empty()
            && name
                .bytes()
                .all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'));
        let (arguments, outcome) = rest.rsplit_once("= ").filter(|_| is_name)?;
        let duration = outcome
            .strip_suffix('>')
            .and_then(|outcome| outcome.rsplit_once(" <"));
        Some(Call {
            name,
            arguments: arguments.trim_end().strip_suffix(')')?,
            result: outcome.split([' ', '<']).next()?.parse().ok(),
            duration: duration.and_then(|(_, seconds)| parse_seconds(seconds)),
        })
    }

    /// The first argument as a descriptor, with the path that `-y` adds.
    pub(super) fn descriptor(&self) -> Option<(u64, Option<String>)> {
        let end = self
            .arguments
            .find(['<', ','])
            .unwrap_or(self.arguments.len());
        let (number, rest) = self.arguments.split_at(end);
        let path = rest
            .strip_prefix('<')
            .and_then(|rest| rest.split(['<', '>']).next());
        let path =
            path.map(|path| String::from_utf8_lossy(&unescape(path.as_bytes()).0).into_owned());
        Some((number.parse().ok()?, path))
    }

    /// The bytes of the first `most` quoted strings, up to the place where `-s` cut one.
    pub(super) fn strings(&self, most: usize) -> Vec<u8> {
        let (mut bytes, mut rest) = (Vec::new(), self.arguments.as_bytes());
        for _ in 0..most {
            let Some(quote) = memchr::memchr(b'"', rest).filter(|_| !rest.starts_with(b"..."))
            else {
                break;
            };
            let string;
            (string, rest) = unescape(&rest[quote + 1..]);
            bytes.extend(string);
        }
        bytes
    }

    /// True if the flags after a path have this one: by its name, or with `-X raw` by its bit.
    pub(super) fn has_flag(&self, name: &str, bit: u32) -> bool {
        let flags = self.arguments.rsplit('"').next().unwrap_or_default();
        let raw = flags
            .split([',', ' '])
            .find_map(|word| word.strip_prefix("0x"));
        let raw = raw.and_then(|digits| u32::from_str_radix(digits, 16).ok());
        flags.contains(name) || raw.is_some_and(|flags| flags & bit != 0)
    }

    /// The rate that a terminal's new settings name.
    pub(super) fn baud(&self) -> Option<u32> {
        let words = self.arguments.split([' ', ',', '|', '{', '}']);
        let rate = |word: &str| {
            ["c_ospeed=", "c_cflag=B", "B"]
                .iter()
                .find_map(|start| word.strip_prefix(start)?.parse().ok())
        };
        words.filter_map(rate).find(|rate| *rate > 0)
    }
}

/// The bytes of a C string up to its closing quote, and what follows that.
fn unescape(mut rest: &[u8]) -> (Vec<u8>, &[u8]) {
    let mut bytes = Vec::new();
    loop {
        let byte;
        (byte, rest) = match rest {
            [] => return (bytes, rest),
            [b'"', tail @ ..] => return (bytes, tail),
            [b'\\', b'x', tail @ ..] => digits(tail, 16, 2),
            [b'\\', b'0'..=b'7', ..] => digits(&rest[1..], 8, 3),
            [b'\\', letter, tail @ ..] => (control_character(*letter).unwrap_or(*letter), tail),
            [plain, tail @ ..] => (*plain, tail),
        };
        bytes.push(byte);
    }
}

fn digits(text: &[u8], radix: u32, most: usize) -> (u8, &[u8]) {
    let values = text
        .iter()
        .take(most)
        .map_while(|digit| char::from(*digit).to_digit(radix));
    let (value, count) = values.fold((0, 0), |(value, count), digit| {
        (value * radix + digit, count + 1)
    });
    (value as u8, &text[count..])
}
