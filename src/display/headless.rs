use std::sync::Arc;

use super::{
    Backend, Dequeued, DisplayId, DisplayInfo, Event, Evidence, Mode, ModeRequest, Opened, Options,
    QueuedFrame, monotonic_now, soft_vblank::SoftVblank,
};
use crate::{
    geometry::Size,
    render::{self, Device, Needs, Serial, Target},
    scene::{BufferQueue, SlotId},
    timing::{Nanos, Vsync},
};

const ID: DisplayId = DisplayId(0);
const DEFAULT_MODE: Mode = Mode { size: Size { width: 1920, height: 1080 }, millihertz: 60_000 };

struct Flip {
    serial: Option<Serial>,
    wanted: Nanos,
    /// Known once the GPU has finished.
    shown_at: Option<Vsync>,
}

/// One display that is nowhere. It keeps time as a real one would: a frame that is not finished by its
/// vblank is shown at the next.
pub struct Headless {
    device: Arc<Device>,
    mode: Mode,
    vblank: SoftVblank,
    buffers: BufferQueue<Target, Flip>,
    dequeued: Option<SlotId>,
    events: Vec<Event>,
}

impl Headless {
    pub fn open(options: &Options) -> anyhow::Result<Opened> {
        let device = options.open_device(&Needs::default())?;
        let backend = Self::new(&device, options.mode, monotonic_now())?;
        Ok((device, Box::new(backend)))
    }

    pub fn new(device: &Arc<Device>, mode: Option<ModeRequest>, now: Nanos) -> render::Result<Self> {
        let mode = mode.map_or(DEFAULT_MODE, |mode| mode.or_rate(DEFAULT_MODE.millihertz));
        let (buffers, vblank) = (allocate(device, mode)?, SoftVblank::new(mode, now));
        let events = vec![Event::Connected(describe(mode)), Event::Vblank(ID, Vsync { time: now, count: 0 })];
        Ok(Self { device: device.clone(), mode, vblank, buffers, dequeued: None, events })
    }
}

fn allocate(device: &Arc<Device>, mode: Mode) -> render::Result<BufferQueue<Target, Flip>> {
    Ok(BufferQueue::new([Target::offscreen(device, mode.size)?, Target::offscreen(device, mode.size)?]))
}

fn describe(mode: Mode) -> DisplayInfo {
    let name = "HEADLESS-1".into();
    DisplayInfo {
        id: ID,
        name,
        mode,
        modes: Vec::new(),
        millimetres: Size::default(),
        vsync_source: "software vblank",
    }
}

impl Backend for Headless {
    fn name(&self) -> &'static str {
        "headless"
    }

    fn next_wake(&self) -> Option<Nanos> {
        let flip = self.buffers.front().and_then(|(_, flip)| flip.shown_at).map(|vblank| vblank.time);
        [flip, self.vblank.next_report(), (!self.events.is_empty()).then_some(0)].into_iter().flatten().min()
    }

    fn poll(&mut self, now: Nanos, events: &mut Vec<Event>) {
        events.append(&mut self.events);
        if let Some((slot, &Flip { shown_at: Some(vblank), .. })) = self.buffers.front()
            && vblank.time <= now
        {
            self.buffers.flip_to(slot);
            events.push(Event::Presented(ID, vblank, Evidence::default()));
        }
        events.extend(self.vblank.take_report(now).map(|vblank| Event::Vblank(ID, vblank)));
    }

    fn set_vsync(&mut self, _: DisplayId, on: bool, now: Nanos) {
        self.vblank.set_reporting(on, now);
    }

    fn set_mode(&mut self, _: DisplayId, mode: ModeRequest, now: Nanos) -> anyhow::Result<()> {
        let mode = mode.or_rate(self.mode.millihertz);
        let old = std::mem::replace(&mut self.buffers, allocate(&self.device, mode)?);
        self.events.extend(old.front().map(|_| Event::Dropped(ID)));
        self.mode = mode;
        self.vblank.set_mode(mode, now);
        self.events.push(Event::Changed(describe(mode)));
        Ok(())
    }

    fn set_power(&mut self, _: DisplayId, _: bool) -> anyhow::Result<()> {
        Ok(())
    }

    fn dequeue(&mut self, _: DisplayId) -> anyhow::Result<Option<Dequeued>> {
        self.dequeued = self.buffers.dequeue();
        Ok(self
            .dequeued
            .map(|slot| Dequeued { target: self.buffers.buffer(slot).clone(), age: self.buffers.age(slot) }))
    }

    fn queue(&mut self, _: DisplayId, frame: QueuedFrame, _: Nanos) {
        if let Some(slot) = self.dequeued.take() {
            self.buffers.queue(slot, Flip { serial: frame.serial, wanted: frame.vsync, shown_at: None });
        }
    }

    fn cancel(&mut self, _: DisplayId) {
        self.dequeued.take().into_iter().for_each(|slot| self.buffers.cancel(slot));
    }

    fn rendered(&mut self, serial: Serial, time: Nanos) {
        if let Some(flip) = self.buffers.front_fence_mut().filter(|flip| flip.serial <= Some(serial)) {
            flip.shown_at.get_or_insert(self.vblank.showing(flip.wanted, time));
        }
    }

    fn buffer_states(&self, _: DisplayId) -> Vec<&'static str> {
        self.buffers.states()
    }
}
