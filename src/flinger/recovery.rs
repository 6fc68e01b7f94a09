//! Carrying on when the Vulkan device is lost or is short of memory, and noticing when its driver hangs.

use crate::{
    backend::Kind,
    compose::{
        self, Composer,
        vulkan::{DeviceContext, Renderer},
    },
    output::Outputs,
    process::Spawner,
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

pub type OpenedDevice = compose::Result<DeviceContext>;

pub(super) struct Recovery {
    opener: Spawner<OpenedDevice>,
    outage: Option<Outage>,
    back_off: BackOff,
    memory_retry_at: Option<Nanos>,
    blocked: Option<BlockedPresent>,
}

/// A present that is blocked although the display is on.
struct BlockedPresent {
    check_at: Nanos,
    /// It was still blocked at the last check.
    has_lasted: bool,
}

/// What the rest of the compositor must do about its pictures.
#[derive(PartialEq, Eq)]
pub(super) enum RecoveryEvent {
    /// What the device was drawing will never be finished.
    DeviceLost,
    /// Layers that were left out get another try, so every target is to be repainted.
    Retry,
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

/// A hidden window's present may block, and so does one while another terminal is active. Neither counts.
fn is_blocked(renderer: &Renderer, outputs: &Outputs) -> bool {
    outputs.switched_on().any(|output| output.kind == Kind::Physical) && renderer.is_blocked()
}

impl Recovery {
    pub fn new(opener: Spawner<OpenedDevice>) -> Self {
        Self { opener, outage: None, back_off: BackOff::default(), memory_retry_at: None, blocked: None }
    }

    /// Whether the driver hangs in a present. It has the device's queue, and only a new process can help.
    pub fn is_frozen(&self) -> bool {
        self.blocked.as_ref().is_some_and(|blocked| blocked.has_lasted)
    }

    /// Whether the renderer has a failure that [`Self::serve`] has yet to see. Any thread can run into one.
    pub fn has_new_failure(&self, renderer: &Renderer, outputs: &Outputs) -> bool {
        let failed = if renderer.is_lost() {
            self.outage.is_none()
        } else {
            renderer.shortage().is_some() && self.memory_retry_at.is_none()
        };
        failed || is_blocked(renderer, outputs) != self.blocked.is_some()
    }

    pub fn serve(
        &mut self,
        renderer: &mut Renderer,
        outputs: &mut Outputs,
        now: Nanos,
    ) -> Option<RecoveryEvent> {
        self.watch_for_a_freeze(is_blocked(renderer, outputs), now);
        if renderer.is_lost() {
            self.replace_device(renderer, outputs, now)
        } else {
            self.ask_for_memory(renderer, now)
        }
    }

    pub fn next_wake(&self) -> Option<Nanos> {
        let retry = self.outage.as_ref().map_or(self.memory_retry_at, |outage| outage.next_attempt);
        retry.into_iter().chain(self.blocked.as_ref().map(|blocked| blocked.check_at)).min()
    }

    fn watch_for_a_freeze(&mut self, is_blocked: bool, now: Nanos) {
        let was_frozen = self.is_frozen();
        self.blocked = match &self.blocked {
            _ if !is_blocked => None,
            Some(blocked) if blocked.check_at > now => return,
            before => Some(BlockedPresent { check_at: now + FROZEN_AFTER, has_lasted: before.is_some() }),
        };
        match (was_frozen, self.is_frozen()) {
            (false, true) => tracing::warn!("the displays are frozen: the Vulkan driver hangs in a present"),
            (true, false) => tracing::info!("the displays are no longer frozen"),
            _ => {}
        }
    }

    fn replace_device(
        &mut self,
        renderer: &mut Renderer,
        outputs: &mut Outputs,
        now: Nanos,
    ) -> Option<RecoveryEvent> {
        if let Some(outage) = &mut self.outage {
            if outage.next_attempt.take_if(|due| *due <= now).is_some() {
                self.opener.run(renderer.device_opener());
            }
            return None;
        }
        let cause = renderer.device().cause_of_loss().unwrap_or_default();
        tracing::warn!("the Vulkan device is lost, and will be opened again: {cause}");
        // This comes first, because it waits for the queue to be done with what the others hold.
        renderer.drop_device();
        outputs.backend_mut().device_lost(now);
        self.memory_retry_at = None;
        self.outage =
            Some(Outage { next_attempt: Some(self.back_off.next_attempt(now)), failure_logged: false });
        Some(RecoveryEvent::DeviceLost)
    }

    /// Returns whether the renderer has a device again.
    pub fn device_opened(
        &mut self,
        opened: OpenedDevice,
        renderer: &mut Renderer,
        outputs: &mut Outputs,
        now: Nanos,
    ) -> bool {
        if let Err(error) = opened.and_then(|context| renderer.restore(context)) {
            if self.outage.as_ref().is_some_and(|outage| !outage.failure_logged) {
                tracing::warn!("cannot open the Vulkan device yet, and will keep trying: {error}");
            }
            self.outage =
                Some(Outage { next_attempt: Some(self.back_off.next_attempt(now)), failure_logged: true });
            return false;
        }
        tracing::info!("the Vulkan device is back");
        self.outage = None;
        self.back_off.restored_at = Some(now);
        outputs.backend_mut().device_restored(renderer.device(), now);
        true
    }

    /// Retries for as long as that leaves something out.
    fn ask_for_memory(&mut self, renderer: &mut Renderer, now: Nanos) -> Option<RecoveryEvent> {
        match (self.memory_retry_at, renderer.shortage()) {
            (None, None) => None,
            (Some(due), _) if due > now => None,
            (None, Some(error)) => {
                tracing::warn!("leaving layers out until there is room for them: {error}");
                self.memory_retry_at = Some(now + MEMORY_RETRY);
                None
            }
            (Some(_), Some(_)) => {
                renderer.retry();
                self.memory_retry_at = Some(now + MEMORY_RETRY);
                Some(RecoveryEvent::Retry)
            }
            (Some(_), None) => {
                tracing::info!("no layer is left out any more");
                self.memory_retry_at = None;
                None
            }
        }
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
