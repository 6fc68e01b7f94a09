//! What a Wayland host says of our frames.
//!
//! The driver's present commits the window's surface, so a frame callback and a presentation feedback
//! that are asked for just before it belong to that frame.

use std::{
    io::{self, PipeReader, PipeWriter},
    sync::Arc,
};

use ash::vk;
use raw_window_handle::{HasDisplayHandle, HasWindowHandle, RawDisplayHandle, RawWindowHandle};
use rustix::event::{PollFd, PollFlags, poll};
use wayland_client::{
    Connection, Dispatch, EventQueue, Proxy, QueueHandle, WEnum,
    backend::{Backend, ObjectId, WaylandError},
    globals::{GlobalListContents, registry_queue_init},
    protocol::{wl_callback::WlCallback, wl_registry::WlRegistry, wl_surface::WlSurface},
};
use wayland_protocols::wp::presentation_time::client::{
    wp_presentation::{self, WpPresentation},
    wp_presentation_feedback::{self, Kind, WpPresentationFeedback},
};
use winit::window::Window;

use crate::{
    display::{
        Evidence, monotonic_now,
        swapchain::{Chain, Sighting, Source, Witness},
    },
    render::{Called, Result},
    timing::{MILLISECOND, Nanos, SECOND},
};

/// A host's time may be a prediction, but not by more than this.
const MAX_AHEAD: Nanos = 100 * MILLISECOND;

pub struct HostPresentation {
    queue: EventQueue<Heard>,
    surface: WlSurface,
    presentation: Option<WpPresentation>,
    heard: Heard,
    interrupted: PipeReader,
    // Last, because it owns the connection.
    _window: Arc<Window>,
}

#[derive(Default)]
struct Heard {
    clock: Option<libc::clockid_t>,
    /// Counts presents, so that late word of one that failed is not taken for word of the next.
    frame: u64,
    called_back: bool,
    sighting: Option<Sighting>,
}

impl HostPresentation {
    /// `None` on X11. Dropping the pipe ends any wait for the host.
    pub fn new(window: &Arc<Window>) -> anyhow::Result<Option<(Self, PipeWriter)>> {
        let (RawDisplayHandle::Wayland(display), RawWindowHandle::Wayland(surface)) =
            (window.display_handle()?.as_raw(), window.window_handle()?.as_raw())
        else {
            return Ok(None);
        };
        // SAFETY: these are libwayland's objects, which live as long as the window that is kept with them.
        let (backend, surface) = unsafe {
            (
                Backend::from_foreign_display(display.display.as_ptr().cast()),
                ObjectId::from_ptr(WlSurface::interface(), surface.surface.as_ptr().cast())?,
            )
        };
        let connection = Connection::from_backend(backend);
        let surface = WlSurface::from_id(&connection, surface)?;
        let (globals, queue) = registry_queue_init(&connection)?;
        let presentation = globals.bind(&queue.handle(), 1..=1, ()).ok();
        let (interrupted, interrupter) = io::pipe()?;
        let (heard, _window) = (Heard::default(), window.clone());
        Ok(Some((Self { queue, surface, presentation, heard, interrupted, _window }, interrupter)))
    }

    /// The driver's next present would block until the frame callback, with the queue in hand, and a
    /// hidden window may never get one. So that is waited for here too.
    fn wait(&mut self) -> anyhow::Result<Sighting> {
        loop {
            self.queue.dispatch_pending(&mut self.heard)?;
            if let Heard { called_back: true, sighting: Some(sighting), .. } = self.heard {
                return Ok(sighting);
            }
            let Some(reading) = self.queue.prepare_read() else { continue };
            let connection = reading.connection_fd();
            let mut watched =
                [PollFd::new(&connection, PollFlags::IN), PollFd::new(&self.interrupted, PollFlags::IN)];
            rustix::io::retry_on_intr(|| poll(&mut watched, None))?;
            anyhow::ensure!(watched[1].revents().is_empty(), "the window is closing");
            match reading.read() {
                Err(WaylandError::Io(error)) if error.kind() == io::ErrorKind::WouldBlock => {}
                other => drop(other?),
            }
        }
    }
}

