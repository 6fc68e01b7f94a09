//! Clients' sockets: who gets in, and whose turn it is.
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

use client::{ClientState, Departure};
use quota::Offence;
use read_buffer::{Inbox, Received};
use relay::Relay;
use rustc_hash::FxHashMap;
use rustix::event::{EventfdFlags, PollFlags, epoll::EventFlags, eventfd};
use smithay::reexports::wayland_server::{
    Client, Display,
    backend::{DisconnectReason, Handle},
};
use validator::{Census, Interfaces};

use super::{
    ClientInfo, State,
    poller::{Source, Sources},
};
use crate::{
    acceptor::{self, Acceptor},
    limits, readiness,
    timing::ClientKey,
};

/// How long all clients together are served before the main loop looks at its clock again.
const ROUND: Duration = Duration::from_micros(500);
/// The most requests that are served without a look at the time.
const BATCH: usize = 64;
/// How often the objects that events make are counted, while any client is talking.
const AUDIT: Duration = Duration::from_millis(250);

pub(super) struct Connections {
    display: Display<State>,
    handle: Handle,
    all: FxHashMap<ClientKey, Connection>,
    acceptor: Acceptor,
    admitted: u64,
    departures: (mpsc::Sender<Departure>, mpsc::Receiver<Departure>),
    /// Those with something to read, or with requests left over from their last turn.
    waiting: Vec<ClientKey>,
    /// Readable while requests are left over.
    bell: OwnedFd,
    ringing: bool,
    relay: Relay,
    interfaces: Interfaces,
    audited: Instant,
}

struct Connection {
    client: Client,
    socket: UnixStream,
    /// wayland-server's own descriptor for the socket.
    served_on: RawFd,
    inbox: Inbox,
    census: Census,
    /// Fewer than [`BATCH`] while its requests are slow ones.
    batch: usize,
    /// Whether reading is worth a try.
    readable: bool,
}

impl Connections {
    pub fn new(display: Display<State>, sources: &Sources) -> io::Result<Self> {
        let bell = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        sources.watch(&bell, Source::LeftOver, EventFlags::IN)?;
        Ok(Self {
            handle: display.handle().backend_handle(),
            display,
            all: FxHashMap::default(),
            acceptor: Acceptor::default(),
            admitted: 0,
            departures: mpsc::channel(),
            waiting: Vec::new(),
            bell,
            ringing: false,
            relay: Relay::new()?,
            interfaces: Interfaces::default(),
            audited: Instant::now(),
        })
    }

    pub fn admit(&mut self, socket: UnixStream, sandboxed: bool, state: &mut State) -> Option<Client> {
        let has_room = |pid: Option<i32>| {
            let same = self.all.values().filter(|other| pid.is_some() && other.state().info.pid == pid);
            limits::CONNECTIONS.check(self.all.len() + 1)?;
            limits::PROCESS_CONNECTIONS.check(same.count() + 1)
        };
        let turn_away = |why| relay::send(socket.as_fd(), &wire::error(Offence::TooMuch(why)), &[]);
        let pid = self.acceptor.admit(&socket, has_room).map_err(turn_away).ok()?;
        self.admitted += 1;
        let info = ClientInfo { key: ClientKey(self.admitted), pid };
        let client = self.insert(socket, ClientState::new(info, sandboxed, self.departures.0.clone()), state);
        client.inspect_err(|error| tracing::warn!("cannot take on a client: {error}")).ok()
    }

    fn insert(&mut self, socket: UnixStream, data: ClientState, state: &mut State) -> io::Result<Client> {
        let (key, account, copy) = (data.info.key, data.account.clone(), socket.try_clone()?);
        let served_on = copy.as_raw_fd();
        state.sources.watch(&socket, Source::Client(key), EventFlags::IN)?;
        let client = state.handle.insert_client(copy, Arc::new(data));
        let client = client.inspect_err(|_| state.sources.forget(&socket))?;
        account.set_owner(&self.handle, client.id());
        let (inbox, census) = (Inbox::new(&account), Census::new());
        let connection = Connection {
            client: client.clone(),
            socket,
            served_on,
            inbox,
            census,
            batch: BATCH,
            readable: false,
        };
        self.all.insert(key, connection);
        Ok(client)
    }

