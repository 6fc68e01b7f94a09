mod model;
mod scenarios;
mod simulation;

use super::Nanos;

/// SplitMix64, so that a seed means the same on every machine and in every year.
struct Random(u64);

impl Random {
    fn unit(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        (mixed >> 11) as f64 / (1_u64 << 53) as f64
    }

    fn between(&mut self, low: Nanos, high: Nanos) -> Nanos {
        low + (self.unit() * (high - low) as f64) as Nanos
    }

    fn chance(&mut self, probability: f64) -> bool {
        self.unit() < probability
    }
}
