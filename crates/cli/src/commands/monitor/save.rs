//! Writes the frames that the monitor shows to a new file.

use std::time::Duration;

use anyhow::{Context, ensure};
use tagwire_capture::create_private;
use tagwire_doctor::format::counted;
use tagwire_export::frames::{Format, Printer, Settings};
use tagwire_tui::Selection;

use crate::commands::convert::target::Target;
use crate::guard::Guard;

/// The name's ending chooses the format. Says what was written.
pub(super) fn save(selection: &Selection, reply_timeout: Duration) -> anyhow::Result<String> {
    Guard::default().check(&selection.path, false)?;
    let ending = selection
        .path
        .extension()
        .unwrap_or_default()
        .to_ascii_lowercase();
    let (frames, remark) = match ending.to_str() {
        Some("json") => (export(selection, Format::Json)?, String::new()),
        Some("csv") => (export(selection, Format::Csv)?, String::new()),
        _ => match store(selection, reply_timeout)? {
            (frames, 0) => (frames, String::new()),
            (frames, air) => (frames, format!(", without {}", counted(air, "air frame"))),
        },
    };
    Ok(format!(
        "Saved {} in {}{remark}.",
        counted(frames, "frame"),
        selection.path.display()
    ))
}

fn export(selection: &Selection, format: Format) -> anyhow::Result<u64> {
    let blame = || format!("cannot write {}", selection.path.display());
    let file = create_private(&selection.path, false).with_context(blame)?;
    let settings = Settings {
        format,
        show_secrets: selection.shows_secrets,
        ..Settings::default()
    };
    let mut printer = Printer::new(settings, false, file);
    let written = selection
        .frames()
        .try_for_each(|mut frame| printer.print(&mut frame, &selection.info));
    // Half a file would pass for a whole one.
    let remove = |_: &_| drop(std::fs::remove_file(&selection.path));
    written
        .and_then(|()| printer.flush())
        .inspect_err(remove)
        .with_context(blame)?;
    Ok(printer.printed())
}

/// Tells how many frames the capture has, and how many air frames were left out of it.
fn store(selection: &Selection, reply_timeout: Duration) -> anyhow::Result<(u64, u64)> {
    let mut output = Target::new(selection.path.clone(), None, false)?.open(&selection.info)?;
    let (kept, air) = selection.write_records(reply_timeout, |records| {
        output.write(records, &selection.info)
    })?;
    ensure!(
        kept > 0,
        "a capture holds serial bytes only; save air frames as .json or .csv"
    );
    output.finish()?;
    Ok((kept, air))
}
