use super::Mode;
use crate::timing::{Grid, Nanos, Vsync};

/// Stands in for the vblank interrupt of a display that has none.
pub(super) struct SoftVblank {
    grid: Grid,
    mode: Mode,
    /// The next one to report, while vsync is on.
    next: Option<Vsync>,
}

impl SoftVblank {
    pub fn new(mode: Mode, now: Nanos) -> Self {
        Self { grid: Grid::new(Vsync { time: now, count: 0 }, mode.millihertz), mode, next: None }
    }

    pub fn grid(&self) -> Grid {
        self.grid
    }

    /// The count carries on.
    pub fn set_mode(&mut self, mode: Mode, now: Nanos) {
        let origin = Vsync { time: now, count: self.grid.after(now).count };
        *self = Self { grid: Grid::new(origin, mode.millihertz), mode, next: self.next.and(Some(origin)) };
    }

    /// Moves the grid so that a vblank falls at `time`, and returns that one.
    pub fn align(&mut self, time: Nanos) -> Vsync {
        let origin = Vsync { time, count: self.grid.after(time - self.mode.period() / 2).count };
        self.grid = Grid::new(origin, self.mode.millihertz);
        self.next = self.next.map(|_| self.grid.after(time));
        origin
    }

    pub fn set_reporting(&mut self, on: bool, now: Nanos) {
        self.next = on.then(|| self.grid.latest(now));
    }

    pub fn next_report(&self) -> Option<Nanos> {
        self.next.map(|vblank| vblank.time)
    }

    pub fn take_report(&mut self, now: Nanos) -> Option<Vsync> {
        self.next.filter(|next| next.time <= now)?;
        self.next = Some(self.grid.after(now));
        Some(self.grid.latest(now))
    }

    /// The vblank that shows a frame which was meant for `wanted` and finished at `ready`.
    pub fn showing(&self, wanted: Nanos, ready: Nanos) -> Vsync {
        self.grid.after(ready.max(wanted - self.mode.period() / 2))
    }
}
