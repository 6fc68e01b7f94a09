use std::{
    io,
    os::fd::{AsFd, BorrowedFd, OwnedFd},
};

use rustix::event::epoll;
use smallvec::SmallVec;

/// Several descriptors as one, which is readable when any of them is.
pub struct Epoll(OwnedFd);

impl Epoll {
    pub fn new() -> io::Result<Self> {
        Ok(Self(epoll::create(epoll::CreateFlags::CLOEXEC)?))
    }

    pub fn add(&self, fd: impl AsFd, tag: u64) -> io::Result<()> {
        Ok(epoll::add(&self.0, fd, epoll::EventData::new_u64(tag), epoll::EventFlags::IN)?)
    }

    /// Closing is not enough while another process, such as the seat's, holds the same file.
    pub fn remove(&self, fd: impl AsFd) {
        let _ = epoll::delete(&self.0, fd);
    }

    /// The tags of those that are readable now.
    pub fn ready(&self) -> SmallVec<[u64; 8]> {
        crate::readiness::in_epoll(&self.0).map(|(tag, _)| tag).collect()
    }
}

impl AsFd for Epoll {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
