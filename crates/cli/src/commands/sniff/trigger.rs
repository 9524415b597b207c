//! The flags of triggers, and the trigger on a diagnosis.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::time::Duration;

use anyhow::ensure;
use tagwire_core::text::nearest;
use tagwire_core::{Severity, Time};
use tagwire_doctor::{Cause, Diagnosis};
use tagwire_pipeline::live::Trigger;

use super::trigger_command::TriggerCommand;
use crate::args::{parse_duration, parse_filter};

#[derive(clap::Args)]
#[command(next_help_heading = "Triggers")]
#[command(group = clap::ArgGroup::new("condition").multiple(true))]
pub(super) struct TriggerArgs {
    /// Fire on each frame that matches, and never delete its rotated file
    #[arg(long, value_name = "EXPR", group = "condition")]
    trigger: Option<String>,

    /// Fire when nothing has come for this long, such as 5s
    #[arg(long, value_name = "T", value_parser = parse_silence, group = "condition")]
    trigger_silence: Option<Duration>,

    /// Fire on these diagnoses, such as weak-tag,noisy-line; or on any warning or error, with any
    #[arg(long, value_name = "CODES", value_parser = parse_wanted, value_delimiter = ',', group = "condition")]
    trigger_diagnosis: Vec<Wanted>,

    /// Also keep the files of this long before a trigger, such as 5m
    #[arg(long, value_name = "T", value_parser = parse_duration, requires_all = ["condition", "rotate_size"])]
    before: Option<Duration>,

    /// Also keep the files of this long after a trigger
    #[arg(long, value_name = "T", value_parser = parse_duration, requires_all = ["condition", "rotate_size"])]
    after: Option<Duration>,

    /// Start COMMAND at most once in this long
    #[arg(long, value_name = "T", value_parser = parse_duration, default_value = "60s", requires = "command")]
    command_interval: Duration,

    /// A program to start when a trigger fires, with the details in TAGWIRE_* variables
    #[arg(last = true, value_name = "COMMAND", requires = "condition")]
    command: Vec<OsString>,
}

fn parse_silence(text: &str) -> Result<Duration, String> {
    let length = Some(parse_duration(text)?).filter(|length| !length.is_zero());
    length.ok_or_else(|| "expected more than no time, such as 5s".to_owned())
}

#[derive(Clone, Copy)]
enum Wanted {
    AnyFault,
    Cause(Cause),
}

fn parse_wanted(text: &str) -> Result<Wanted, String> {
    match Cause::from_name(text) {
        Some(Cause::NoTraffic) => Err("use --trigger-silence for a line without traffic".into()),
        Some(cause) => Ok(Wanted::Cause(cause)),
        None if text == "any" => Ok(Wanted::AnyFault),
        None => Err(match nearest(text, Cause::ALL.iter().map(|it| it.name())) {
            Some(name) => format!("no diagnosis has this code; did you mean `{name}`?"),
            None => {
                "expected `any`, or a code as `tagwire doctor` prints it, such as weak-tag".into()
            }
        }),
    }
}

impl TriggerArgs {
    /// `None` if no trigger was given. `rotates` says whether there are files for one to keep.
    pub(super) fn trigger(&self, rotates: bool) -> anyhow::Result<Option<Trigger>> {
        let filter = parse_filter("--trigger", self.trigger.as_deref())?;
        if filter.is_none() && self.trigger_silence.is_none() && self.trigger_diagnosis.is_empty() {
            return Ok(None);
        }
        ensure!(
            rotates || !self.command.is_empty(),
            "a trigger needs something to do: give -w FILE --rotate-size SIZE for it to keep \
             files, or a command after `--`"
        );
        Ok(Some(Trigger {
            filter,
            silence: self.trigger_silence,
            before: self.before.unwrap_or_default(),
            after: self.after.unwrap_or_default(),
        }))
    }

    pub(super) fn on_diagnosis(&self) -> DiagnosisTrigger {
        DiagnosisTrigger {
            wanted: self.trigger_diagnosis.clone(),
            ..DiagnosisTrigger::default()
        }
    }

    pub(super) fn command(&self) -> anyhow::Result<Option<TriggerCommand>> {
        let command = self.command.split_first().map(|(program, arguments)| {
            TriggerCommand::new(program, arguments, self.command_interval)
        });
        command.transpose()
    }
}

/// Picks the wanted diagnoses that are new, or that have gained evidence.
#[derive(Default)]
pub(super) struct DiagnosisTrigger {
    wanted: Vec<Wanted>,
    /// The most evidence that each cause has had.
    counts: BTreeMap<Cause, u64>,
    next_look: Time,
}

impl DiagnosisTrigger {
    /// A diagnosis takes far longer than a frame, so it is not made after each.
    const PERIOD: Duration = Duration::from_millis(500);

    pub(super) fn is_set(&self) -> bool {
        !self.wanted.is_empty()
    }

    pub(super) fn is_due(&self, now: Time) -> bool {
        self.is_set() && now >= self.next_look
    }

    /// Sets the next look. On a garbled line one `took` long, and they must leave time to record.
    pub(super) fn rest(&mut self, now: Time, took: Duration) {
        self.next_look = now + Self::PERIOD.max(took * 10);
    }

    pub(super) fn pick(&mut self, mut diagnoses: Vec<Diagnosis>) -> Vec<Diagnosis> {
        diagnoses.retain(|found| {
            self.wanted.iter().any(|wanted| match wanted {
                Wanted::AnyFault => {
                    found.severity > Severity::Note && found.cause != Cause::NoTraffic
                }
                Wanted::Cause(cause) => *cause == found.cause,
            })
        });
        // Several diagnoses may share a cause. The one with the latest evidence speaks for them.
        diagnoses.sort_by_key(|found| (found.cause, found.last));
        let mut picked = Vec::new();
        for alike in diagnoses.chunk_by(|a, b| a.cause == b.cause) {
            let count = alike.iter().map(|found| found.count.max(1)).sum();
            let known = self.counts.entry(alike[0].cause).or_default();
            if count > *known {
                *known = count;
                picked.extend(alike.last().cloned());
            }
        }
        picked
    }
}
