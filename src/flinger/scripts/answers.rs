//! Replies that wait until their transaction is on the glass.

use crate::{
    backend::DisplayId,
    control::{ApplyReport, ConnectionId},
    flinger::{Flinger, Pace},
    scene::LayerId,
    scene::TransactionId,
    timing::Vsync,
};

pub(super) struct Waiter {
    connection: ConnectionId,
    ticket: TransactionId,
    timed_by: LayerId,
    report: ApplyReport,
    /// Once it is in the scene: its display, and how many frames that had queued before.
    shown_by: Option<(Pace, u64)>,
}

impl Waiter {
    pub fn new(
        connection: ConnectionId,
        ticket: TransactionId,
        timed_by: LayerId,
        report: ApplyReport,
    ) -> Self {
        Self { connection, ticket, timed_by, report, shown_by: None }
    }
}

impl Flinger {
    pub(super) fn time_waiters(&mut self, applied: &[TransactionId]) {
        let mut waiters = std::mem::take(&mut self.scripts.waiters);
        for waiter in waiters.iter_mut().filter(|waiter| applied.contains(&waiter.ticket)) {
            let pace = self.pace_of(waiter.timed_by);
            waiter.shown_by = Some((
                pace,
                pace.and_then(|id| self.display_mut(id)).map_or(0, |display| display.owe_frame()),
            ));
        }
        self.scripts.waiters = waiters;
    }

    /// The display's frame of this number, counted from one, is on the glass.
    pub(in crate::flinger) fn answer_waiters(&mut self, id: DisplayId, frame: u64, vsync: Vsync) {
        let is_shown = |waiter: &mut Waiter| {
            waiter.shown_by.is_some_and(|(pace, before)| pace == Some(id) && before < frame)
        };
        for Waiter { connection, report, .. } in self.scripts.waiters.extract_if(.., is_shown) {
            let display = self
                .displays
                .iter()
                .find(|display| display.id() == id)
                .map(|display| display.info.name.clone());
            let report =
                ApplyReport { presented_ns: Some(vsync.time), counter: Some(vsync.count), display, ..report };
            self.control.reply(connection, Ok(report));
        }
    }

    /// Those whose display is dark or gone are answered without a time.
    pub(in crate::flinger) fn answer_unseen_waiters(&mut self) {
        let is_lit =
            |pace| self.displays.iter().any(|display| Some(display.id()) == pace && display.is_lit());
        for waiter in self
            .scripts
            .waiters
            .extract_if(.., |waiter| waiter.shown_by.is_some_and(|(pace, _)| !is_lit(pace)))
        {
            self.control.reply(waiter.connection, Ok(waiter.report));
        }
    }
}