    pub fn count(&self) -> usize {
        self.all.len()
    }

    pub fn note_readable(&mut self, key: ClientKey) {
        if let Some(connection) = self.all.get_mut(&key) {
            connection.readable = true;
            if !self.waiting.contains(&key) {
                self.waiting.push(key);
            }
        }
    }

    /// Gives each client that waits its share of a round. Returns whether any did.
    pub fn take_turns(&mut self, state: &mut State) -> bool {
        let mut waiting = std::mem::take(&mut self.waiting);
        let Some(turn) = ROUND.checked_div(waiting.len() as u32) else { return false };
        waiting.retain(|&key| self.serve(key, turn, state));
        self.waiting = waiting;
        if self.audited.elapsed() > AUDIT {
            for connection in self.all.values() {
                let verdict = Census::audit((&self.handle, &connection.client.id()));
                verdict.unwrap_or_else(|offence| connection.state().account.cut_off(offence));
            }
            self.audited = Instant::now();
        }
        // Neither call can fail on a counter that is known to be zero, or known not to be.
        match (std::mem::replace(&mut self.ringing, !self.waiting.is_empty()), self.ringing) {
            (false, true) => _ = rustix::io::write(&self.bell, &1u64.to_ne_bytes()),
            (true, false) => _ = rustix::io::read(&self.bell, &mut [0; 8]),
            _ => {}
        }
        true
    }

    /// Returns whether the turn ended before the requests did.
    fn serve(&mut self, key: ClientKey, turn: Duration, state: &mut State) -> bool {
        let Self { all, display, handle, relay, interfaces, .. } = self;
        let Some(connection) = all.get_mut(&key) else { return false };
        let start = Instant::now();
        let mut last = start;
        while !connection.state().has_departed() {
            match connection.step(display, handle, relay, interfaces, state) {
                Ok(true) => {}
                Ok(false) => break,
                Err(offence) => connection.state().account.cut_off(offence),
            }
            let now = Instant::now();
            let slow = now - std::mem::replace(&mut last, now) > ROUND;
            connection.batch = if slow { connection.batch / 8 } else { connection.batch * 2 }.clamp(1, BATCH);
            if now - start > turn {
                return connection.readable || !connection.inbox.is_empty();
            }
        }
        false
    }

    /// Writes to one client, or to all.
    pub fn flush(&mut self, client: Option<&Client>) -> io::Result<()> {
        self.display.backend().flush(client.map(Client::id))
    }

    pub fn take_departed(&mut self, state: &mut State) -> Option<ClientKey> {
        let (key, reason) = self.departures.1.try_recv().ok()?;
        if let Some(connection) = self.all.remove(&key) {
            state.sources.forget(&connection.socket);
            // One that was cut off between dispatches is cleaned up only by another, which can only fail.
            let _ = self.display.backend().dispatch_single_client(state, connection.client.id());
            if let Some(why) = connection.explain(reason) {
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

    /// Serves a batch of requests, or else reads. False if there is nothing to do.
    fn step(
        &mut self,
        display: &mut Display<State>,
        handle: &Handle,
        relay: &Relay,
        interfaces: &mut Interfaces,
        state: &mut State,
    ) -> Result<bool, Offence> {
        let client = self.client.id();
        let hang_up = || handle.kill_client(client.clone(), DisconnectReason::ConnectionClosed);
        let batch = self.census.check(&self.inbox, self.batch, (handle, &client), interfaces)?;
        if batch.bytes > 0 {
            let (bytes, fds) = self.inbox.take(batch);
            relay
                .load(bytes, fds)
                .map_err(|error| Offence::TooMuch(format!("cannot take its request: {error}")))?;
            // SAFETY: a client that has not departed still has its socket there.
            let served =
                unsafe { relay.serve(display, state, &self.client, self.served_on, self.socket.as_fd()) };
            served.unwrap_or_else(|_| hang_up());
        } else if self.readable {
            match self.inbox.receive(self.socket.as_fd())? {
                Received::Some => {}
                Received::All => self.readable = false,
                Received::End => hang_up(),
            }
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    /// `None` if it left of its own accord.
    fn explain(&self, reason: DisconnectReason) -> Option<String> {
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
