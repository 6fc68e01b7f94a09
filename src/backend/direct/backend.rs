use std::{
    io,
    os::fd::{AsFd, BorrowedFd},
    sync::Arc,
};

use anyhow::Context;

use super::{
    Card,
    control::{Control, EventFence},
    hotplug::{Hotplug, Scanner},
    plane::PlaneSurfaceFactory,
    scan::{Screen, ScreenMode},
    timing,
    vblank::Vblanks,
};
use crate::{
    backend::{
        Backend, Dequeued, DisplayId, DisplayInfo, Epoll, Event, ModeRequest, QueuedFrame, Uevents,
        swapchain::{Output, Threads},
    },
    compose::vulkan::{Device, Serial},
    timing::Nanos,
};

struct Display {
    screen: Screen,
    mode: ScreenMode,
    plane: u32,
    output: Output,
    vblanks: Option<Vblanks>,
    vsync: bool,
}

impl Display {
    fn id(&self) -> DisplayId {
        self.output.info().id
    }

    fn wants_vblanks(&self) -> bool {
        self.vsync && self.output.can_use_vblanks()
    }

    fn next_wake(&self) -> Option<Nanos> {
        let request = self.vblanks.as_ref().filter(|_| self.wants_vblanks()).and_then(Vblanks::next_request);
        self.output.next_wake().into_iter().chain(request).min()
    }
}

pub struct Direct {
    device: Arc<Device>,
    control: Option<Control>,
    card: Option<Arc<Card>>,
    first_mode: Option<ModeRequest>,
    displays: Vec<Display>,
    next_id: u32,
    active: bool,
    events: Vec<Event>,
    hotplug: Option<Hotplug>,
    /// Used in place of hotplug fences on a DRM device. Mesa's hotplug fences start a thread that crashes on any other uevent of a card.
    uevents: Option<Uevents>,
    epoll: Epoll,
    // Last, because dropping it waits for the threads that dropping the rest has told to end.
    threads: Threads,
}

impl Direct {
    /// Fails if there are displays and none of them can be presented on.
    pub fn new(
        device: &Arc<Device>,
        card: Option<Arc<Card>>,
        first_mode: Option<ModeRequest>,
    ) -> anyhow::Result<Self> {
        let mut scanner = Scanner::new(device, card.clone());
        let is_drm = card.is_some() || device.adapter.primary_node.is_some();
        let uevents = match is_drm.then(Uevents::new) {
            Some(Ok(uevents)) => Some(uevents),
            Some(Err(error)) => {
                tracing::warn!("hotplug will go unnoticed: cannot listen for uevents: {error}");
                None
            }
            None => None,
        };
        let mut direct = Self {
            device: device.clone(),
            control: Control::new(device),
            card,
            first_mode,
            displays: Vec::new(),
            next_id: 0,
            active: true,
            events: Vec::new(),
            hotplug: None,
            uevents,
            epoll: Epoll::new()?,
            threads: Threads::new()?,
        };
        direct.epoll.add(direct.threads.fd(), 0)?;
        if let Some(uevents) = &direct.uevents {
            direct.epoll.add(uevents, 0)?;
        }
        // Before the scan, so that no change can fall in between.
        let fence = direct.hotplug_fence();
        let screens = scanner.scan()?;
        let connected = screens.len();
        let modes = screens.iter().map(|screen| (&*screen.name, screen.mode_list()));
        if let Some(wanted) = first_mode {
            wanted.check(modes)?;
        }
        direct.apply_scan(screens);
        anyhow::ensure!(connected == 0 || !direct.displays.is_empty(), "no display could be set up");
        let mut failure = None;
        for display in &mut direct.displays {
            let built = display.output.wait_until_built();
            failure = built.with_context(|| format!("cannot present on {}", display.screen.name)).err();
            let Some(error) = &failure else { break };
            tracing::info!("{error:#}");
        }
        if let Some(error) = failure {
            return Err(error);
        }
        let has_hotplug_events = direct.uevents.is_some() || fence.is_some();
        let hotplug =
            direct.hotplug.insert(Hotplug::start(&direct.threads, scanner, connected, has_hotplug_events)?);
        if let Some(fence) = fence {
            hotplug.follow(fence);
        }
        Ok(direct)
    }

