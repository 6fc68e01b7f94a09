//! Real programs draw and animate.

use rustix::process::Signal;

use crate::support::{
    compositor::{Compositor, Running, eventually, require},
    picture::{BLACK, Colour, Picture, WHITE, close},
};

fn run(program: &[&str], package: &str) -> Compositor {
    require(program[0], package);
    let compositor = Compositor::start(&[&["--"], program].concat());
    compositor.ctl(&["wait", "--timeout", "60"]);
    compositor
}

/// Returns three different pictures that all satisfy `drawn`.
fn animation(compositor: &Compositor, drawn: impl Fn(&Picture) -> bool) -> Vec<Picture> {
    let mut frames = Vec::new();
    while frames.len() < 3 {
        let fresh =
            || Some(compositor.screenshot()).filter(|picture| drawn(picture) && !frames.contains(picture));
        frames.push(eventually("the program drew a new frame", fresh));
    }
    frames
}

/// Whether one channel (0 for blue, 1 for green, 2 for red) is bright and the others dim.
fn mostly(channel: usize) -> impl Fn(Colour) -> bool {
    move |colour| (0..3).all(|other| (colour.to_le_bytes()[other] > 140) == (other == channel))
}

#[test]
fn foot_fills_the_display_and_shows_its_output() {
    let script =
        r"printf '\033[48;2;200;30;40m%20s\033[0m\n'; while :; do date +%N; sleep 0.3; printf '\033[A'; done";
    let compositor = run(&["foot", "-o", "colors.background=102030", "sh", "-c", script], "foot");
    compositor.ctl(&["wait", "--app-id", "foot"]);
    for picture in animation(&compositor, |picture| picture.count(|colour| colour == 0xffc8_1e28) > 1000) {
        assert_eq!(picture.bounds_of(0xff10_2030), Some([0, 0, 640, 480]));
    }
}

#[test]
fn weston_simple_shm_is_centred_and_animates() {
    let compositor = run(&["weston-simple-shm"], "weston");
    for picture in animation(&compositor, |picture| picture.distinct_colours() > 100) {
        assert_eq!(picture.bounds_of(WHITE), Some([195, 115, 250, 250]));
        assert_eq!(picture.at(194, 240), BLACK);
    }
}

/// It has two buffers, and aborts if it is told to draw while neither is free.
#[test]
fn weston_simple_shm_has_a_buffer_to_draw_in_after_each_frame_that_it_misses() {
    require("weston-simple-shm", "weston");
    let compositor = Compositor::start(&[]);
    let mut program = Running::spawn(&mut compositor.command("weston-simple-shm"));
    compositor.ctl(&["wait", "--timeout", "60"]);
    for signal in [Signal::STOP, Signal::CONT].repeat(15) {
        program.signal(signal);
        compositor.ctl(&["vsync", "--count", "3"]);
    }
    assert_eq!(program.0.try_wait().unwrap(), None);
    animation(&compositor, |picture| picture.distinct_colours() > 100);
}

#[test]
fn weston_subsurfaces_shows_all_three_of_its_surfaces() {
    let compositor = run(&["weston-subsurfaces"], "weston");
    let drawn = |picture: &Picture| picture.count(mostly(2)) > 20_000 && picture.count(mostly(0)) > 50;
    for picture in animation(&compositor, drawn) {
        assert!(mostly(1)(picture.at(30, 440)), "the main surface is green");
        assert!(mostly(2)(picture.at(620, 40)), "the upper subsurface is red");
        assert!(
            picture.bounds(mostly(0)).is_some_and(|[x, y, ..]| x > 400 && y > 240),
            "the triangle is below it"
        );
    }
}

#[test]
fn weston_simple_egl_spins_its_triangle() {
    let compositor = run(&["weston-simple-egl"], "weston");
    for picture in
        animation(&compositor, |picture| (0..3).all(|channel| picture.count(mostly(channel)) > 500))
    {
        let [_, top, _, height] = picture.bounds(|colour| colour != BLACK).unwrap();
        assert!(picture.bounds(mostly(0)).unwrap()[1] < top + height / 4, "the blue corner is at the top");
    }
}

#[test]
fn vkcube_takes_the_size_of_the_display_and_spins_its_cube() {
    let compositor = run(&["vkcube-wayland", "--width", "300", "--height", "300"], "vulkan-tools");
    let teal = |colour: Colour| matches!(colour.to_be_bytes(), [_, 0..40, 70..=255, 70..=255]);
    compositor.screenshot_when("it filled the display", |picture| {
        picture.bounds(|colour| colour != BLACK) == Some([0, 0, 640, 480])
    });
    for picture in animation(&compositor, |picture| picture.count(teal) > 1000) {
        assert!(picture.at(0, 0) != BLACK && picture.at(0, 0) == picture.at(639, 479));
    }
}

#[test]
fn gtk4_demo_draws_its_window_and_animates_a_dialog_over_it() {
    let compositor = run(&["gtk4-demo", "--run", "spinner"], "gtk-4-examples");
    let pale = |colour| close(colour, 0xfff0_f0f0, 24);
    let drawn = |picture: &Picture| picture.count(pale) > 10_000 && picture.distinct_colours() > 100;
    eventually("the dialog was in front, in the middle", || {
        let dialog = compositor.json("layers")[0].take();
        let (x, width) = (dialog["position"][0].as_i64()?, dialog["size"][0].as_i64()?);
        (dialog["title"] == "Spinner" && width < 640 && (2 * x + width - 640).abs() <= 2).then_some(())
    });
    animation(&compositor, drawn);
}
