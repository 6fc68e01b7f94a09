//! `apply --wait`: replies that wait until their transaction is on the glass.

use crate::{
    backend::DisplayId,
    control::{ApplyReport, ConnectionId, Server},
    output::{Outputs, PresentedFrame},
    scene::{LayerId, Origins, Scene, TransactionId},
};

#[derive(Default)]
pub struct Waiters(Vec<Waiter>);

struct Waiter {
    connection: ConnectionId,
    transaction: TransactionId,
    timed_by: LayerId,
    report: ApplyReport,
    stage: Stage,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Queued,
    /// It is being applied. Until now this display showed its layer, if any did.
    Latched(Option<DisplayId>),
    /// Any frame of this display after that number shows it.
    Applied(DisplayId, u64),
    /// No display is on.
    Unseen,
}

impl Waiters {
    pub(super) fn add(
        &mut self,
        connection: ConnectionId,
        transaction: TransactionId,
        timed_by: LayerId,
        report: ApplyReport,
    ) {
        self.0.push(Waiter { connection, transaction, timed_by, report, stage: Stage::Queued });
    }

    /// Call it before these transactions are applied.
    pub fn latched(&mut self, origins: &Origins, scene: &Scene, outputs: &Outputs) {
        for waiter in &mut self.0 {
            if origins.control_ids().any(|id| id == waiter.transaction) {
                waiter.stage = Stage::Latched(outputs.showing_most(scene, waiter.timed_by));
            }
        }
    }

    /// Call it once the displays' snapshots have them. A layer that is no longer shown is answered for by the
    /// display that it has left.
    pub fn applied(&mut self, scene: &Scene, outputs: &mut Outputs, control: &mut Server) {
        for waiter in &mut self.0 {
            let Stage::Latched(before) = waiter.stage else { continue };
            let shown_by = outputs.showing_most(scene, waiter.timed_by).or(before);
            let display = shown_by.or_else(|| outputs.pacing_output(scene, waiter.timed_by));
            waiter.stage = match display.and_then(|id| outputs.get_mut(id)) {
                Some(output) => Stage::Applied(output.id(), output.force_present()),
                None => Stage::Unseen,
            };
        }
        self.answer_unseen(outputs, control);
    }

    pub fn presented(&mut self, frame: &PresentedFrame, control: &mut Server) {
        let is_shown = |waiter: &mut Waiter| matches!(waiter.stage, Stage::Applied(display, before) if display == frame.display && before < frame.number);
        for Waiter { connection, mut report, .. } in self.0.extract_if(.., is_shown) {
            report.presented_ns = Some(frame.vsync.time);
            report.counter = Some(frame.vsync.count);
            report.display = Some(frame.display_name.clone());
            control.reply(connection, Ok(report));
        }
    }

    /// Those whose display is off or gone are answered without a time.
    pub fn answer_unseen(&mut self, outputs: &Outputs, control: &mut Server) {
        let is_unseen = |waiter: &mut Waiter| match waiter.stage {
            Stage::Applied(display, _) => !outputs.is_running(Some(display)),
            stage => stage == Stage::Unseen,
        };
        for waiter in self.0.extract_if(.., is_unseen) {
            control.reply(waiter.connection, Ok(waiter.report));
        }
    }
}
