//! What has been read from a client, and has yet to be served.

use std::{
    collections::VecDeque,
    os::fd::{BorrowedFd, OwnedFd},
    sync::Arc,
};

use rustix::{io::Errno, net::ReturnFlags};

use super::{
    quota::{Account, Charge, Holding, Offence},
    relay,
};

const CAPACITY: usize = 16 << 10;

pub(super) struct Inbox {
    buffer: Box<[u8]>,
    /// The part of `buffer` that is in use.
    start: usize,
    end: usize,
    /// They may come well ahead of their requests.
    fds: VecDeque<OwnedFd>,
    charge: Charge,
}

/// How much some whole requests take up.
#[derive(Clone, Copy, Default)]
pub(super) struct Batch {
    pub bytes: usize,
    pub fds: usize,
}

pub(super) enum Received {
    /// There may be more.
    Some,
    All,
    End,
}

impl Inbox {
    pub fn new(account: &Arc<Account>) -> Self {
        let charge = account.charge(Holding::Descriptors, 0);
        Self { buffer: vec![0; CAPACITY].into(), start: 0, end: 0, fds: VecDeque::new(), charge }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    pub fn fd_count(&self) -> usize {
        self.fds.len()
    }

    pub fn is_empty(&self) -> bool {
        self.start == self.end
    }

    /// Call it when less than a request is left.
    pub fn receive(&mut self, socket: BorrowedFd) -> Result<Received, Offence> {
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        let before = self.fds.len();
        let message = match relay::receive(socket, &mut self.buffer[self.end..], &mut self.fds) {
            Ok(message) if message.bytes > 0 => message,
            Err(Errno::AGAIN) => return Ok(Received::All),
            _ => return Ok(Received::End),
        };
        self.end += message.bytes;
        self.charge.set(self.fds.len());
        if message.flags.contains(ReturnFlags::CTRUNC) {
            return Err(Offence::TooMuch("the compositor has no room for more descriptors".into()));
        }
        // A read stops at the end of each write that had descriptors.
        Ok(if self.end == CAPACITY || self.fds.len() > before { Received::Some } else { Received::All })
    }

    pub fn take(&mut self, batch: Batch) -> (&[u8], Vec<OwnedFd>) {
        let fds = self.fds.drain(..batch.fds).collect();
        self.charge.set(self.fds.len());
        self.start += batch.bytes;
        (&self.buffer[self.start - batch.bytes..self.start], fds)
    }
}
