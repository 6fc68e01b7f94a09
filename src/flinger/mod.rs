//! Start-up and the main loop: the only place that knows all the others.
//!
//! [`Flinger`] is the compositor without its sockets, signals and timer, which `run` adds. It does its
//! work in [`Flinger::tick`] and says in [`Flinger::next_wake`] when it has more, so tests can drive it
//! on a simulated clock.

mod boot;
mod capture;
mod clock;
mod configure;
mod debug;
mod display_device;
mod display_settings;
mod displays;
mod events;
mod frame;
mod gpu_clients;
mod input;
mod leases;

mod outputs;
mod pacing;
mod profiler;
mod record;
mod recovery;
mod reports;
mod requests;
mod rules;
mod screenshot;
mod scripts;
#[cfg(test)]
mod tests;
mod vsync_listeners;
mod waits;
mod workers;

use std::sync::Arc;

use crate::{
    backend::{AllDisplays, Backend, DisplayId},
    buffer::{HeldBuffers, image_file},
    compose::Composer,
    compose::vulkan::{self, Device, DeviceContext, Renderer, Serial},
    control::{self, ConnectionId},
    scene::{LayerId, Scene, TransactionQueue},
    timing::{Nanos, Policy, SECOND, Scheduler},
    wayland,
};
pub use clock::Clock;
use display_device::DisplayDevice;
use pacing::Pacing;
#[cfg(fuzzing)]
pub use scripts::fuzzing::control as fuzz_control;
use workers::Workers;

/// The display whose vsync a layer follows. `None` is the standby clock, used while no display is on.
type Pace = Option<DisplayId>;

/// Word from another thread.
pub enum ThreadEvent {
    Rendered(Serial, Nanos),
    /// The encoded reply to a screenshot.
    Screenshot(ConnectionId, Vec<u8>),
    /// Those that a transaction needs.
    Images(ConnectionId, control::Apply, scripts::Images),
    BootFrame(Result<image_file::Decoded, String>),
    /// In place of a device that was lost.
    Reopened(vulkan::Result<DeviceContext>),
}

type Notify = Arc<dyn Fn(ThreadEvent) + Send + Sync>;

pub struct Flinger {
    pub clock: Clock,
    policy: Policy,
    scanout: bool,
    /// Headless displays are composed only for those who capture them.
    on_demand: bool,
    lease_requests: Vec<wayland::drm_lease::LeaseRequest>,
    held: HeldBuffers<LayerId>,
    /// False while another virtual terminal has the displays.
    active: bool,
    /// Set when the back end has ended for good.
    pub ended: bool,
    input: input::Input,
    outputs: outputs::Outputs,
    pub wayland: wayland::Server,
    pub control: control::Server,
    requests: requests::Pending,
    queue: TransactionQueue,
    scene: Scene,
    pacing: Pacing,
    displays: Vec<DisplayDevice>,
    choices: display_settings::Choices,
    scripts: scripts::Scripts,
    rules: rules::Rules,
    events: events::Events,
    debug: debug::Debug,
    boot: Option<boot::Boot>,
    recordings: Vec<record::Recording>,
    recovery: recovery::Recovery,
    standby: Scheduler,
    workers: Workers,
    // Before the back end, because dropping it waits for the GPU to be done with the back end's buffers.
    pub renderer: Renderer,
    pub backend: AllDisplays,
}

impl Flinger {
    pub fn new(
        device: &Arc<Device>,
        backend: Box<dyn Backend>,
        policy: Policy,
        scanout: bool,
        clock: Clock,
        notify: Notify,
    ) -> anyhow::Result<Self> {
        let (stamp, on_rendered) = (clock.clone(), notify.clone());
        let mut flinger = Self {
            renderer: Renderer::new(device, move |done| {
                on_rendered(ThreadEvent::Rendered(done, stamp.now()))
            })?,
            wayland: wayland::Server::new(device.adapter.max_image_side())?,
            control: control::Server::new()?,
            requests: Default::default(),
            queue: Default::default(),
            scene: Default::default(),
            pacing: Default::default(),
            displays: Vec::new(),
            choices: Default::default(),
            scripts: Default::default(),
            rules: Default::default(),
            events: Default::default(),
            debug: Default::default(),
            boot: None,
            recordings: Vec::new(),
            recovery: Default::default(),
            standby: Scheduler::new(SECOND / 60, policy, clock.now()),
            workers: Workers::new(notify)?,
            backend: AllDisplays::new(device, backend),
            policy,
            scanout,
            on_demand: false,
            lease_requests: Vec::new(),
            held: Default::default(),
            active: true,
            ended: false,
            input: Default::default(),
            outputs: Default::default(),
            clock,
        };
        flinger.wayland.offer_dmabufs(gpu_clients::dmabuf_support(&flinger.renderer))?;
        flinger.poll_displays();
        Ok(flinger)
    }

