use crate::timing::{Nanos, Vsync};

/// Numbers refreshes from their times, since no source of timing gives a count with its time.
#[derive(Default)]
pub(super) struct Counter {
    latest: Option<Vsync>,
    /// The count of the last frame.
    presented: i64,
}

impl Counter {
    pub fn vblank(&mut self, time: Nanos, period: Nanos) -> Vsync {
        let after = |latest: Vsync| latest.count + ((time - latest.time).max(0) + period / 2) / period;
        *self.latest.insert(Vsync { time, count: self.latest.map_or(0, after) })
    }

    /// No two frames share a refresh, however close the times that were seen for them.
    pub fn frame(&mut self, time: Nanos, period: Nanos) -> Vsync {
        self.presented = self.vblank(time, period).count.max(self.presented + 1);
        *self.latest.insert(Vsync { time, count: self.presented })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn skipped_refreshes_are_counted_and_the_count_never_runs_backwards() {
        let mut counter = Counter::default();
        assert_eq!([1000, 1099, 1402].map(|time| counter.frame(time, 100).count), [1, 2, 5]);
        assert_eq!([1405, 1300].map(|time| counter.vblank(time, 100).count), [5, 5]);
        assert_eq!(counter.frame(1310, 100).count, 6);
    }
}
