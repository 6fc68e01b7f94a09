//! The path of a frame: commits are queued, INVALIDATE latches them, REFRESH composes and presents.

use super::{Flinger, Pace, display_device::InFlight, pace_of, pacing::ShownFrame, scheduler_mut};
use crate::{
    backend::{AllDisplays, Dequeued, DisplayId, Kind, PresentationFlags, QueuedFrame},
    buffer::Attachment,
    compose::Composer,
    compose::Copies,
    compose::vulkan::{self, Renderer},
    control::LateFrame,
    geometry::Region,
    plan::Plan,
    scene::Transaction,
    scene::TransactionOrigin,
    timing::{DisplayFrame, Nanos, PlannedFrame, Record, SECOND, Vsync},
    wayland::{Event, Presentation},
};

impl Flinger {
    /// Queues what clients have committed, and asks for the INVALIDATE that will latch it.
    pub(super) fn take_commits(&mut self) {
        let (mut departed, mut commits) = (Vec::new(), Vec::new());
        for event in self.wayland.take_events() {
            match event {
                Event::Commit(commit) => commits.push(commit),
                Event::ClientGone(client) => departed.push(client),
                Event::VirtualPointer(source, event) => self.input.virtual_events.push((source, event)),
                Event::KeyActivity => self.input.active = true,
                Event::SwitchTerminal(number) => self.backend.switch_terminal(number),
                Event::ConfigureOutputs(request) => self.outputs.requests.push_back(request),
                Event::Lease(request) => self.lease_requests.push(request),
                Event::Renamed(layer) => tracing::trace!("{layer:?} has a new name"),
                Event::FocusChanged
                | Event::SeatRequests
                | Event::IdleRequests
                | Event::CaptureRequests
                | Event::SandboxConnection => {}
            }
        }
        let (now, any) = (self.clock.now(), !commits.is_empty());

        for mut commit in commits {
            if let Some(frame) = commit.frames.last() {
                commit.transaction.origins.add(TransactionOrigin::Client(frame.client));
            }
            let unheld = self.queue.submit(commit.transaction, now);
            for frame in commit.frames {
                let pace = self.pace_of(frame.layer);
                let scheduler = scheduler_mut(&mut self.displays, &mut self.standby, pace);
                if frame.attached {
                    self.held.superseded(frame.layer, frame.client);
                }
                self.pacing.committed(frame, unheld, &self.scene, (pace, scheduler), now);
            }
        }
        for client in departed {
            let schedulers = self.displays.iter_mut().map(|display| &mut display.scheduler);
            schedulers.chain([&mut self.standby]).for_each(|scheduler| scheduler.forget_client(client));
        }
        if any {
            self.signal_invalidate();
        }
    }

    pub fn on_fence(&mut self) {
        self.wayland.acknowledge_fences();
        self.queue.promote(self.clock.now());
        self.signal_invalidate();
    }

    pub(super) fn check_fences(&mut self) {
        for layer in self.pacing.take_fenced() {
            let pace = self.pace_of(layer);
            let scheduler = scheduler_mut(&mut self.displays, &mut self.standby, pace);
            self.pacing.check_fences(layer, &self.scene, (pace, scheduler), self.clock.now());
        }
    }

    /// Plans an INVALIDATE on each display if the queue holds anything that will need one.
    pub(super) fn signal_invalidate(&mut self) {
        let now = self.clock.now();
        if self.queue.needs_frame() {
            self.paces().into_iter().for_each(|pace| _ = self.scheduler_mut(pace).request_frame(now, now));
        }
        for (layer, time) in self.queue.desired_times() {
            self.scheduler_mut(self.pace_of(layer)).request_frame(now, time);
        }
        if let Some(time) = self.next_boot_frame() {
            self.paces().into_iter().for_each(|pace| _ = self.scheduler_mut(pace).request_frame(now, time));
        }
    }

    /// The "sf" wake-up.
    pub(super) fn run_frame(&mut self, pace: Pace, frame: PlannedFrame, began: Nanos) {
        let changed = self.invalidate(pace, frame);
        match self.displays.iter().position(|display| Some(display.id()) == pace) {
            Some(index) => self.refresh(index, frame, began),
            None => drop(self.pacing.latched(None, &self.scene, |_| true, &Default::default(), began)),
        }
        if changed {
            self.update_pointer_focus();
            // Whatever was applied here may show on the other displays too.
            for other in self.paces().into_iter().filter(|&other| other != pace) {
                self.scheduler_mut(other).request_frame(began, began);
            }
        }
        self.signal_invalidate();
    }

