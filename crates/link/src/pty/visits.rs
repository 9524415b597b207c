//! Notice of other programs opening and closing a device, where the system gives it.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;

#[cfg_attr(not(target_os = "linux"), allow(dead_code))]
pub(super) enum Visit {
    Opened,
    Closed,
}

pub(super) struct Visits(OwnedFd);

impl Visits {
    /// Readable while there are visits to take.
    pub(super) fn fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

#[cfg(target_os = "linux")]
impl Visits {
    pub(super) fn watch(device: &Path) -> Option<Visits> {
        use rustix::fs::inotify::{CreateFlags, WatchFlags, add_watch, init};

        let inotify = init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK).ok()?;
        add_watch(&inotify, device, WatchFlags::OPEN | WatchFlags::CLOSE).ok()?;
        Some(Visits(inotify))
    }

    /// The visits since the last call, in order.
    pub(super) fn take(&self) -> Vec<Visit> {
        use rustix::fs::inotify::{ReadFlags, Reader};

        let mut buffer = [std::mem::MaybeUninit::uninit(); 512];
        let mut reader = Reader::new(&self.0, &mut buffer);
        let mut visits = Vec::new();
        while let Ok(event) = reader.next() {
            let closed = ReadFlags::CLOSE_WRITE | ReadFlags::CLOSE_NOWRITE;
            // Lost events count as an open: it is safer to write to nobody than not to write.
            visits.push(match event.events().intersects(closed) {
                true => Visit::Closed,
                false => Visit::Opened,
            });
        }
        visits
    }
}

#[cfg(not(target_os = "linux"))]
impl Visits {
    pub(super) fn watch(_device: &Path) -> Option<Visits> {
        None
    }

    pub(super) fn take(&self) -> Vec<Visit> {
        Vec::new()
    }
}
