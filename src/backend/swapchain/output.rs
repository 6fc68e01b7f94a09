//! A swapchain as the main loop sees it: one display's share of a [`Backend`](crate::backend::Backend).

use std::{
    rc::Rc,
    sync::{Arc, mpsc},
};

use anyhow::Context;

use super::{
    Crew, Sighting, Site, Source, Witness,
    chain::{Acquired, Images},
    counter::Counter,
    flight::{Fate, Flights},
    presenter::{Command, Frame, PERSISTENT, Presenter, Report},
};
use crate::{
    backend::{
        Dequeued, DisplayInfo, Event, Mode, PresentationFlags, QueuedFrame, monotonic_now,
        soft_vblank::SoftVblank,
    },
    compose::vulkan::{self, Device, Image, Serial, Target},
    geometry::Size,
    timing::{Nanos, SECOND},
};

/// A frame of which nothing is heard for this long is given up, so that its clients can go on.
const PATIENCE: Nanos = SECOND;

struct Buffer {
    image: Rc<Image>,
    /// The number of the frame that it holds.
    frame: Option<u64>,
}

pub struct Output {
    device: Arc<Device>,
    info: DisplayInfo,
    source: Source,
    commands: mpsc::Sender<Command>,
    reports: mpsc::Receiver<Report>,
    /// A present waits here for the GPU to finish, so that it never holds the queue meanwhile. Later
    /// commands wait behind it.
    held: Option<(Serial, Vec<Command>)>,
    /// While there are any, what the presenter says is of a swapchain that we have let go.
    unanswered_rebuilds: u32,
    buffers: Vec<Buffer>,
    ready: Option<Acquired>,
    /// Whether a `dequeue` has found no buffer.
    starved: bool,
    frames: u64,
    flights: Flights,
    /// Whether the swapchain has shown a frame.
    showing: bool,
    troubled: bool,
    counter: Counter,
    wants_vsync: bool,
    soft_vblank: SoftVblank,
    events: Vec<Event>,
}

impl Output {
    /// `witnesses` are the best first, and set `info.vsync_source`.
    pub fn new(
        crew: &Crew,
        device: &Arc<Device>,
        mut info: DisplayInfo,
        site: Box<dyn Site>,
        witnesses: Vec<Box<dyn Witness>>,
    ) -> std::io::Result<Self> {
        let ((post, reports), (commands, orders)) = (crew.channel(), mpsc::channel());
        let presenter = Presenter::new(device, site, info.mode.size, witnesses, post);
        let source = presenter.source();
        crew.spawn("present", move || presenter.run(orders))?;
        info.vsync_source = source.name();
        Ok(Self {
            device: device.clone(),
            source,
            commands,
            reports,
            held: None,
            unanswered_rebuilds: 0,
            buffers: Vec::new(),
            ready: None,
            starved: false,
            frames: 0,
            flights: Flights::default(),
            showing: false,
            troubled: false,
            counter: Counter::default(),
            wants_vsync: false,
            soft_vblank: SoftVblank::new(info.mode, monotonic_now()),
            events: vec![Event::Connected(info.clone())],
            info,
        })
    }

    /// Blocks until the first swapchain has been made, so it is only for starting up.
    pub fn wait_until_built(&mut self) -> anyhow::Result<()> {
        while self.ready.is_none() {
            match self.reports.recv().context("the presenting thread has ended")? {
                Report::Built { images, first, source } => {
                    self.adopt(images, first, source, monotonic_now())?
                }
                Report::Failed { error, in_a_row } if in_a_row >= PERSISTENT || self.device.is_lost() => {
                    return Err(error);
                }
                _ => {}
            }
        }
        self.events = vec![Event::Connected(self.info.clone())];
        Ok(())
    }

    pub fn info(&self) -> &DisplayInfo {
        &self.info
    }

    /// Whether the swapchain has failed since the last call.
    pub fn take_trouble(&mut self) -> bool {
        std::mem::take(&mut self.troubled)
    }

    /// Whether the display's own vblanks would tell the model something: frames bring their own times.
    pub fn can_use_vblanks(&self) -> bool {
        self.showing && self.flights.is_empty() && self.source != Source::Software
    }

    pub fn add_vblank(&mut self, time: Nanos) {
        self.events.push(Event::Vblank(self.info.id, self.counter.vblank(time, self.info.mode.period())));
    }

    pub fn set_vsync(&mut self, on: bool, now: Nanos) {
        self.wants_vsync = on;
        self.soft_vblank.set_reporting(on && self.source == Source::Software, now);
    }

