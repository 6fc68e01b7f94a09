use super::{Nanos, Vsync};

/// A software vblank. Each time is computed from the origin, so rounding never adds up to drift.
#[derive(Clone, Copy, Debug)]
pub struct Grid {
    origin: Vsync,
    millihertz: i128,
}

impl Grid {
    const NANOS_PER_KILOSECOND: i128 = 1_000_000_000_000;

    pub fn new(origin: Vsync, millihertz: u32) -> Self {
        Self { origin, millihertz: millihertz.max(1).into() }
    }

    fn nth(&self, n: i128) -> Vsync {
        let elapsed = (n * Self::NANOS_PER_KILOSECOND).div_euclid(self.millihertz);
        let time = (i128::from(self.origin.time) + elapsed).clamp(Nanos::MIN.into(), Nanos::MAX.into());
        Vsync { time: time as Nanos, count: self.origin.count + n as i64 }
    }

    pub fn at(&self, count: i64) -> Vsync {
        self.nth(i128::from(count) - i128::from(self.origin.count))
    }

    fn index_at(&self, time: Nanos) -> i128 {
        ((i128::from(time) - i128::from(self.origin.time) + 1) * self.millihertz - 1)
            .div_euclid(Self::NANOS_PER_KILOSECOND)
    }

    /// The last vblank at or before `time`.
    pub fn latest(&self, time: Nanos) -> Vsync {
        self.nth(self.index_at(time))
    }

    /// The first vblank after `time`.
    pub fn after(&self, time: Nanos) -> Vsync {
        self.nth(self.index_at(time) + 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::timing::SECOND;

    #[test]
    fn ntsc_rate_is_still_exact_after_a_year() {
        let grid = Grid::new(Vsync { time: 7, count: 0 }, 59_940);
        let kiloseconds = 31_536;
        let time = 7 + kiloseconds * 1000 * SECOND;
        assert_eq!(grid.latest(time), Vsync { time, count: kiloseconds * 59_940 });
    }

    #[test]
    fn a_vblank_belongs_to_its_own_nanosecond_at_every_rate() {
        for millihertz in [1_000, 59_940, 60_000, 144_000, 1_000_000] {
            let grid = Grid::new(Vsync { time: 0, count: 0 }, millihertz);
            let mut vblank = grid.latest(0);
            for _ in 0..500 {
                let next = grid.after(vblank.time);
                assert_eq!((grid.latest(next.time - 1), grid.latest(next.time)), (vblank, next));
                assert_eq!(next.count, vblank.count + 1);
                vblank = next;
            }
        }
    }
}
