//! When frame callbacks are sent.

use crate::{
    flinger::tests::rig::{PERIOD, Rig, SIZE},
    support::{
        client::{Client, Window, heard, presented},
        picture::{BLUE, GREEN, RED},
    },
    timing::{MILLISECOND as MS, Nanos, Policy, SECOND},
};

/// Commits a frame, and runs the clock to its callback.
fn draw_and_sleep(rig: &Rig, client: &mut Client, window: &Window) {
    let callback = client.frame(&window.surface);
    client.fill(window, GREEN);
    while !heard(&callback) {
        assert!(rig.step(rig.now() + 2 * SECOND), "the callback never came");
        client.roundtrip();
    }
}

/// Animates with this much work in each frame. Returns the last frame's time from callback to glass.
fn latency_after(rig: &Rig, frames: usize, work: Nanos) -> Nanos {
    let (mut client, window) = rig.window(RED);
    for _ in 0..frames {
        draw_and_sleep(rig, &mut client, &window);
        rig.advance(work);
    }
    let (woke, feedback) = (rig.now() - work, client.fill(&window, BLUE));
    rig.settle();
    client.roundtrip();
    assert_eq!(rig.report("stats")["layers"][0]["late"], 0);
    presented(&feedback).time - woke
}

#[test]
fn a_new_client_starts_with_a_whole_period_and_ends_with_little_more_than_its_work() {
    assert!(latency_after(&Rig::new(), 1, 5 * MS) > PERIOD);
    assert!((5 * MS..9 * MS).contains(&latency_after(&Rig::new(), 90, 5 * MS)));
}

#[test]
fn safe_and_fixed_timing_do_not_adapt() {
    assert!(latency_after(&Rig::with_policy(Policy::Safe), 90, MS) > PERIOD);
    assert_eq!(
        latency_after(&Rig::with_policy(Policy::Fixed { app: 3 * MS, sf: 9 * MS }), 20, MS),
        PERIOD - 3 * MS
    );
}

#[test]
fn a_client_slower_than_the_display_is_not_held_to_half_its_rate() {
    let rig = Rig::new();
    let (mut client, window) = rig.window(RED);
    let start = rig.now();
    for _ in 0..40 {
        draw_and_sleep(&rig, &mut client, &window);
        rig.advance(PERIOD * 5 / 4);
    }
    assert!(rig.now() - start < 56 * PERIOD);
}

#[test]
fn hardware_vsync_goes_off_while_a_client_animates_once_the_model_is_locked() {
    let rig = Rig::new();
    let (mut client, window) = rig.window(RED);
    (0..10).for_each(|_| draw_and_sleep(&rig, &mut client, &window));
    assert_eq!(rig.report("dump")["displays"][0]["model"]["locked"], true);
    assert!(rig.panels().all[0].next_vblank.is_none());
}

#[test]
fn a_commit_without_damage_gets_its_callback_and_costs_no_frame() {
    let rig = Rig::new();
    let (mut client, window) = rig.window(RED);
    let frames = rig.panels().all[0].shown.len();
    let callback = client.frame(&window.surface);
    window.surface.commit();
    client.roundtrip();
    rig.advance(2 * PERIOD);
    client.roundtrip();
    assert!(heard(&callback));
    assert_eq!(rig.panels().all[0].shown.len(), frames);
}

/// The time from a commit to its callback, to the nearest half second.
fn callback_seconds(rig: &Rig, client: &mut Client, window: &Window) -> f64 {
    let start = rig.now();
    draw_and_sleep(rig, client, window);
    ((rig.now() - start) as f64 / 5e8).round() / 2.0
}

#[test]
fn a_covered_window_is_called_back_once_a_second_and_at_once_when_uncovered() {
    let rig = Rig::new();
    let ((mut client, window), cover) = (rig.window(RED), rig.window(BLUE));
    assert_eq!([(); 2].map(|()| callback_seconds(&rig, &mut client, &window)), [1.0; 2]);
    let callback = client.frame(&window.surface);
    client.fill(&window, RED);
    rig.settle();
    drop(cover);
    rig.settle();
    client.roundtrip();
    assert!(heard(&callback));
}

#[test]
fn a_window_on_a_display_that_is_off_or_gone_is_called_back_once_a_second() {
    let rig = Rig::new();
    let (mut client, window) = rig.window(RED);
    rig.set_display("power", "off");
    assert_eq!(callback_seconds(&rig, &mut client, &window), 1.0);
    rig.set_display("power", "on");
    assert_eq!(callback_seconds(&rig, &mut client, &window), 0.0);
    rig.settle();
    rig.panels().unplug(0);
    assert_eq!(callback_seconds(&rig, &mut client, &window), 1.0);
}

#[test]
fn a_window_covered_by_its_own_subsurface_keeps_its_pace() {
    let rig = Rig::new();
    let (mut client, window) = rig.window(RED);
    let (video, _role) = client.subsurface(&window.surface, 0, 0);
    client.paint(&video, SIZE, BLUE);
    video.commit();
    assert_eq!([(); 2].map(|()| callback_seconds(&rig, &mut client, &window)), [0.0; 2]);
}

#[test]
fn a_client_that_leaves_leaves_nothing_behind() {
    let rig = Rig::new();
    let before = rig.report("dump");
    let (mut client, window) = rig.window(RED);
    draw_and_sleep(&rig, &mut client, &window);
    client.frame(&window.surface);
    client.fill(&window, BLUE);
    drop((client, window));
    rig.settle();
    let after = rig.report("dump");
    assert!(rig.is_idle());
    assert_eq!(after["displays"][0]["clients"], before["displays"][0]["clients"]);
    assert_eq!((&after["layers_in_scene"], &after["memory"]["textures"]), (&0.into(), &0.into()));
}
