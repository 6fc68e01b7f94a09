use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use super::{display_settings::DisplaySettings, pacing::ShownFrame, profiler::DisplayProfile};
use crate::{
    backend::{AllDisplays, DisplayId, DisplayInfo, Kind},
    compose::vulkan::Serial,
    geometry::{Region, Size},
    plan::{DamageTracker, Planes, Projection, RenderArea, Subject, View},
    scene::{Content, LayerId, Scene},
    timing::{DisplayFrame, Nanos, PlannedFrame, Policy, Scheduler, Timeline},
    wayland,
};

/// A frame between its submission and the glass.
pub(super) struct InFlight {
    pub planned: PlannedFrame,
    pub began: Nanos,
    pub submitted: Nanos,
    pub serial: Option<Serial>,
    pub ready: Option<Nanos>,
    pub frames: Vec<ShownFrame>,
}

/// A display, showing one layer stack through a projection, on a vsync model of its own.
pub(super) struct DisplayDevice {
    pub info: DisplayInfo,
    pub kind: Kind,
    pub settings: DisplaySettings,
    projection: Projection,
    /// The room that windows have on its stack.
    area: Size,
    /// False while another virtual terminal has it.
    pub active: bool,
    pub scheduler: Scheduler,
    pub hardware_vsync: bool,
    /// Of the layers that Vulkan composes.
    pub damage: DamageTracker,
    pub planes: Planes,
    /// Whether `planes` has changed since the last frame was queued.
    planes_changed: bool,
    /// The scene's version that `damage` has seen.
    seen: Option<u64>,
    /// The layers of which something shows, and their ancestors.
    pub shown: FxHashSet<LayerId>,
    /// The surfaces that have been told that they are on this display.
    entered: FxHashSet<LayerId>,
    pub last_change: Nanos,
    /// Oldest first. There are several only where a host has taken one and has yet to show it.
    pub in_flight: VecDeque<InFlight>,
    /// How many of those it has taken.
    taken: usize,
    pub frames_ended: u64,
    /// Someone waits to hear of the next frame, so there is one even if nothing has changed.
    pub owes_frame: bool,
    /// What the last frame flashed, which the next must paint over.
    pub flashed: Region,
    pub failing: bool,
    pub timeline: Timeline<DisplayFrame>,
    pub profile: DisplayProfile,
}

impl DisplayDevice {
    pub fn new(info: DisplayInfo, kind: Kind, settings: DisplaySettings, policy: Policy, now: Nanos) -> Self {
        Self {
            scheduler: Scheduler::new(info.mode.period(), policy, now),
            profile: DisplayProfile::new(&info.name),
            projection: Projection::plain(info.mode.size.rect()),
            area: info.mode.size,
            info,
            kind,
            settings,
            frames_ended: 0,
            owes_frame: false,
            flashed: Region::default(),
            active: true,
            hardware_vsync: false,
            planes: Planes::default(),
            planes_changed: false,
            damage: DamageTracker::default(),
            seen: None,
            shown: FxHashSet::default(),
            entered: FxHashSet::default(),
            last_change: now,
            in_flight: VecDeque::new(),
            taken: 0,
            failing: false,
            timeline: Timeline::default(),
        }
    }

    pub fn id(&self) -> DisplayId {
        self.info.id
    }

    pub fn is_virtual(&self) -> bool {
        self.kind == Kind::Virtual
    }

    /// Whether frames go to it now.
    pub fn is_lit(&self) -> bool {
        self.settings.powered && (self.active || matches!(self.kind, Kind::Headless | Kind::Virtual))
    }

    pub fn projection(&self) -> Projection {
        self.projection
    }

    pub fn upright_pixels(&self) -> Size {
        self.settings.transform.apply_to(self.info.mode.size)
    }

    pub fn area(&self) -> Size {
        self.area
    }

    pub fn set_layout(&mut self, projection: Projection, area: Size, now: Nanos) {
        self.area = area;
        if std::mem::replace(&mut self.projection, projection) != projection {
            self.repaint(now);
        }
    }

    pub fn is_secure(&self) -> bool {
        self.settings.secure && !self.is_virtual()
    }

    pub fn render_area(&self) -> RenderArea {
        let render_area = RenderArea::new(Subject::Stack(self.settings.stack), self.projection);
        RenderArea { secure: self.is_secure(), color_matrix: self.settings.color_matrix, ..render_area }
    }

