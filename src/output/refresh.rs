//! REFRESH: one display's frame, from the latched scene to the glass.

use super::{Output, PendingWork, ShownFrame};
use crate::{
    backend::{Backends, Dequeued, DisplayId, Kind, PresentationFlags, QueuedFrame},
    clock::Clock,
    compose::{Composer, Serial, vulkan},
    geometry::Region,
    scene::Scene,
    timing::{DisplayFrame, Nanos, PlannedFrame, SECOND, Scheduler, Vsync},
};

/// How long after a frame that could not be composed the next try is shown.
const RETRY: Nanos = SECOND / 4;

#[derive(Clone, Copy, Default)]
pub struct RefreshOptions {
    /// Layers may go on hardware planes.
    pub scanout: bool,
    /// Headless displays are composed only for those who capture them.
    pub on_demand: bool,
    /// Each frame's damage is washed in magenta.
    pub flash: bool,
    pub full_repaint: bool,
}

/// What a REFRESH works with.
pub(super) struct Context<'a> {
    pub scene: &'a Scene,
    pub composer: &'a mut dyn Composer,
    pub backend: &'a mut Backends,
    pub clock: &'a Clock,
    pub options: RefreshOptions,
}

/// A frame between its submission and the glass.
pub(super) struct InFlight {
    planned: PlannedFrame,
    began: Nanos,
    submitted: Nanos,
    serial: Option<Serial>,
    ready: Option<Nanos>,
    commits: Vec<ShownFrame>,
}

/// A frame that has reached the glass.
pub struct PresentedFrame {
    pub display: DisplayId,
    pub display_name: String,
    /// Counts the display's frames from one, dropped ones too.
    pub number: u64,
    pub vsync: Vsync,
    pub flags: PresentationFlags,
    pub times: DisplayFrame,
    pub(super) commits: Vec<ShownFrame>,
}

impl Output {
    /// Composes and presents what has changed. Returns those of `commits` that will never be shown.
    #[profiling::function]
    pub(super) fn refresh(
        &mut self,
        context: &mut Context,
        planned: PlannedFrame,
        began: Nanos,
        mut commits: Vec<ShownFrame>,
    ) -> Vec<ShownFrame> {
        self.pending.commits = false;
        if self.pending.picture || self.pending.full_repaint {
            self.assign_planes(context, began);
        }
        let is_awaited = self.pending.present
            || !self.flashed.is_empty()
            || commits.iter().any(|commit| !commit.feedbacks.is_empty());
        if !is_awaited && !self.has_new_picture() {
            self.post_composition(Ok(()), context.clock.now());
            return Vec::new();
        }
        let result = self.compose(context, planned).map(|frame| {
            if let Some(frame) = frame {
                self.present(context, frame, planned, began, std::mem::take(&mut commits));
            }
        });
        // The loss of the device is logged elsewhere, and its return repaints.
        self.post_composition(if context.composer.is_lost() { Ok(()) } else { result }, context.clock.now());
        commits
    }

    /// Offers layers to the display's planes. Those that are left are composed.
    #[profiling::function]
    fn assign_planes(&mut self, context: &mut Context, now: Nanos) {
        let RefreshOptions { scanout, flash, full_repaint, .. } = context.options;
        let scanout = scanout && !(flash || full_repaint || context.composer.is_lost());
        let id = self.id();
        if scanout {
            context.backend.clear_planes(id);
        }
        self.pending.picture = false;
        self.pending.planes |= self
            .snapshot
            .assign_planes(context.scene, |candidate| scanout && context.backend.try_plane(id, candidate));
        if std::mem::take(&mut self.pending.full_repaint) {
            self.snapshot.damage_mut().repaint_everything();
            self.pending.planes = true;
        }
        if self.has_new_picture() {
            self.last_change = now;
        }
    }

    fn has_new_picture(&self) -> bool {
        let is_composed = !self.snapshot.planes().has_primary();
        self.pending.planes || (is_composed && !self.snapshot.damage().pending().is_empty())
    }

    /// `None` if there is no device or no buffer to draw in. The return of either repaints.
    #[profiling::function]
    fn compose(
        &mut self,
        context: &mut Context,
        planned: PlannedFrame,
    ) -> anyhow::Result<Option<QueuedFrame>> {
        let frame = |serial, damage| Some(QueuedFrame { serial, damage, vsync: planned.vsync.time });
        if context.composer.is_lost() {
            return Ok(None);
        }
        if self.snapshot.planes().has_primary() {
            return Ok(frame(None, Region::default()));
        }
        if self.is_virtual() || (context.options.on_demand && self.kind == Kind::Headless) {
            return Ok(frame(None, self.snapshot.damage_mut().finish_frame()));
        }
        let Some(buffer) = dequeue(context, self.id())? else { return Ok(None) };

        let damage = self.snapshot.damage_mut();
        let flash = if context.options.flash { damage.pending().clone() } else { Region::default() };
        damage.repaint(&std::mem::replace(&mut self.flashed, flash));
        if context.options.full_repaint {
            damage.repaint_everything();
        }
        let stale = damage.stale_in(buffer.age);
        let mut plan = self.snapshot.plan(context.scene, stale, context.composer.capabilities());
        plan.flash(self.flashed.clone());
        match context.composer.compose(&plan, &buffer.target) {
            Ok(serial) => Ok(frame(Some(serial), self.snapshot.damage_mut().finish_frame())),
            Err(error) => {
                context.backend.cancel(self.id());
                Err(error.into())
            }
        }
    }

