//! The file that `convert` writes. It takes its name only once it is whole.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use tagwire_capture::{Error, PcapngWriter, RecordWriter, TextWriter, create_private};
use tagwire_core::{CaptureInfo, Record};
use tempfile::TempPath;

/// The formats that tagwire writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Kind {
    Pcapng,
    Text,
}

/// Where and how to write, checked before any work is done.
pub(crate) struct Target {
    path: PathBuf,
    kind: Kind,
    overwrites: bool,
}

impl Target {
    pub(crate) fn new(
        path: PathBuf,
        kind: Option<Kind>,
        overwrites: bool,
    ) -> anyhow::Result<Target> {
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        let kind = match (kind, extension.to_str()) {
            (Some(kind), _) => kind,
            (None, Some("pcapng")) => Kind::Pcapng,
            (None, Some("txt")) => Kind::Text,
            _ if is_stdout(&path) => Kind::Text,
            _ => bail!(
                "{}: end the name in .pcapng or .txt, or give --to",
                path.display()
            ),
        };
        let floods_terminal =
            is_stdout(&path) && kind == Kind::Pcapng && io::stdout().is_terminal();
        ensure!(
            !floods_terminal,
            "pcapng is binary: send it to a file or a pipe"
        );
        Ok(Target {
            path,
            kind,
            overwrites,
        })
    }

    /// Fails if writing would destroy one of `inputs`, or a file that was not to be overwritten.
    pub(crate) fn check(&self, inputs: &[PathBuf]) -> anyhow::Result<()> {
        let (own, name) = (
            identity(&self.path, same_file::Handle::stdout),
            self.path.display(),
        );
        let is_own = |input: &PathBuf| identity(input, same_file::Handle::stdin) == own;
        let is_input = own.is_some() && inputs.iter().any(is_own);
        ensure!(!is_input, "{name} is being read: write to another file");
        let is_taken = !is_stdout(&self.path) && self.path.is_file();
        ensure!(self.overwrites || !is_taken, "{name}: {}", Error::Exists);
        Ok(())
    }

    pub(crate) fn open(self, info: &CaptureInfo) -> anyhow::Result<Output> {
        let opened = self.create().and_then(|(file, draft)| {
            let writer: Box<dyn RecordWriter> = match self.kind {
                Kind::Pcapng => Box::new(PcapngWriter::new(file, info)?),
                Kind::Text => Box::new(TextWriter::new(file, info)?),
            };
            Ok((writer, draft))
        });
        let (writer, draft) = opened.map_err(|error| self.explain(error))?;
        Ok(Output {
            target: self,
            writer,
            draft,
        })
    }

    fn create(&self) -> Result<(Box<dyn Write + Send>, Option<TempPath>), Error> {
        if is_stdout(&self.path) {
            return Ok((Box::new(io::stdout()), None));
        }
        if self.path.exists() && !self.path.is_file() {
            return Ok((Box::new(create_private(&self.path, false)?), None));
        }
        let folder = self.path.parent().unwrap_or(Path::new(""));
        let draft = tempfile::Builder::new()
            .prefix(".tagwire-")
            .make_in(folder, |path| {
                create_private(path, false).map_err(|error| match error {
                    Error::Io(error) => error,
                    _ => io::ErrorKind::AlreadyExists.into(),
                })
            });
        let (file, draft) = draft?.into_parts();
        Ok((Box::new(file), Some(draft)))
    }

    fn explain(&self, error: Error) -> anyhow::Error {
        match error {
            Error::Io(error) if is_stdout(&self.path) => error.into(),
            _ => anyhow::Error::new(error).context(format!("cannot write {}", self.path.display())),
        }
    }
}

fn is_stdout(path: &Path) -> bool {
    path == Path::new("-")
}

/// What tells one regular file from another, whatever its name.
fn identity(
    path: &Path,
    standard: fn() -> io::Result<same_file::Handle>,
) -> Option<same_file::Handle> {
    let handle = match is_stdout(path) {
        true => standard().ok()?,
        false => same_file::Handle::from_path(path.is_file().then_some(path)?).ok()?,
    };
    handle
        .as_file()
        .metadata()
        .ok()?
        .is_file()
        .then_some(handle)
}

/// A target that is being written. Dropping it leaves nothing behind.
pub(crate) struct Output {
    target: Target,
    writer: Box<dyn RecordWriter>,
    draft: Option<TempPath>,
}

impl Output {
    /// Writes `records` and empties the list. `info` may have gained sources.
    pub(crate) fn write(
        &mut self,
        records: &mut Vec<Record>,
        info: &CaptureInfo,
    ) -> anyhow::Result<()> {
        let named = self.writer.name_sources(&info.sources);
        let written = named.and_then(|()| records.iter().try_for_each(|it| self.writer.write(it)));
        records.clear();
        written.map_err(|error| self.target.explain(error))
    }

    pub(crate) fn finish(self) -> anyhow::Result<()> {
        let Output {
            target,
            mut writer,
            draft,
        } = self;
        writer.flush().map_err(|error| target.explain(error))?;
        drop(writer);
        let named = match draft {
            Some(draft) if target.overwrites => draft.persist(&target.path),
            Some(draft) => draft.persist_noclobber(&target.path),
            None => Ok(()),
        };
        (named.map_err(|failure| failure.error))
            .with_context(|| format!("cannot write {}", target.path.display()))
    }
}
