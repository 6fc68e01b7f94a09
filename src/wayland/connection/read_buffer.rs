//! The bytes and descriptors that have been read from a client, and have yet to be dispatched.

use std::{
    collections::VecDeque,
    os::fd::{BorrowedFd, OwnedFd},
    sync::Arc,
};

use rustix::{io::Errno, net::ReturnFlags};

use super::{
    quota::{ClientQuota, ProtocolError, QuotaKind, Reservation},
    relay,
};

const CAPACITY: usize = 16 << 10;

pub(super) struct ReadBuffer {
    buffer: Box<[u8]>,
    /// The part of `buffer` that is in use.
    start: usize,
    end: usize,
    /// Descriptors may arrive well ahead of their requests.
    fds: VecDeque<OwnedFd>,
    reservation: Reservation,
}

/// The size of a run of complete requests.
#[derive(Clone, Copy, Default)]
pub(super) struct Batch {
    pub bytes: usize,
    pub fds: usize,
}

pub(super) enum Received {
    /// The socket may hold more.
    Some,
    All,
    End,
}

impl ReadBuffer {
    pub fn new(quota: &Arc<ClientQuota>) -> Self {
        let reservation = quota.reserve(QuotaKind::Descriptors, 0);
        Self { buffer: vec![0; CAPACITY].into(), start: 0, end: 0, fds: VecDeque::new(), reservation }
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

    /// Reads from the socket. Call it when no complete request is left.
    pub fn receive(&mut self, socket: BorrowedFd) -> Result<Received, ProtocolError> {
        self.buffer.copy_within(self.start..self.end, 0);
        self.end -= self.start;
        self.start = 0;
        let before = self.fds.len();
        let message = match relay::receive(socket, &mut self.buffer[self.end..], &mut self.fds) {
            Ok(message) if message.bytes > 0 => message,
            Err(Errno::AGAIN) => return Ok(Received::All),
            _ => return Ok(Received::End),
        };
        self.end += message.bytes;
        self.reservation.set(self.fds.len());
        if message.flags.contains(ReturnFlags::CTRUNC) {
            return Err(ProtocolError::NoMemory("the compositor has no room for more descriptors".into()));
        }
        // A read stops at the end of each write that had descriptors.
        Ok(if self.end == CAPACITY || self.fds.len() > before { Received::Some } else { Received::All })
    }

    pub fn take(&mut self, batch: Batch) -> (&[u8], Vec<OwnedFd>) {
        let fds = self.fds.drain(..batch.fds).collect();
        self.reservation.set(self.fds.len());
        self.start += batch.bytes;
        (&self.buffer[self.start - batch.bytes..self.start], fds)
    }
}
