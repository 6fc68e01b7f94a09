//! A Wayland client for tests. Every object keeps a log of the events that it has received.

pub mod raw;

use std::{
    fs::File,
    io::{ErrorKind, Write},
    os::{fd::AsFd, unix::net::UnixStream},
    path::Path,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use wayland_client::{
    Connection, Dispatch, EventQueue, Proxy, QueueHandle, WEnum,
    backend::{ObjectData, WaylandError, protocol::ProtocolError},
    protocol::{
        wl_buffer::WlBuffer,
        wl_callback::WlCallback,
        wl_compositor::WlCompositor,
        wl_data_offer::WlDataOffer,
        wl_registry::{self, WlRegistry},
        wl_shm::{Format, WlShm},
        wl_shm_pool::WlShmPool,
        wl_subcompositor::WlSubcompositor,
        wl_subsurface::WlSubsurface,
        wl_surface::WlSurface,
    },
};
use wayland_protocols::{
    ext::{
        data_control::v1::client::ext_data_control_offer_v1::ExtDataControlOfferV1,
        foreign_toplevel_list::v1::client::ext_foreign_toplevel_handle_v1::ExtForeignToplevelHandleV1,
    },
    wp::presentation_time::client::{
        wp_presentation::WpPresentation,
        wp_presentation_feedback::{self, WpPresentationFeedback},
    },
    wp::primary_selection::zv1::client::zwp_primary_selection_offer_v1::ZwpPrimarySelectionOfferV1,
    xdg::shell::client::{
        xdg_surface::{self, XdgSurface},
        xdg_toplevel::{self, XdgToplevel},
        xdg_wm_base::XdgWmBase,
    },
};
use wayland_protocols_wlr::{
    data_control::v1::client::zwlr_data_control_offer_v1::ZwlrDataControlOfferV1,
    foreign_toplevel::v1::client::zwlr_foreign_toplevel_handle_v1::ZwlrForeignToplevelHandleV1,
    output_management::v1::client::{
        zwlr_output_head_v1::ZwlrOutputHeadV1, zwlr_output_mode_v1::ZwlrOutputModeV1,
    },
};

use super::picture::Colour;

/// Generous, because in the virtual machine everything is slow; it only ever ends a test that has failed.
const TIMEOUT: Duration = Duration::from_secs(60);

pub struct Recorder;

/// The data of every object: pass `log()` when making one, and read it with [`events`].
pub struct Log<E>(Mutex<Vec<E>>);

pub fn log<E>() -> Log<E> {
    Log(Mutex::default())
}

/// Takes the events that `object` has received since the last call.
pub fn events<I: Proxy<Event: Send + 'static>>(object: &I) -> Vec<I::Event> {
    std::mem::take(&mut object.data::<Log<I::Event>>().unwrap().0.lock().unwrap())
}

/// Looks at an object's events without taking them.
pub fn peek<I: Proxy<Event: Send + 'static>, T>(object: &I, look: impl FnOnce(&[I::Event]) -> T) -> T {
    look(&object.data::<Log<I::Event>>().unwrap().0.lock().unwrap())
}

/// For a callback, whether it is done; for a buffer, whether it has been released.
pub fn heard<I: Proxy<Event: Send + 'static>>(object: &I) -> bool {
    peek(object, |events| !events.is_empty())
}

impl<I: Proxy<Event: Send + 'static> + 'static> Dispatch<I, Log<I::Event>> for Recorder {
    fn event(
        _: &mut Self,
        _: &I,
        event: I::Event,
        log: &Log<I::Event>,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        log.0.lock().unwrap().push(event);
    }

