//! `tagwire convert`

mod diagnosis;
mod draft;
mod script;
pub(super) mod target;

use std::path::PathBuf;

use anyhow::{Context, ensure};
use tagwire_capture::{Capture, Contents, Progress, RecordReader};
use tagwire_core::filter::Filter;
use tagwire_core::{LineEvent, Wire};
use tagwire_pipeline::{Frames, Rewrite, Rewriter, open_capture};

use crate::args::{OfflineArgs, Window, WindowArgs, parse_filter};
use crate::guard::Guard;
use crate::reading::{Bar, FrameReader};
use crate::{Outcome, report};
use diagnosis::DiagnosisCheck;
use target::{Kind, Output, Target};

/// Write a capture as pcapng, text or a script: whole, cut to some exchanges, or without its secrets
#[derive(clap::Args)]
#[command(after_help = "Examples:
  tagwire convert gate.txt gate.pcapng
  tagwire convert gate.pcapng report.txt --redact --since 'tuesday 03:10' --until 03:15
  tagwire convert gate.pcapng wireshark.pcapng --frames
  tagwire convert gate.pcapng gate.script")]
pub(crate) struct Arguments {
    /// A capture, a log, or a folder of rotated captures; - is standard input
    #[arg(value_name = "IN")]
    input: PathBuf,

    /// NAME.pcapng, NAME.txt or NAME.script; - is standard output
    #[arg(value_name = "OUT")]
    output: PathBuf,

    /// The format, where OUT's name does not tell
    #[arg(long, value_enum, value_name = "FORMAT")]
    to: Option<Kind>,

    /// Overwrite OUT if it exists
    #[arg(long)]
    force: bool,

    /// Blank keys, passwords, undecoded bytes and comments, so that the file is safe to send
    #[arg(long)]
    redact: bool,

    /// Write a frame a packet, as Wireshark needs, instead of the chunks as they were read
    #[arg(long)]
    frames: bool,

    /// Keep only the exchanges in which a frame matches, such as 'finding == no-reply'
    #[arg(long, value_name = "EXPR")]
    filter: Option<String>,

    #[command(flatten)]
    window: WindowArgs,

    #[command(flatten)]
    decoding: OfflineArgs,
}

