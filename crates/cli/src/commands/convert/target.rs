//! The file that `convert` writes. It takes its name only once it is whole.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use tagwire_capture::{Error, PcapngWriter, RecordWriter, TextWriter, create_private};
use tagwire_core::{CaptureInfo, Record};

use super::draft::Draft;
use crate::guard::Guard;
use crate::interrupt::Interrupt;

/// The formats that tagwire writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Kind {
    Pcapng,
    Text,
    Script,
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
            (None, Some("script")) => Kind::Script,
            _ if is_stdout(&path) => Kind::Text,
            _ => bail!(
                "{}: end the name in .script, .pcapng or .txt, or give --to",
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

    pub(crate) fn kind(&self) -> Kind {
        self.kind
    }

    pub(crate) fn check(&self, guard: &Guard) -> anyhow::Result<()> {
        match is_stdout(&self.path) {
            true => guard.check_stdout_strictly(),
            false => guard.check(&self.path, self.overwrites),
        }
    }

    pub(crate) fn open(self, info: &CaptureInfo) -> anyhow::Result<Output> {
        ensure!(
            self.kind != Kind::Script,
            "record a capture, and `tagwire convert` makes a script of that"
        );
        let opened = self.create().and_then(|(file, draft)| {
            let writer: Box<dyn RecordWriter> = match self.kind {
                Kind::Pcapng => Box::new(PcapngWriter::new(file, info)?),
                _ => Box::new(TextWriter::new(file, info)?),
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

    /// Writes a file that is not made of records.
    pub(crate) fn write_text(self, text: &str) -> anyhow::Result<()> {
        let written = self.create().and_then(|(mut file, draft)| {
            file.write_all(text.as_bytes())?;
            file.flush()?;
            Ok(draft)
        });
        self.persist(written.map_err(|error| self.explain(error))?)
    }

    fn persist(&self, draft: Option<Draft>) -> anyhow::Result<()> {
        let Some(draft) = draft else {
            return Ok(());
        };
        // The draft has a temporary name for a moment, during which no signal may end us.
        Interrupt::catch()?;
        (draft.persist(&self.path, self.overwrites))
            .with_context(|| format!("cannot write {}", self.path.display()))
    }

    fn create(&self) -> Result<(Box<dyn Write + Send>, Option<Draft>), Error> {
        if is_stdout(&self.path) {
            return Ok((Box::new(io::stdout()), None));
        }
        // A rename would replace the device, or the link that /dev/stdout is.
        let is_descriptor = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"]
            .iter()
            .any(|name| self.path.starts_with(name));
        if is_descriptor || self.path.exists() && !self.path.is_file() {
            return Ok((Box::new(create_private(&self.path, self.overwrites)?), None));
        }
        let (draft, file) = Draft::beside(&self.path)?;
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

/// A target that is being written. Dropping it leaves nothing behind.
pub(crate) struct Output {
    target: Target,
    writer: Box<dyn RecordWriter>,
    draft: Option<Draft>,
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
        target.persist(draft)
    }
}
