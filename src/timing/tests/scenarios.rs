use super::simulation::{Figures, Setup, Work, about, simulate};
use crate::timing::{MICROSECOND as US, MILLISECOND as MS, Nanos, Policy, SECOND};

const MINUTE: Nanos = 60 * SECOND;
const HOUR: Nanos = 60 * MINUTE;
const WARM_UP: Nanos = 3 * SECOND / 2;
const PERIOD: Nanos = SECOND / 60;

fn figures(setup: Setup, duration: Nanos) -> Figures {
    simulate(setup, duration).figures(0, WARM_UP, duration)
}

fn changing(at: Nanos, before: Nanos, after: Nanos) -> Work {
    Box::new(move |now, random| about(if now < at { before } else { after })(now, random))
}

#[test]
fn steady_clients_each_get_their_own_latency_for_an_hour() {
    let work = [0, 5 * MS, 10 * MS];
    let run = simulate(Setup::of(work.map(about)), HOUR);
    for (client, work) in work.into_iter().enumerate() {
        let figures = run.figures(client, WARM_UP, HOUR);
        assert!(figures.late_percent < 0.7 && figures.median < work + 4 * MS, "{work}: {figures:?}");
    }
    assert!(run.vblanks_listened_to.len() < 12, "hardware vsync goes off, and stays off");
}

#[test]
fn latency_is_low_by_the_end_of_the_warm_up() {
    for work in [0, 5 * MS, 10 * MS, 14 * MS] {
        let figures = figures(Setup::of([about(work)]), WARM_UP + 4 * SECOND);
        assert!(figures.late_percent <= 1.0 && figures.median < work + 4 * MS, "{work}: {figures:?}");
    }
}

#[test]
fn a_client_that_needs_nearly_a_whole_period_keeps_its_rate_for_an_hour() {
    let figures = figures(Setup::of([about(15_500 * US)]), HOUR);
    assert!(figures.fps > 59.5, "{figures:?}");
}

#[test]
fn a_bursty_client_keeps_its_rate_for_an_hour_and_costs_its_neighbour_little() {
    let bursty: Work = Box::new(|now, random| {
        about(if now % (3 * SECOND) < 100 * MS { 12 * MS } else { 2 * MS })(now, random)
    });
    let run = simulate(Setup::of([bursty, about(MS)]), HOUR);
    let (bursty, steady) = (run.figures(0, WARM_UP, HOUR), run.figures(1, WARM_UP, HOUR));
    assert!(bursty.late_percent < 0.7, "{bursty:?}");
    let in_calm_company = figures(Setup::of([about(MS), about(2 * MS)]), 10 * MINUTE);
    assert!(
        steady.late_percent < 0.7 && steady.median < in_calm_company.median + 750 * US,
        "{steady:?} {in_calm_company:?}"
    );
}

#[test]
fn an_erratic_client_keeps_its_rate() {
    let erratic: Work = Box::new(|_, random| random.between(MS, 14 * MS));
    let figures = figures(Setup::of([erratic]), 20 * MINUTE);
    assert!(figures.late_percent < 0.7, "{figures:?}");
}

#[test]
fn a_client_slower_than_the_display_runs_as_fast_as_it_can_and_delays_nobody() {
    let run = simulate(Setup::of([about(20 * MS), about(MS)]), 10 * MINUTE);
    let (slow, quick) = (run.figures(0, WARM_UP, 10 * MINUTE), run.figures(1, WARM_UP, 10 * MINUTE));
    assert!(slow.fps > 45.0, "not halved to 30: {slow:?}");
    assert!(quick.late_percent < 1.0, "{quick:?}");
}

#[test]
fn when_work_jumps_it_backs_off_at_once() {
    let run = simulate(Setup::of([changing(10 * SECOND, MS, 12 * MS)]), 20 * SECOND);
    let figures = run.figures(0, 10 * SECOND - PERIOD * 2, 11 * SECOND);
    assert_eq!(figures.late, 1, "{figures:?}");
}

#[test]
fn when_work_drops_it_tightens_slowly() {
    let run = simulate(Setup::of([changing(10 * SECOND, 12 * MS, MS)]), 30 * SECOND);
    assert!(run.figures(0, 11 * SECOND, 14 * SECOND).median > 12 * MS);
    assert!(run.figures(0, 20 * SECOND, 30 * SECOND).median < 5 * MS);
}