    fn hotplug_fence(&self) -> Option<(Control, EventFence)> {
        let control = self.control.clone().filter(|_| self.uevents.is_none())?;
        match control.hotplug_fence() {
            Ok(fence) => Some((control, fence)),
            Err(error) => {
                tracing::warn!("hotplug will go unnoticed: {error}");
                None
            }
        }
    }

    fn vblanks(&self, screen: &Screen) -> io::Result<Option<Vblanks>> {
        let start = |control| Vblanks::new(&self.threads, control, screen.raw, self.card.clone());
        self.control.clone().map(start).transpose()
    }

    /// Connects and disconnects displays so that they match a scan.
    fn apply_scan(&mut self, screens: Vec<Screen>) {
        let same = |a: &Screen, b: &Screen| a.raw == b.raw && a.mode_list() == b.mode_list();
        let gone =
            self.displays.extract_if(.., |known| !screens.iter().any(|screen| same(screen, &known.screen)));
        self.events.extend(gone.map(|display| Event::Disconnected(display.id())));
        for screen in screens {
            let name = screen.name.clone();
            match self.displays.iter().find(|known| same(&screen, &known.screen)) {
                // It may have been out and in again, which only a present would show.
                Some(known) => self.events.push(Event::Invalidate(known.id())),
                None => {
                    if let Err(error) = self.connect(screen) {
                        tracing::warn!("cannot use the display {name}: {error:#}");
                    }
                }
            }
        }
    }

    fn connect(&mut self, screen: Screen) -> anyhow::Result<()> {
        let chosen = self.first_mode.and_then(|wanted| screen.find_mode(wanted).ok());
        let mode = chosen.unwrap_or(&screen.modes[0]).clone();
        let id = DisplayId(self.next_id);
        self.next_id += 1;
        let info = DisplayInfo {
            id,
            name: screen.name.clone(),
            mode: mode.mode,
            modes: screen.mode_list(),
            millimetres: screen.millimetres,
            vsync_source: "",
            grid: None,
        };
        let factory = self.factory(id, &mode)?;
        let plane = factory.plane.index;
        let timing_sources = timing::timing_sources(&self.device, screen.raw);
        let output = Output::new(&self.threads, &self.device, info, factory, timing_sources)?;
        let vblanks = self.vblanks(&screen)?;
        self.displays.push(Display { screen, mode, plane, output, vblanks, vsync: false });
        Ok(())
    }

    /// Makes surfaces on the best plane for `mode` that no other display has.
    fn factory(&self, id: DisplayId, mode: &ScreenMode) -> anyhow::Result<Box<PlaneSurfaceFactory>> {
        let taken = |index| self.displays.iter().any(|other| other.id() != id && other.plane == index);
        let plane = mode.planes.iter().find(|plane| !taken(plane.index));
        let plane = *plane.context("every plane that could show it is in use")?;
        Ok(Box::new(PlaneSurfaceFactory { mode: mode.clone(), plane, card: self.card.clone() }))
    }

    fn enter_mode(&mut self, id: DisplayId, mode: ScreenMode, now: Nanos) -> anyhow::Result<()> {
        let factory = self.factory(id, &mode)?;
        let display = self.display(id)?;
        display.plane = factory.plane.index;
        display.output.move_to(factory, mode.mode, now);
        display.mode = mode;
        Ok(())
    }

    fn display(&mut self, id: DisplayId) -> anyhow::Result<&mut Display> {
        self.displays.iter_mut().find(|display| display.id() == id).context("the display has gone")
    }

    fn rescan(&self) {
        if self.active
            && let Some(hotplug) = &self.hotplug
        {
            hotplug.rescan();
        }
    }
}