    /// As on the glass, but with secure layers black.
    pub fn capture_area(&self, cursor: bool) -> RenderArea {
        RenderArea { secure: false, cursor, ..self.render_area() }
    }

    pub fn as_mirror(&self) -> Content {
        Content::MirrorOfStack(self.settings.stack, self.projection.source)
    }

    /// Returns how many frames it has queued so far.
    pub fn owe_frame(&mut self) -> u64 {
        self.owes_frame = true;
        self.frames_ended + self.in_flight.len() as u64
    }

    pub fn screen(&self) -> wayland::output::OutputInfo {
        wayland::output::OutputInfo {
            name: self.info.name.clone(),
            stack: self.settings.stack,
            pixels: self.info.mode.size,
            millihertz: self.info.mode.millihertz,
            millimetres: self.info.millimetres,
            transform: self.settings.transform,
            scale: self.settings.scale,
            area: self.area,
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

    /// Works out what is visible. `None` if the scene has not changed since the last time.
    #[profiling::function]
    pub fn rebuild_layer_stack(&mut self, scene: &Scene, wayland: &wayland::Server) -> Option<View> {
        if self.seen == Some(scene.version()) {
            return None;
        }
        let view = View::new(scene, &self.render_area());
        self.shown.clear();
        for layer in view.items().flat_map(|item| [Some(item.key.layer), item.mirror]).flatten() {
            let _ = scene.lineage(layer).all(|(id, _)| self.shown.insert(id));
        }
        self.tell_surfaces(scene, wayland);
        Some(view)
    }

    /// Offers layers to the display's planes, and works out the damage among those that are left.
    #[profiling::function]
    pub fn assign_planes(
        &mut self,
        scene: &Scene,
        mut view: View,
        backend: Option<&mut AllDisplays>,
        now: Nanos,
    ) {
        let planes = backend.map_or_else(Planes::default, |backend| {
            backend.clear_planes(self.id());
            Planes::assign(scene, &view, |candidate| backend.try_plane(self.info.id, candidate))
        });
        if !planes.is_empty() {
            view = View::without(scene, &self.render_area(), |layer| planes.holds(layer));
        }
        self.planes_changed |= planes != self.planes;
        self.planes = planes;
        self.damage.update(scene, view);
        if self.seen.replace(scene.version()).is_none() {
            self.damage.repaint_everything();
            self.planes_changed = true;
        }
        if self.has_new_picture() {
            self.last_change = now;
        }
    }

    pub fn has_new_picture(&self) -> bool {
        self.planes_changed || !(self.planes.has_primary() || self.damage.pending().is_empty())
    }

    pub fn frame_queued(&mut self, frame: InFlight) {
        (self.planes_changed, self.owes_frame) = (false, false);
        self.scheduler.frame_queued();
        self.in_flight.push_back(frame);
    }

    pub fn frame_taken(&mut self, now: Nanos) {
        self.taken = self.in_flight.len();
        self.scheduler.frame_dropped(now);
    }

    /// Hands the oldest frame to `tell_scheduler`, which frees the scheduler unless another frame holds it.
    pub fn end_frame(
        &mut self,
        tell_scheduler: impl FnOnce(&mut Scheduler, &mut InFlight),
    ) -> Option<InFlight> {
        let mut frame = self.in_flight.pop_front()?;
        self.taken = self.taken.saturating_sub(1);
        self.frames_ended += 1;
        tell_scheduler(&mut self.scheduler, &mut frame);
        if self.in_flight.len() > self.taken {
            self.scheduler.frame_queued();
        }
        Some(frame)
    }

    /// A surface enters when it is first seen here, and stays while it is merely covered.
    fn tell_surfaces(&mut self, scene: &Scene, wayland: &wayland::Server) {
        for &layer in self.shown.iter().filter(|&&layer| self.entered.insert(layer)) {
            wayland.set_surface_on_output(layer, &self.info.name, true);
        }
        if self.entered.len() == self.shown.len() {
            return;
        }
        let here = |layer| scene.stack_of(layer) == Some(self.settings.stack);
        let mapped = |layer| scene.lineage(layer).all(|(_, layer)| layer.is_mapped());
        for layer in self.entered.extract_if(|&layer| !(here(layer) && mapped(layer))) {
            wayland.set_surface_on_output(layer, &self.info.name, false);
        }
    }

    pub fn rendered(&mut self, serial: Serial, time: Nanos) {
        for frame in self.in_flight.iter_mut().filter(|frame| frame.serial <= Some(serial)) {
            frame.ready.get_or_insert(time);
        }
    }
}
