//! What came of a replay: in words, as JSON and as a test case.

use serde_json::{Value, json};
use tagwire_export::junit::{Problem, TestCase};
use tagwire_replay::Playback;
use tagwire_replay::play::{Ending, Report};

use super::results::json_of;
use super::{count, say};

pub(super) struct Conclusion<'a> {
    pub(super) report: &'a Report,
    pub(super) playback: &'a Playback,
    /// Whether the exit code says so. A run that was interrupted may have neither failed nor passed.
    pub(super) has_failed: bool,
}

impl Conclusion<'_> {
    fn has_passed(&self) -> bool {
        !self.has_failed && self.report.ending == Ending::Finished
    }

    /// The verdict and its grounds, in one line.
    fn summary(&self) -> String {
        let report = self.report;
        let (differences, warnings) = (report.differences.len(), report.warnings.len());
        let verdict = match (self.has_failed, self.has_passed()) {
            (true, _) => "failed",
            (_, true) if warnings > 0 => "passed in doubt",
            (_, true) => "passed",
            _ => "interrupted",
        };
        let is_cut_short = self.has_failed && report.ending != Ending::Finished;
        let grounds = [
            (differences > 0 || self.has_passed()).then(|| count(differences, "difference")),
            is_cut_short.then(|| "not played to the end".to_owned()),
            (report.program_failure.is_some()).then(|| "the host program failed".to_owned()),
            (warnings > 0).then(|| count(warnings, "warning")),
            (!report.remarks.is_empty()).then(|| "perhaps through the capture's fault".to_owned()),
        ];
        format!(
            "{verdict}: {} on the line, {} in the {}, {}",
            count(report.transcript.frames(), "frame"),
            self.playback.frames(),
            self.playback.noun(),
            Vec::from_iter(grounds.into_iter().flatten()).join(", "),
        )
    }

    /// Prints what follows the differences, which were printed as they were found.
    pub(super) fn print(&self) {
        let report = self.report;
        // A broken line is the command's error.
        if !matches!(report.ending, Ending::Broken(_)) {
            report.failures().for_each(say);
        }
        for remark in &report.remarks {
            say(format_args!("remark: {remark}"));
        }
        say(self.summary());
        say(format_args!("lateness: {}", report.lateness));
    }

    pub(super) fn to_json(&self) -> Value {
        let report = self.report;
        let seconds = |percent| Some(report.lateness.percentile(percent)?.as_secs_f64());
        json!({
            "passed": self.has_passed(),
            "summary": self.summary(),
            "differences": json_of(&report.differences),
            "failures": Vec::from_iter(report.failures()),
            "warnings": report.warnings,
            "remarks": report.remarks,
            "lateness": {"p50": seconds(50), "p99": seconds(99), "worst": seconds(100)},
        })
    }

    pub(super) fn test_case(&self, name: String, seconds: f64) -> TestCase {
        let report = self.report;
        let differences = report.differences.iter().map(ToString::to_string);
        let details = differences
            .chain(report.failures().map(str::to_owned))
            .chain(report.warnings.iter().chain(&report.remarks).cloned());
        let is_error = !self.has_failed || matches!(report.ending, Ending::Broken(_));
        TestCase {
            name,
            seconds,
            problem: (!self.has_passed()).then(|| Problem {
                is_error,
                kind: if is_error { "error" } else { "failed" },
                details: details.collect(),
            }),
            warnings: report.warnings.clone(),
        }
    }
}
