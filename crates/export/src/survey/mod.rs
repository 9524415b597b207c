//! A survey as text, JSON or CSV. Visits are printed as they come, and the tables at the end.

mod csv;
mod json;
mod sums;
pub(crate) mod tables;
mod text;

use std::collections::VecDeque;
use std::io::{self, Write};

use tagwire_core::CaptureInfo;
use tagwire_doctor::{Part, Tag};

/// How a survey is laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// Tables for people.
    Text,
    /// One object.
    Json,
    /// One table for spreadsheets.
    Csv,
}

/// What a survey found in one recording.
#[derive(Clone, Debug)]
pub struct Summary {
    /// What the recording is called.
    pub name: String,
    /// What is known of it as a whole.
    pub info: CaptureInfo,
    /// Each tag at each node.
    pub tags: Vec<Tag>,
    /// How many tags were dropped from that list.
    pub unlisted_tags: u64,
    /// The same between each two marks; none if it is not split.
    pub parts: Vec<Part>,
}

/// Prints one survey.
pub struct Printer<W> {
    out: W,
    format: Format,
    /// True if text and CSV list every visit, in place of the tags.
    lists_visits: bool,
    visits: u64,
    /// The last visits, for the text.
    latest: VecDeque<Tag>,
}

impl<W: Write> Printer<W> {
    /// With `lists_visits`, text and CSV list every visit in place of the tags. JSON has both.
    pub fn new(format: Format, lists_visits: bool, out: W) -> Printer<W> {
        Printer {
            out,
            format,
            lists_visits,
            visits: 0,
            latest: VecDeque::new(),
        }
    }

    /// Takes the next visit.
    pub fn visit(&mut self, visit: Tag, info: &CaptureInfo) -> io::Result<()> {
        let mut line = match self.visits {
            0 => self.opening(info),
            _ if self.format == Format::Json => ",".to_owned(),
            _ => String::new(),
        };
        self.visits += 1;
        match (self.format, self.lists_visits) {
            (Format::Json, _) => line += &json::visit(&visit, info),
            (Format::Csv, true) => csv::push_row(&mut line, None, &visit, info),
            (Format::Text, true) => line += &text::visit(&visit, info),
            (Format::Csv, false) => {}
            (Format::Text, false) => {
                self.latest.push_back(visit);
                self.latest
                    .drain(..self.latest.len().saturating_sub(text::MAX_VISITS));
            }
        }
        self.out.write_all(line.as_bytes())
    }

    /// What comes before the first visit.
    fn opening(&self, info: &CaptureInfo) -> String {
        match (self.format, self.lists_visits) {
            (Format::Json, _) => json::OPENING.to_owned(),
            (Format::Csv, true) => csv::VISITS_HEADING.to_owned(),
            (Format::Text, true) => text::visits_heading(info),
            _ => String::new(),
        }
    }

    /// Prints the rest. With `before`, the two recordings are set side by side.
    pub fn finish(mut self, summary: &Summary, before: Option<&Summary>) -> io::Result<()> {
        let mut rest = match self.visits {
            0 => self.opening(&summary.info),
            _ => String::new(),
        };
        rest += &match (self.format, before) {
            (Format::Json, _) => json::closing(summary, before),
            _ if self.lists_visits => String::new(),
            (Format::Csv, None) => csv::tags(summary),
            (Format::Csv, Some(before)) => csv::comparison(before, summary),
            (Format::Text, None) => text::tags(summary, self.latest.make_contiguous(), self.visits),
            (Format::Text, Some(before)) => text::comparison(before, summary),
        };
        self.out.write_all(rest.as_bytes())?;
        self.out.flush()
    }
}
