//! Checks that a device is there and free, and explains why if it is not.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use tagwire_core::text::escape;

use crate::Error;
use crate::address::is_pty;

/// The device behind `path`, if no other program is seen to use it.
pub(super) fn check(path: &str) -> Result<PathBuf, Error> {
    let device = fs::canonicalize(path).map_err(|error| match error.kind() {
        ErrorKind::NotFound => Error::Missing(path.into()),
        _ => Error::Open(path.into(), error),
    })?;
    if !fs::metadata(&device).is_ok_and(|found| found.file_type().is_char_device()) {
        return Err(Error::NotSerial(path.into()));
    }
    match holder(&device) {
        Some(_) if device == Path::new("/dev/null") => Err(Error::NotSerial(path.into())),
        Some(holder) => Err(Error::Busy {
            port: path.into(),
            holder,
        }),
        None => Ok(device),
    }
}

pub(super) fn explain(path: &str, error: serialport::Error) -> Error {
    let port = path.to_owned();
    match error.kind() {
        serialport::ErrorKind::NoDevice => Error::Busy {
            port,
            holder: "another program".into(),
        },
        serialport::ErrorKind::Io(ErrorKind::NotFound) => Error::Missing(port),
        serialport::ErrorKind::Io(ErrorKind::PermissionDenied) => Error::Forbidden {
            group: group_of(path).unwrap_or_else(|| "dialout".into()),
            port,
        },
        // serialport keeps only the words of ENOTTY.
        _ if error.description.contains("typewriter") => Error::NotSerial(port),
        _ => Error::Open(port, error.into()),
    }
}

/// Another process that has `device` open, among those that /proc lets us see.
fn holder(device: &Path) -> Option<String> {
    let pids = fs::read_dir("/proc").ok()?.flatten();
    let pid = pids
        .filter_map(|entry| entry.file_name().to_str()?.parse::<u32>().ok())
        .find(|&pid| pid != std::process::id() && uses(pid, device))?;
    let name = fs::read_to_string(format!("/proc/{pid}/comm")).unwrap_or_default();
    Some(format!("{} (pid {pid})", escape(name.trim_end())))
}

fn uses(pid: u32, device: &Path) -> bool {
    let entries = fs::read_dir(format!("/proc/{pid}/fd"))
        .into_iter()
        .flatten();
    let open: Vec<PathBuf> = entries
        .filter_map(|entry| fs::read_link(entry.ok()?.path()).ok())
        .collect();
    // The maker of a pty, such as socat, holds both sides but reads only its own.
    let made_it = || is_pty(device) && open.iter().any(|path| path.ends_with("ptmx"));
    open.iter().any(|path| path == device) && !made_it()
}

/// The group that owns the device, unless that is root's, which nobody should join.
fn group_of(path: &str) -> Option<String> {
    let gid = fs::metadata(path).ok()?.gid();
    let groups = fs::read_to_string("/etc/group").ok()?;
    groups.lines().find_map(|line| {
        let mut columns = line.split(':');
        let name = columns.next()?;
        (gid != 0 && columns.nth(1)?.parse() == Ok(gid)).then(|| name.to_owned())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_forbidden_port_names_the_cure() {
        let kind = serialport::ErrorKind::Io(ErrorKind::PermissionDenied);
        let message = explain("/dev/ttyNONE", serialport::Error::new(kind, "")).to_string();
        assert!(message.contains("permission to open /dev/ttyNONE"));
        assert!(message.contains("usermod -aG dialout"));
    }
}