impl Backend for Direct {
    fn name(&self) -> &'static str {
        "display"
    }

    fn fd(&self) -> Option<BorrowedFd<'_>> {
        Some(self.epoll.as_fd())
    }

    fn dispatch(&mut self, _: Nanos) {
        self.threads.clear_wakeup();
        if self.uevents.as_ref().is_some_and(Uevents::drain_events) {
            self.rescan();
        }
    }

    fn next_wake(&self) -> Option<Nanos> {
        if !self.events.is_empty() {
            return Some(0);
        }
        self.displays.iter().filter_map(Display::next_wake).min()
    }

    fn poll(&mut self, now: Nanos, events: &mut Vec<Event>) {
        if let Some(screens) = self.hotplug.as_ref().and_then(|hotplug| hotplug.scans.try_iter().last()) {
            self.apply_scan(screens);
        }
        events.append(&mut self.events);
        let mut failed = false;
        for display in &mut self.displays {
            display.output.poll(now, events);
            failed |= display.output.take_failed();
            let wanted = display.wants_vblanks();
            if let Some(time) = display.vblanks.as_mut().and_then(|vblanks| vblanks.poll(wanted, now)) {
                display.output.add_vblank(time);
            }
        }
        // A lost surface may be the only sign of an unplugged display.
        if failed {
            self.rescan();
        }
    }

    fn set_vsync(&mut self, id: DisplayId, on: bool, now: Nanos) {
        let Ok(Display { output, vblanks, vsync, .. }) = self.display(id) else { return };
        *vsync = on;
        output.set_vsync(on, now);
        // Any answer that is waiting is from the last time that vsync was on.
        if let Some(vblanks) = vblanks {
            vblanks.poll(on && output.can_use_vblanks(), now);
        }
    }

    fn set_mode(&mut self, id: DisplayId, wanted: ModeRequest, now: Nanos) -> anyhow::Result<()> {
        let Display { screen, mode: current, output, .. } = self.display(id)?;
        let mode = screen.find_mode(wanted)?.clone();
        if mode.mode == current.mode {
            output.set_rate(mode.mode.millihertz, now);
            return Ok(());
        }
        self.enter_mode(id, mode, now)
    }

    fn set_power(&mut self, id: DisplayId, on: bool) -> anyhow::Result<()> {
        let control = self.control.clone().context("the driver lacks VK_EXT_display_control")?;
        let Display { screen, output, .. } = self.display(id)?;
        let raw = screen.raw;
        let name = screen.name.clone();
        output.run(move || {
            if let Err(error) = control.set_power(raw, on) {
                tracing::warn!("cannot switch {name} {}: {error}", if on { "on" } else { "off" });
            }
        });
        Ok(())
    }

    fn dequeue(&mut self, id: DisplayId) -> anyhow::Result<Option<Dequeued>> {
        Ok(self.display(id)?.output.dequeue())
    }

    fn queue(&mut self, id: DisplayId, frame: QueuedFrame, now: Nanos) {
        if let Ok(display) = self.display(id) {
            display.output.queue(frame, now);
        }
    }

    fn cancel(&mut self, id: DisplayId) {
        if let Ok(display) = self.display(id) {
            display.output.cancel();
        }
    }

    fn rendered(&mut self, serial: Serial, time: Nanos) {
        for display in &mut self.displays {
            display.output.rendered(serial, time);
        }
    }

    fn device_lost(&mut self, _: Nanos) {
        for display in &mut self.displays {
            display.output.device_lost();
            display.vblanks = None;
        }
    }

    fn device_restored(&mut self, device: &Arc<Device>, _: Nanos) {
        self.device = device.clone();
        self.control = Control::new(device);
        for index in 0..self.displays.len() {
            // Frames bring their own times, so a display can do without.
            self.displays[index].vblanks = self.vblanks(&self.displays[index].screen).unwrap_or(None);
            self.displays[index].output.device_restored(device);
        }
        if let Some((hotplug, fence)) = self.hotplug.as_ref().zip(self.hotplug_fence()) {
            hotplug.follow(fence);
        }
        self.rescan();
    }

    fn set_drm_master(&mut self, active: bool, now: Nanos) {
        if std::mem::replace(&mut self.active, active) == active {
            return;
        }
        self.events.push(Event::Active(active));
        if !active {
            return;
        }
        // The driver does not know that another master has had the displays, and would only flip.
        let modes: Vec<_> =
            self.displays.iter().map(|display| (display.id(), display.mode.clone())).collect();
        for (id, mode) in modes {
            if let Err(error) = self.enter_mode(id, mode, now) {
                tracing::warn!("cannot set a display's mode again after a terminal switch: {error:#}");
            }
        }
        self.rescan();
    }

    fn buffer_states(&self, id: DisplayId) -> Vec<&'static str> {
        let display = self.displays.iter().find(|display| display.id() == id);
        display.map(|display| display.output.buffer_states()).unwrap_or_default()
    }
}
