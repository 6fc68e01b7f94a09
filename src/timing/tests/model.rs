use super::Random;
use crate::timing::{DispSync, MICROSECOND as US, MILLISECOND as MS, Nanos, SECOND, Sample};

const PERIOD: Nanos = 16_666_667;

/// A display, and the model that watches it.
struct Watched {
    model: DispSync,
    vblank: Nanos,
    period: Nanos,
    jitter: Nanos,
    random: Random,
}

impl Watched {
    fn new(period: Nanos, jitter: Nanos) -> Self {
        Self {
            model: DispSync::new(PERIOD, 0),
            vblank: 1000 * SECOND + 123,
            period,
            jitter,
            random: Random(7),
        }
    }

    fn locked() -> Self {
        let mut watched = Self::new(PERIOD, 30 * US);
        watched.vblanks(32);
        watched
    }

    fn next(&mut self) -> Nanos {
        self.vblank += self.period;
        self.vblank + self.random.between(-self.jitter, self.jitter)
    }

    fn vblanks(&mut self, count: usize) {
        for _ in 0..count {
            let time = self.next();
            self.model.add_vblank(time);
        }
    }

    fn present(&mut self) {
        let time = self.next();
        self.model.add_present(time);
    }

    #[track_caller]
    fn assert_predicts_within(&self, limit: Nanos) {
        let error = self.model.after(self.vblank + self.period / 2).time - self.vblank - self.period;
        assert!(error.abs() <= limit, "the next vblank is predicted {error} ns off");
    }
}

#[test]
fn six_samples_lock_it_and_then_it_needs_no_more() {
    let mut watched = Watched::new(PERIOD, 30 * US);
    watched.vblanks(5);
    assert!(watched.model.needs_samples(watched.vblank));
    watched.vblanks(1);
    assert!(!watched.model.needs_samples(watched.vblank));
    assert!(watched.model.needs_samples(watched.vblank + 2 * SECOND), "it may have drifted since");
}

#[test]
fn it_averages_jitter_away() {
    let mut watched = Watched::new(PERIOD, 300 * US);
    watched.vblanks(32);
    watched.assert_predicts_within(120 * US);
}

#[test]
fn it_learns_a_panel_that_runs_off_its_nominal_rate() {
    for percent in [-12, -3, 1, 7] {
        let mut watched = Watched::new(PERIOD + PERIOD * percent / 100, 30 * US);
        watched.vblanks(50);
        assert!(
            (watched.model.period() - watched.period).abs() < 5 * US,
            "{percent}%: {}",
            watched.model.period()
        );
    }
}

#[test]
fn skipped_refreshes_do_not_stretch_the_period() {
    let mut watched = Watched::new(16_600_000, 30 * US);
    for _ in 0..40 {
        watched.vblank += watched.random.between(0, 6) * watched.period;
        watched.present();
    }
    assert!((watched.model.period() - 16_600_000).abs() < US);
}

#[test]
fn strays_duplicates_and_disorder_change_nothing() {
    let mut watched = Watched::locked();
    for _ in 0..500 {
        let (first, second) = (watched.next(), watched.next());
        assert_eq!([second, first].map(|time| watched.model.add_vblank(time)), [Sample::Accepted; 2]);
        assert_eq!(watched.model.add_vblank(second + 200 * US), Sample::Duplicate);
        assert_eq!(watched.model.add_vblank(second + watched.random.between(4 * MS, 12 * MS)), Sample::Stray);
        watched.assert_predicts_within(50 * US);
    }
}

#[test]
fn one_late_stamp_too_close_to_reject_does_not_pull_the_fit() {
    let mut watched = Watched::locked();
    let late = watched.next() + 3 * MS;
    watched.model.add_vblank(late);
    watched.assert_predicts_within(50 * US);
}

#[test]
fn present_times_that_disagree_switch_hardware_vsync_on_until_it_has_caught_up() {
    for jump in [700 * US, 2 * MS, -7 * MS] {
        let mut watched = Watched::locked();
        (0..20).for_each(|_| watched.present());
        assert!(watched.model.is_locked());
        watched.vblank += jump;
        let unlocked = (0..8).any(|_| {
            watched.present();
            !watched.model.is_locked()
        });
        assert!(unlocked, "after a jump of {jump}");
        watched.vblanks(10);
        assert!(watched.model.is_locked(), "after a jump of {jump}");
        watched.assert_predicts_within(100 * US);
    }
}

#[test]
fn a_display_too_noisy_to_predict_keeps_hardware_vsync_on() {
    let mut watched = Watched::new(PERIOD, 2 * MS);
    let locked = (0..500).filter(|_| {
        watched.present();
        watched.model.is_locked()
    });
    assert!(locked.count() < 10);
    watched.assert_predicts_within(MS);
}

#[test]
fn after_a_suspend_the_first_sample_sets_the_phase() {
    for shift in [MS, 8 * MS] {
        let mut watched = Watched::locked();
        watched.vblank += 3600 * SECOND + shift;
        watched.vblanks(1);
        watched.assert_predicts_within(100 * US);
    }
}

#[test]
fn it_follows_a_change_of_mode_whether_or_not_it_is_told() {
    for (period, told) in [(6_944_444, true), (6_944_444, false), (20 * MS, false), (PERIOD / 2, false)] {
        let mut watched = Watched::locked();
        watched.period = period;
        if told {
            watched.model.reset(period, watched.vblank);
        }
        watched.vblanks(if told { 6 } else { 40 });
        assert!((watched.model.period() - period).abs() < 20 * US, "{period}: {}", watched.model.period());
        watched.assert_predicts_within(100 * US);
    }
}

#[test]
fn whatever_it_is_fed_it_never_predicts_into_the_past_or_repeats_a_vsync() {
    for seed in 0..40 {
        let (mut model, mut random, mut now) = (DispSync::new(PERIOD, 0), Random(seed), SECOND);
        let mut fired = None;
        for _ in 0..2000 {
            let longest = if random.chance(0.01) { 5 * SECOND } else { 30 * MS };
            now += random.between(0, longest);
            let stamp = now - random.between(0, 40 * MS);
            _ = if random.chance(0.5) { model.add_vblank(stamp) } else { model.add_present(stamp) };
            let next = model.after_both(now, fired).time;
            assert!(model.period() > 0 && next > now && next <= now + 2 * model.period(), "seed {seed}");
            assert!(fired.is_none_or(|fired| next - fired > model.period() * 3 / 5), "seed {seed}");
            fired = Some(model.after(now - model.period()).time).filter(|&time| time <= now);
        }
    }
}