    #[profiling::function]
    fn present(
        &mut self,
        context: &mut Context,
        frame: QueuedFrame,
        planned: PlannedFrame,
        began: Nanos,
        mut commits: Vec<ShownFrame>,
    ) {
        let serial = frame.serial;
        context.backend.queue(self.id(), frame, context.clock.now());
        let submitted = context.clock.now();
        let ready = serial.is_none().then_some(submitted);
        for commit in &mut commits {
            commit.zero_copy = self.snapshot.planes().is_zero_copy(commit.layer);
        }
        self.pending = PendingWork::default();
        self.scheduler.frame_queued();
        self.in_flight.push_back(InFlight { planned, began, submitted, serial, ready, commits });
    }

    /// Plans another frame if this one flashed, or failed.
    #[profiling::function]
    fn post_composition(&mut self, result: anyhow::Result<()>, now: Nanos) {
        if !self.flashed.is_empty() {
            self.scheduler.request_frame(now, now);
        }
        let failed_before = std::mem::replace(&mut self.failing, result.is_err());
        if let Err(error) = result {
            if !failed_before {
                tracing::warn!("cannot compose for {}: {error:#}", self.info.name);
            }
            self.scheduler.request_frame(now, now + RETRY);
        }
    }

    /// Has the next REFRESH present a frame even if nothing has changed. Returns the number of the frames
    /// before that one.
    pub fn force_present(&mut self) -> u64 {
        self.pending.present = true;
        self.frames_ended + self.in_flight.len() as u64
    }

    /// The vsync that the newest frame in flight is meant for.
    pub fn next_present(&self) -> Option<Nanos> {
        self.in_flight.back().map(|frame| frame.planned.vsync.time)
    }

    pub(super) fn rendered(&mut self, serial: Serial, time: Nanos) {
        for frame in self.in_flight.iter_mut().filter(|frame| frame.serial <= Some(serial)) {
            frame.ready.get_or_insert(time);
        }
    }

    /// The host compositor has taken the frames in flight, so another may follow.
    pub(super) fn frame_taken(&mut self, now: Nanos) {
        self.taken = self.in_flight.len();
        self.scheduler.frame_dropped(now);
    }

    /// The oldest frame in flight is on the glass. Its time feeds the model and the timeline.
    #[profiling::function]
    pub(super) fn presented(
        &mut self,
        vsync: Vsync,
        flags: PresentationFlags,
        now: Nanos,
    ) -> Option<PresentedFrame> {
        let InFlight { planned, began, submitted, ready, commits, .. } = self.in_flight.pop_front()?;
        // Word of the GPU's finish can trail the page flip that waited for it.
        let ready = ready.unwrap_or(vsync.time).min(vsync.time).max(submitted);
        self.end_frame(|scheduler| scheduler.frame_presented(planned, began, ready, vsync, now));
        let period = self.scheduler.model().period();
        let times = DisplayFrame { planned, began, submitted, ready, presented: vsync.time, period };
        tracing::trace!("{:?}: {times:?}", self.id());
        self.timeline.record(times);
        self.profile.frame(&times, &self.scheduler);
        let display_name = self.info.name.clone();
        Some(PresentedFrame {
            display: self.id(),
            display_name,
            number: self.frames_ended,
            vsync,
            flags,
            times,
            commits,
        })
    }

    /// The oldest frame in flight will never be shown. Returns its commits.
    pub(super) fn dropped(&mut self, now: Nanos) -> Option<Vec<ShownFrame>> {
        let frame = self.in_flight.pop_front()?;
        self.end_frame(|scheduler| scheduler.frame_dropped(now));
        self.timeline.discarded += 1;
        self.repaint(now);
        Some(frame.commits)
    }

    /// `tell_scheduler` frees the scheduler, which is then held again if another frame is in flight.
    fn end_frame(&mut self, tell_scheduler: impl FnOnce(&mut Scheduler)) {
        self.taken = self.taken.saturating_sub(1);
        self.frames_ended += 1;
        tell_scheduler(&mut self.scheduler);
        if self.in_flight.len() > self.taken {
            self.scheduler.frame_queued();
        }
    }
}

/// A display's own buffer has the first claim on memory: without it, nothing shows.
fn dequeue(context: &mut Context, id: DisplayId) -> anyhow::Result<Option<Dequeued>> {
    match context.backend.dequeue(id) {
        Err(error) if error.downcast_ref().is_some_and(vulkan::Error::is_out_of_memory) => {
            context.composer.evict_caches();
            context.backend.dequeue(id)
        }
        other => other,
    }
}