    /// Applies the transactions that are due, which latches their buffers. Returns whether there were any.
    #[profiling::function]
    fn invalidate(&mut self, pace: Pace, frame: PlannedFrame) -> bool {
        let now = self.clock.now();
        let present = self.scheduler_mut(pace).earliest_present(frame, now);
        let paces = |layer| pace_of(&self.displays, &self.scene, layer) == pace;
        let transaction = self.queue.latch(now, present, paces);
        let changed = !transaction.is_empty() || transaction.origins.includes_control();
        self.apply_to_scene(transaction);
        let mut own = self.animate_boot(frame.vsync.time);
        if changed {
            own.merge(self.draw_graphs());
        }
        let changed = changed || !own.is_empty();
        self.apply_to_scene(own);
        changed
    }

    pub(super) fn apply_to_scene(&mut self, mut transaction: Transaction) {
        let (mut restyled, mut removed, mut attached, mut renamed) =
            (Vec::new(), Vec::new(), Vec::new(), false);
        for (layer, change) in transaction.changes() {
            if change.remove || matches!(change.buffer, Some(None)) {
                self.renderer.forget(layer);
            }
            self.pacing.applied(layer, change);
            restyled.extend(change.restyle.as_ref().map(|_| layer));
            attached.extend((change.remove || change.buffer.is_some()).then_some(layer));
            removed.extend(change.remove.then_some(layer));
            let maps = |buffer: &Option<_>| {
                self.scene.layer(layer).is_some_and(|old| old.buffer.is_some() != buffer.is_some())
            };
            renamed |= change.remove || change.name.is_some() || change.buffer.as_ref().is_some_and(maps);
        }
        let tickets: Vec<_> = transaction.origins.control_ids().collect();
        self.scene.attachments(&mut transaction).for_each(Attachment::inspect);
        self.scene.apply(transaction);
        for layer in attached {
            let buffer = self.scene.layer(layer).and_then(|layer| layer.buffer.as_ref());
            self.held.latched(layer, buffer, self.clock.now());
        }
        self.scripts_applied(&tickets, &restyled, removed);
        if renamed {
            self.update_rules();
        }
    }

    #[profiling::function]
    fn refresh(&mut self, index: usize, frame: PlannedFrame, began: Nanos) {
        let display = &mut self.displays[index];
        let view = display.rebuild_layer_stack(&self.scene, &self.wayland);
        let rebuilt = view.is_some();
        if let Some(view) = view {
            let scanout =
                self.scanout && !(self.debug.flash || self.debug.full_repaint || self.renderer.is_lost());
            display.assign_planes(&self.scene, view, scanout.then_some(&mut self.backend), began);
        }
        let frames = self.pre_composition(index, began);
        // A frame that changes nothing is still presented if a client waits to hear when.
        let display = &self.displays[index];
        let awaited = display.owes_frame
            || !display.flashed.is_empty()
            || frames.iter().any(|frame| !frame.feedbacks.is_empty());
        let result = if awaited || self.displays[index].has_new_picture() {
            self.compose_and_present(index, frame, began, frames)
        } else {
            Ok(())
        };
        if rebuilt {
            for &layer in &self.displays[index].shown {
                self.held.became_visible(layer, began);
            }
        }
        self.finish_host_frames();
        self.post_composition(index, result);
    }

    /// Sorts the latched commits into those that this frame shows and those that nobody will see.
    #[profiling::function]
    fn pre_composition(&mut self, index: usize, now: Nanos) -> Vec<ShownFrame> {
        let (displays, scene) = (&self.displays, &self.scene);
        let pace = Some(displays[index].id());
        let paces = |layer| pace_of(displays, scene, layer) == pace;
        self.pacing.latched(pace, scene, paces, &displays[index].shown, now)
    }

    fn compose_and_present(
        &mut self,
        index: usize,
        planned: PlannedFrame,
        began: Nanos,
        frames: Vec<ShownFrame>,
    ) -> anyhow::Result<()> {
        let display = &mut self.displays[index];

        let (serial, damage) = if self.renderer.is_lost() {
            // Clients get their buffers back and go on drawing, unseen.

            frames.into_iter().for_each(|frame| self.pacing.discarded(frame));
            return Ok(());
        } else if display.planes.has_primary() {
            (None, Region::default())
        } else if display.is_virtual() || (self.on_demand && display.kind == Kind::Headless) {
            (None, display.damage.finish_frame())
        } else if let Some(buffer) = dequeue(&mut self.backend, &mut self.renderer, display.id())? {
            profiling::scope!("compose");
            let flash = if self.debug.flash { display.damage.pending().clone() } else { Region::default() };
            display.damage.repaint(&std::mem::replace(&mut display.flashed, flash));
            if self.debug.full_repaint {
                display.damage.repaint_everything();
            }
            let mut plan = Plan::new(
                &self.scene,
                display.damage.view(),
                display.damage.stale_in(buffer.age),
                self.renderer.capabilities(),
            );
            plan.flash(display.flashed.clone());
            let serial = self
                .renderer
                .compose(&plan, &buffer.target)
                .inspect_err(|_| self.backend.cancel(display.id()))?;
            (Some(serial), display.damage.finish_frame())
        } else {
            frames.into_iter().for_each(|frame| self.pacing.discarded(frame));
            return Ok(());
        };
        profiling::scope!("present");
        self.backend.queue(
            display.id(),
            QueuedFrame { serial, damage, vsync: planned.vsync.time },
            self.clock.now(),
        );
        let submitted = self.clock.now();
        let ready = serial.is_none().then_some(submitted);
        display.frame_queued(InFlight { planned, began, submitted, serial, ready, frames });
        Ok(())
    }

