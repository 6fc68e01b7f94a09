//! Where frames go: one trait, and the back ends behind it.

mod headless;
mod mode;
mod soft_vblank;

use std::os::fd::BorrowedFd;

pub use headless::Headless;
pub use mode::{Mode, ModeRequest};

use crate::{
    geometry::{Region, Size},
    render::{Serial, Target},
    timing::{Nanos, Vsync},
};

/// A display that is unplugged and plugged in again gets a new id, and keeps its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DisplayId(pub u32);

#[derive(Clone, Debug)]
pub struct DisplayInfo {
    pub id: DisplayId,
    pub name: String,
    pub mode: Mode,
    /// Empty if any mode will do.
    pub modes: Vec<Mode>,
    pub millimetres: Size,
    /// Where its timing comes from, for people to read.
    pub vsync_source: &'static str,
}

/// How far a present time can be trusted, as wp_presentation's flags put it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Evidence {
    /// The hardware changed frames during a vertical blank.
    pub vsync: bool,
    /// The driver took the timestamp.
    pub hardware_clock: bool,
    /// The hardware said that it had begun to show the frame.
    pub hardware_completion: bool,
}

#[derive(Debug)]
pub enum Event {
    Connected(DisplayInfo),
    /// The mode or the source of timing is new, and no buffer holds an old frame.
    Changed(DisplayInfo),
    /// Only while vsync is switched on.
    Vblank(DisplayId, Vsync),
    /// The queued frame is on the glass, since a time that has passed.
    Presented(DisplayId, Vsync, Evidence),
    /// The queued frame will never be shown.
    Dropped(DisplayId),
}

/// A buffer to draw the next frame in.
pub struct Dequeued {
    pub target: Target,
    /// How many frames ago it was drawn, if it holds one.
    pub age: Option<u64>,
}

pub struct QueuedFrame {
    /// The submission that draws it.
    pub serial: Serial,
    /// How it differs from the frame before.
    pub damage: Region,
    /// The predicted vblank that it is meant for.
    pub vsync: Nanos,
}

/// A set of displays. No method may block.
///
/// A display has one frame under way at a time: `dequeue`, then `queue` or `cancel`; and each queued
/// frame is answered by one [`Event::Presented`] or [`Event::Dropped`], unless its display has gone.
pub trait Backend {
    fn name(&self) -> &'static str;

    /// Readable when `dispatch` has work to do.
    fn fd(&self) -> Option<BorrowedFd<'_>> {
        None
    }

    /// Reads what has made `fd` readable. `poll` reports the outcome.
    fn dispatch(&mut self, _now: Nanos) {}

    /// When `poll` will have something to report although nothing is readable.
    fn next_wake(&self) -> Option<Nanos>;

    /// Called after every turn of the main loop, so it must be cheap when there is nothing to report.
    fn poll(&mut self, now: Nanos, events: &mut Vec<Event>);

    /// On being switched on, a display reports its latest vblank at once if it knows it.
    fn set_vsync(&mut self, display: DisplayId, on: bool, now: Nanos);

    /// Answered by [`Event::Changed`].
    fn set_mode(&mut self, display: DisplayId, mode: ModeRequest, now: Nanos) -> anyhow::Result<()>;

    /// A display that is switched on stays dark until its next frame.
    fn set_power(&mut self, display: DisplayId, on: bool) -> anyhow::Result<()>;

    fn dequeue(&mut self, display: DisplayId) -> anyhow::Result<Option<Dequeued>>;

    fn queue(&mut self, display: DisplayId, frame: QueuedFrame, now: Nanos);

    /// Gives back the dequeued buffer, undrawn.
    fn cancel(&mut self, display: DisplayId);

    /// The GPU finished every submission up to `serial` at `time`.
    fn rendered(&mut self, serial: Serial, time: Nanos);

    /// The state of each of a display's buffers, for `ctl dump`.
    fn buffer_states(&self, display: DisplayId) -> Vec<&'static str>;
}

/// The clock that displays, and so all timestamps here, run on.
pub fn monotonic_now() -> Nanos {
    let time = rustix::time::clock_gettime(rustix::time::ClockId::Monotonic);
    time.tv_sec * crate::timing::SECOND + time.tv_nsec
}
