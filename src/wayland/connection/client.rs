use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
    mpsc,
};

use smithay::{
    reexports::wayland_server::{
        Client,
        backend::{ClientData, ClientId, DisconnectReason},
    },
    wayland::compositor::CompositorClientState,
};

use super::quota::Account;
use crate::timing::ClientKey;

#[derive(Clone, Copy, Debug)]
pub struct ClientInfo {
    pub key: ClientKey,
    /// Unknown if it runs in another PID namespace.
    pub pid: Option<i32>,
}

pub(in crate::wayland) type Departure = (ClientKey, DisconnectReason);

pub(in crate::wayland) struct ClientState {
    pub info: ClientInfo,
    /// It came in through a security context.
    sandboxed: bool,
    pub compositor: CompositorClientState,
    pub account: Arc<Account>,
    departed: AtomicBool,
    complained: AtomicBool,
    departures: mpsc::Sender<Departure>,
}

impl ClientState {
    pub fn new(info: ClientInfo, sandboxed: bool, departures: mpsc::Sender<Departure>) -> Self {
        let (compositor, departed, complained) = Default::default();
        Self { info, sandboxed, compositor, account: Account::new(), departed, complained, departures }
    }

    pub fn of(client: &Client) -> &Self {
        client.get_data().expect("`Connections::admit` gives every client this")
    }

    /// Logs a fault that the client survives, and so could repeat without end. Only its first is a warning.
    pub fn complain(&self, fault: std::fmt::Arguments) {
        if self.complained.swap(true, Ordering::Relaxed) {
            tracing::debug!("{fault}")
        } else {
            tracing::warn!("{fault}")
        }
    }

    pub fn has_departed(&self) -> bool {
        self.departed.load(Ordering::Relaxed)
    }
}

/// Whether a client may see the globals that act on other clients.
pub(in crate::wayland) fn is_privileged(client: &Client) -> bool {
    !ClientState::of(client).sandboxed
}

impl ClientData for ClientState {
    /// Called again for each further error.
    fn disconnected(&self, _: ClientId, reason: DisconnectReason) {
        if !self.departed.swap(true, Ordering::Relaxed) {
            // Nobody listens any more once the server itself is being dropped.
            let _ = self.departures.send((self.info.key, reason));
        }
    }
}