    /// Starts again on a new surface.
    pub fn move_to(&mut self, site: Box<dyn Site>, mode: Mode, now: Nanos) {
        self.abandon_flights();
        self.rebuild(Some(site), mode.size);
        self.change(mode, now);
    }

    pub fn device_lost(&mut self) {
        self.abandon_flights();
        let waiting = self.held.take().into_iter().flat_map(|(_, commands)| commands);
        waiting
            .filter(|command| !matches!(command, Command::Present(_)))
            .for_each(|other| self.command(other));
        self.restart(Command::UseDevice(self.device.clone()));
    }

    pub fn device_restored(&mut self, device: &Arc<Device>) {
        self.device = device.clone();
        self.restart(Command::UseDevice(device.clone()));
    }

    fn abandon_flights(&mut self) {
        self.events.extend((0..self.flights.abandon()).map(|_| Event::Dropped(self.info.id)));
    }

    /// [`Event::Changed`] follows if the surface does take a new size.
    pub fn resize(&mut self, size: Size) {
        self.rebuild(None, size);
    }

    pub fn set_rate(&mut self, millihertz: u32, now: Nanos) {
        self.change(Mode { millihertz, ..self.info.mode }, now);
    }

    /// Has the presenter do `work` after the frame that is under way.
    pub fn run(&mut self, work: impl FnOnce() + Send + 'static) {
        self.command(Command::Run(Box::new(work)));
    }

    fn rebuild(&mut self, site: Option<Box<dyn Site>>, size: Size) {
        self.restart(Command::Rebuild { site, size });
    }

    /// `command` is one that ends the swapchain.
    fn restart(&mut self, command: Command) {
        self.let_go();
        self.unanswered_rebuilds += 1;
        self.command(command);
    }

    fn command(&mut self, command: Command) {
        match &mut self.held {
            Some((_, waiting)) => waiting.push(command),
            None => drop(self.commands.send(command)),
        }
    }

    fn let_go(&mut self) {
        self.buffers.clear();
        (self.ready, self.showing) = (None, false);
    }

    fn change(&mut self, mode: Mode, now: Nanos) {
        (self.info.mode, self.info.vsync_source) = (mode, self.source.name());
        self.soft_vblank.set_mode(mode, now);
        self.buffers.iter_mut().for_each(|buffer| buffer.frame = None);
        self.events.push(Event::Changed(self.info.clone()));
    }

    pub fn next_wake(&self) -> Option<Nanos> {
        [self.flights.next_wake(), self.soft_vblank.next_report(), (!self.events.is_empty()).then_some(0)]
            .into_iter()
            .flatten()
            .min()
    }

    pub fn poll(&mut self, now: Nanos, events: &mut Vec<Event>) {
        while let Ok(report) = self.reports.try_recv() {
            self.on_report(report, now);
        }
        // A slow GPU is no reason to give it the same work again.
        if let Some(flight) = self.flights.get(self.frames).filter(|flight| flight.until <= now)
            && self.held.is_some()
            && !self.device.queue_is_stuck()
        {
            flight.until = now + PATIENCE;
        }
        while let Some(fate) = self.flights.land(now) {
            let Fate::Shown { time, flags, period } = fate else {
                self.events.push(Event::Dropped(self.info.id));
                continue;
            };
            let vsync = self.counter.frame(time, self.info.mode.period());
            self.events.push(Event::Presented(self.info.id, vsync, flags));
            period.into_iter().for_each(|period| self.follow_period(period, now));
        }
        if self.ready.is_some() && self.flights.announce_taken() {
            self.events.push(Event::Taken(self.info.id));
        }
        if let Some(vblank) = self.soft_vblank.take_report(now) {
            self.add_vblank(vblank.time);
        }
        events.append(&mut self.events);
    }

    /// A window can be moved to a monitor of another rate. The model takes care of small differences.
    fn follow_period(&mut self, period: Nanos, now: Nanos) {
        let differs = (period - self.info.mode.period()).abs() > period / 50;
        if differs && (SECOND / 1000..=SECOND).contains(&period) {
            self.set_rate(((1000 * SECOND + period / 2) / period) as u32, now);
        }
    }

