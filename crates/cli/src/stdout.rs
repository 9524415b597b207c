//! Standard output, in colour if it is a terminal and `NO_COLOR` is not set.

use std::io::{self, Write};

use tagwire_export::frames::{Printer, Settings};

/// Returns whether stdout takes colour, and a writer for it.
pub(crate) fn open() -> (bool, Box<dyn Write + Send>) {
    match anstream::AutoStream::choice(&io::stdout()) {
        anstream::ColorChoice::Never => (false, Box::new(io::stdout())),
        _ => (true, Box::new(anstream::stdout())),
    }
}

pub(crate) fn printer(settings: Settings) -> Printer {
    let (colour, out) = open();
    Printer::new(settings, colour, out)
}
