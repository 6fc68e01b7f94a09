//! The Wayland server: protocol in, transactions out. One file for each protocol.
//!
//! Smithay supplies the plumbing. Subsurfaces, shared memory and the frame timing protocols are served
//! here instead, because Smithay would hold their state in a queue of its own, in front of the scene's.

mod client;
mod commit;
mod commit_timing;
mod compositor;
mod dmabuf;
mod drag;
pub mod drm_lease;
mod fence;
mod fifo;
mod focus;
mod foreign_toplevel_list;
mod foreign_toplevel_management;
mod fractional_scale;
mod global;
mod large_copy;
mod layer_shell;
pub mod output;
mod popup;
mod presentation;
pub mod seat;
mod security_context;
mod shm;
mod shm_pool;
mod single_pixel_buffer;
mod sources;
mod subcompositor;
mod surface;
mod toplevel;
mod window;
mod x11;
mod xdg_activation;
mod xdg_decoration;
mod xdg_shell;

use std::{
    os::{fd::BorrowedFd, unix::net::UnixStream},
    sync::{Arc, mpsc},
};

use anyhow::Context;
pub use client::ClientInfo;
pub use commit::{ClientFrame, Commit, FrameCallback};
pub use dmabuf::DmabufSupport;
pub use presentation::{Feedback, Presentation};
use rustc_hash::FxHashMap;
use rustix::event::epoll::EventFlags;
use smithay::{
    input::{Seat, SeatState},
    reexports::wayland_server::{Client, Display, DisplayHandle, backend::ClientId},
    wayland::{
        alpha_modifier::AlphaModifierState,
        compositor::CompositorState,
        fractional_scale::FractionalScaleManagerState,
        shell::xdg::{XdgShellState, decoration::XdgDecorationState},
        single_pixel_buffer::SinglePixelBufferState,
        viewporter::ViewporterState,
        xdg_activation::XdgActivationState,
    },
};
use sources::{Source, Sources};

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
    // First, so that the window manager knows that we are leaving before Xwayland does.
    x11: x11::X11,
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
    focus: focus::Focus,
    hand: drag::Hand,
    activation: XdgActivationState,
    window_list: foreign_toplevel_list::WindowList,
    task_bars: Vec<foreign_toplevel_management::TaskBar>,
    sandboxes: security_context::Sandboxes,
    sources: Sources,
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
            xdg_shell: XdgShellState::new::<State>(&handle),
            input: seat::Protocols::advertise(&handle),
            seat: seat::advertise(&handle, &mut seats)?,
            seats,
            shell: Shell::default(),
            outputs: Vec::new(),
            output_protocols: output::Protocols::advertise(&handle),
            surfaces: FxHashMap::default(),
            grabs: Vec::new(),
            focus: Default::default(),
            hand: Default::default(),
            activation: XdgActivationState::new::<State>(&handle),
            window_list: foreign_toplevel_list::WindowList::advertise(&handle),
            task_bars: Vec::new(),
            sandboxes: security_context::Sandboxes::advertise(&handle),
            x11: Default::default(),
            sources: Sources::new()?,
            dmabufs: dmabuf::Dmabufs::new()?,
            leases: Default::default(),
            max_buffer_side,
            outbox: Vec::new(),
            handle: handle.clone(),
        };
        XdgDecorationState::new::<State>(&handle);
        ViewporterState::new::<State>(&handle);
        AlphaModifierState::new::<State>(&handle);
        FractionalScaleManagerState::new::<State>(&handle);
        SinglePixelBufferState::new::<State>(&handle);
        layer_shell::advertise(&handle);
        foreign_toplevel_management::advertise(&handle);
        shm::advertise(&handle);
        presentation::advertise(&handle);
        fifo::advertise(&handle);
        commit_timing::advertise(&handle);
        state.sources.watch(&display, Source::Clients, EventFlags::IN)?;
        Ok(Self { display, state, clients_seen: 0, departures: mpsc::channel() })
    }

    /// Readable when there is something to dispatch.
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.state.sources.fd()
    }

    pub fn add_client(&mut self, stream: UnixStream) {
        self.admit(stream, false);
    }

    fn admit(&mut self, stream: UnixStream, sandboxed: bool) -> Option<Client> {
        self.clients_seen += 1;
        let data = client::ClientState::new(
            ClientKey(self.clients_seen),
            &stream,
            sandboxed,
            self.departures.0.clone(),
        );
        let client = self.state.handle.insert_client(stream, Arc::new(data));
        client.inspect_err(|error| tracing::warn!("cannot take on a client: {error}")).ok()
    }

    #[profiling::function]
    pub fn dispatch(&mut self) {
        for source in self.state.sources.ready() {
            match source {
                Source::Clients => {
                    if let Err(error) = self.display.dispatch_clients(&mut self.state) {
                        tracing::warn!("cannot read from clients: {error}");
                    }
                }
                Source::X11 => self.dispatch_x11(),
                Source::Sandbox(number) => {
                    while let Some(stream) = self.state.accept_sandboxed(number) {
                        self.admit(stream, true);
                    }
                }
                Source::SandboxEnd(number) => self.state.close_sandbox(number),
            }
        }
    }

    pub fn flush(&mut self) {
        if let Err(error) = self.display.flush_clients() {
            tracing::warn!("cannot write to clients: {error}");
        }
    }

    /// What clients and the shell have asked for since the last call, in order.
    pub fn take_commits(&mut self) -> Vec<Commit> {
        self.state.follow_hand();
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
