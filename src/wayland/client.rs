use std::{
    os::{fd::AsRawFd, unix::net::UnixStream},
    sync::mpsc,
};

use smithay::{
    reexports::wayland_server::backend::{ClientData, ClientId, DisconnectReason},
    wayland::compositor::CompositorClientState,
};

use crate::timing::ClientKey;

#[derive(Clone, Copy, Debug)]
pub struct ClientInfo {
    pub key: ClientKey,
    /// Unknown if it runs in another PID namespace.
    pub pid: Option<i32>,
}

pub(super) struct ClientState {
    pub info: ClientInfo,
    /// It came in through a security context.
    sandboxed: bool,
    pub compositor: CompositorClientState,
    departures: mpsc::Sender<(ClientKey, ClientId)>,
}

impl ClientState {
    pub fn new(
        key: ClientKey,
        stream: &UnixStream,
        sandboxed: bool,
        departures: mpsc::Sender<(ClientKey, ClientId)>,
    ) -> Self {
        Self {
            info: ClientInfo { key, pid: peer_pid(stream) },
            sandboxed,
            compositor: Default::default(),
            departures,
        }
    }
}

/// Whether a client may see the globals that act on other clients.
pub(super) fn is_privileged(client: &smithay::reexports::wayland_server::Client) -> bool {
    client.get_data::<ClientState>().is_none_or(|state| !state.sandboxed)
}

/// Through libc, because rustix cannot hold the pid of zero that a foreign namespace gives.
fn peer_pid(stream: &UnixStream) -> Option<i32> {
    let mut peer = libc::ucred { pid: 0, uid: 0, gid: 0 };
    let mut len = size_of::<libc::ucred>() as libc::socklen_t;
    // SAFETY: the kernel writes at most `len` bytes, the size of `peer`.
    unsafe {
        libc::getsockopt(
            stream.as_raw_fd(),
            libc::SOL_SOCKET,
            libc::SO_PEERCRED,
            (&raw mut peer).cast(),
            &mut len,
        )
    };
    (peer.pid > 0).then_some(peer.pid)
}

impl ClientData for ClientState {
    fn disconnected(&self, id: ClientId, reason: DisconnectReason) {
        if let DisconnectReason::ProtocolError(error) = reason {
            let who = self.info.pid.map_or("a client".into(), |pid| format!("the client with pid {pid}"));
            tracing::warn!(
                "disconnected {who} for an error on {}: {:?}",
                error.object_interface,
                error.message
            );
        }
        // Nobody listens any more once the server itself is being dropped.
        let _ = self.departures.send((self.info.key, id));
    }
}
