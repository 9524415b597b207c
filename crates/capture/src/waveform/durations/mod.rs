//! Lists of the times between edges, as a microcontroller prints them from a demodulator's output.

mod evidence;
mod syntax;

use std::collections::VecDeque;

use tagwire_core::{Channel, ChannelKind, SampleBlock, SampleRate};

use self::syntax::{Number, micros_in, numbers};
use super::reader::{self, Blocks};
use super::timeline::{Timeline, transition_sample};
use crate::Error;
use crate::capture::Recognised;
use crate::error::quoted;
use crate::input::Input;
use crate::lines::{Lines, head_lines};
use crate::warnings::Warnings;

/// A sample is a microsecond, so `--sample-rate` can say that the numbers are other ticks.
const RATE: f64 = 1e6;

/// A tag's shortest frame has more edges than this.
const LEAST: usize = 32;

/// The numbers from which a list is recognised, and the lines of other text that may be among them.
const EXAMINED: usize = 2048;
const OTHER_LINES: usize = 24;

/// Which numbers of a line are durations.
#[derive(Clone, Copy, PartialEq)]
enum Columns {
    All,
    /// A level of 0 or 1 in this one of two columns, and a duration in the other.
    Level(usize),
    /// The time high, the period, and then high and low, as a Flipper Zero's `rfid raw_analyze` prints.
    HighAndPeriod,
}

/// How a list is written.
#[derive(Clone, Copy)]
pub(crate) struct DurationList {
    /// True if each line starts with its number.
    is_numbered: bool,
    columns: Columns,
    /// The microseconds in a number that has no unit.
    unit: f64,
    /// True if the heading says that the numbers are a timer's ticks.
    counts_ticks: bool,
}

impl DurationList {
    /// The list that `head` is the start of, if it is one.
    pub(crate) fn find(head: &str) -> Option<DurationList> {
        let (mut rows, mut heading, mut count, mut others) = (Vec::new(), String::new(), 0, 0);
        for line in head_lines(head) {
            match numbers(line) {
                Some(row) if !row.is_empty() => {
                    count += row.len();
                    rows.push(row);
                }
                row => {
                    others += usize::from(row.is_none());
                    if rows.is_empty() {
                        heading = line.to_lowercase();
                    }
                }
            }
            if count >= EXAMINED || others > OTHER_LINES {
                break;
            }
        }
        if count < LEAST.max(others * 8) {
            return None;
        }
        let words = || heading.split(|it: char| !it.is_alphabetic());
        let has_word = |wanted: &[&str]| words().any(|word| wanted.contains(&word));
        let counts_up = |pair: &[Vec<Number>]| pair[1][0].value - pair[0][0].value == 1.0;
        let is_numbered = rows.len() > 8 && mostly(rows.windows(2), counts_up);
        let cells = || rows.iter().map(|row| &row[usize::from(is_numbered)..]);
        let is_level = |at: usize| {
            mostly(cells(), |row| {
                row.len() == 2 && [0.0, 1.0].contains(&row[at].value)
            })
        };
        let repeats_high = |row: &[Number]| {
            matches!(row, [high, period, again, low]
                if high.value == again.value && high.value + low.value == period.value)
        };
        let list = DurationList {
            is_numbered,
            columns: match (0..2).find(|at| is_level(*at)) {
                Some(at) => Columns::Level(at),
                None if mostly(cells(), repeats_high) => Columns::HighAndPeriod,
                None => Columns::All,
            },
            unit: words().find_map(micros_in).unwrap_or(1.0),
            counts_ticks: has_word(&["ticks", "cycles", "counts"]),
        };
        let levels = Vec::from_iter(rows.iter().filter_map(|row| list.levels(row)).flatten());
        let durations: Vec<f64> = levels.iter().map(|it| it.1).collect();
        let alternates = mostly(levels.windows(2), |it| it[0].0 != it[1].0);
        let has_levels = levels.iter().any(|it| it.0.is_some());
        let is_one_column = list.columns != Columns::All || mostly(cells(), |row| row.len() == 1);
        let is_stated = list.columns == Columns::HighAndPeriod
            || is_one_column && has_word(&["duration", "durations"]);
        let is_list = durations.len() >= LEAST
            && (alternates || !has_levels)
            && !durations.is_sorted()
            && (is_stated || evidence::are_a_tags(&durations));
        is_list.then_some(list)
    }

