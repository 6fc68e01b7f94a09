use serde_json::json;

use super::rig::{Backend, Gpu, LUMA_OF_BLUE, Program, Rig, SIZE, pattern};
use crate::support::{
    compositor::{eventually, text},
    picture::{BLACK, BLUE, Colour, GREEN, Picture, RED},
};

const SHORT: &str = "leaving layers out";
const ENOUGH: &str = "no layer is left out any more";
/// More than a shared block holds.
const HUGE: (i32, i32) = (4096, 1100);

fn wait_for_corners(rig: &Rig, wanted: [Colour; 2]) {
    let corners = |screen: &Picture| [screen.at(0, 0), screen.at(SIZE.0 - 1, SIZE.1 - 1)];
    eventually(&format!("the corners were {wanted:08x?}"), || {
        rig.screen().filter(|it| corners(it) == wanted)
    });
}

fn assert_only_the_newcomer_suffers(gpu: Gpu, spare_bytes: usize) {
    let rig = Rig::new(Backend::Display, gpu);
    let mut neighbour = Program::start(&rig, "neighbour", (100, 100), |_, _| RED);
    rig.apply(json!([{"layer": "neighbour", "position": [0, 0], "z": 1}]));
    wait_for_corners(&rig, [RED, BLACK]);
    rig.layer.command(&format!("spare-memory {spare_bytes}"));
    let _newcomer = Program::start(&rig, "newcomer", HUGE, |_, _| BLUE);
    let refusals = rig.layer.events("allocation_refused").len();
    assert!(refusals > 0);
    eventually("memory was asked for again", || {
        assert!(neighbour.draw_frame([0, 0, 100, 100], RED) && neighbour.draw_frame([0, 0, 100, 100], GREEN));
        (rig.layer.events("allocation_refused").len() > refusals).then_some(())
    });
    wait_for_corners(&rig, [GREEN, BLACK]);

    rig.layer.command("spare-memory all");
    wait_for_corners(&rig, [GREEN, BLUE]);
    rig.wait_for_lines(ENOUGH, 1);
    assert_eq!([SHORT, "warning"].map(|words| rig.lines_with(words)), [1, 1]);
}

#[test]
fn a_window_with_no_room_for_its_texture_is_black_until_there_is_and_its_neighbour_loses_no_frame() {
    assert_only_the_newcomer_suffers(Gpu::Lavapipe, 0);
    assert_only_the_newcomer_suffers(Gpu::Discrete, 0);
}

#[test]
fn so_is_one_with_room_for_its_texture_and_none_for_its_upload() {
    assert_only_the_newcomer_suffers(Gpu::Discrete, (HUGE.0 * HUGE.1 * 5) as usize);
}

#[test]
fn the_texture_of_a_covered_window_is_given_up_first_and_comes_back_as_it_was() {
    let rig = Rig::new(Backend::Display, Gpu::Discrete);
    let mut covered = Program::start(&rig, "covered", SIZE, pattern);
    let picture = rig.compositor.screenshot();
    covered.wait_for_release();
    covered.shm.scribble();
    rig.layer.command("spare-memory 0");
    rig.apply(json!([{"create": "lid", "color": "#00ff00", "z": 1}]));
    rig.layer.wait_for_colour("A", GREEN);
    let newcomer = Program::start(&rig, "newcomer", SIZE, |_, _| BLUE);
    rig.apply(json!([{"layer": "newcomer", "position": [0, 0], "z": 2}]));
    rig.layer.wait_for_colour("A", BLUE);
    assert!(!rig.layer.events("allocation_refused").is_empty());
    rig.apply(json!([{"remove": "lid"}]));
    drop(newcomer);
    rig.wait_for(&picture);
    assert_eq!(rig.lines_with("warning"), 0);
}

#[test]
fn a_recording_gets_the_window_that_was_left_out_although_the_scene_has_not_changed() {
    let rig = Rig::headless(Gpu::Lavapipe);
    let _recorder = rig.start_ctl(&["record", "film.y4m", "--rate", "6"]);
    rig.wait_for_recording("film.y4m", 1);
    rig.layer.command("spare-memory 0");
    let _newcomer = Program::start(&rig, "newcomer", SIZE, |_, _| BLUE);
    rig.wait_for_recording("film.y4m", 3);
    let is_blue = || rig.recorded_frames("film.y4m").last().is_some_and(|frame| frame[0] == LUMA_OF_BLUE);
    assert!(!is_blue());
    rig.layer.command("spare-memory all");
    eventually("it was recorded", || is_blue().then_some(()));
}

#[test]
fn a_display_with_no_room_for_its_buffer_takes_that_of_a_texture() {
    let rig = Rig::headless(Gpu::Discrete);
    let mut program = Program::start(&rig, "program", (1024, 1024), |_, _| BLUE);
    rig.layer.command("spare-memory 0");
    rig.compositor.ctl(&["display", "set", "HEADLESS-1", "--mode", "800x600"]);
    eventually("a frame was presented", || program.draw_frame([0, 0, 1, 1], BLUE).then_some(()));
    assert_eq!([SHORT, "cannot compose"].map(|words| rig.lines_with(words)), [1, 0]);
}

#[test]
fn whichever_allocation_is_the_first_to_be_refused_all_is_right_once_memory_returns() {
    let rig = Rig::headless(Gpu::Discrete);
    let set_up = |rig: &Rig| {
        let program = Program::start(rig, "program", SIZE, pattern);
        rig.compositor.ctl(&["display", "set", "HEADLESS-1", "--mode", "640x480"]);
        rig.apply(
            json!([{"create": "frost", "color": "#ffffff40", "blur": 16, "parent": "program", "z": 1}]),
        );
        program
    };
    let mut first = None;
    for spared in 0.. {
        let before = rig.layer.events("allocation_refused").len();
        rig.layer.command(&format!("fail-allocations 1000000 after {spared}"));
        let program = set_up(&rig);
        let attempt = rig.compositor.try_ctl(&["screenshot", "-"]);
        assert!(attempt.status.success() || text(&attempt.stderr).contains("cannot allocate Vulkan memory"));
        let refused = rig.layer.events("allocation_refused").len() > before;
        rig.layer.command("fail-allocations 0 after 0");
        rig.wait_for_lines(ENOUGH, rig.lines_with(SHORT));
        let picture = rig.compositor.screenshot();
        assert_eq!(picture.difference(first.get_or_insert_with(|| picture.clone()), 0), None, "{spared}");
        if !refused {
            assert!(spared >= 4 && picture.distinct_colours() > 1000, "{spared}");
            return;
        }
        drop(program);
        rig.compositor.screenshot_when("the window went", |picture| picture.centre() == BLACK);
    }
}
