use super::{MICROSECOND, Nanos};

/// The third longest of the last so many durations: long ones count if they recur, a lone one does not.
pub struct Peak {
    samples: Vec<Nanos>,
    window: usize,
    next: usize,
    value: Nanos,
}

impl Peak {
    pub fn over(window: usize) -> Self {
        Self { samples: Vec::new(), window, next: 0, value: 0 }
    }

    pub fn get(&self) -> Nanos {
        self.value
    }

    pub fn add(&mut self, sample: Nanos) {
        let dropped = if self.samples.len() < self.window {
            self.samples.push(sample);
            0
        } else {
            std::mem::replace(&mut self.samples[self.next], sample)
        };
        self.next = (self.next + 1) % self.window;
        if sample.max(dropped) < self.value {
            return;
        }
        let mut longest = [0; 3];
        for &sample in &self.samples {
            if sample > longest[0] {
                longest[0] = sample;
                longest.sort_unstable();
            }
        }
        self.value = longest[0];
    }
}

/// Extra time allowed because of misses.
pub struct Caution {
    /// Jumps at a miss, and is gone a second or so later.
    shock: Nanos,
    /// Creeps up at each miss and down at each frame, and so settles where misses are rare enough.
    allowance: Nanos,
}

impl Caution {
    const SHOCK_KEPT_PERCENT: Nanos = 94;
    const STEP: Nanos = 200 * MICROSECOND;
    const FRAMES_PER_MISS: Nanos = 400;
    const MAX_ALLOWANCE: Nanos = 10 * Self::STEP;

    pub fn starting_at(shock: Nanos) -> Self {
        Self { shock, allowance: 0 }
    }

    pub fn get(&self) -> Nanos {
        self.shock + self.allowance
    }

    pub fn made_it(&mut self) {
        self.shock = self.shock * Self::SHOCK_KEPT_PERCENT / 100;
        self.allowance = (self.allowance - Self::STEP / Self::FRAMES_PER_MISS).max(0);
    }

    pub fn missed_by(&mut self, overrun: Nanos, period: Nanos) {
        // Half as much again, so that the same overrun a few frames later is still covered.
        self.shock = (self.shock + overrun.max(0) * 3 / 2).min(period);
        self.allowance = (self.allowance + Self::STEP).min(Self::MAX_ALLOWANCE);
    }
}
