//! Clients' connections: admission, reading, and fair time slices for dispatch.
//!
//! wayland-server reads a socket until it is empty, keeps every descriptor that comes with the bytes, and
//! panics on a null string. So we read the sockets, and hand it a few checked requests at a time.

pub(super) mod client;
pub(super) mod quota;
mod read_buffer;
mod relay;
pub(super) mod security_context;
mod validator;
mod wire;

use std::{
    io,
    os::{
        fd::{AsFd, AsRawFd, OwnedFd, RawFd},
        unix::net::UnixStream,
    },
    sync::{Arc, mpsc},
    time::{Duration, Instant},
};

use client::{ClientState, Disconnection};
use quota::ProtocolError;
use read_buffer::{ReadBuffer, Received};
use relay::Relay;
use rustc_hash::FxHashMap;
use rustix::event::{EventfdFlags, PollFlags, epoll::EventFlags, eventfd};
use smithay::reexports::wayland_server::{
    Client, Display,
    backend::{DisconnectReason, Handle},
};
use validator::{Interfaces, RequestValidator};

use super::{
    ClientInfo, State,
    poller::{PollToken, Poller},
};
use crate::{
    acceptor::{self, Acceptor},
    limits, readiness,
    timing::ClientKey,
};

/// How long all clients together are dispatched before the main loop checks its timers again.
const DISPATCH_BUDGET: Duration = Duration::from_micros(500);
/// The most requests that are dispatched between two readings of the clock.
const MAX_BATCH: usize = 64;
/// How often server-created objects are counted, while any client is sending requests.
const AUDIT_INTERVAL: Duration = Duration::from_millis(250);

pub(super) struct Connections {
    display: Display<State>,
    handle: Handle,
    all: FxHashMap<ClientKey, Connection>,
    acceptor: Acceptor,
    last_key: u64,
    disconnections: (mpsc::Sender<Disconnection>, mpsc::Receiver<Disconnection>),
    /// The clients with a readable socket, or with requests left over from their last time slice.
    waiting: Vec<ClientKey>,
    /// Readable while requests are left over.
    backlog_eventfd: OwnedFd,
    backlog_signalled: bool,
    relay: Relay,
    interfaces: Interfaces,
    audited: Instant,
}

struct Connection {
    client: Client,
    socket: UnixStream,
    /// wayland-server's own descriptor for the socket.
    backend_fd: RawFd,
    read_buffer: ReadBuffer,
    validator: RequestValidator,
    /// How many requests to dispatch at once: fewer than [`MAX_BATCH`] while they are slow ones.
    batch: usize,
    /// Whether the socket may have data.
    readable: bool,
    /// Whether the client is in [`Connections::waiting`].
    is_waiting: bool,
}

impl Connections {
    pub fn new(display: Display<State>, poller: &Poller) -> io::Result<Self> {
        let backlog_eventfd = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        poller.watch(&backlog_eventfd, PollToken::Backlog, EventFlags::IN)?;
        Ok(Self {
            handle: display.handle().backend_handle(),
            display,
            all: FxHashMap::default(),
            acceptor: Acceptor::default(),
            last_key: 0,
            disconnections: mpsc::channel(),
            waiting: Vec::new(),
            backlog_eventfd,
            backlog_signalled: false,
            relay: Relay::new()?,
            interfaces: Interfaces::default(),
            audited: Instant::now(),
        })
    }

    pub fn admit(&mut self, socket: UnixStream, sandboxed: bool, state: &mut State) -> Option<Client> {
        let check_limits = |pid: Option<i32>| {
            let same = self.all.values().filter(|other| pid.is_some() && other.state().info.pid == pid);
            limits::CONNECTIONS.check(self.all.len() + 1)?;
            limits::PROCESS_CONNECTIONS.check(same.count() + 1)
        };
        let pid = match self.acceptor.admit(&socket, check_limits) {
            Ok(pid) => pid,
            Err(reason) => {
                let _ = relay::send(socket.as_fd(), &wire::error(ProtocolError::NoMemory(reason)), &[]);
                return None;
            }
        };
        self.last_key += 1;
        let info = ClientInfo { key: ClientKey(self.last_key), pid };
        let client =
            self.insert(socket, ClientState::new(info, sandboxed, self.disconnections.0.clone()), state);
        if let Err(error) = &client {
            tracing::warn!("cannot add a Wayland client: {error}");
        }
        client.ok()
    }

    fn insert(&mut self, socket: UnixStream, data: ClientState, state: &mut State) -> io::Result<Client> {
        let key = data.info.key;
        let quota = data.quota.clone();
        let copy = socket.try_clone()?;
        let backend_fd = copy.as_raw_fd();
        state.poller.watch(&socket, PollToken::Client(key), EventFlags::IN)?;
        let client = match state.handle.insert_client(copy, Arc::new(data)) {
            Ok(client) => client,
            Err(error) => {
                state.poller.unwatch(&socket);
                return Err(error);
            }
        };
        quota.set_owner(&self.handle, client.id());
        let read_buffer = ReadBuffer::new(&quota);
        let validator = RequestValidator::new();
        let connection = Connection {
            client: client.clone(),
            socket,
            backend_fd,
            read_buffer,
            validator,
            batch: MAX_BATCH,
            readable: false,
            is_waiting: false,
        };
        self.all.insert(key, connection);
        Ok(client)
    }

