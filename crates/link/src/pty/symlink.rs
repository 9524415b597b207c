//! The steady name of a pty whose own name differs from run to run.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};

use crate::Error;
use crate::address::is_pty;

/// A symlink that is removed when this is dropped.
pub(super) struct Symlink {
    path: PathBuf,
    device: PathBuf,
}

impl Symlink {
    /// Replaces nothing but the link that a killed run left.
    pub(super) fn create(path: &Path, device: PathBuf) -> Result<Symlink, Error> {
        if is_stale(path, &device) {
            let _ = fs::remove_file(path);
        }
        let name = path.display().to_string();
        match symlink(&device, path) {
            Ok(()) => Ok(Symlink {
                path: path.into(),
                device,
            }),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Err(Error::LinkTaken(name)),
            Err(error) => Err(Error::Open(name, error)),
        }
    }
}

/// True if `path` links to a pty that is gone, even if its number is in use again.
fn is_stale(path: &Path, ours: &Path) -> bool {
    let (Ok(target), Ok(link)) = (fs::read_link(path), fs::symlink_metadata(path)) else {
        return false;
    };
    let is_newer =
        |pty: fs::Metadata| (pty.ctime(), pty.ctime_nsec()) > (link.ctime(), link.ctime_nsec());
    is_pty(&target) && (target == ours || fs::metadata(&target).map_or(true, is_newer))
}

impl Drop for Symlink {
    fn drop(&mut self) {
        if fs::read_link(&self.path).is_ok_and(|target| target == self.device) {
            let _ = fs::remove_file(&self.path);
        }
    }
}
