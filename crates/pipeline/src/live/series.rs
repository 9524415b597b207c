//! The names of rotated files, and which of them to delete.
//!
//! `gate.pcapng` becomes `gate-00000001-20260131T080000Z.pcapng` and so on. The number comes
//! first and goes on from an earlier run's, so names sort even if the clock is set back. A file that
//! a trigger keeps has `-trigger` in its name, which protects it from later runs too.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::{fs, io};

use jiff::Timestamp;
use jiff::civil::DateTime;
use tagwire_core::Time;

const DATE: &str = "%Y%m%dT%H%M%SZ";
const TRIGGERED: &str = "-trigger";

pub(super) struct Series {
    folder: PathBuf,
    prefix: String,
    suffix: String,
    last_number: u64,
    /// The files that may be deleted one day, oldest first.
    files: VecDeque<Member>,
}

struct Member {
    /// The name between prefix and suffix.
    middle: String,
    /// The times of its first and last records: [`Time::MIN`] for an earlier run's, and
    /// [`Time::MAX`] as the last while it is written.
    first: Time,
    last: Time,
}

impl Series {
    /// The series that `path` names, with the files that earlier runs left.
    pub(super) fn open(path: &Path) -> io::Result<Series> {
        let extension = path.extension().map(|text| text.to_string_lossy());
        let mut series = Series {
            folder: path.parent().unwrap_or(Path::new("")).into(),
            prefix: format!("{}-", path.file_stem().unwrap_or_default().display()),
            suffix: extension.map_or(String::new(), |text| format!(".{text}")),
            last_number: 0,
            files: VecDeque::new(),
        };
        let mut found = Vec::new();
        for entry in fs::read_dir(Path::new(".").join(&series.folder))? {
            found.extend(series.parse(&entry?.file_name().to_string_lossy()));
        }
        found.sort();
        for (number, middle) in found {
            series.last_number = number;
            if !middle.ends_with(TRIGGERED) {
                let (first, last) = (Time::MIN, Time::MIN);
                series.files.push_back(Member {
                    middle,
                    first,
                    last,
                });
            }
        }
        Ok(series)
    }

    fn parse(&self, name: &str) -> Option<(u64, String)> {
        let middle = name
            .strip_prefix(&self.prefix)?
            .strip_suffix(&self.suffix)?;
        let (number, date) = middle.trim_end_matches(TRIGGERED).split_once('-')?;
        DateTime::strptime(DATE, date).ok()?;
        let value = number.parse::<u32>().ok().filter(|_| number.len() >= 8)?;
        Some((value.into(), middle.to_owned()))
    }

    fn path(&self, middle: &str) -> PathBuf {
        (self.folder).join(format!("{}{middle}{}", self.prefix, self.suffix))
    }

    /// Names the next file, which starts at `first`. The one before it ended at `ended`.
    pub(super) fn next(&mut self, ended: Time, first: Time, date: Timestamp) -> PathBuf {
        if let Some(before) = self.files.back_mut() {
            before.last = before.last.min(ended);
        }
        self.last_number += 1;
        let middle = format!("{:08}-{}", self.last_number, date.strftime(DATE));
        let path = self.path(&middle);
        let last = Time::MAX;
        self.files.push_back(Member {
            middle,
            first,
            last,
        });
        path
    }

    /// Keeps for good the files that hold any of `times`. Returns their old and new paths.
    pub(super) fn protect(
        &mut self,
        times: RangeInclusive<Time>,
    ) -> Vec<(PathBuf, io::Result<PathBuf>)> {
        let first = (self.files).partition_point(|file| file.last < *times.start());
        let last = (self.files).partition_point(|file| file.first <= *times.end());
        let protected: Vec<Member> = self.files.drain(first..last.max(first)).collect();
        let rename = |file: Member| {
            let (old, new) = (
                self.path(&file.middle),
                self.path(&(file.middle + TRIGGERED)),
            );
            let outcome = fs::rename(&old, &new).map(|()| new);
            (old, outcome)
        };
        protected.into_iter().map(rename).collect()
    }

    /// Deletes the oldest files beyond `keep`, but none with a record from `needed` on, which
    /// a trigger may yet keep. Returns those that could not be deleted.
    pub(super) fn prune(&mut self, keep: usize, needed: Time) -> Vec<(PathBuf, io::Error)> {
        let mut failures = Vec::new();
        while self.files.len() > keep
            && let Some(file) = (self.files).pop_front_if(|file| file.last < needed)
        {
            let path = self.path(&file.middle);
            match fs::remove_file(&path) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => {
                    failures.push((path, error));
                }
                _ => {}
            }
        }
        failures
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(folder: &Path) -> Vec<String> {
        let entries = fs::read_dir(folder).unwrap();
        let name = |entry: io::Result<fs::DirEntry>| entry.unwrap().file_name();
        let mut names: Vec<_> = entries.map(|e| name(e).display().to_string()).collect();
        names.sort();
        names
            .iter()
            .map(|name| name.replace("-19700101T000000Z", ""))
            .collect()
    }

    fn at(nanos: i64) -> Time {
        Time::from_nanos(nanos)
    }

    fn start(folder: &Path, firsts: &[i64]) -> Series {
        let mut series = Series::open(&folder.join("a.txt")).unwrap();
        for &first in firsts {
            let path = series.next(at(first - 1), at(first), Timestamp::UNIX_EPOCH);
            fs::write(path, "").unwrap();
        }
        series
    }

    #[test]
    fn a_later_run_counts_on_and_spares_triggered_and_foreign_files() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("a-00000000-notes.txt"), "").unwrap();
        start(folder.path(), &[0, 10, 20, 30]).protect(at(19)..=at(20));
        start(folder.path(), &[0, 10]).prune(2, at(15));
        let left = [
            "a-00000000-notes.txt",
            "a-00000002-trigger.txt",
            "a-00000003-trigger.txt",
            "a-00000005.txt",
            "a-00000006.txt",
        ];
        assert_eq!(names(folder.path()), left);
    }

    #[test]
    fn a_file_stays_while_the_trigger_may_yet_match_in_it() {
        let folder = tempfile::tempdir().unwrap();
        start(folder.path(), &[0, 10, 20]).prune(1, at(19));
        assert_eq!(names(folder.path()), ["a-00000002.txt", "a-00000003.txt"]);
    }
}