    pub fn count(&self) -> usize {
        self.all.len()
    }

    pub fn mark_readable(&mut self, key: ClientKey) {
        if let Some(connection) = self.all.get_mut(&key) {
            connection.readable = true;
            if !connection.is_waiting {
                connection.is_waiting = true;
                self.waiting.push(key);
            }
        }
    }

    /// Gives each waiting client its share of [`DISPATCH_BUDGET`]. Returns whether any was waiting.
    pub fn dispatch_ready(&mut self, state: &mut State) -> bool {
        let mut waiting = std::mem::take(&mut self.waiting);
        let Some(time_slice) = DISPATCH_BUDGET.checked_div(waiting.len() as u32) else { return false };
        waiting.retain(|&key| self.serve(key, time_slice, state));
        self.waiting = waiting;
        if self.audited.elapsed() > AUDIT_INTERVAL {
            for connection in self.all.values() {
                let result = RequestValidator::audit((&self.handle, &connection.client.id()));
                if let Err(error) = result {
                    connection.state().quota.disconnect(error);
                }
            }
            self.audited = Instant::now();
        }
        self.signal_backlog(!self.waiting.is_empty());
        true
    }

    fn signal_backlog(&mut self, has_backlog: bool) {
        if has_backlog == self.backlog_signalled {
            return;
        }
        self.backlog_signalled = has_backlog;
        // Neither call can fail on a counter that is known to be zero, or known not to be.
        if has_backlog {
            let _ = rustix::io::write(&self.backlog_eventfd, &1u64.to_ne_bytes());
        } else {
            let _ = rustix::io::read(&self.backlog_eventfd, &mut [0; 8]);
        }
    }

    /// Dispatches one client. Returns whether its time slice ended before its requests did.
    fn serve(&mut self, key: ClientKey, time_slice: Duration, state: &mut State) -> bool {
        let Self { all, display, handle, relay, interfaces, .. } = self;
        let Some(connection) = all.get_mut(&key) else { return false };
        let start = Instant::now();
        let mut last = start;
        while !connection.state().is_disconnected() {
            match connection.step(display, handle, relay, interfaces, state) {
                Ok(true) => {}
                Ok(false) => break,
                Err(error) => connection.state().quota.disconnect(error),
            }
            let now = Instant::now();
            let slow = now - std::mem::replace(&mut last, now) > DISPATCH_BUDGET;
            connection.batch =
                if slow { connection.batch / 8 } else { connection.batch * 2 }.clamp(1, MAX_BATCH);
            if now - start > time_slice {
                connection.is_waiting = connection.readable || !connection.read_buffer.is_empty();
                return connection.is_waiting;
            }
        }
        connection.is_waiting = false;
        false
    }

    /// Flushes events to one client, or to all.
    pub fn flush(&mut self, client: Option<&Client>) -> io::Result<()> {
        self.display.backend().flush(client.map(Client::id))
    }

    pub fn take_disconnected(&mut self, state: &mut State) -> Option<ClientKey> {
        let (key, reason) = self.disconnections.1.try_recv().ok()?;
        if let Some(connection) = self.all.remove(&key) {
            state.poller.unwatch(&connection.socket);
            // wayland-server cleans up a disconnected client only in a dispatch, which is bound to fail.
            let _ = self.display.backend().dispatch_single_client(state, connection.client.id());
            if let Some(why) = connection.disconnect_reason(reason) {
                tracing::warn!("disconnected {} {why}", acceptor::name(connection.state().info.pid));
            }
        }
        Some(key)
    }
}

impl Connection {
    fn state(&self) -> &ClientState {
        ClientState::of(&self.client)
    }

    /// Dispatches a batch of requests, or else reads. Returns false if there is nothing to do.
    fn step(
        &mut self,
        display: &mut Display<State>,
        handle: &Handle,
        relay: &Relay,
        interfaces: &mut Interfaces,
        state: &mut State,
    ) -> Result<bool, ProtocolError> {
        let client = self.client.id();
        let hang_up = || handle.kill_client(client.clone(), DisconnectReason::ConnectionClosed);
        let batch = self.validator.check(&self.read_buffer, self.batch, (handle, &client), interfaces)?;
        if batch.bytes > 0 {
            let (bytes, fds) = self.read_buffer.take(batch);
            relay
                .load(bytes, fds)
                .map_err(|error| ProtocolError::NoMemory(format!("cannot take its request: {error}")))?;
            // SAFETY: a client that has not departed still has its socket there.
            let served =
                unsafe { relay.serve(display, state, &self.client, self.backend_fd, self.socket.as_fd()) };
            if served.is_err() {
                hang_up();
            }
        } else if self.readable {
            match self.read_buffer.receive(self.socket.as_fd())? {
                Received::Some => {}
                Received::All => self.readable = false,
                Received::End => hang_up(),
            }
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    /// The reason to log, or `None` if the client closed the connection itself.
    fn disconnect_reason(&self, reason: DisconnectReason) -> Option<String> {
        if let DisconnectReason::ProtocolError(error) = reason {
            return Some(format!("for an error on {}: {:?}", error.object_interface, error.message));
        }
        match readiness::of(&self.socket, PollFlags::OUT | PollFlags::RDHUP) {
            found if found.is_empty() => Some("because it does not read its events".into()),
            PollFlags::OUT => Some("for a request that cannot be read or answered".into()),
            _ => None,
        }
    }
}
