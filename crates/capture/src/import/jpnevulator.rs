//! `jpnevulator --read`: a header with the time or the port, or both, then rows of hex.

use tagwire_core::{Direction, Time};

use super::sides::Ports;
use super::{Importer, Sides, chunk, hex_pair, hex_words};
use crate::lines::head_lines;
use crate::records::Output;
use crate::stamp::{Stamp, parse_date};

pub(super) struct Jpnevulator {
    ports: Ports,
    time: Option<Time>,
    /// `None` while the rows belong to a port that is not read.
    direction: Option<Direction>,
}

/// `2026-12-25 01:31:14.614328: /dev/ttyS0`; the port is left out when there is only one.
fn timed_header(line: &str) -> Option<(i64, &str)> {
    let (stamp, port) = line
        .split_once(": ")
        .or_else(|| Some((line.strip_suffix(':')?, "")))?;
    Some((parse_date(stamp)?, port.trim()))
}

/// The hex of a row, between the count of `--byte-count` and the text of `--ascii`.
fn row(line: &str) -> Option<impl Iterator<Item = &str>> {
    let mut cells = line.split('\t').peekable();
    cells.next_if(|count| count.len() == 8 && u32::from_str_radix(count, 16).is_ok());
    let words = cells.next()?.split("  ").next()?.split_whitespace();
    hex_pair(words.clone().next()?).map(|_| words)
}

impl Importer for Jpnevulator {
    const KIND: &'static str = "jpnevulator log";

    fn recognise(head: &str) -> Option<Jpnevulator> {
        let is_header = |line: &str| {
            let is_port = |port: &str| !port.contains(' ') && row(port).is_none();
            timed_header(line).map_or(line.starts_with("/dev/") && is_port(line), |(_, port)| {
                is_port(port)
            })
        };
        let is_hex = |line| {
            row(line).is_some_and(|mut words| {
                words.all(|word| word.len() <= 2 && u8::from_str_radix(word, 16).is_ok())
            })
        };
        let lines = head_lines(head).take(50);
        let mut pairs = lines.clone().zip(lines.skip(1));
        pairs
            .any(|(first, second)| is_header(first) && is_hex(second))
            .then(|| Jpnevulator {
                ports: Ports::default(),
                time: None,
                direction: Some(Direction::Unknown),
            })
    }

    fn line(&mut self, line: &str, out: &mut Output) -> Result<(), String> {
        if let Some(words) = row(line) {
            let (time, direction) = (self.time, self.direction);
            return hex_words(words, |bytes| {
                direction
                    .into_iter()
                    .for_each(|direction| out.push(chunk(time, direction, bytes)))
            });
        }
        match timed_header(line) {
            Some((date, port)) => {
                self.time = Some(out.clock.time(Stamp::Date(date)));
                self.direction = self.ports.direction(port, &out.warnings);
            }
            None if line.starts_with("/dev/") => {
                self.direction = self.ports.direction(line, &out.warnings)
            }
            None => out.stray_line(line),
        }
        Ok(())
    }

    fn sides(&self) -> Sides {
        Sides::Arbitrary
    }
}
