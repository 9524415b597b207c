//! The result of checking one capture.

use crate::Difference;

/// This many differences of one capture are shown.
const MAX_SHOWN: usize = 40;

/// The result of checking one capture.
pub enum Verdict {
    /// It matches its snapshot.
    Passed,
    /// Its snapshot was written.
    Written,
    /// It differs, as these lines say.
    Failed(Vec<String>),
    /// It has no snapshot.
    Missing,
    /// It could not be checked, for this reason.
    Error(String),
}

impl Verdict {
    /// Every [`Verdict::label`], in the order of a summary.
    pub const LABELS: [&str; 5] = ["ok", "written", "failed", "missing", "error"];

    /// One word for it.
    pub fn label(&self) -> &'static str {
        Verdict::LABELS[match self {
            Verdict::Passed => 0,
            Verdict::Written => 1,
            Verdict::Failed(_) => 2,
            Verdict::Missing => 3,
            Verdict::Error(_) => 4,
        }]
    }

    /// True if the capture and its snapshot now agree.
    pub fn has_passed(&self) -> bool {
        matches!(self, Verdict::Passed | Verdict::Written)
    }

    /// Why it has not passed, the gist first.
    pub fn details(&self) -> Vec<&str> {
        match self {
            Verdict::Passed | Verdict::Written => Vec::new(),
            Verdict::Failed(lines) => lines.iter().map(String::as_str).collect(),
            Verdict::Missing => vec!["it has no snapshot; write one with --update, and review it"],
            Verdict::Error(why) => why.lines().collect(),
        }
    }

    pub(super) fn of(differences: &[Difference], failure: Option<&str>) -> Verdict {
        let mut lines = Vec::new();
        for difference in differences.iter().take(MAX_SHOWN) {
            lines.push(difference.to_string());
            let signed = |sign, side: &[String]| -> Vec<String> {
                side.iter().map(|line| format!("  {sign} {line}")).collect()
            };
            if !difference.is_secret {
                lines.extend([signed('-', &difference.was), signed('+', &difference.now)].concat());
            }
        }
        if let Some(more @ 1..) = differences.len().checked_sub(MAX_SHOWN) {
            let plural = if more == 1 { "" } else { "s" };
            lines.push(format!("and {more} further difference{plural}"));
        }
        lines.extend(failure.map(str::to_owned));
        match lines.is_empty() {
            true => Verdict::Passed,
            false => Verdict::Failed(lines),
        }
    }
}
