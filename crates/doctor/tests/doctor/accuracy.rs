//! How often the right cause comes first, on simulated installations.
//!
//! `TAGWIRE_ROUNDS=1000..1020` picks other rounds, and `TAGWIRE_ONLY` one code or `healthy`. With
//! `TAGWIRE_MISSES=FOLDER`, each miss is saved there as a text capture.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::ops::Range;
use std::path::Path;

use tagwire_core::text::hex;
use tagwire_core::{Direction, Record};
use tagwire_doctor::{Cause, Report};

use crate::support::{alarms, judge};
use crate::trial::{Trial, causes};

/// A round has an installation for each cause, and this many healthy ones.
const HEALTHY: usize = 15;

#[derive(Clone, Copy, Default)]
struct Score {
    trials: u32,
    right: u32,
    /// Right, and with no other warning or error.
    alone: u32,
}

#[test]
fn the_right_cause_comes_first_and_a_healthy_installation_gets_no_warning() {
    let faults: Vec<_> = causes().map(Some).chain([None; HEALTHY]).collect();
    let (mut scores, mut rates) = (BTreeMap::<Option<Cause>, Score>::new(), Score::default());
    let only = std::env::var("TAGWIRE_ONLY").ok();
    for round in rounds() {
        for (seed, &fault) in (round * 100..).zip(&faults) {
            if only.as_ref().is_some_and(|only| only != name_of(fault)) {
                continue;
            }
            let trial = Trial::draw(fault, seed);
            let report = judge(&trial.frames, trial.baud);
            let first = match fault {
                // These may be only notes.
                Some(
                    Cause::Clipping
                    | Cause::NodeDropped
                    | Cause::DeafNode
                    | Cause::CrossRead
                    | Cause::PlainText
                    | Cause::UnknownProtocol,
                ) => report.diagnoses.first().map(|found| found.cause),
                _ => alarms(&report).first().copied(),
            };
            // The synthetic HITAG 2 tag does have the factory's password.
            let is_alone =
                alarms(&report).len() <= 1 + usize::from(fault == Some(Cause::AirTiming));
            let score = scores.entry(fault).or_default();
            score.trials += 1;
            score.right += u32::from(first == fault);
            score.alone += u32::from(first == fault && is_alone);
            let mut is_miss = first != fault || !is_alone;
            // Without the rate of the recording, only the ratio of the two can be found.
            if fault == Some(Cause::WrongBaud) && trial.baud.is_some() {
                let advice = format!("Record again with --baud {}.", trial.line_baud);
                let is_named = report
                    .diagnoses
                    .iter()
                    .any(|found| found.advice.starts_with(&advice));
                rates.trials += 1;
                rates.right += u32::from(is_named);
                is_miss |= !is_named;
            }
            if is_miss {
                tell_of_miss(fault, seed, &trial, &report);
            }
        }
    }

    let healthy = scores.remove(&None).unwrap_or_default();
    let mut all = Score::default();
    println!(
        "| Fault | Installations | Named first | And nothing else |\n| --- | --- | --- | --- |"
    );
    for (
        cause,
        Score {
            trials,
            right,
            alone,
        },
    ) in scores
    {
        println!("| `{}` | {trials} | {right} | {alone} |", cause.unwrap());
        all = Score {
            trials: all.trials + trials,
            right: all.right + right,
            alone: all.alone + alone,
        };
    }
    println!("| all | {} | {} | {} |", all.trials, all.right, all.alone);
    println!(
        "The right baud rate is named first in {} of {}.",
        rates.right, rates.trials
    );
    println!(
        "{} of {} healthy installations get a warning.",
        healthy.trials - healthy.right,
        healthy.trials
    );
    assert_eq!(healthy.right, healthy.trials);
    assert!(100 * all.right >= 95 * all.trials);
}

fn name_of(fault: Option<Cause>) -> &'static str {
    fault.map_or("healthy", Cause::name)
}

fn rounds() -> Range<u64> {
    let Ok(text) = std::env::var("TAGWIRE_ROUNDS") else {
        return 0..4;
    };
    let (first, end) = text.split_once("..").expect("TAGWIRE_ROUNDS is FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}

fn tell_of_miss(fault: Option<Cause>, seed: u64, trial: &Trial, report: &Report) {
    let name = name_of(fault);
    let found: Vec<&str> = alarms(report).into_iter().map(Cause::name).collect();
    println!("seed {seed}: {name} gave {found:?}");
    let Some(folder) = std::env::var_os("TAGWIRE_MISSES") else {
        return;
    };
    let mut text = format!("# {}\n", trial.description);
    for found in &report.diagnoses {
        writeln!(
            text,
            "# {} {}: {}",
            found.severity, found.cause, found.message
        )
        .unwrap();
    }
    for record in &trial.records {
        let Record::Chunk(chunk) = record else {
            continue;
        };
        let time = chunk
            .time
            .map_or(String::new(), |time| format!("{:.6} ", time.seconds()));
        let direction = match chunk.direction {
            Direction::Host => '>',
            Direction::Reader => '<',
            Direction::Unknown => '?',
        };
        writeln!(text, "{time}{direction} {}", hex(&chunk.bytes)).unwrap();
    }
    std::fs::write(Path::new(&folder).join(format!("{name}-{seed}.txt")), text).unwrap();
}
