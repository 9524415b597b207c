//! The reader that a folder of captures is replayed against.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use tagwire_link::{Connection, Port};
use tagwire_replay::play::{Ending, Options, Report, Role, Supervisor, play};
use tagwire_replay::{Script, ScriptError, Settings};

use super::Arguments;
use super::case::Case;
use crate::commands::regression::{count, read_script, warn_of};
use crate::interrupt::Interrupt;
use crate::report;

pub(super) struct Bench {
    line: Connection,
    options: Options,
    /// What was looked through is what is sent. `None` is a capture with nothing to replay.
    scripts: HashMap<PathBuf, anyhow::Result<Option<Script>>>,
    interrupt: Interrupt,
}

impl Bench {
    /// Looks through every capture, and opens `port` only if all of them may be sent.
    pub(super) fn open(
        port: &Port,
        cases: &[Case],
        arguments: &Arguments,
    ) -> anyhow::Result<Bench> {
        let (mut scripts, mut refusals, mut baud) = (HashMap::new(), Vec::new(), arguments.baud);
        for case in cases {
            let Ok((settings, _)) = &case.stored else {
                continue;
            };
            let script = read(&case.capture, settings);
            if let Ok(Some(script)) = &script {
                baud = baud.or(script.baud());
                let refusal = arguments.playing.consent.check(script.hazards()).err();
                refusals.extend(refusal.map(|why| format!("{}: {why}", case.name())));
            }
            scripts.insert(case.capture.clone(), script);
        }
        ensure!(refusals.is_empty(), "{}", refusals.join("\n"));
        let is_idle = |script: &&anyhow::Result<_>| matches!(script, Ok(None));
        let idle = scripts.values().filter(is_idle).count();
        ensure!(
            idle < cases.len(),
            "found no capture with requests to replay on {port}"
        );

        let interrupt = Interrupt::catch()?;
        let settings = baud.map_or(Default::default(), tagwire_link::Settings::at);
        let line = Connection::to_port(port, settings)?;
        let (captures, baud) = (count(cases.len() - idle, "capture"), settings.baud);
        report::ready(format_args!("replaying {captures} on {port}, {baud} baud"));
        Ok(Bench {
            options: arguments.playing.options(Role::Host, Default::default()),
            line,
            scripts,
            interrupt,
        })
    }

    /// Replays a capture, unless it has nothing to replay.
    pub(super) fn play(
        &mut self,
        capture: &Path,
        settings: &Settings,
    ) -> anyhow::Result<Option<Report>> {
        let Some(script) = self.scripts.remove(capture).context("it was not read")?? else {
            let name = capture.display();
            report::note(format_args!(
                "{name} has no requests, so only the file is checked"
            ));
            return Ok(None);
        };
        self.options.rules = settings.rules.clone();
        let report = play(&script, &self.line, &self.options, &mut self.interrupt);
        self.options.doubts_tag = report.doubts_tag;
        match &report.ending {
            Ending::Interrupted => bail!("interrupted"),
            Ending::Broken(why) => bail!("{why}"),
            _ => Ok(Some(report)),
        }
    }
}

fn read(capture: &Path, settings: &Settings) -> anyhow::Result<Option<Script>> {
    match read_script(capture, settings.decoding.clone()) {
        Err(error) if error.is::<ScriptError>() => Ok(None),
        Err(error) => Err(error),
        Ok(script) if script.requests() + script.reports() == 0 => Ok(None),
        Ok(mut script) => {
            warn_of(capture, script.take_notices());
            Ok(Some(script))
        }
    }
}

impl Supervisor for Interrupt {
    fn is_interrupted(&mut self) -> bool {
        self.has_come()
    }
}
