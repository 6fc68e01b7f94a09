//! Accepting connections, as far as descriptors last.

use std::{
    io,
    os::{
        fd::AsRawFd,
        unix::net::{UnixListener, UnixStream},
    },
};

use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    process::{Resource, getrlimit},
};

use crate::{
    flinger::Flinger,
    timing::{MILLISECOND, Nanos},
};

const RETRY: Nanos = 100 * MILLISECOND;
/// So that a flood of connections leaves time for frames.
const MOST_AT_ONCE: usize = 32;

/// It is watched on the edge, so that a connection which has to wait does not spin the loop.
pub struct Listener {
    socket: UnixListener,
    add: fn(&mut Flinger, UnixStream),
    /// The last descriptors are left for those who are here already: a buffer needs one.
    reserve: u64,
    /// Set while connections may be waiting.
    pub due: Option<Nanos>,
    warned: bool,
}

impl Listener {
    pub fn new(socket: &UnixListener, reserve: u64, add: fn(&mut Flinger, UnixStream)) -> io::Result<Self> {
        Ok(Self { socket: socket.try_clone()?, add, reserve, due: None, warned: false })
    }

    pub fn accept_if_due(&mut self, flinger: &mut Flinger) {
        if self.due.is_none_or(|due| due > flinger.clock.now()) {
            return;
        }
        let accept = |_| {
            self.check_reserve()
                .and_then(|()| self.socket.accept())
                .map(|(stream, _)| (self.add)(flinger, stream))
        };
        self.due = match (0..MOST_AT_ONCE).try_for_each(accept) {
            Ok(()) => Some(0),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock || !self.has_callers() => {
                self.warned = false;
                None
            }
            Err(error) => {
                if !std::mem::replace(&mut self.warned, true) {
                    tracing::warn!("new connections have to wait: {error}");
                }
                Some(flinger.clock.now() + RETRY)
            }
        };
    }

    fn has_callers(&self) -> bool {
        poll(&mut [PollFd::new(&self.socket, PollFlags::IN)], Some(&Timespec::default())) != Ok(0)
    }

    /// A new descriptor gets the lowest number that is free.
    fn check_reserve(&self) -> io::Result<()> {
        let lowest = self.socket.try_clone()?.as_raw_fd() as u64;
        match getrlimit(Resource::Nofile).current {
            Some(limit) if lowest + self.reserve >= limit => {
                Err(io::Error::other(format!("nearly all of the {limit} descriptors allowed are in use")))
            }
            _ => Ok(()),
        }
    }
}
