//! Carrying on when the Vulkan device is lost or is short of memory, and noticing when its driver hangs.

use super::{Flinger, ThreadEvent};
use crate::{
    backend::Kind,
    compose::Composer,
    compose::vulkan::{self, DeviceContext},
    timing::{MILLISECOND, Nanos, SECOND},
};

/// The first attempt at a new device is made at once. Then the pause doubles from the one to the other.
const SHORTEST_PAUSE: Nanos = 100 * MILLISECOND;
const LONGEST_PAUSE: Nanos = 5 * SECOND;
/// A device that is lost sooner than this counts as a failed attempt, so that a frame which hangs the GPU
/// is not sent to it without pause.
const PROBATION: Nanos = 10 * SECOND;
/// Nothing says when memory is free again, so this is how often it is asked for.
const MEMORY_RETRY: Nanos = 500 * MILLISECOND;
/// A present blocks for a moment when a switch of terminals races with it.
const FROZEN_AFTER: Nanos = 3 * SECOND;

#[derive(Default)]
pub(super) struct Recovery {
    outage: Option<Outage>,
    back_off: BackOff,
    memory_retry_at: Option<Nanos>,
    /// While a present is blocked for no reason: when to look again, and whether that has lasted.
    blocked: Option<(Nanos, bool)>,
}

struct Outage {
    /// `None` while a worker is making one.
    next_attempt: Option<Nanos>,
    failure_logged: bool,
}

#[derive(Default)]
struct BackOff {
    pause: Nanos,
    restored_at: Option<Nanos>,
}

impl BackOff {
    /// Call when a device is lost, or cannot be opened.
    fn next_attempt(&mut self, now: Nanos) -> Nanos {
        if self.restored_at.take().is_some_and(|restored| now - restored >= PROBATION) {
            self.pause = 0;
        }
        let longer = (2 * self.pause).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        now + std::mem::replace(&mut self.pause, longer)
    }
}

impl Flinger {
    pub(super) fn serve_recovery(&mut self) {
        if self.renderer.is_lost() {
            self.replace_device();
        } else if self.renderer.shortage().is_some() || self.recovery.memory_retry_at.is_some() {
            self.ask_for_memory();
        }
        self.watch_for_a_freeze();
    }

    /// Whether the driver hangs in a present. It has the device's queue, and only a new process can help.
    pub fn is_frozen(&self) -> bool {
        self.recovery.blocked.is_some_and(|(_, lasted)| lasted)
    }

    fn watch_for_a_freeze(&mut self) {
        // A hidden window's present may block, and so does one while another terminal is active.
        let is_blocked =
            self.displays.iter().any(|display| display.kind == Kind::Physical && display.is_lit())
                && self.renderer.is_blocked();
        let (now, was_frozen) = (self.clock.now(), self.is_frozen());
        self.recovery.blocked = match self.recovery.blocked {
            _ if !is_blocked => None,
            Some((due, _)) if due > now => return,
            before => Some((now + FROZEN_AFTER, before.is_some())),
        };
        match (was_frozen, self.is_frozen()) {
            (false, true) => tracing::warn!("the displays are frozen: the Vulkan driver hangs in a present"),
            (true, false) => tracing::info!("the displays are no longer frozen"),
            _ => {}
        }
    }

    pub(super) fn next_recovery_wake(&self) -> Option<Nanos> {
        let retry = match &self.recovery.outage {
            Some(outage) => outage.next_attempt,
            None if self.renderer.is_lost() => Some(0),
            None => self.recovery.memory_retry_at,
        };
        retry.into_iter().chain(self.recovery.blocked.map(|(due, _)| due)).min()
    }

    fn replace_device(&mut self) {
        let now = self.clock.now();
        let mut outage = self.recovery.outage.take().unwrap_or_else(|| self.begin_outage(now));
        if outage.next_attempt.take_if(|due| *due <= now).is_some() {
            let reopen = self.renderer.device_opener();
            self.workers.run(move || ThreadEvent::Reopened(reopen()));
        }
        self.recovery.outage = Some(outage);
    }

    fn begin_outage(&mut self, now: Nanos) -> Outage {
        let cause = self.renderer.device().cause_of_loss().unwrap_or_default();
        tracing::warn!("the Vulkan device is lost, and will be opened again: {cause}");
        // First, because it waits for the queue to be done with what the others hold.
        self.renderer.drop_device();
        self.backend.device_lost(now);
        self.recordings.iter_mut().for_each(|recording| recording.start_over());
        self.restart_captures();
        self.restart_screenshots();
        self.recovery.memory_retry_at = None;
        Outage { next_attempt: Some(self.recovery.back_off.next_attempt(now)), failure_logged: false }
    }

    pub(super) fn device_reopened(&mut self, context: vulkan::Result<DeviceContext>) {
        let now = self.clock.now();
        if let Err(error) = context.and_then(|context| self.renderer.restore(context)) {
            if self.recovery.outage.as_ref().is_some_and(|outage| !outage.failure_logged) {
                tracing::warn!("cannot open the Vulkan device yet, and will keep trying: {error}");
            }
            let next_attempt = Some(self.recovery.back_off.next_attempt(now));
            self.recovery.outage = Some(Outage { next_attempt, failure_logged: true });
            return;
        }
        tracing::info!("the Vulkan device is back");
        (self.recovery.outage, self.recovery.back_off.restored_at) = (None, Some(now));
        self.backend.device_restored(self.renderer.device(), now);
        self.repaint_all();
    }

    /// Repaints for as long as that leaves something out.
    fn ask_for_memory(&mut self) {
        let now = self.clock.now();
        match (self.recovery.memory_retry_at, self.renderer.shortage()) {
            (Some(due), _) if due > now => return,
            (None, Some(error)) => tracing::warn!("leaving layers out until there is room for them: {error}"),
            (Some(_), Some(_)) => {
                self.renderer.retry();
                self.repaint_all();
            }
            (_, None) => {
                tracing::info!("no layer is left out any more");
                self.recovery.memory_retry_at = None;
                return;
            }
        }
        self.recovery.memory_retry_at = Some(now + MEMORY_RETRY);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_double_up_to_five_seconds_until_a_device_has_lasted() {
        let mut back_off = BackOff::default();
        let pauses = [(); 9].map(|()| back_off.next_attempt(0) / MILLISECOND);
        assert_eq!(pauses, [0, 100, 200, 400, 800, 1600, 3200, 5000, 5000]);
        back_off.restored_at = Some(0);
        assert_eq!(back_off.next_attempt(SECOND), SECOND + LONGEST_PAUSE);
        back_off.restored_at = Some(0);
        assert_eq!(back_off.next_attempt(PROBATION), PROBATION);
    }
}
