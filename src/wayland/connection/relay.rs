//! Makes wayland-server dispatch only the requests that have been validated.
//!
//! It reads requests only from the descriptor that it also writes events to. So for the length of a dispatch,
//! that descriptor is made to name one end of a socket pair. At all other times it is the client's
//! socket, and events take no detour.

use std::{
    io::{self, IoSlice, IoSliceMut},
    mem::{ManuallyDrop, MaybeUninit},
    os::{
        fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd},
        unix::net::UnixStream,
    },
};

use rustix::{
    io::{DupFlags, Errno, dup3, retry_on_intr},
    net::{
        RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, RecvMsg, SendAncillaryBuffer,
        SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
    },
    process::{Resource, Rlimit, getrlimit, setrlimit},
};
use smithay::reexports::wayland_server::{Client, Display, backend::DisconnectReason};

use super::client::ClientState;
use crate::wayland::State;

/// Wayland's libraries read no more descriptors at a time, and lose the rest.
pub(super) const FDS_AT_ONCE: usize = 28;
/// The kernel's `SCM_MAX_FD`.
const FDS_IN_A_WRITE: usize = 253;

/// The socket pair. All clients share it, and it is empty between dispatches.
pub(super) struct Relay {
    ours: UnixStream,
    theirs: UnixStream,
}

impl Relay {
    pub fn new() -> io::Result<Self> {
        UnixStream::pair().map(|(ours, theirs)| Self { ours, theirs })
    }

    pub fn load(&self, requests: &[u8], fds: Vec<OwnedFd>) -> io::Result<()> {
        let result = send(self.ours.as_fd(), requests, &fds);
        if result.is_err() {
            let _ = drain(&self.theirs, |_, _| Ok(()));
        }
        result
    }

    /// Dispatches the loaded requests. Fails if the client cannot go on.
    ///
    /// # Safety
    /// `backend_fd` is the descriptor of the stream that `display` was given for this client, and still has.
    pub unsafe fn serve(
        &self,
        display: &mut Display<State>,
        state: &mut State,
        client: &Client,
        backend_fd: RawFd,
        socket: BorrowedFd,
    ) -> io::Result<()> {
        // SAFETY: it is open, is never closed from here, and is not used once its owner has closed it.
        let mut backend_fd = ManuallyDrop::new(unsafe { OwnedFd::from_raw_fd(backend_fd) });
        let served = redirect(&mut backend_fd, self.theirs.as_fd()).map(|()| {
            let client = client.id();
            let handle = state.handle.backend_handle();
            // An error here has already disconnected the client.
            let _ = display.backend().dispatch_single_client(state, client.clone());
            if handle.get_client_data(client.clone()).is_ok() && redirect(&mut backend_fd, socket).is_err() {
                // Otherwise this client's later events would go to the next client that is dispatched.
                handle.kill_client(client.clone(), DisconnectReason::ConnectionClosed);
                let _ = display.backend().dispatch_single_client(state, client);
            }
        });
        if served.is_err() || ClientState::of(client).is_disconnected() {
            drain(&self.theirs, |_, _| Ok(()))?;
        }
        // wayland-server writes during a dispatch only to send an error, or when its own buffer is full.
        drain(&self.ours, |events, fds| send(socket, events, fds)).and(Ok(served?))
    }
}

fn redirect(fd: &mut OwnedFd, to: BorrowedFd) -> Result<(), Errno> {
    dup3(to, fd, DupFlags::CLOEXEC).or_else(|_| {
        // The limit on descriptors has been lowered below `fd`, which fails `dup3` although it opens none.
        let limit = getrlimit(Resource::Nofile);
        setrlimit(Resource::Nofile, Rlimit { current: Some(fd.as_raw_fd() as u64 + 1), ..limit })?;
        dup3(to, fd, DupFlags::CLOEXEC).and(setrlimit(Resource::Nofile, limit))
    })
}

/// Empties a socket, even if `take` fails on the way.
fn drain(socket: &UnixStream, take: impl Fn(&[u8], &[OwnedFd]) -> io::Result<()>) -> io::Result<()> {
    let mut bytes = [0; 4096];
    let mut result = Ok(());
    loop {
        let mut fds = Vec::new();
        match receive(socket.as_fd(), &mut bytes, &mut fds) {
            Ok(RecvMsg { bytes: len @ 1.., .. }) => result = result.and_then(|()| take(&bytes[..len], &fds)),
            _ => return result,
        }
    }
}

pub(super) fn receive(
    socket: BorrowedFd,
    into: &mut [u8],
    fds: &mut impl Extend<OwnedFd>,
) -> Result<RecvMsg, Errno> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(FDS_IN_A_WRITE))];
    let mut extras = RecvAncillaryBuffer::new(&mut space);
    let flags = RecvFlags::DONTWAIT | RecvFlags::CMSG_CLOEXEC;
    let message = retry_on_intr(|| recvmsg(socket, &mut [IoSliceMut::new(into)], &mut extras, flags))?;
    for extra in extras.drain() {
        if let RecvAncillaryMessage::ScmRights(received) = extra {
            fds.extend(received);
        }
    }
    Ok(message)
}

/// Fails unless the socket takes all the bytes at once.
pub(super) fn send(socket: BorrowedFd, bytes: &[u8], fds: &[OwnedFd]) -> io::Result<()> {
    let fds: Vec<_> = fds.iter().map(AsFd::as_fd).collect();
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(FDS_IN_A_WRITE))];
    let mut extras = SendAncillaryBuffer::new(&mut space);
    let flags = SendFlags::DONTWAIT | SendFlags::NOSIGNAL;
    if !fds.is_empty() {
        extras.push(SendAncillaryMessage::ScmRights(&fds));
    }
    let sent = retry_on_intr(|| sendmsg(socket, &[IoSlice::new(bytes)], &mut extras, flags))?;
    if sent == bytes.len() { Ok(()) } else { Err(io::ErrorKind::WouldBlock.into()) }
}
