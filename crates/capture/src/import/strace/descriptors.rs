//! What each file descriptor of a traced program refers to.

use std::collections::{BTreeMap, BTreeSet};

use super::syntax::Call;
use crate::import::candidates::score;

/// More descriptors than this are a log that does not show `close`, and are forgotten.
const MAX_COUNT: usize = 1 << 16;

/// The far side of a pty, where a mock reader or a terminal sits.
const PTY_MASTER: &str = "/dev/ptmx";

/// Something that may be the serial line.
#[derive(Clone)]
pub(super) struct Line {
    pub(super) name: String,
    pub(super) rank: u32,
}

/// The log does not say which processes are threads, so a port is taken to be open in all of
/// them, except in one that has since opened something else under its number.
#[derive(Default)]
pub(super) struct Descriptors {
    /// By descriptor, with the process that opened it.
    ports: BTreeMap<u64, (u32, Line)>,
    /// Descriptors and processes.
    files: BTreeSet<(u64, u32)>,
}

fn rank_of_path(path: &str) -> u32 {
    let is_console = |rest: &str| rest.bytes().all(|byte| byte.is_ascii_digit());
    match path.strip_prefix("/dev/tty") {
        Some(rest) if is_console(rest) => 0,
        Some(_) => score::SERIAL,
        None if ["/dev/serial", "/dev/rfcomm", "/dev/cu"]
            .iter()
            .any(|start| path.starts_with(start)) =>
        {
            score::SERIAL
        }
        None if path.starts_with("/dev/pts/") => score::PLAUSIBLE,
        None => 0,
    }
}

impl Descriptors {
    /// Follows a call that opens, copies or closes a descriptor.
    pub(super) fn follow(&mut self, pid: u32, call: &Call) -> Option<()> {
        if self.files.len() + self.ports.len() > MAX_COUNT {
            *self = Descriptors::default();
        }
        match call.name {
            "open" | "openat" | "openat2" => self.open(pid, call.result?, call),
            "close" => self.close(pid, call.descriptor()?.0),
            "fcntl" if !call.arguments.contains("F_DUPFD") => {}
            "dup" | "dup2" | "dup3" | "fcntl" => {
                let (_, line) = self.ports.get(&call.descriptor()?.0)?;
                self.add_port(pid, call.result?, line.clone());
            }
            _ => {}
        }
        Some(())
    }

    fn open(&mut self, pid: u32, descriptor: u64, call: &Call) {
        self.close(pid, descriptor);
        let name = String::from_utf8_lossy(&call.strings(1)).into_owned();
        // A link to a port can have any name.
        let flags_rank = if call.has_flag("O_NOCTTY", 0x100) {
            score::PLAUSIBLE
        } else {
            0
        };
        let rank = rank_of_path(&name);
        if rank > 0 || (call.has_flag("O_RDWR", 0x2) && name != PTY_MASTER) {
            self.add_port(
                pid,
                descriptor,
                Line {
                    name,
                    rank: rank.max(flags_rank),
                },
            );
        } else {
            self.files.insert((descriptor, pid));
        }
    }

    fn add_port(&mut self, pid: u32, descriptor: u64, line: Line) {
        if self
            .ports
            .get(&descriptor)
            .is_some_and(|(_, known)| known.rank > line.rank)
        {
            self.files.insert((descriptor, pid));
            return;
        }
        self.files
            .extract_if((descriptor, 0)..=(descriptor, u32::MAX), |_| true)
            .for_each(drop);
        self.ports.insert(descriptor, (pid, line));
    }

    fn close(&mut self, pid: u32, descriptor: u64) {
        self.files.remove(&(descriptor, pid));
        if self
            .ports
            .get(&descriptor)
            .is_some_and(|(opener, _)| *opener == pid)
        {
            self.ports.remove(&descriptor);
        }
    }

    /// What a call's descriptor is; `None` for an ordinary file or a standard stream.
    pub(super) fn line(&self, pid: u32, call: &Call) -> Option<Line> {
        let (descriptor, path) = call.descriptor()?;
        if self.files.contains(&(descriptor, pid)) || path.as_deref() == Some(PTY_MASTER) {
            return None;
        }
        Some(match (path, self.ports.get(&descriptor)) {
            // The program's own terminal is a pty too.
            (Some(name), _) if descriptor > 2 || rank_of_path(&name) == score::SERIAL => Line {
                rank: rank_of_path(&name),
                name,
            },
            (_, Some((_, line))) => line.clone(),
            _ if descriptor <= 2 => return None,
            _ => Line {
                name: format!("descriptor {descriptor}"),
                rank: 0,
            },
        })
    }
}
