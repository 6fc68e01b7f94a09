use std::{
    io,
    os::fd::{AsFd, BorrowedFd},
    path::Path,
};

use smithay::reexports::udev::{MonitorBuilder, MonitorSocket};

pub fn udev_is_running() -> bool {
    Path::new("/run/udev/control").exists()
}

/// Readable when something has happened to any card or connector.
pub struct Uevents(MonitorSocket);

impl Uevents {
    pub fn new() -> io::Result<Self> {
        let builder = if udev_is_running() { MonitorBuilder::new() } else { MonitorBuilder::new_kernel() }?;
        Ok(Self(builder.match_subsystem("drm")?.listen()?))
    }

    /// Whether udev has said anything since the last call.
    pub fn drain_events(&self) -> bool {
        self.0.iter().count() > 0
    }
}

impl AsFd for Uevents {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
