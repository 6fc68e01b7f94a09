//! All that the server waits for, behind one descriptor.

use std::{
    io,
    os::fd::{AsFd, BorrowedFd, OwnedFd},
};

use rustix::event::{Timespec, epoll};

#[derive(Clone, Copy)]
pub(super) enum Source {
    Clients,
    X11,
    Sandbox(u32),
    SandboxEnd(u32),
}

impl Source {
    fn pack(self) -> u64 {
        let (kind, number) = match self {
            Self::Clients => (0, 0),
            Self::X11 => (1, 0),
            Self::Sandbox(number) => (2, number),
            Self::SandboxEnd(number) => (3, number),
        };
        kind << 32 | u64::from(number)
    }

    fn unpack(packed: u64) -> Self {
        match packed >> 32 {
            0 => Self::Clients,
            1 => Self::X11,
            2 => Self::Sandbox(packed as u32),
            _ => Self::SandboxEnd(packed as u32),
        }
    }
}

pub(super) struct Sources(OwnedFd);

impl Sources {
    pub fn new() -> io::Result<Self> {
        Ok(Self(epoll::create(epoll::CreateFlags::CLOEXEC)?))
    }

    pub fn fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }

    pub fn watch(&self, fd: impl AsFd, source: Source, flags: epoll::EventFlags) -> io::Result<()> {
        Ok(epoll::add(&self.0, fd, epoll::EventData::new_u64(source.pack()), flags)?)
    }

    /// Closing a descriptor is not enough while another process has a copy.
    pub fn forget(&self, fd: impl AsFd) {
        let _ = epoll::delete(&self.0, fd);
    }

    pub fn ready(&self) -> Vec<Source> {
        let mut events = Vec::with_capacity(8);
        let _ = epoll::wait(&self.0, rustix::buffer::spare_capacity(&mut events), Some(&Timespec::default()));
        events.into_iter().map(|epoll::Event { data, .. }| Source::unpack(data.u64())).collect()
    }
}
