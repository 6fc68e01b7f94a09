//! The Wayland server: protocol in, transactions out. One file for each protocol.
//!
//! Smithay supplies the plumbing. Subsurfaces, shared memory and the frame timing protocols are served
//! here instead, because Smithay would hold their state in a queue of its own, in front of the scene's.

mod client;
mod commit;
mod commit_timing;
mod compositor;
mod dmabuf;
pub mod drm_lease;
mod fence;
mod fifo;
mod focus;
pub mod output;
mod popup;
mod presentation;
pub mod seat;
mod shm;
mod shm_pool;
mod subcompositor;
mod surface;
mod toplevel;
mod xdg_decoration;
mod xdg_shell;

use std::{
    os::{
        fd::{AsFd, BorrowedFd},
        unix::net::UnixStream,
    },
    sync::{Arc, mpsc},
};

use anyhow::Context;
pub use client::ClientInfo;
pub use commit::{ClientFrame, Commit, FrameCallback};
pub use dmabuf::DmabufSupport;
pub use presentation::{Feedback, Presentation};
use rustc_hash::FxHashMap;
use smithay::{
    input::{Seat, SeatState},
    reexports::wayland_server::{Display, DisplayHandle, backend::ClientId},
    wayland::{
        compositor::CompositorState,
        shell::xdg::{XdgShellState, decoration::XdgDecorationState},
        viewporter::ViewporterState,
    },
};

use crate::{scene::LayerId, shell::Shell, timing::ClientKey};

type Departure = (ClientKey, ClientId);

pub struct Server {
    display: Display<State>,
    state: State,
    clients_seen: u64,
    departures: (mpsc::Sender<Departure>, mpsc::Receiver<Departure>),
}

/// What request handlers work on.
struct State {
    handle: DisplayHandle,
    compositor: CompositorState,
    xdg_shell: XdgShellState,
    input: seat::Protocols,
    seats: SeatState<Self>,
    seat: Seat<Self>,
    shell: Shell,
    outputs: Vec<output::Output>,
    output_protocols: output::Protocols,
    surfaces: FxHashMap<LayerId, surface::Surface>,
    /// The popups that hold the seat, outermost first.
    grabs: Vec<LayerId>,
    dmabufs: dmabuf::Dmabufs,
    leases: drm_lease::Leases,
    max_buffer_side: i32,
    outbox: Vec<Commit>,
}

impl Server {
    pub fn new(max_buffer_side: i32) -> anyhow::Result<Self> {
        let display = Display::new().context("cannot create the Wayland display")?;
        let handle = display.handle();
        let mut seats = SeatState::new();
        let state = State {
            compositor: CompositorState::new_v6::<State>(&handle),
            xdg_shell: xdg_shell::advertise(&handle),
            input: seat::Protocols::advertise(&handle),
            seat: seat::advertise(&handle, &mut seats)?,
            seats,
            shell: Shell::default(),
            outputs: Vec::new(),
            output_protocols: output::Protocols::advertise(&handle),
            surfaces: FxHashMap::default(),
            grabs: Vec::new(),
            dmabufs: dmabuf::Dmabufs::new()?,
            leases: Default::default(),
            max_buffer_side,
            outbox: Vec::new(),
            handle: handle.clone(),
        };
        XdgDecorationState::new::<State>(&handle);
        ViewporterState::new::<State>(&handle);
        shm::advertise(&handle);
        presentation::advertise(&handle);
        fifo::advertise(&handle);
        commit_timing::advertise(&handle);
        Ok(Self { display, state, clients_seen: 0, departures: mpsc::channel() })
    }

    /// Readable when a client has sent something.
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.display.as_fd()
    }

    pub fn add_client(&mut self, stream: UnixStream) {
        self.clients_seen += 1;
        let data = client::ClientState::new(ClientKey(self.clients_seen), &stream, self.departures.0.clone());
        if let Err(error) = self.state.handle.insert_client(stream, Arc::new(data)) {
            tracing::warn!("cannot take on a client: {error}");
        }
    }

    #[profiling::function]
    pub fn dispatch(&mut self) {
        if let Err(error) = self.display.dispatch_clients(&mut self.state) {
            tracing::warn!("cannot read from clients: {error}");
        }
    }

    pub fn flush(&mut self) {
        if let Err(error) = self.display.flush_clients() {
            tracing::warn!("cannot write to clients: {error}");
        }
    }

    /// What clients and the shell have asked for since the last call, in order.
    pub fn take_commits(&mut self) -> Vec<Commit> {
        std::mem::take(&mut self.state.outbox)
    }

    /// A client that has gone. Its objects have been destroyed, so take the commits afterwards.
    pub fn take_departed(&mut self) -> Option<ClientKey> {
        let (key, id) = self.departures.1.try_recv().ok()?;
        // One that was cut off between dispatches is cleaned up only by another, which can only fail.
        let _ = self.display.backend().dispatch_single_client(&mut self.state, id);
        Some(key)
    }
}