    /// Does everything that is due.
    pub fn tick(&mut self) {
        self.wayland.accept_sandboxed(self.clock.now());
        self.take_commits();
        self.check_fences();
        self.switch_hardware_vsync();
        self.poll_displays();
        self.take_commits();
        self.serve_resizes();
        // Before any latch, so that a recording sees the scene that is on the glass.
        self.serve_recordings();
        for pace in self.paces() {
            let now = self.clock.now();
            if let Some(frame) = self.scheduler_mut(pace).take_due_frame(now) {
                self.run_frame(pace, frame, now);
            }
            // First, because a client looks for a free buffer as soon as it reads its callback.
            self.release_buffers();
            self.wake_clients(pace);
        }
        self.pacing.wake_hidden(self.clock.now());
        self.serve_leases();
        self.serve_control();
        self.serve_input();
        self.serve_outputs();
        self.finish_host_frames();
        self.serve_recovery();
        self.wayland.flush();
        // Any of the above, the flush too, may have moved a window or cut a client off.
        self.take_commits();
        self.wayland.flush();
        self.answer_unseen_waiters();
        self.send_events();
        self.switch_hardware_vsync();
        self.renderer.imports().prune();
    }

    /// When to call [`Self::tick`] if nothing else happens. `None` when idle.
    pub fn next_wake(&self) -> Option<Nanos> {
        let now = self.clock.now();
        let schedulers = self.paces().into_iter().map(|pace| self.scheduler(pace).next_wake(now));
        let others = [
            self.backend.next_wake(),
            self.wayland.next_sandbox_wake(),
            self.pacing.next_hidden_wake(),
            self.next_control_wake(now),
            self.held.next_due(),
            self.next_resize_wake(),
            self.next_recording_wake(),
            self.next_input_wake(),
            self.next_output_wake(),
            self.next_recovery_wake(),
        ];
        schedulers.chain(others).flatten().min()
    }

    pub fn on_thread_event(&mut self, notice: ThreadEvent) {
        match notice {
            ThreadEvent::Screenshot(connection, line) => self.screenshot_encoded(connection, line),
            ThreadEvent::Images(connection, request, images) => {
                self.images_decoded(connection, request, images)
            }
            ThreadEvent::BootFrame(frame) => self.boot_frame_decoded(frame),
            ThreadEvent::Reopened(context) => self.device_reopened(context),
            ThreadEvent::Rendered(serial, time) => self.rendered(serial, time),
        }
    }

    fn rendered(&mut self, serial: Serial, time: Nanos) {
        if !self.renderer.is_lost() {
            self.renderer.retire(serial);
        }
        // What a lost device has drawn is never shown. Retiring can find that out too.
        if self.renderer.is_lost() {
            return;
        }
        self.backend.rendered(serial, time);
        // Handing the frame over, which may mean copying it, is part of what it costs.
        let now = self.clock.now();
        self.displays.iter_mut().for_each(|display| display.rendered(serial, now));
        self.recordings.iter_mut().for_each(|recording| recording.rendered(serial));
        self.encode_screenshots(serial);
        self.outputs_rendered(serial);
    }

    /// Frames that needed no submission are done as soon as they are composed.
    fn finish_host_frames(&mut self) {
        while let Some(serial) = self.renderer.take_finished() {
            self.rendered(serial, self.clock.now());
        }
    }

    /// The clocks that run INVALIDATE now.
    fn paces(&self) -> smallvec::SmallVec<[Pace; 4]> {
        let lit = self.displays.iter().filter(|display| display.is_lit());
        let paces: smallvec::SmallVec<_> = lit.map(|display| Some(display.id())).collect();
        if paces.is_empty() { smallvec::smallvec![None] } else { paces }
    }

    fn pace_of(&self, layer: LayerId) -> Pace {
        pace_of(&self.displays, &self.scene, layer)
    }

    fn display(&self, pace: Pace) -> Option<&DisplayDevice> {
        self.displays.iter().find(|display| Some(display.id()) == pace)
    }

    fn scheduler(&self, pace: Pace) -> &Scheduler {
        self.display(pace).map_or(&self.standby, |display| &display.scheduler)
    }

    fn scheduler_mut(&mut self, pace: Pace) -> &mut Scheduler {
        scheduler_mut(&mut self.displays, &mut self.standby, pace)
    }
}

/// The first display that is on and shows the layer's stack, or else any that is on.
fn pace_of(displays: &[DisplayDevice], scene: &Scene, layer: LayerId) -> Pace {
    let mut lit = displays.iter().filter(|display| display.is_lit());
    let first = lit.next()?;
    let showing = lit.find(|other| {
        let stack = scene.stack_of(layer);
        stack != Some(first.settings.stack) && stack == Some(other.settings.stack)
    });
    Some(showing.unwrap_or(first).id())
}

fn scheduler_mut<'a>(
    displays: &'a mut [DisplayDevice],
    standby: &'a mut Scheduler,
    pace: Pace,
) -> &'a mut Scheduler {
    displays
        .iter_mut()
        .find(|display| Some(display.id()) == pace)
        .map_or(standby, |display| &mut display.scheduler)
}
