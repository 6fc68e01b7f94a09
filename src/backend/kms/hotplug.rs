//! Hotplug: uevents of cards and monitors, and the probes that follow them.

use std::{
    io,
    os::fd::{AsFd, BorrowedFd, OwnedFd},
    thread,
};

use rustix::event::{EventfdFlags, eventfd};

use super::{Node, connector};
use crate::backend::Uevents;

pub(super) struct Hotplug {
    pub uevents: Uevents,
    /// Counts the probes that have finished.
    probed: OwnedFd,
    probing: bool,
    /// Another probe was wanted while one was under way.
    pub behind: bool,
}

impl Hotplug {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            uevents: Uevents::new()?,
            probed: eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?,
            probing: false,
            behind: false,
        })
    }

    pub fn fds(&self) -> [BorrowedFd<'_>; 2] {
        [self.uevents.as_fd(), self.probed.as_fd()]
    }

    pub fn take_probed(&mut self) -> bool {
        let probed = rustix::io::read(&self.probed, &mut [0; 8]).is_ok();
        self.probing &= !probed;
        probed
    }

    /// Probes on a thread, because monitors are slow to answer. A loose cable must not pile threads up.
    pub fn probe<'a>(&mut self, nodes: impl Iterator<Item = &'a Node>) -> io::Result<()> {
        self.behind = self.probing;
        if self.probing {
            return Ok(());
        }
        let fds = nodes.map(|node| node.as_fd().try_clone_to_owned()).collect::<io::Result<Vec<_>>>()?;
        let done = self.probed.try_clone()?;
        thread::Builder::new().name("kms-probe".into()).spawn(move || {
            for fd in fds {
                connector::probe(&Node::new(fd));
            }
            let _ = rustix::io::write(done, &1_u64.to_ne_bytes());
        })?;
        self.probing = true;
        Ok(())
    }
}
