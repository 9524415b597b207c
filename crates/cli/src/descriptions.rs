//! Loads the user's descriptions: the files that flags name, then the configuration folder's.
//!
//! This happens before the arguments are parsed, since a protocol, a tag or a filter in them may
//! use a name that a description defines.

use std::collections::VecDeque;
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::OnceLock;
use std::{fs, io};

use anyhow::{Context, ensure};
use clap_lex::RawArgs;
use etcetera::BaseStrategy;
use tagwire_capture::read_description;
use tagwire_spec::{Loaded, Outline};

use crate::report;

static FILES: OnceLock<Vec<PathBuf>> = OnceLock::new();

/// Every description file of this run, whether it loaded or not.
pub(crate) fn files() -> &'static [PathBuf] {
    FILES.get().map_or(&[], Vec::as_slice)
}

/// What each file that a flag names describes.
pub(crate) type Named = Vec<(PathBuf, Loaded)>;

/// Loads all descriptions. A mistake is an error in a file that `arguments` name, and a warning in
/// one of the configuration folder.
pub(crate) fn load(arguments: &[OsString]) -> anyhow::Result<Named> {
    let (subcommand, named) = scan(arguments);
    let warn = |error: anyhow::Error| {
        // Wireshark takes anything on stderr for an error.
        if subcommand != "extcap" {
            report::warning(format_args!("{error:#} (skipped)"));
        }
    };
    let configured = configured_files().map_err(warn).unwrap_or_default();
    FILES.get_or_init(|| [&named[..], &configured].concat());

    let mut pending = VecDeque::new();
    for path in named {
        pending.push_back(Pending::read(path, true)?);
    }
    for path in configured {
        match Pending::read(path, false) {
            Ok(file) if pending.iter().any(|other| other.overrides(&file)) => {}
            Ok(file) => pending.push_back(file),
            Err(error) => warn(error),
        }
    }
    let mut loaded = Named::new();
    while let Some(file) = take_next(&mut pending) {
        match tagwire_spec::load(&file.path.to_string_lossy(), &file.text) {
            Ok(described) if file.is_named => loaded.push((file.path, described)),
            Ok(_) => {}
            Err(error) if file.is_named => return Err(error.into()),
            Err(error) => warn(error.into()),
        }
    }
    Ok(loaded)
}

/// Finds the subcommand, and the files of `--protocol-file` and of `protocols --check`.
fn scan(arguments: &[OsString]) -> (OsString, Vec<PathBuf>) {
    let arguments = RawArgs::new(arguments.iter().skip(1));
    let (mut cursor, mut subcommand, mut files) = (arguments.cursor(), OsString::new(), Vec::new());
    while let Some(argument) = arguments.next(&mut cursor).filter(|it| !it.is_escape()) {
        match argument.to_long() {
            Some((Ok(flag), value))
                if flag == "protocol-file" || (flag == "check" && subcommand == "protocols") =>
            {
                // A missing value is left for clap to explain.
                let next = arguments.peek(&cursor);
                let has_next = next.is_some_and(|it| !it.is_long() && !it.is_short());
                let value = value.or_else(|| has_next.then(|| arguments.next_os(&mut cursor))?);
                files.extend(value.map(PathBuf::from));
            }
            None if subcommand.is_empty() => subcommand = argument.to_value_os().to_owned(),
            _ => {}
        }
    }
    (subcommand, files)
}

/// The folder whose descriptions load by themselves. `XDG_CONFIG_HOME` counts on every system.
fn configuration_folder() -> Option<PathBuf> {
    let native = || {
        let folders = etcetera::base_strategy::choose_native_strategy().ok()?;
        // On macOS, `config_dir` is for property lists alone.
        Some(match cfg!(target_os = "macos") {
            true => folders.data_dir(),
            false => folders.config_dir(),
        })
    };
    // A relative path would load from the working folder.
    let chosen = std::env::var_os("XDG_CONFIG_HOME").map(PathBuf::from);
    let base = chosen.filter(|it| it.is_absolute()).or_else(native)?;
    (base.is_absolute()).then(|| base.join("tagwire").join("protocols"))
}

fn configured_files() -> anyhow::Result<Vec<PathBuf>> {
    let Some(folder) = configuration_folder().filter(|it| it.is_dir()) else {
        return Ok(Vec::new());
    };
    let list = || fs::read_dir(&folder)?.map(|it| Ok(it?.path())).collect();
    let listed: io::Result<Vec<PathBuf>> = list();
    let mut files = listed.with_context(|| folder.display().to_string())?;
    files.retain(|path| {
        let is_toml = (path.extension()).is_some_and(|it| it.eq_ignore_ascii_case("toml"));
        // Editors and macOS leave hidden files beside the real ones.
        let is_hidden = (path.file_name()).is_some_and(|it| it.as_encoded_bytes()[0] == b'.');
        is_toml && !is_hidden
    });
    files.sort();
    Ok(files)
}

/// A file that has been read, and is yet to be loaded.
struct Pending {
    path: PathBuf,
    text: String,
    outline: Outline,
    /// Whether a flag names it.
    is_named: bool,
}

impl Pending {
    fn read(path: PathBuf, is_named: bool) -> anyhow::Result<Pending> {
        // Opening a pipe could block every command.
        let is_safe = is_named || path.is_file();
        ensure!(is_safe, "{}: this is not a file", path.display());
        let text = read_description(&path).with_context(|| path.display().to_string())?;
        Ok(Pending {
            outline: Outline::of(&text),
            path,
            text,
            is_named,
        })
    }

    /// Whether this is a flag's file, and describes a reader or a tag that `configured` does.
    fn overrides(&self, configured: &Pending) -> bool {
        let is_shared = |name| configured.outline.names().any(|other| other == name);
        self.is_named && self.outline.names().any(is_shared)
    }
}

/// Takes the first file, or the one that it must wait for because it extends it.
fn take_next(pending: &mut VecDeque<Pending>) -> Option<Pending> {
    let base_of = |place: &usize| {
        let base = pending.get(*place)?.outline.extends.as_ref()?;
        (pending.iter()).position(|file| file.outline.name.as_ref() == Some(base))
    };
    // The limit ends a circle, whose files then fail to load.
    let chain = std::iter::successors(Some(0), base_of).take(pending.len());
    pending.remove(chain.last()?)
}
