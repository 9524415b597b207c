//! `tagwire learn`

use std::io::{self, Write};

use tagwire_core::Record;
use tagwire_learn::{Error, Id, MOST_BYTES, Options};
use tagwire_pipeline::{Frames, Notice, Rewrite, Rewriter};

use crate::args::CaptureArgs;
use crate::{Outcome, report};

/// Work out a description of an unknown protocol from its traffic; exit 1 if it has no structure
#[derive(clap::Args)]
#[command(after_help = "Examples:
  tagwire learn gate.pcapng > gate.toml
  tagwire learn gate.pcapng --id 0400193CBE --name acme > acme.toml
  tagwire decode gate.pcapng --protocol-file acme.toml")]
pub(crate) struct Arguments {
    /// The number on a tag that was shown to the reader; it locates the ID and its byte order
    #[arg(long, value_name = "HEX")]
    id: Option<Id>,

    /// What the description calls the protocol
    #[arg(long, default_value_t = Options::default().name)]
    name: String,

    #[command(flatten)]
    capture: CaptureArgs,
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<Outcome> {
    let records = records(arguments.capture.open()?)?;
    let options = Options {
        name: arguments.name,
        id: arguments.id,
    };
    let learnt = match tagwire_learn::learn(&records, &options) {
        Ok(learnt) => learnt,
        Err(error @ Error::Name(_)) => return Err(error.into()),
        Err(error) => {
            report::error(error);
            return Ok(Outcome::CheckFailed);
        }
    };
    report::unless_closed(io::stdout().write_all(learnt.text.as_bytes()))?;
    report::note(format_args!(
        "with this description, {}% of the bytes are in {} valid frames",
        learnt.percent, learnt.frames
    ));
    if !learnt.is_checked {
        report::warning("no checksum confirms this description, so all of it is a guess");
    }
    if options.id.is_some() && !learnt.has_id {
        report::warning(
            "no reply holds the number given with --id, in either byte order or as text; \
             if the tag's number is decimal, give it in hex",
        );
    }
    Ok(Outcome::Done)
}

/// The records behind `frames`, which may come of a waveform or of several files, as far as they are learnt from.
fn records(frames: Frames) -> anyhow::Result<Vec<Record>> {
    let mut frames = frames.for_rewriting();
    let mut rewriter = Rewriter::new(Rewrite::default());
    let (mut batch, mut records, mut bytes) = (Vec::new(), Vec::new(), 0);
    while bytes <= MOST_BYTES && frames.read(&mut batch)? {
        for (place, event) in frames.take_events() {
            rewriter.push_event(place, event, &mut records);
        }
        for frame in batch.drain(..) {
            bytes += frame.bytes().len();
            rewriter.push(frame, true, &mut records);
        }
    }
    rewriter.finish(&mut records);
    // Notes say how the capture was decoded, which does not matter here.
    for notice in frames.take_notices() {
        if let Notice::Warning(text) = notice {
            report::warning(text);
        }
    }
    if bytes > MOST_BYTES {
        report::note(format_args!(
            "only the first {} KiB are looked at",
            MOST_BYTES / 1024
        ));
    }
    Ok(records)
}
