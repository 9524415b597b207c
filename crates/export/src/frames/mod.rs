//! Prints frames, one at a time, in the format that the user chose.

mod clock;
mod csv;
mod json;
mod style;
#[cfg(test)]
mod tests;
mod text;
mod tree;

use std::io::{self, Write};

use tagwire_core::filter::Filter;
use tagwire_core::{CaptureInfo, Frame};

pub use clock::{TimeStyle, local_date};
pub(crate) use csv::cell as csv_cell;

/// How frames are laid out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    /// A line a frame
    #[default]
    Text,
    /// Each field with its bytes
    Tree,
    /// An object a line
    Json,
    /// A row a frame
    Csv,
}

/// Everything that decides what is printed.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// The layout of a frame.
    pub format: Format,
    /// What the time column shows.
    pub time: TimeStyle,
    /// Only frames that match are printed.
    pub filter: Option<Filter>,
    /// True to leave keys and passwords unmasked.
    pub show_secrets: bool,
}

/// A format whose frames are whole lines of text.
trait Layout: Send {
    fn push(&mut self, out: &mut String, frame: &Frame, info: &CaptureInfo);

    /// What comes before the first frame, even if there is none.
    fn push_heading(&mut self, _out: &mut String) {}
}

/// Filters, masks and prints. It buffers: a live command calls [`Printer::flush`] when idle.
pub struct Printer {
    settings: Settings,
    layout: Box<dyn Layout>,
    lines: String,
    out: Box<dyn Write + Send>,
    printed: u64,
}

impl Printer {
    /// As much as a pipe holds.
    const BUFFER: usize = 64 * 1024;

    /// Prints to `out`, with ANSI colours if `colour`.
    pub fn new(settings: Settings, colour: bool, out: impl Write + Send + 'static) -> Self {
        let (clock, painter) = (
            clock::Clock::new(settings.time),
            style::Painter::new(colour),
        );
        let mut layout: Box<dyn Layout> = match settings.format {
            Format::Text => Box::new(text::Text::new(clock, painter)),
            Format::Tree => Box::new(tree::Tree::new(clock, painter)),
            Format::Json => Box::new(json::Json::default()),
            Format::Csv => Box::new(csv::Csv::default()),
        };
        let mut lines = String::with_capacity(Printer::BUFFER);
        layout.push_heading(&mut lines);
        Printer {
            settings,
            layout,
            lines,
            out: Box::new(out),
            printed: 0,
        }
    }

    /// Prints `frame` if the filter matches it. The filter sees secrets; they are then wiped from
    /// `frame`, unless the user asked to see them.
    pub fn print(&mut self, frame: &mut Frame, info: &CaptureInfo) -> io::Result<()> {
        let filter = self.settings.filter.as_ref();
        if filter.is_some_and(|filter| !filter.matches(frame, info)) {
            return Ok(());
        }
        if !self.settings.show_secrets {
            frame.mask_secrets();
        }
        self.layout.push(&mut self.lines, frame, info);
        self.printed += 1;
        match self.lines.len() + 1024 > Printer::BUFFER {
            true => self.flush(),
            false => Ok(()),
        }
    }

    /// Writes out what has been printed.
    pub fn flush(&mut self) -> io::Result<()> {
        let written = self.out.write_all(self.lines.as_bytes());
        self.lines.clear();
        written.and_then(|()| self.out.flush())
    }

    /// How many frames have been printed.
    pub fn printed(&self) -> u64 {
        self.printed
    }
}
