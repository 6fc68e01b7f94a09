//! Which display a surface follows, and which displays have work to do.

use serde_json::{Value, json};
use wayland_client::protocol::{wl_output::WlOutput, wl_surface};

use crate::{
    flinger::tests::rig::{PERIOD, Rig},
    support::{
        client::{Client, Window, events, heard},
        picture::{BLUE, GREEN, RED},
    },
    timing::SECOND,
};

/// A's is 50.
const RATE_OF_B: u32 = 125;

/// A at 50 Hz on the left and B on the right, each 64x48, with a window of 20x20 in A's corner.
fn video_wall() -> (Rig, Client, Window) {
    let rig = Rig::new();
    rig.panels().plug("B", RATE_OF_B);
    for (display, left) in [("A", 0), ("B", 64)] {
        rig.ctl(
            json!({"command": "set-display", "display": display, "stack": 0, "source": [left, 0, 64, 48]}),
        );
    }
    let (client, window) = small_window(&rig);
    (rig, client, window)
}

/// A and B with a stack each, and the same window on A.
fn two_stacks() -> (Rig, Client, Window) {
    let rig = Rig::new();
    rig.panels().plug("B", RATE_OF_B);
    let (client, window) = small_window(&rig);
    (rig, client, window)
}

fn small_window(rig: &Rig) -> (Client, Window) {
    let (mut client, window) = rig.window(RED);
    client.paint(&window.surface, (20, 20), RED);
    client.commit(&window.surface);
    place(rig, 0);
    (client, window)
}

fn place(rig: &Rig, x: i32) {
    rig.apply(json!([{"layer": "app", "position": [x, 0]}]));
    rig.settle();
}

/// Draws at every frame callback for a second, and counts them.
fn frame_rate(rig: &Rig, client: &mut Client, window: &Window) -> u32 {
    let end = rig.now() + SECOND;
    for frames in 0.. {
        let callback = client.frame(&window.surface);
        client.paint(&window.surface, (20, 20), [GREEN, BLUE][frames as usize % 2]);
        client.commit(&window.surface);
        while !heard(&callback) {
            if !rig.step(end) {
                rig.advance(2 * SECOND);
                return frames;
            }
            client.roundtrip();
        }
    }
    unreachable!()
}

#[track_caller]
fn assert_near(rate: u32, expected: u32) {
    assert!(rate.abs_diff(expected) <= 2, "{rate} frames a second, and not {expected}");
}

fn display_that_answers(rig: &Rig, changes: Value) -> Value {
    rig.ctl(json!({"command": "apply", "changes": changes, "wait": true}))["display"].take()
}

#[test]
fn a_surface_on_a_video_wall_has_the_rate_of_the_tile_that_shows_most_of_it() {
    let (rig, mut client, window) = video_wall();
    for (x, rate) in [(0, 50), (80, RATE_OF_B), (52, 50), (56, RATE_OF_B), (54, 50)] {
        place(&rig, x);
        assert_near(frame_rate(&rig, &mut client, &window), rate);
    }
}

#[test]
fn what_is_covered_does_not_count_towards_a_display() {
    let (rig, mut client, window) = video_wall();
    rig.apply(json!([{"create": "cover", "color": "#fff", "size": [64, 48]}]));
    place(&rig, 46);
    assert_near(frame_rate(&rig, &mut client, &window), RATE_OF_B);
}

#[test]
fn a_surface_that_is_seen_only_in_a_mirror_follows_the_display_of_the_mirror() {
    let (rig, mut client, window) = two_stacks();
    rig.apply(json!([
        {"create": "cover", "color": "#fff"},
        {"create": "copy", "mirror": "app", "display": "B"},
    ]));
    rig.settle();
    assert_near(frame_rate(&rig, &mut client, &window), RATE_OF_B);
}

#[test]
fn a_display_that_repeats_another_with_finer_pixels_does_not_take_its_surfaces() {
    let (rig, mut client, window) = two_stacks();
    rig.ctl(json!({"command": "set-display", "display": "B", "stack": 0, "mode": "128x96"}));
    rig.settle();
    assert_near(frame_rate(&rig, &mut client, &window), 50);
}

#[test]
fn a_virtual_display_paces_a_surface_only_while_no_other_shows_it() {
    let (rig, mut client, window) = video_wall();
    let source = [0, 0, 256, 48];
    rig.ctl(
        json!({"command": "add-display", "virtual": true, "mode": "256x48@25", "stack": 0, "source": source}),
    );
    for (x, rate) in [(56, RATE_OF_B), (200, 25)] {
        place(&rig, x);
        assert_near(frame_rate(&rig, &mut client, &window), rate);
    }
}

#[test]
fn apply_wait_answers_for_the_display_that_shows_the_layer_or_has_just_lost_it() {
    let (rig, _client, _window) = video_wall();
    let badge = json!({"create": "badge", "color": "#fff", "size": [4, 4], "position": [100, 0]});
    for (change, display) in [
        (json!({"layer": "app", "position": [80, 0]}), "B"),
        (json!({"layer": "app", "position": [8, 0]}), "A"),
        (badge, "B"),
        (json!({"remove": "badge"}), "B"),
    ] {
        assert_eq!(display_that_answers(&rig, json!([change])), display, "{change}");
    }
}

#[test]
fn a_surface_leaves_the_tile_that_it_has_moved_off() {
    let (rig, mut client, window) = video_wall();
    let _output: WlOutput = client.bind();
    let mut crossings = |x| {
        client.roundtrip();
        events(&window.surface);
        place(&rig, x);
        client.roundtrip();
        let crossing = |event| match event {
            wl_surface::Event::Enter { .. } => Some("enter"),
            wl_surface::Event::Leave { .. } => Some("leave"),
            _ => None,
        };
        events(&window.surface).into_iter().filter_map(crossing).collect::<Vec<_>>()
    };
    // The client has bound one of the two outputs, and hears of that one alone.
    let mut heard = [crossings(80), crossings(0)].concat();
    heard.sort_unstable();
    assert_eq!(heard, ["enter", "leave"]);
}

#[test]
fn a_display_on_which_nothing_changes_gets_no_frame_and_no_wake_up() {
    for (rig, mut client, window) in [video_wall(), two_stacks()] {
        rig.advance(SECOND);
        let (frames, offers) = {
            let still = &rig.panels().all[1];
            (still.shown.len(), still.planes_offered)
        };
        let id = rig.flinger().outputs.find(Some("B")).unwrap().id();
        for colour in [GREEN, BLUE, RED] {
            client.paint(&window.surface, (20, 20), colour);
            client.commit(&window.surface);
            let end = rig.now() + 2 * PERIOD;
            loop {
                assert_eq!(rig.flinger().outputs.next_wake(Some(id), rig.now()), None);
                if !rig.step(end) {
                    break;
                }
            }
            assert_eq!(rig.glass().bounds_of(colour), Some([0, 0, 20, 20]));
        }
        let still = &rig.panels().all[1];
        assert_eq!((still.shown.len(), still.planes_offered), (frames, offers));
    }
}
