//! Each display's frame marks and plots in Tracy. Without the `tracy` feature it compiles to nothing.

use crate::timing::{DisplayFrame, Scheduler};

#[cfg(not(feature = "tracy"))]
pub(super) struct DisplayProfile;

#[cfg(not(feature = "tracy"))]
impl DisplayProfile {
    pub fn new(_: &str) -> Self {
        Self
    }

    pub fn frame(&self, _: &DisplayFrame, _: &Scheduler) {}
}

#[cfg(feature = "tracy")]
#[derive(Clone, Copy)]
pub(super) struct DisplayProfile {
    frames: tracy_client::FrameName,
    plots: [tracy_client::PlotName; 5],
}

#[cfg(feature = "tracy")]
impl DisplayProfile {
    pub fn new(display: &str) -> Self {
        use std::{cell::RefCell, collections::BTreeMap};
        // Tracy's names live for ever, so a display that is plugged in again reuses its own.
        thread_local!(static KNOWN: RefCell<BTreeMap<String, DisplayProfile>> = const { RefCell::new(BTreeMap::new()) });
        let plots = ["model error", "compose cost", "compose margin", "time to spare", "longest client lead"];
        let new = || Self {
            frames: tracy_client::FrameName::new_leak(display.into()),
            plots: plots.map(|plot| tracy_client::PlotName::new_leak(format!("{display} {plot} (ms)"))),
        };
        KNOWN.with_borrow_mut(|known| *known.entry(display.into()).or_insert_with(new))
    }

    pub fn frame(&self, frame: &DisplayFrame, scheduler: &Scheduler) {
        let Some(tracy) = tracy_client::Client::running().filter(|_| tracy_client::Client::is_connected())
        else {
            return;
        };
        tracy.frame_mark();
        tracy.secondary_frame_mark(self.frames);
        let values = [
            scheduler.model().error(),
            scheduler.compose_cost(),
            scheduler.compose_lead() - scheduler.compose_cost(),
            frame.planned.vsync.time - frame.ready,
            scheduler.clients().map(|(_, _, lead)| lead).max().unwrap_or(0),
        ];
        for (plot, nanos) in self.plots.into_iter().zip(values) {
            tracy.plot(plot, nanos as f64 / 1e6);
        }
    }
}