    fn event_created_child(opcode: u16, handle: &QueueHandle<Self>) -> Arc<dyn ObjectData> {
        let made =
            I::interface().events[usize::from(opcode)].child_interface.expect("a typed new object").name;
        macro_rules! one_of {
            ($($kind:ty),*) => {
                $(if made == <$kind>::interface().name {
                    return handle.make_data::<$kind, _>(log::<<$kind as Proxy>::Event>());
                })*
            };
        }
        one_of!(
            WlBuffer,
            WlDataOffer,
            ZwpPrimarySelectionOfferV1,
            ZwlrDataControlOfferV1,
            ExtDataControlOfferV1,
            ZwlrForeignToplevelHandleV1,
            ExtForeignToplevelHandleV1,
            ZwlrOutputHeadV1,
            ZwlrOutputModeV1
        );
        panic!("an event made a {made}, which is not in this list");
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Presented(Presented),
    Discarded,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Presented {
    pub time: i64,
    pub period: i64,
    pub sequence: i64,
    pub flags: u32,
}

pub fn outcome(feedback: &WpPresentationFeedback) -> Option<Outcome> {
    use wp_presentation_feedback::Event;
    let join = |high: u32, low: u32| i64::from(high) << 32 | i64::from(low);
    peek(feedback, |events| match *events.last()? {
        Event::Presented { tv_sec_hi, tv_sec_lo, tv_nsec, refresh, seq_hi, seq_lo, flags } => {
            Some(Outcome::Presented(Presented {
                time: join(tv_sec_hi, tv_sec_lo) * 1_000_000_000 + i64::from(tv_nsec),
                period: refresh.into(),
                sequence: join(seq_hi, seq_lo),
                flags: match flags {
                    WEnum::Value(flags) => flags.bits(),
                    WEnum::Unknown(bits) => bits,
                },
            }))
        }
        Event::Discarded => Some(Outcome::Discarded),
        _ => None,
    })
}

pub fn presented(feedback: &WpPresentationFeedback) -> Presented {
    match outcome(feedback) {
        Some(Outcome::Presented(presented)) => presented,
        other => panic!("the frame was not presented: {other:?}"),
    }
}

pub struct Window {
    pub surface: WlSurface,
    pub xdg: XdgSurface,
    pub toplevel: XdgToplevel,
}

impl Window {
    /// The size in the latest configure event.
    pub fn size(&self) -> (i32, i32) {
        self.configuration().0
    }

    pub fn has(&self, state: xdg_toplevel::State) -> bool {
        self.configuration().1.as_chunks().0.contains(&(state as u32).to_ne_bytes())
    }

    fn configuration(&self) -> ((i32, i32), Vec<u8>) {
        let configure = |event: &xdg_toplevel::Event| match event {
            xdg_toplevel::Event::Configure { width, height, states } => {
                Some(((*width, *height), states.clone()))
            }
            _ => None,
        };
        peek(&self.toplevel, |events| events.iter().rev().find_map(configure)).expect("a configure event")
    }
}

pub fn acknowledge(xdg: &XdgSurface) {
    if let Some(xdg_surface::Event::Configure { serial }) = events(xdg).pop() {
        xdg.ack_configure(serial);
    }
}

pub struct Client {
    pub connection: Connection,
    queue: EventQueue<Recorder>,
    pub handle: QueueHandle<Recorder>,
    /// Lets a server on this same thread run.
    serve: Option<Box<dyn Fn()>>,
    pub registry: WlRegistry,
    pub compositor: WlCompositor,
    pub shm: WlShm,
    pub wm: XdgWmBase,
    presentation: WpPresentation,
}

impl Client {
    pub fn connect(socket: &Path) -> Self {
        Self::new(UnixStream::connect(socket).unwrap_or_else(|error| panic!("{socket:?}: {error}")), None)
    }

    pub fn new(stream: UnixStream, serve: Option<Box<dyn Fn()>>) -> Self {
        let connection = Connection::from_socket(stream).unwrap();
        let mut queue = connection.new_event_queue();
        let handle = queue.handle();
        let registry = connection.display().get_registry(&handle, log());
        let listed = connection.display().sync(&handle, log());
        pump(&mut queue, serve.as_deref(), &mut || heard(&listed)).unwrap();
        let (compositor, shm) = (bind(&registry, &handle), bind(&registry, &handle));
        let (wm, presentation) = (bind(&registry, &handle), bind(&registry, &handle));
        Self { connection, queue, handle, serve, registry, compositor, shm, wm, presentation }
    }

    /// Binds the newest global of a kind.
    pub fn bind<I: Proxy<Event: Send + 'static> + 'static>(&self) -> I {
        bind(&self.registry, &self.handle)
    }

    pub fn globals(&self) -> Vec<(String, u32)> {
        globals(&self.registry).into_iter().map(|(_, interface, version)| (interface, version)).collect()
    }

    /// Handles events until `done`.
    pub fn until(&mut self, mut done: impl FnMut() -> bool) {
        if pump(&mut self.queue, self.serve.as_deref(), &mut done).is_err() {
            panic!("the compositor closed the connection: {:?}", self.connection.protocol_error());
        }
    }

    pub fn roundtrip(&mut self) {
        let callback = self.connection.display().sync(&self.handle, log());
        self.until(|| heard(&callback));
    }

    /// False if the compositor has closed the connection.
    pub fn try_roundtrip(&mut self) -> bool {
        let callback = self.connection.display().sync(&self.handle, log());
        pump(&mut self.queue, self.serve.as_deref(), &mut || heard(&callback)).is_ok()
    }

    /// The protocol error that the requests so far must have caused.
    pub fn error(&mut self) -> ProtocolError {
        self.try_roundtrip();
        self.connection.protocol_error().expect("a protocol error")
    }

    pub fn surface(&self) -> WlSurface {
        self.compositor.create_surface(&self.handle, log())
    }

    /// A window that is configured, and has no buffer yet.
    pub fn window(&mut self, app_id: &str) -> Window {
        self.window_with(app_id, |_| {})
    }

    pub fn window_with(&mut self, app_id: &str, prepare: impl FnOnce(&XdgToplevel)) -> Window {
        let surface = self.surface();
        let xdg = self.wm.get_xdg_surface(&surface, &self.handle, log());
        let toplevel = xdg.get_toplevel(&self.handle, log());
        toplevel.set_app_id(app_id.into());
        prepare(&toplevel);
        surface.commit();
        self.until(|| heard(&xdg));
        acknowledge(&xdg);
        Window { surface, xdg, toplevel }
    }

    pub fn subsurface(&self, parent: &WlSurface, x: i32, y: i32) -> (WlSurface, WlSubsurface) {
        let surface = self.surface();
        let subsurface = self.bind::<WlSubcompositor>().get_subsurface(&surface, parent, &self.handle, log());
        subsurface.set_position(x, y);
        (surface, subsurface)
    }

    pub fn pool(&self, bytes: &[u8]) -> (WlShmPool, File) {
        let mut file = File::from(rustix::fs::memfd_create("test", rustix::fs::MemfdFlags::CLOEXEC).unwrap());
        file.write_all(bytes).unwrap();
        (self.shm.create_pool(file.as_fd(), bytes.len() as i32, &self.handle, log()), file)
    }

    /// An ARGB buffer, so its colours are premultiplied.
    pub fn buffer(&self, (width, height): (i32, i32), colour: impl Fn(i32, i32) -> Colour) -> WlBuffer {
        let bytes: Vec<_> = (0..width * height)
            .flat_map(|index| colour(index % width, index / width).to_le_bytes())
            .collect();
        let (pool, _) = self.pool(&bytes);
        let buffer = pool.create_buffer(0, width, height, width * 4, Format::Argb8888, &self.handle, log());
        pool.destroy();
        buffer
    }

    /// Attaches a buffer of one colour, all damaged and, if the colour is, all opaque. Does not commit.
    pub fn paint(&self, surface: &WlSurface, size: (i32, i32), colour: Colour) -> WlBuffer {
        let buffer = self.buffer(size, |_, _| colour);
        attach(surface, &buffer);
        let opaque = self.compositor.create_region(&self.handle, log());
        opaque.add(0, 0, size.0, size.1);
        surface.set_opaque_region((colour >> 24 == 0xff).then_some(&opaque));
        opaque.destroy();
        buffer
    }

    /// Fills a window at the size that it was last given, and commits.
    pub fn fill(&mut self, window: &Window, colour: Colour) -> WpPresentationFeedback {
        acknowledge(&window.xdg);
        self.paint(&window.surface, window.size(), colour);
        self.commit(&window.surface)
    }

    /// Commits, and makes sure that the compositor has it.
    pub fn commit(&mut self, surface: &WlSurface) -> WpPresentationFeedback {
        let feedback = self.feedback(surface);
        surface.commit();
        self.roundtrip();
        feedback
    }

    pub fn feedback(&self, surface: &WlSurface) -> WpPresentationFeedback {
        self.presentation.feedback(surface, &self.handle, log())
    }

    pub fn frame(&self, surface: &WlSurface) -> WlCallback {
        surface.frame(&self.handle, log())
    }
}

pub fn attach(surface: &WlSurface, buffer: &WlBuffer) {
    surface.attach(Some(buffer), 0, 0);
    surface.damage_buffer(0, 0, i32::MAX, i32::MAX);
}

fn globals(registry: &WlRegistry) -> Vec<(u32, String, u32)> {
    let mut globals = Vec::new();
    peek(registry, |events| {
        for event in events {
            match event {
                wl_registry::Event::Global { name, interface, version } => {
                    globals.push((*name, interface.clone(), *version))
                }
                wl_registry::Event::GlobalRemove { name } => globals.retain(|(other, ..)| other != name),
                _ => {}
            }
        }
    });
    globals
}

fn bind<I: Proxy<Event: Send + 'static> + 'static>(
    registry: &WlRegistry,
    handle: &QueueHandle<Recorder>,
) -> I {
    let wanted = I::interface();
    let found = globals(registry).into_iter().rfind(|(_, interface, _)| interface == wanted.name);
    let (name, _, version) = found.unwrap_or_else(|| panic!("the compositor does not offer {}", wanted.name));
    registry.bind(name, version.min(wanted.version), handle, log())
}

fn pump(
    queue: &mut EventQueue<Recorder>,
    serve: Option<&dyn Fn()>,
    done: &mut dyn FnMut() -> bool,
) -> anyhow::Result<()> {
    let start = Instant::now();
    loop {
        queue.dispatch_pending(&mut Recorder)?;
        // A failed write shows up as a failed read, after any error event that explains it.
        let flushed = queue.flush();
        if done() {
            return Ok(());
        }
        match flushed {
            Err(WaylandError::Io(error))
                if [ErrorKind::WouldBlock, ErrorKind::BrokenPipe].contains(&error.kind()) => {}
            // After such an event libwayland neither dispatches nor reads.
            other => other?,
        }
        assert!(start.elapsed() < TIMEOUT, "the compositor never sent what the test waits for");
        serve.into_iter().for_each(|serve| serve());
        let Some(guard) = queue.prepare_read() else { continue };
        let wait = Timespec { tv_sec: 0, tv_nsec: if serve.is_some() { 0 } else { 50_000_000 } };
        if poll(&mut [PollFd::new(&guard.connection_fd(), PollFlags::IN)], Some(&wait)) == Ok(1) {
            match guard.read() {
                Err(WaylandError::Io(error)) if error.kind() == ErrorKind::WouldBlock => {}
                other => drop(other?),
            }
        }
    }
}
