//! Events for other programs opening and closing a device, where the system has them.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;

#[cfg_attr(not(target_os = "linux"), allow(dead_code))]
pub(super) enum OpenEvent {
    Opened,
    Closed,
}

pub(super) struct OpenEvents(OwnedFd);

impl OpenEvents {
    /// A descriptor that is readable while there are events to take.
    pub(super) fn fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

#[cfg(target_os = "linux")]
impl OpenEvents {
    pub(super) fn watch(device: &Path) -> Option<OpenEvents> {
        use rustix::fs::inotify::{CreateFlags, WatchFlags, add_watch, init};

        let inotify = init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK).ok()?;
        add_watch(&inotify, device, WatchFlags::OPEN | WatchFlags::CLOSE).ok()?;
        Some(OpenEvents(inotify))
    }

    /// The events since the last call, in order.
    pub(super) fn take(&self) -> Vec<OpenEvent> {
        use rustix::fs::inotify::{ReadFlags, Reader};

        let mut buffer = [std::mem::MaybeUninit::uninit(); 512];
        let mut reader = Reader::new(&self.0, &mut buffer);
        let mut open_events = Vec::new();
        while let Ok(event) = reader.next() {
            let closed = ReadFlags::CLOSE_WRITE | ReadFlags::CLOSE_NOWRITE;
            // Lost events count as an open: it is safer to write to nobody than not to write.
            open_events.push(match event.events().intersects(closed) {
                true => OpenEvent::Closed,
                false => OpenEvent::Opened,
            });
        }
        open_events
    }
}

#[cfg(not(target_os = "linux"))]
impl OpenEvents {
    pub(super) fn watch(_device: &Path) -> Option<OpenEvents> {
        None
    }

    pub(super) fn take(&self) -> Vec<OpenEvent> {
        Vec::new()
    }
}