impl Arguments {
    fn is_cut(&self) -> bool {
        self.filter.is_some() || self.window.is_given()
    }
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<Outcome> {
    let target = Target::new(arguments.output.clone(), arguments.to, arguments.force)?;
    target.check(&arguments.decoding.guard().files([&arguments.input]))?;
    match target.kind() {
        Kind::Script => script::run(&arguments, target),
        _ => write_capture(&arguments, target),
    }
}

fn write_capture(arguments: &Arguments, target: Target) -> anyhow::Result<Outcome> {
    let filter = parse_filter("--filter", arguments.filter.as_deref())?;
    let options = arguments.decoding.options()?;
    let how = Rewrite {
        redact: arguments.redact,
        frame_a_chunk: arguments.frames,
        cut: arguments.is_cut(),
        reply_timeout: options.host.reply_timeout,
    };
    let inputs = [arguments.input.clone()];
    let check = how.redact.then(|| DiagnosisCheck::new(how, &options.host));
    let frames = if how.redact || how.frame_a_chunk || how.cut || inputs[0].is_dir() {
        Frames::open(&inputs, options)?
    } else {
        match open_capture(&inputs[0])? {
            Capture {
                contents: Contents::Records(reader),
                progress,
                ..
            } => {
                return copy(reader, &progress, &inputs[0].display().to_string(), target);
            }
            capture => Frames::from_capture(capture, options)?,
        }
    };
    target.check(&Guard::default().files(frames.files()))?;
    let window = arguments.window.resolve(&frames)?;
    rewrite(
        frames.for_rewriting(),
        how,
        Selection { filter, window },
        target,
        check,
    )
}

/// Record for record, without decoding anything.
fn copy(
    mut reader: Box<dyn RecordReader>,
    progress: &Progress,
    name: &str,
    target: Target,
) -> anyhow::Result<Outcome> {
    const BATCH: usize = 512;
    let (mut output, mut bar, mut records) = (target.open(reader.info())?, Bar::new(), Vec::new());
    loop {
        let record = reader.next_record().with_context(|| name.to_owned())?;
        let is_last = record.is_none();
        records.extend(record);
        if records.len() < BATCH && !is_last {
            continue;
        }
        output.write(&mut records, reader.info())?;
        bar.show(progress.bytes_read(), progress.total_bytes());
        for warning in reader.take_warnings() {
            bar.hide();
            report::warning(format_args!("{name}: {warning}"));
        }
        if is_last {
            return output.finish().map(|()| Outcome::Done);
        }
    }
}

/// Which frames' exchanges are kept.
struct Selection {
    filter: Option<Filter>,
    window: Window,
}

/// What was met on the way.
#[derive(Default)]
struct Counts {
    serial_frames: u64,
    air_frames: u64,
    comments: usize,
}

fn rewrite(
    frames: Frames,
    how: Rewrite,
    mut selection: Selection,
    target: Target,
    mut check: Option<DiagnosisCheck>,
) -> anyhow::Result<Outcome> {
    let (mut info, mut counts) = (frames.info().clone(), Counts::default());
    if how.redact {
        counts.comments = info.comments.drain(..).len();
    }
    let (mut output, mut rewriter) = (target.open(&info)?, Rewriter::new(how));
    let mut reader = FrameReader::new(frames);
    feed(
        &mut reader,
        &mut selection,
        &mut rewriter,
        &mut output,
        &mut counts,
        &mut check,
    )?;
    let mut records = Vec::new();
    let kept = rewriter.finish(&mut records);
    check.iter_mut().for_each(|it| it.push_written(&records));
    output.write(&mut records, reader.frames.info())?;

    selection.window.explain(reader.frames.info())?;
    let Counts {
        serial_frames,
        air_frames,
        comments,
    } = counts;
    ensure!(
        serial_frames > 0 || air_frames == 0,
        "this capture has air frames only, and pcapng and text hold serial bytes; \
         `tagwire decode --format json` exports them"
    );
    ensure!(
        kept > 0 || !how.cut,
        "no frame was picked, so nothing was written"
    );
    output.finish()?;
    check
        .into_iter()
        .for_each(|it| it.finish(reader.frames.info()));
    if air_frames > 0 {
        report::warning(format_args!(
            "left out {air_frames} air frames: only serial bytes can be stored"
        ));
    }
    if how.cut {
        report::note(format_args!("kept {kept} of {serial_frames} frames"));
    }
    if how.redact && comments > 0 {
        report::note(format_args!(
            "comments may hold secrets, so their text was removed: {comments}"
        ));
    }
    Ok(Outcome::Done)
}

fn feed(
    reader: &mut FrameReader,
    Selection { filter, window }: &mut Selection,
    rewriter: &mut Rewriter,
    output: &mut Output,
    counts: &mut Counts,
    check: &mut Option<DiagnosisCheck>,
) -> anyhow::Result<()> {
    let (mut batch, mut records) = (Vec::new(), Vec::new());
    while reader.next_batch(&mut batch)? {
        for (place, event) in reader.frames.take_events() {
            counts.comments += usize::from(matches!(event.kind, LineEvent::Comment(_)));
            check.iter_mut().for_each(|it| it.push_event(place, &event));
            rewriter.push_event(place, event, &mut records);
        }
        let info = reader.frames.info();
        for frame in batch.drain(..) {
            match frame.wire {
                Wire::Bytes(_) => counts.serial_frames += 1,
                Wire::Bits(_) => counts.air_frames += 1,
            }
            let is_wanted = window.includes(&frame)
                && filter.as_ref().is_none_or(|it| it.matches(&frame, info));
            check.iter_mut().for_each(|it| it.push(&frame, is_wanted));
            rewriter.push(frame, is_wanted, &mut records);
        }
        check.iter_mut().for_each(|it| it.push_written(&records));
        output.write(&mut records, info)?;
    }
    Ok(())
}
