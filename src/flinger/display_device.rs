use rustc_hash::FxHashSet;

use super::{pacing::ShownFrame, profiler::DisplayProfile};
use crate::{
    display::{DisplayId, DisplayInfo, ModeRequest},
    geometry::Transform,
    plan::{DamageTracker, Projection, View},
    render::Serial,
    scene::{LayerId, Scene, StackId},
    timing::{DisplayFrame, Frame, Nanos, Policy, Scheduler, Timeline},
    wayland,
};

/// What the user has chosen for a display, which it has again after being unplugged.
#[derive(Clone, Copy)]
pub(super) struct DisplaySettings {
    pub stack: StackId,
    pub mode: Option<ModeRequest>,
    pub transform: Transform,
    pub powered: bool,
}

/// A frame between its submission and the glass.
pub(super) struct InFlight {
    pub planned: Frame,
    pub began: Nanos,
    pub submitted: Nanos,
    pub serial: Serial,
    pub ready: Option<Nanos>,
    pub frames: Vec<ShownFrame>,
}

/// A display, showing one layer stack through a projection, on a vsync model of its own.
pub(super) struct DisplayDevice {
    pub info: DisplayInfo,
    pub settings: DisplaySettings,
    pub scheduler: Scheduler,
    pub hardware_vsync: bool,
    pub damage: DamageTracker,
    /// The scene's version that `damage` has seen.
    seen: Option<u64>,
    /// The layers of which something shows, and their ancestors.
    pub shown: FxHashSet<LayerId>,
    /// The surfaces that have been told that they are on this display.
    entered: FxHashSet<LayerId>,
    pub last_change: Nanos,
    pub in_flight: Option<InFlight>,
    pub failing: bool,
    pub timeline: Timeline<DisplayFrame>,
    pub profile: DisplayProfile,
}

impl DisplayDevice {
    pub fn new(info: DisplayInfo, settings: DisplaySettings, policy: Policy, now: Nanos) -> Self {
        Self {
            scheduler: Scheduler::new(info.mode.period(), policy, now),
            profile: DisplayProfile::new(&info.name),
            info,
            settings,
            hardware_vsync: false,
            damage: DamageTracker::default(),
            seen: None,
            shown: FxHashSet::default(),
            entered: FxHashSet::default(),
            last_change: now,
            in_flight: None,
            failing: false,
            timeline: Timeline::default(),
        }
    }

    pub fn id(&self) -> DisplayId {
        self.info.id
    }

    /// Whether frames go to it now.
    pub fn is_lit(&self) -> bool {
        self.settings.powered
    }

    pub fn projection(&self) -> Projection {
        let transform = self.settings.transform;
        Projection { source: transform.apply_to(self.info.mode.size).rect(), transform }
    }

    pub fn screen(&self) -> wayland::Screen {
        wayland::Screen {
            name: self.info.name.clone(),
            stack: self.settings.stack,
            pixels: self.info.mode.size,
            millihertz: self.info.mode.millihertz,
            millimetres: self.info.millimetres,
            transform: self.settings.transform,
        }
    }

    /// Asks for a frame in which every pixel is drawn afresh.
    pub fn repaint(&mut self, now: Nanos) {
        self.seen = None;
        if self.is_lit() {
            self.scheduler.request_frame(now, now);
        } else {
            self.shown.clear();
        }
    }

    /// Works out what is visible and what is damaged. Returns false if the scene has not changed.
    #[profiling::function]
    pub fn rebuild_layer_stack(&mut self, scene: &Scene, wayland: &wayland::Server, now: Nanos) -> bool {
        let seen = self.seen.replace(scene.version());
        if seen == self.seen {
            return false;
        }
        self.damage.update(scene, View::of_stack(scene, self.settings.stack, self.projection()));
        if seen.is_none() {
            self.damage.repaint_everything();
        }
        if !self.damage.pending().is_empty() {
            self.last_change = now;
        }
        self.shown.clear();
        for layer in &self.damage.view().layers {
            let _ = scene.lineage(layer.id).all(|(id, _)| self.shown.insert(id));
        }
        self.tell_surfaces(scene, wayland);
        true
    }

    /// A surface enters when it is first seen here, and stays while it is merely covered.
    fn tell_surfaces(&mut self, scene: &Scene, wayland: &wayland::Server) {
        for &layer in self.shown.iter().filter(|&&layer| self.entered.insert(layer)) {
            wayland.set_on_screen(layer, &self.info.name, true);
        }
        if self.entered.len() == self.shown.len() {
            return;
        }
        let here = |layer| scene.stack_of(layer) == Some(self.settings.stack);
        let mapped = |layer| scene.lineage(layer).all(|(_, layer)| layer.buffer.is_some());
        for layer in self.entered.extract_if(|&layer| !(here(layer) && mapped(layer))) {
            wayland.set_on_screen(layer, &self.info.name, false);
        }
    }

    pub fn rendered(&mut self, serial: Serial, time: Nanos) {
        if let Some(frame) = self.in_flight.as_mut().filter(|frame| frame.serial <= serial) {
            frame.ready.get_or_insert(time);
        }
    }
}