impl Witness for HostPresentation {
    fn source(&self) -> Source {
        if self.presentation.is_some() { Source::HostPresentation } else { Source::Software }
    }

    fn before_present(&mut self) {
        let (handle, frame) = (self.queue.handle(), self.heard.frame + 1);
        self.surface.frame(&handle, frame);
        let feedback = self.presentation.as_ref().map(|host| host.feedback(&self.surface, &handle, frame));
        let sighting = feedback.is_none().then_some(Sighting::Untimed);
        self.heard = Heard { frame, called_back: false, sighting, ..self.heard };
    }

    fn watch(&mut self, _: &Chain, _: Nanos) -> Result<Sighting> {
        self.wait().or(Err(vk::Result::ERROR_SURFACE_LOST_KHR)).called("waiting for the host")
    }
}

impl Heard {
    /// A time on the host's clock, on ours.
    fn our_time(&self, time: Nanos) -> Option<Nanos> {
        let (clock, now) = (self.clock?, monotonic_now());
        let mut theirs = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: the call writes one `timespec`, or fails if there is no such clock.
        let read = unsafe { libc::clock_gettime(clock, &mut theirs) } == 0;
        let offset =
            if clock == libc::CLOCK_MONOTONIC { 0 } else { now - (theirs.tv_sec * SECOND + theirs.tv_nsec) };
        time.checked_add(offset).filter(|time| read && (0..now + MAX_AHEAD).contains(time))
    }
}

impl Dispatch<WpPresentationFeedback, u64> for Heard {
    fn event(
        heard: &mut Self,
        _: &WpPresentationFeedback,
        event: wp_presentation_feedback::Event,
        frame: &u64,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        use wp_presentation_feedback::Event::{Discarded, Presented};
        heard.sighting = match event {
            _ if *frame != heard.frame => return,
            Presented { tv_sec_hi, tv_sec_lo, tv_nsec, refresh, flags, .. } => {
                let seconds = Nanos::from(tv_sec_hi) << 32 | Nanos::from(tv_sec_lo);
                let time = seconds.saturating_mul(SECOND).saturating_add(tv_nsec.into());
                let flags = match flags {
                    WEnum::Value(flags) => flags,
                    WEnum::Unknown(bits) => Kind::from_bits_truncate(bits),
                };
                let evidence = Evidence {
                    vsync: flags.contains(Kind::Vsync),
                    hardware_clock: flags.contains(Kind::HwClock),
                    hardware_completion: flags.contains(Kind::HwCompletion),
                };
                let shown = |time| Sighting::Shown { time, evidence, period: Some(refresh.into()) };
                Some(heard.our_time(time).map_or(Sighting::Untimed, shown))
            }
            Discarded => Some(Sighting::Discarded),
            _ => return,
        };
    }
}

impl Dispatch<WlCallback, u64> for Heard {
    fn event(
        heard: &mut Self,
        _: &WlCallback,
        _: <WlCallback as Proxy>::Event,
        frame: &u64,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        heard.called_back |= *frame == heard.frame;
    }
}

impl Dispatch<WpPresentation, ()> for Heard {
    fn event(
        heard: &mut Self,
        _: &WpPresentation,
        event: wp_presentation::Event,
        _: &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        if let wp_presentation::Event::ClockId { clk_id } = event {
            heard.clock = Some(clk_id as libc::clockid_t);
        }
    }
}

impl Dispatch<WlRegistry, GlobalListContents> for Heard {
    fn event(
        _: &mut Self,
        _: &WlRegistry,
        _: <WlRegistry as Proxy>::Event,
        _: &GlobalListContents,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
    }
}
