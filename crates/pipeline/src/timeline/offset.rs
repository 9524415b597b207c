//! Where each file lies on the timeline.

use std::path::{Path, PathBuf};

use crate::Error;

/// How much later than its own clock says a file's contents happened.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Offset {
    /// The file; without one, offsets go to the last files in turn.
    pub file: Option<PathBuf>,
    /// Negative for earlier.
    pub nanos: i64,
}

/// The offset of each of `files`.
pub(crate) fn assign(offsets: &[Offset], files: &[PathBuf]) -> Result<Vec<i64>, Error> {
    let refuse = |why: String| Err(Error::Offset(why));
    if files.len() < 2 {
        return refuse("it places one file beside another, so name at least two".to_owned());
    }
    let mut given: Vec<Option<i64>> = vec![None; files.len()];
    for (name, nanos) in offsets.iter().filter_map(Offset::named) {
        let Some(index) = find(name, files) else {
            return refuse(format!("{} is not one of the files", name.display()));
        };
        if given[index].replace(nanos).is_some() {
            return refuse(format!("{} is given two offsets", name.display()));
        }
    }
    let mut vacant = given.iter_mut().rev().filter(|slot| slot.is_none());
    for offset in offsets.iter().rev().filter(|offset| offset.file.is_none()) {
        match vacant.next() {
            Some(slot) => *slot = Some(offset.nanos),
            None => return refuse("there are more offsets than files".to_owned()),
        }
    }
    Ok(given.into_iter().map(Option::unwrap_or_default).collect())
}

impl Offset {
    fn named(&self) -> Option<(&Path, i64)> {
        Some((self.file.as_deref()?, self.nanos))
    }
}

/// The file that is called `name`, or else the only one whose path ends in it.
fn find(name: &Path, files: &[PathBuf]) -> Option<usize> {
    let mut ending = (0..files.len()).filter(|&index| files[index].ends_with(name));
    let only = ending.next().filter(|_| ending.next().is_none());
    files.iter().position(|file| file == name).or(only)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assigned(offsets: &[(Option<&str>, i64)]) -> Result<Vec<i64>, String> {
        let offset = |&(file, nanos): &(Option<&str>, i64)| Offset {
            file: file.map(PathBuf::from),
            nanos,
        };
        let offsets: Vec<Offset> = offsets.iter().map(offset).collect();
        let files = ["a/host.txt", "a/air.wav", "b/air.wav"].map(PathBuf::from);
        assign(&offsets, &files).map_err(|error| error.to_string())
    }

    #[test]
    fn an_offset_goes_to_the_file_that_it_names_or_else_to_the_last() {
        assert_eq!(assigned(&[(None, 5)]), Ok(vec![0, 0, 5]));
        assert_eq!(assigned(&[(None, 5), (None, -6)]), Ok(vec![0, 5, -6]));
        assert_eq!(assigned(&[(Some("host.txt"), 5)]), Ok(vec![5, 0, 0]));
        let mixed = [(None, 5), (Some("b/air.wav"), 6)];
        assert_eq!(assigned(&mixed), Ok(vec![0, 5, 6]));
    }

    #[test]
    fn an_offset_that_fits_no_one_file_is_refused() {
        let refusal = |offsets: &[_]| assigned(offsets).unwrap_err();
        assert!(refusal(&[(Some("air.wav"), 1)]).contains("air.wav is not one"));
        assert!(refusal(&[(Some("host.txt"), 1); 2]).contains("two offsets"));
        assert!(refusal(&[(None, 1); 4]).contains("more offsets than files"));
    }
}