    /// Plans each client's next wake-up, and another try if this frame failed.
    #[profiling::function]
    fn post_composition(&mut self, index: usize, result: anyhow::Result<()>) {
        let (display, now) = (&mut self.displays[index], self.clock.now());
        for client in self.pacing.clients_to_wake(Some(display.id())) {
            display.scheduler.request_wake(client, now);
        }
        if !display.flashed.is_empty() {
            display.scheduler.request_frame(now, now);
        }
        // The loss of the device is logged, and its return repaints.
        let result = if self.renderer.is_lost() { Ok(()) } else { result };
        let failed_before = std::mem::replace(&mut display.failing, result.is_err());
        if let Err(error) = result {
            if !failed_before {
                tracing::warn!("cannot compose for {}: {error:#}", self.displays[index].info.name);
            }
            self.displays[index].scheduler.request_frame(now, now + SECOND / 4);
        }
    }

    /// The "app" wake-up.
    pub(super) fn wake_clients(&mut self, pace: Pace) {
        let now = self.clock.now();
        for (client, wake) in self.scheduler_mut(pace).take_due_wakes(now) {
            profiling::scope!("wake_client");
            self.held.release_superseded(
                client,
                now,
                &mut Copies { scene: &self.scene, composer: &mut self.renderer },
            );
            self.pacing.wake(pace, client, wake);
        }
    }

    pub(super) fn release_buffers(&mut self) {
        let is_visible = |layer| self.displays.iter().any(|display| display.shown.contains(&layer));
        self.held.release_due(
            self.clock.now(),
            is_visible,
            &mut Copies { scene: &self.scene, composer: &mut self.renderer },
        );
    }

    /// The frame is on the glass: its time feeds the model, the timeline and the clients.
    #[profiling::function]
    pub(super) fn presented(&mut self, id: DisplayId, vsync: Vsync, flags: PresentationFlags) {
        let Some(display) = self.displays.iter_mut().find(|display| display.id() == id) else { return };
        let now = self.clock.now();
        let ended = display.end_frame(|scheduler, frame| {
            // Word of the GPU's finish can trail the flip that waited for it.
            let ready = frame.ready.unwrap_or(vsync.time).min(vsync.time).max(frame.submitted);
            scheduler.frame_presented(frame.planned, frame.began, *frame.ready.insert(ready), vsync, now);
        });
        let Some(InFlight { planned, began, submitted, ready: Some(ready), frames, .. }) = ended else {
            return;
        };
        let period = display.scheduler.model().period();
        let record = DisplayFrame { planned, began, submitted, ready, presented: vsync.time, period };
        tracing::trace!("{id:?}: {record:?}");
        display.timeline.record(record);
        let name = &display.info.name;
        let mut tell_late = |layer: Option<crate::scene::LayerId>, blame: Option<_>, expected_ns| {
            let Some(blame) = blame else { return };
            let (layer, presented_ns) = (layer.map(|layer| layer.0), vsync.time);
            self.events.late_frame(|| LateFrame {
                display: name.clone(),
                layer,
                blame,
                expected_ns,
                presented_ns,
            });
        };
        tell_late(None, record.blame(), planned.vsync.time);
        display.profile.frame(&record, &display.scheduler);
        let mut how = Presentation {
            display: &display.info.name,
            vsync,
            period,
            synchronized: flags.vsync,
            hardware_clock: flags.hardware_clock,
            hardware_completion: flags.hardware_completion,
            zero_copy: false,
        };
        for frame in frames {
            how.zero_copy = display.planes.is_zero_copy(frame.layer);
            let (layer, (own, feedbacks)) = (frame.layer, self.pacing.presented(frame, record));
            own.inspect(|own| tell_late(Some(layer), own.blame(), own.expected));
            feedbacks.into_iter().for_each(|feedback| self.wayland.presented(feedback, &how));
        }
        let number = display.frames_ended;
        self.answer_waiters(id, number, vsync);
    }
}

/// A display's own buffer has the first claim on memory: without it, nothing shows.
fn dequeue(
    backend: &mut AllDisplays,
    renderer: &mut Renderer,
    id: DisplayId,
) -> anyhow::Result<Option<Dequeued>> {
    match backend.dequeue(id) {
        Err(error) if error.downcast_ref().is_some_and(vulkan::Error::is_out_of_memory) => {
            renderer.evict_caches();
            backend.dequeue(id)
        }
        other => other,
    }
}
