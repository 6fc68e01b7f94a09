//! A listening socket that accepts connections while enough descriptors are free.

use std::{
    io,
    os::{
        fd::AsRawFd,
        unix::net::{UnixListener, UnixStream},
    },
};

use rustix::process::{Resource, getrlimit};

use crate::{
    readiness,
    timing::{MILLISECOND, Nanos},
};

const RETRY_DELAY: Nanos = 100 * MILLISECOND;
/// The most connections to accept at once, so that a flood of them leaves time for frames.
const MAX_ACCEPTS: usize = 32;

/// The socket is polled edge-triggered, so that a connection which has to wait does not spin the loop.
pub struct Listener {
    pub socket: UnixListener,
    /// How many descriptors to leave for the clients that are connected already: a buffer needs one.
    reserve: u64,
    /// When to try `accept` next. It is set while connections may be waiting.
    pub due: Option<Nanos>,
    warned: bool,
}

impl Listener {
    pub fn for_wayland(socket: UnixListener) -> Self {
        Self { socket, reserve: 64, due: None, warned: false }
    }

    /// The control socket has a smaller reserve, so that `ctl` can still show what is wrong.
    pub fn for_control(socket: UnixListener) -> Self {
        Self { reserve: 32, ..Self::for_wayland(socket) }
    }

    pub fn accept_if_due(&mut self, now: Nanos, mut add: impl FnMut(UnixStream)) {
        if self.due.is_none_or(|due| due > now) {
            return;
        }
        let accept = |_| {
            self.check_reserve()?;
            // The client that passed a sandbox's socket shares its flags, and could clear this one.
            self.socket.set_nonblocking(true)?;
            self.socket.accept().map(|(stream, _)| add(stream))
        };
        self.due = match (0..MAX_ACCEPTS).try_for_each(accept) {
            Ok(()) => Some(0),
            Err(error)
                if error.kind() == io::ErrorKind::WouldBlock || !readiness::is_readable(&self.socket) =>
            {
                self.warned = false;
                None
            }
            Err(error) => {
                if !std::mem::replace(&mut self.warned, true) {
                    tracing::warn!("new connections have to wait: {error}");
                }
                Some(now + RETRY_DELAY)
            }
        };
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