    /// The level, where it is stated, and the microseconds of each duration in a line. `None` if
    /// the line has other columns than the list.
    fn levels(&self, row: &[Number]) -> Option<Vec<(Option<bool>, f64)>> {
        let micros = |number: &Number| number.value * number.unit.unwrap_or(self.unit);
        Some(
            match (self.columns, row.get(usize::from(self.is_numbered)..)?) {
                (Columns::All, row) => row.iter().map(|it| (it.is_high, micros(it))).collect(),
                (Columns::Level(at), row @ [_, _]) => {
                    vec![(Some(row[at].value > 0.0), micros(&row[1 - at]))]
                }
                (Columns::HighAndPeriod, [_, _, high, low]) => {
                    vec![(Some(true), micros(high)), (Some(false), micros(low))]
                }
                _ => return None,
            },
        )
    }

    pub(crate) fn open(self, input: Input) -> Recognised {
        let rate = match self.counts_ticks {
            true => SampleRate::Unknown,
            false => SampleRate::Hertz(RATE),
        };
        let channel = Channel {
            name: "1".into(),
            kind: ChannelKind::Logic,
        };
        let info = reader::describe(rate, vec![channel])?;
        let warnings = input.warnings.clone();
        let edges = Edges {
            list: self,
            lines: Lines::new(input),
            warnings: warnings.clone(),
            timeline: Timeline::new(&info.channels),
            waiting: VecDeque::new(),
            micros: 0.0,
            until: 0,
        };
        Ok(("edge durations", reader::open(info, edges, warnings)?))
    }
}

/// True if nine in ten of `items` pass `test`.
fn mostly<T>(items: impl Iterator<Item = T>, test: impl Fn(T) -> bool) -> bool {
    let (passed, all) = items.fold((0, 0), |(passed, all), it| {
        (passed + usize::from(test(it)), all + 1)
    });
    passed * 10 >= all * 9
}

struct Edges {
    list: DurationList,
    lines: Lines,
    warnings: Warnings,
    timeline: Timeline,
    /// What is left of the last line.
    waiting: VecDeque<(Option<bool>, f64)>,
    /// The end of the present level, and the sample there.
    micros: f64,
    until: u64,
}

impl Edges {
    fn next_level(&mut self) -> Result<Option<(Option<bool>, f64)>, Error> {
        while self.waiting.is_empty()
            && let Some(line) = self.lines.next()?
        {
            let text = line.text();
            let row = numbers(&text);
            if row.as_ref().is_some_and(Vec::is_empty) {
                continue;
            }
            match row.and_then(|row| self.list.levels(&row)) {
                Some(levels) => self.waiting.extend(levels),
                // Titles stand above the first duration.
                None if self.micros == 0.0 && text.trim_matches(char::is_numeric) == text => {}
                None => self.warnings.add(format!(
                    "line {} holds no durations and was skipped: {}",
                    line.number,
                    quoted(&text)
                )),
            }
        }
        Ok(self.waiting.pop_front())
    }
}

impl Blocks for Edges {
    fn next_block(&mut self) -> Result<Option<SampleBlock>, Error> {
        loop {
            if let Some(block) = self.timeline.hold_until(self.until) {
                return Ok(Some(block));
            }
            let Some((is_high, micros)) = self.next_level()? else {
                return Ok(self.timeline.take_block());
            };
            let level = &mut self.timeline.levels[0];
            *level = f32::from(u8::from(is_high.unwrap_or(*level == 0.0)));
            self.micros += micros;
            self.until = transition_sample(self.micros / 1e6, RATE)?;
        }
    }

    fn advice(&self) -> Option<String> {
        let advice = "the numbers were read as the microseconds between edges; \
                      if they count a timer's ticks, give its rate with --sample-rate";
        (!self.list.counts_ticks).then(|| advice.to_owned())
    }
}
