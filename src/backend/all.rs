use std::{collections::BTreeSet, os::fd::BorrowedFd, sync::Arc};

use super::{Backend, Dequeued, DisplayId, Event, Headless, ModeRequest, QueuedFrame, kms};
use crate::{
    compose::vulkan::{self, Device, Serial},
    plan::PlaneCandidate,
    timing::Nanos,
};

/// No back end counts its own displays up to here.
const FIRST_ADDED: DisplayId = DisplayId(1 << 31);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A monitor or a panel.
    Physical,
    /// A window of another compositor.
    Nested,
    Headless,
    /// It is composed only for those who capture it.
    Virtual,
}

/// The chosen back end, and beside it the displays that were added at run time.
pub struct AllDisplays {
    chosen: Box<dyn Backend>,
    added: Headless,
    virtuals: BTreeSet<DisplayId>,
}

impl AllDisplays {
    pub fn new(device: &Arc<Device>, chosen: Box<dyn Backend>) -> Self {
        Self { chosen, added: Headless::empty(device, FIRST_ADDED), virtuals: BTreeSet::new() }
    }

    /// Answered by [`Event::Connected`].
    pub fn add(
        &mut self,
        name: String,
        mode: Option<ModeRequest>,
        is_virtual: bool,
        now: Nanos,
    ) -> vulkan::Result<()> {
        let id = self.added.plug(name, mode, now)?;
        if is_virtual {
            self.virtuals.insert(id);
        }
        Ok(())
    }

    pub fn kind(&self, id: DisplayId) -> Kind {
        match self.owner(id) {
            _ if self.virtuals.contains(&id) => Kind::Virtual,
            owner if owner.name() == self.added.name() => Kind::Headless,
            owner if owner.is_nested() => Kind::Nested,
            _ => Kind::Physical,
        }
    }

    pub fn backend_name(&self, id: DisplayId) -> &'static str {
        if self.virtuals.contains(&id) { "virtual" } else { self.owner(id).name() }
    }

    fn owner(&self, id: DisplayId) -> &dyn Backend {
        if id < FIRST_ADDED { &*self.chosen } else { &self.added }
    }

    fn owner_mut(&mut self, id: DisplayId) -> &mut dyn Backend {
        if id < FIRST_ADDED { &mut *self.chosen } else { &mut self.added }
    }
}

/// Passes each of these methods to the back end that has the display.
macro_rules! to_owner {
    ($($name:ident($($argument:ident: $kind:ty),*) $(-> $result:ty)?;)+) => {
        $(pub fn $name(&mut self, id: DisplayId, $($argument: $kind),*) $(-> $result)? {
            self.owner_mut(id).$name(id, $($argument),*)
        })+
    };
}

/// As in [`Backend`].
impl AllDisplays {
    to_owner! {
        set_vsync(on: bool, now: Nanos);
        set_mode(mode: ModeRequest, now: Nanos) -> anyhow::Result<()>;
        set_power(on: bool) -> anyhow::Result<()>;
        clear_planes();
        try_plane(candidate: &PlaneCandidate) -> bool;
        dequeue() -> anyhow::Result<Option<Dequeued>>;
        queue(frame: QueuedFrame, now: Nanos);
        cancel();
    }

    pub fn fd(&self) -> Option<BorrowedFd<'_>> {
        self.chosen.fd()
    }

    pub fn dispatch(&mut self, now: Nanos) {
        self.chosen.dispatch(now);
    }

    pub fn next_wake(&self) -> Option<Nanos> {
        self.chosen.next_wake().into_iter().chain(self.added.next_wake()).min()
    }

    pub fn poll(&mut self, now: Nanos, events: &mut Vec<Event>) {
        self.chosen.poll(now, events);
        self.added.poll(now, events);
    }

    pub fn unplug(&mut self, id: DisplayId) -> bool {
        self.virtuals.remove(&id);
        self.owner_mut(id).unplug(id)
    }

    pub fn rendered(&mut self, serial: Serial, time: Nanos) {
        self.chosen.rendered(serial, time);
        self.added.rendered(serial, time);
    }

    pub fn device_lost(&mut self, now: Nanos) {
        self.chosen.device_lost(now);
        self.added.device_lost(now);
    }

    pub fn device_restored(&mut self, device: &Arc<Device>, now: Nanos) {
        self.chosen.device_restored(device, now);
        self.added.device_restored(device, now);
    }

    pub fn switch_terminal(&mut self, number: i32) {
        self.chosen.switch_terminal(number);
    }

    pub fn lessor(&mut self) -> Option<&mut dyn kms::Lessor> {
        self.chosen.lessor()
    }

    pub fn buffer_states(&self, id: DisplayId) -> Vec<&'static str> {
        self.owner(id).buffer_states(id)
    }
}