    fn on_report(&mut self, report: Report, now: Nanos) {
        let current = self.unanswered_rebuilds == 0;
        match report {
            Report::Rebuilding => self.unanswered_rebuilds -= 1,
            Report::Built { images, first, source } if current => {
                if let Err(error) = self.adopt(images, first, source, now) {
                    tracing::warn!("cannot use the swapchain of {}: {error}", self.info.name);
                    self.run(|| std::thread::sleep(std::time::Duration::from_secs(1)));
                    self.resize(self.info.mode.size);
                }
            }
            Report::Built { .. } => {}
            Report::Done { number, sighting, next } => {
                let fate = self.fate(number, sighting, now);
                self.flights.get(number).into_iter().for_each(|flight| flight.release(fate));
                if next.is_none() || !current {
                    return self.let_go();
                }
                (self.ready, self.showing) = (next, true);
                if std::mem::take(&mut self.starved) {
                    self.events.push(Event::Invalidate(self.info.id));
                }
            }
            Report::Failed { .. } if self.device.is_lost() => {}
            Report::Failed { error, in_a_row } => {
                self.troubled = true;
                if in_a_row == PERSISTENT {
                    tracing::warn!("cannot present on {}, and will keep trying: {error:#}", self.info.name);
                } else {
                    tracing::debug!("{} needs a new swapchain: {error:#}", self.info.name);
                }
            }
        }
    }

    fn adopt(&mut self, images: Images, first: Acquired, source: Source, now: Nanos) -> vulkan::Result<()> {
        let mode = Mode { size: images.size, ..self.info.mode };
        let buffer = |image| Buffer { image, frame: None };
        self.buffers = images.adopt(&self.device)?.into_iter().map(buffer).collect();
        (self.ready, self.starved) = (Some(first), false);
        if (mode, source) == (self.info.mode, self.source) {
            self.events.push(Event::Invalidate(self.info.id));
        } else {
            self.source = source;
            self.change(mode, now);
            self.set_vsync(self.wants_vsync, now);
        }
        Ok(())
    }

    fn fate(&mut self, number: u64, sighting: Sighting, now: Nanos) -> Option<Fate> {
        let unproven = |time| Fate::Shown { time, flags: PresentationFlags::default(), period: None };
        Some(match sighting {
            Sighting::Taken => return None,
            Sighting::Discarded => Fate::Lost,
            Sighting::Shown { time, flags, period } => Fate::Shown { time, flags, period },
            _ if self.source == Source::Software => {
                unproven(self.soft_vblank.showing(self.flights.get(number)?.due, now).time)
            }
            Sighting::Untimed | Sighting::Failed => unproven(now),
        })
    }

    /// A host's own word of a frame, which may come before or after [`Sighting::Taken`].
    pub fn sighted(&mut self, number: u64, sighting: Sighting, now: Nanos) {
        let fate = self.fate(number, sighting, now);
        self.flights.get(number).into_iter().for_each(|flight| flight.fate = flight.fate.or(fate));
    }

    pub fn dequeue(&mut self) -> Option<Dequeued> {
        self.starved = self.ready.is_none();
        let (ready, buffer) = self.ready.map(|ready| (ready, &self.buffers[ready.index]))?;
        let target = Target { image: buffer.image.clone(), delivery: ready.delivery() };
        Some(Dequeued { target, age: buffer.frame.map(|frame| self.frames - frame + 1) })
    }

    pub fn queue(&mut self, frame: QueuedFrame, now: Nanos) {
        let Some((image, serial)) = self.ready.take().zip(frame.serial) else { return };
        self.frames += 1;
        self.buffers[image.index].frame = Some(self.frames);
        let (number, damage, due) = (self.frames, frame.damage.rects().collect(), frame.vsync);
        self.held = Some((serial, vec![Command::Present(Frame { number, image, damage, due })]));
        self.flights.launch(number, due, due.max(now) + PATIENCE);
    }

    /// The image stays acquired, for the next frame.
    pub fn cancel(&mut self) {
        self.ready.into_iter().for_each(|ready| self.buffers[ready.index].frame = None);
    }

    pub fn rendered(&mut self, serial: Serial, time: Nanos) {
        let Some((_, commands)) = self.held.take_if(|(awaited, _)| *awaited <= serial) else { return };
        commands.into_iter().for_each(|command| self.command(command));
        if let Some(flight) = self.flights.get(self.frames) {
            flight.until = time.max(flight.due) + PATIENCE + self.info.mode.period();
        }
    }

    pub fn buffer_states(&self) -> Vec<&'static str> {
        let on_its_way = !self.flights.is_empty() || self.ready.is_none();
        let age = |buffer: &Buffer| buffer.frame.map(|frame| self.frames - frame);
        let state = |(index, buffer)| match (age(buffer), on_its_way) {
            _ if self.ready.is_some_and(|ready| ready.index == index) => "dequeued",
            (Some(0), true) => "queued",
            (Some(0), false) | (Some(1), true) => "acquired",
            _ => "free",
        };
        self.buffers.iter().enumerate().map(state).collect()
    }
}