#[test]
fn it_follows_the_cost_of_composing_up_and_down() {
    let heavy = 10 * SECOND..20 * SECOND;
    let compose: Work =
        Box::new(move |now, random| about(if heavy.contains(&now) { 9 * MS } else { 0 })(now, random));
    let run = simulate(Setup { compose, ..Setup::of([about(MS)]) }, 30 * SECOND);
    assert!(run.figures(0, 10 * SECOND - PERIOD * 2, 11 * SECOND).late <= 2);
    assert!(run.figures(0, 11 * SECOND, 20 * SECOND).late_percent < 1.0);
    assert!(run.figures(0, 22 * SECOND, 30 * SECOND).median < 5 * MS);
}

#[test]
fn it_recovers_from_a_jump_in_the_displays_phase() {
    for by in [-6 * MS, -3 * MS, 2 * MS, 7 * MS] {
        let run = simulate(Setup { jump: Some((10 * SECOND, by)), ..Setup::of([about(MS)]) }, 20 * SECOND);
        let listened: Vec<_> = run.vblanks_listened_to.iter().filter(|&&time| time > SECOND).collect();
        assert!(
            !listened.is_empty() && listened.iter().all(|&&time| time < 10 * SECOND + 20 * PERIOD),
            "{by}"
        );
        assert!(run.figures(0, 10 * SECOND, 11 * SECOND).late <= 3, "{by}");
        let after = run.figures(0, 12 * SECOND, 20 * SECOND);
        assert!(after.late_percent < 1.0 && after.median < 5 * MS, "{by}: {after:?}");
    }
}

#[test]
fn on_a_quiet_machine_it_settles_within_two_milliseconds_of_the_work_and_stays_smooth() {
    let run = simulate(Setup { timer_lateness: about(0), ..Setup::of([about(5 * MS)]) }, 10 * MINUTE);
    let figures = run.figures(0, 2 * MINUTE, 10 * MINUTE);
    assert!(figures.late == 0 && figures.median < 7 * MS, "{figures:?}");
}

#[test]
fn it_learns_how_early_a_display_needs_its_frame_and_does_not_keep_trying_later() {
    let setup = Setup {
        timer_lateness: about(0),
        commit_deadline: Box::new(|_, _| 2 * MS),
        ..Setup::of([about(MS)])
    };
    let figures = simulate(setup, 30 * MINUTE).figures(0, 2 * MINUTE, 30 * MINUTE);
    assert!(figures.late <= 8 && figures.median < 5 * MS, "{figures:?}");
}

#[test]
fn a_display_that_now_and_then_refuses_any_frame_is_not_taken_to_need_them_earlier() {
    let commit_deadline: Work = Box::new(|_, random| if random.chance(0.01) { PERIOD } else { 0 });
    let figures = figures(Setup { commit_deadline, ..Setup::of([about(MS)]) }, 10 * MINUTE);
    assert!(figures.median < 7 * MS, "{figures:?}");
}

#[test]
fn it_holds_its_rate_on_fast_displays() {
    for hertz in [144, 240] {
        let figures = figures(Setup { hertz, ..Setup::of([about(0)]) }, 5 * MINUTE);
        assert!(figures.fps > hertz as f64 * 0.99, "{hertz}: {figures:?}");
    }
}

#[test]
fn safe_gives_the_client_a_whole_period() {
    let figures = figures(Setup { policy: Policy::Safe, ..Setup::of([about(MS)]) }, MINUTE);
    assert!(figures.late_percent < 0.7 && (PERIOD..PERIOD + 4 * MS).contains(&figures.median), "{figures:?}");
}

#[test]
fn fixed_offsets_give_androids_latencies() {
    for (app, sf, work, latency) in [
        (2 * MS, 10 * MS, MS, PERIOD - 2 * MS),
        (MS, MS, MS, 2 * PERIOD - MS),
        (-4 * MS, -6 * MS, MS, PERIOD + 4 * MS),
        // Too slow for the gap between the two offsets: one more period, at the full rate.
        (0, 4 * MS, 8 * MS, 2 * PERIOD),
    ] {
        let figures =
            figures(Setup { policy: Policy::Fixed { app, sf }, ..Setup::of([about(work)]) }, MINUTE);
        assert!(figures.fps > 59.5 && (figures.median - latency).abs() < 300 * US, "{app} {sf}: {figures:?}");
    }
}
