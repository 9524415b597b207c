//! `tagwire convert IN OUT.script`

use anyhow::{Context, bail, ensure};
use tagwire_replay::{PlaybackError, read_playback};

use super::target::{Kind, Target};
use super::{Arguments, write_capture};
use crate::reading::print_notice;
use crate::{Outcome, report};

pub(super) fn run(arguments: &Arguments, target: Target) -> anyhow::Result<Outcome> {
    ensure!(
        !arguments.frames,
        "--frames is for pcapng; a script has a frame a line anyway"
    );
    // What is cut or redacted is the script of the capture that the same flags would write.
    let (mut input, mut scratch) = (arguments.input.clone(), None);
    if arguments.changes_content() {
        let folder = tempfile::tempdir().context("cannot make a folder for the cut capture")?;
        input = scratch.insert(folder).path().join("cut.pcapng");
        write_capture(
            arguments,
            Target::new(input.clone(), Some(Kind::Pcapng), false)?,
        )?;
    }
    let mut playback = match read_playback(&input, arguments.decoding.options()?) {
        Err(PlaybackError::Unreadable(error)) => bail!(error),
        playback => playback
            .with_context(|| format!("cannot make a script of {}", arguments.input.display()))?,
    };
    ensure!(
        playback.script().is_none(),
        "{} is a script already",
        input.display()
    );
    playback.take_notices().into_iter().for_each(print_notice);
    let conversion = playback.to_script();
    target.write_text(&conversion.text)?;
    conversion.warnings.iter().for_each(report::warning);
    Ok(Outcome::Done)
}
