use super::{Nanos, Scheduler, Vsync};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VsyncEvent {
    pub vsync: Vsync,
    /// A transaction that arrives by then is shown at `expected_present`.
    pub deadline: Nanos,
    pub expected_present: Nanos,
}

/// A listener that is told of every Nth vsync.
pub struct Connection {
    rate: u32,
    /// It hears of nothing up to this time.
    heard_until: Nanos,
    previous: Option<Nanos>,
}

impl Connection {
    pub fn new(rate: u32, now: Nanos) -> Self {
        Self { rate: rate.max(1), heard_until: now, previous: None }
    }

    pub fn rate(&self) -> u32 {
        self.rate
    }

    fn next_vsync(&self, scheduler: &Scheduler) -> Vsync {
        let first = scheduler.model().after_both(self.heard_until, self.previous);
        scheduler.model().at(first.count + (-first.count).rem_euclid(self.rate.into()))
    }

    pub fn next_wake(&self, scheduler: &Scheduler) -> Nanos {
        self.next_vsync(scheduler).time + scheduler.app_offset()
    }

    /// After a stall, only the latest vsync is reported: the others are of no use any more.
    pub fn take_due(&mut self, scheduler: &Scheduler, now: Nanos) -> Option<VsyncEvent> {
        let (first, rate) = (self.next_vsync(scheduler), i64::from(self.rate));
        let latest = scheduler.model().after(now - scheduler.app_offset()).count - 1;
        if latest < first.count {
            return None;
        }
        let vsync = scheduler.model().at(first.count + (latest - first.count) / rate * rate);
        self.heard_until = vsync.time;
        self.previous = Some(vsync.time);
        let (deadline, present) = scheduler.next_latch(now);
        Some(VsyncEvent { vsync, deadline, expected_present: present.time })
    }
}
