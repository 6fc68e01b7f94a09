//! Displays coming, going and being set.

use super::{DisplayDevice, Flinger};
use crate::{
    backend::{DisplayId, DisplayInfo, Event, Kind},
    scene::StackId,
    timing::Policy,
};

impl Flinger {
    pub(super) fn poll_displays(&mut self) {
        let mut events = Vec::new();
        // Handling one event can bring on the next, as when a display that returns is given its mode.
        loop {
            self.backend.poll(self.clock.now(), &mut events);
            if events.is_empty() {
                return;
            }
            events.drain(..).for_each(|event| self.on_display_event(event));
        }
    }

    fn on_display_event(&mut self, event: Event) {
        match event {
            Event::Connected(info) => self.connect(info),
            Event::Changed(info) => self.restart(info.id, |display| display.info = info),
            Event::Presented(id, vsync, flags) => self.presented(id, vsync, flags),
            Event::Taken(id) => {
                let now = self.clock.now();
                self.display_mut(id).into_iter().for_each(|display| display.frame_taken(now));
            }
            Event::Dropped(id) => self.dropped(id),
            Event::Disconnected(id) => self.disconnect(id),
            Event::Active(active) => self.set_active(active),
            Event::Input(event) => self.on_input(event),
            Event::Ended(reason) => {
                tracing::info!("leaving: {reason}");
                self.ended = true;
            }
            Event::Invalidate(id) => {
                let now = self.clock.now();
                self.display_mut(id).into_iter().for_each(|display| display.repaint(now));
            }
            Event::Vblank(id, vblank) => {
                let now = self.clock.now();
                self.display_mut(id)
                    .into_iter()
                    .for_each(|display| display.scheduler.add_vblank(vblank, now));
            }
        }
    }

    /// Hardware vsync is on only while a model needs samples and someone needs the model.
    pub(super) fn switch_hardware_vsync(&mut self) {
        let now = self.clock.now();
        for display in &mut self.displays {
            let listened = self.requests.listens_to(&display.info.name);
            let wanted = display.is_lit() && display.scheduler.wants_vsync(now, listened);
            if std::mem::replace(&mut display.hardware_vsync, wanted) != wanted {
                self.backend.set_vsync(display.id(), wanted, now);
            }
        }
    }

    pub(super) fn display_mut(&mut self, id: DisplayId) -> Option<&mut DisplayDevice> {
        self.displays.iter_mut().find(|display| display.id() == id)
    }

    /// The display of that name, or else the first.
    pub(super) fn find_display(&self, name: Option<&str>) -> Result<&DisplayDevice, String> {
        self.displays.iter().find(|display| name.is_none_or(|name| display.info.name == name)).ok_or_else(
            || {
                let names: Vec<_> = self.displays.iter().map(|display| display.info.name.as_str()).collect();
                match name {
                    Some(name) if !names.is_empty() => {
                        format!("no display is called {name:?}; there is: {}", names.join(", "))
                    }
                    _ => "no display is connected".into(),
                }
            },
        )
    }

    fn connect(&mut self, info: DisplayInfo) {
        tracing::info!("display {}: {}, timed by {}", info.name, info.mode, info.vsync_source);
        let (settings, kind) = (self.choices.for_display(&info.name, info.mode), self.backend.kind(info.id));
        let (id, name, now, active) = (info.id, info.name.clone(), self.clock.now(), self.active);
        let mut display = DisplayDevice::new(info, kind, settings, self.policy, now);
        display.scheduler.nested = kind == Kind::Nested;
        self.displays.push(display);
        let mode = settings.mode.map_or(Ok(()), |mode| self.backend.set_mode(id, mode, now));
        let power = if settings.powered { Ok(()) } else { self.backend.set_power(id, false) };
        if let Err(error) = mode.and(power) {
            tracing::warn!("cannot set {name} as it was: {error:#}");
        }
        self.restart(id, |display| display.active = active);
    }

    fn disconnect(&mut self, id: DisplayId) {
        while self.display(Some(id)).is_some_and(|display| !display.in_flight.is_empty()) {
            self.dropped(id);
        }
        if let Some(gone) = self.displays.extract_if(.., |display| display.id() == id).next() {
            tracing::info!("display {} has gone", gone.info.name);
        }
        self.pacing.abandon(Some(id));
        self.screens_changed();
    }

    fn set_active(&mut self, active: bool) {
        self.active = active;
        let on_the_seat =
            self.displays.iter().filter(|display| matches!(display.kind, Kind::Physical | Kind::Nested));
        for id in on_the_seat.map(DisplayDevice::id).collect::<Vec<_>>() {
            self.restart(id, |display| display.active = active);
        }
    }

    /// Starts a display's timing afresh after `change`, and repaints it.
    pub(super) fn restart(&mut self, id: DisplayId, change: impl FnOnce(&mut DisplayDevice)) {
        let now = self.clock.now();
        let Some(display) = self.display_mut(id) else { return };
        change(display);
        display.scheduler.restart(display.info.mode.period(), display.info.grid, now);
        display.repaint(now);
        self.pacing.abandon(Some(id));
        self.screens_changed();
    }

    pub(super) fn repaint_all(&mut self) {
        let now = self.clock.now();
        self.displays.iter_mut().for_each(|display| display.repaint(now));
    }

    pub(super) fn screens_changed(&mut self) {
        self.lay_out_displays();
        self.update_mirrors();
        self.update_rules();
        self.wayland.set_outputs(self.displays.iter().map(DisplayDevice::screen).collect());
        self.take_commits();
        // Commits that waited for a display that has stopped now wait for another.
        let now = self.clock.now();
        self.paces().into_iter().for_each(|pace| _ = self.scheduler_mut(pace).request_frame(now, now));
        self.switch_hardware_vsync();
    }

    fn dropped(&mut self, id: DisplayId) {
        let now = self.clock.now();
        let Some(display) = self.display_mut(id) else { return };
        let Some(lost) = display.end_frame(|scheduler, _| scheduler.frame_dropped(now)) else { return };
        display.timeline.discarded += 1;
        display.repaint(now);
        lost.frames.into_iter().for_each(|frame| self.pacing.discarded(frame));
    }

    /// Where windows and new layers go unless they are told otherwise.
    pub(super) fn first_stack(&self) -> StackId {
        self.displays.iter().map(|display| display.settings.stack).min().unwrap_or(StackId(0))
    }

    pub(super) fn set_compose_on_demand(&mut self, on_demand: bool) {
        if std::mem::replace(&mut self.on_demand, on_demand) != on_demand {
            self.repaint_all();
        }
    }

    pub(super) fn set_policy(&mut self, policy: Policy) {
        self.policy = policy;
        self.standby.set_policy(policy);
        self.displays.iter_mut().for_each(|display| display.scheduler.set_policy(policy));
    }
}
