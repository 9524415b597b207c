//! `tagwire demo`

use std::time::Duration;

use tagwire_core::{CaptureInfo, Direction, Record, Severity, Time};
use tagwire_doctor::Doctor;
use tagwire_export::frames::Settings;
use tagwire_host::{Dissector, Options};
use tagwire_sim::Scenario;
use tagwire_tui::Source;

use super::{MonitorSettings, finish};
use crate::interrupt::Interrupt;
use crate::{Outcome, report};

const SCENARIO: &str = include_str!("demo.toml");

/// The monitor opens on this much history, so that every view has something to show.
const HEAD_START: Duration = Duration::from_secs(30);

/// Without a terminal, this much is printed.
const SHORT_RUN: Duration = Duration::from_secs(7);

/// Watch a simulated reader, with tags that come and go and a few faults; needs no hardware
#[derive(clap::Args)]
#[command(after_help = "Without a terminal, it prints a short run as text.

Example:
  tagwire demo")]
pub(crate) struct Arguments {}

pub(crate) fn run(Arguments {}: Arguments) -> anyhow::Result<Outcome> {
    let scenario = Scenario::parse(SCENARIO)?;
    if !tagwire_tui::has_terminal() {
        return print_short_run(&scenario);
    }
    let start = jiff::Timestamp::now() - HEAD_START;
    let info = CaptureInfo {
        start_unix_nanos: i64::try_from(start.as_nanosecond()).ok(),
        ..scenario.info()
    };
    let settings = MonitorSettings {
        filter: None,
        show_secrets: false,
        meter: false,
        reply_timeout: Options::default().reply_timeout,
    };
    let source = Source::simulation("demo".into(), info, scenario.run(), HEAD_START);
    finish(settings.show(source, Interrupt::catch()?)?)
}

fn print_short_run(scenario: &Scenario) -> anyhow::Result<Outcome> {
    let (mut dissector, mut frames) = (Dissector::new(Options::default()), Vec::new());
    for record in scenario.run() {
        let is_request =
            matches!(&record, Record::Chunk(chunk) if chunk.direction == Direction::Host);
        if is_request && record.time() > Some(Time::ZERO + SHORT_RUN) {
            break;
        }
        dissector.push(&record, &mut frames);
    }
    dissector.finish(&mut frames);
    let (info, mut doctor) = (scenario.info(), Doctor::new());
    doctor.set_info(&info);
    let mut printer = crate::stdout::printer(Settings::default());
    for frame in &mut frames {
        doctor.observe(frame);
        printer.print(frame, &info)?;
    }
    printer.flush()?;
    for found in doctor.diagnoses() {
        let say = match found.severity {
            Severity::Note => report::note,
            _ => report::warning,
        };
        say(format!(
            "{}: {}\n  {}",
            found.cause, found.message, found.advice
        ));
    }
    report::note("that was a simulated reader; in a terminal, `tagwire demo` shows it live");
    Ok(Outcome::Done)
}
