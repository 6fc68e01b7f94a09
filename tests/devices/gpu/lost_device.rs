use serde_json::json;

use super::stage::{BOTH, Backend, Gpu, Program, SIZE, Stage, StillLife, pattern};
use crate::support::{
    compositor::eventually,
    picture::{BLUE, GREEN, Picture, RED},
};

const LOST: &str = "the Vulkan device is lost";
const BACK: &str = "the Vulkan device is back";

/// A loss shows only when the device is next used, so this has a blend composed, and then as before.
fn stir(stage: &Stage, losses: usize) {
    stage.apply(json!([{"create": "speck", "color": "#ffffff80", "size": [2, 2], "z": 9}]));
    stage.wait_for_lines(LOST, losses);
    stage.apply(json!([{"remove": "speck"}]));
}

fn memory_held(stage: &Stage) -> i64 {
    stage.layer.command("count-memory");
    stage.layer.numbers("memory", "bytes").pop().unwrap()
}

fn assert_comes_back(backend: Backend, gpu: Gpu) {
    let stage = Stage::new(backend, gpu);
    let mut scene = StillLife::new(&stage);
    let (picture, displays) = (stage.compositor.screenshot(), stage.compositor.json("displays"));
    stage.wait_for(&picture);
    for losses in 1..=2 {
        stage.layer.command("lose-device");
        stir(&stage, losses);
        stage.wait_for_lines(BACK, losses);
        stage.wait_for(&picture);
        stage.wait_for_events("device_destroyed", losses);
    }
    assert_eq!(stage.lines_with("warning"), 2, "{}", stage.compositor.log());
    assert_eq!(stage.compositor.json("displays")[0]["name"], displays[0]["name"]);
    eventually("a frame was presented", || scene.back.daub([600, 440, 40, 40], GREEN).then_some(()));
    eventually("it showed", || stage.glass().filter(|glass| glass.at(620, 460) == GREEN));
}

#[test]
fn headless_the_picture_comes_back_although_no_client_draws_again() {
    BOTH.into_iter().for_each(|gpu| assert_comes_back(Backend::Headless, gpu));
}

#[test]
fn on_a_direct_display_the_picture_comes_back_although_no_client_draws_again() {
    assert_comes_back(Backend::Display, Gpu::Discrete);
}

#[test]
fn in_a_window_the_picture_comes_back_although_no_client_draws_again() {
    assert_comes_back(Backend::Window, Gpu::Discrete);
}

#[test]
fn a_device_that_will_not_open_is_tried_ever_less_often_while_clients_go_on() {
    let stage = Stage::new(Backend::Display, Gpu::Discrete);
    let mut program = Program::start(&stage, "program", SIZE, |_, _| RED);
    stage.layer.wait_for_colour("A", RED);
    let before = memory_held(&stage);
    stage.layer.command("fail-devices 1000");
    stage.layer.command("lose-device");
    for row in 0..4 {
        assert!(!program.daub([0, row * SIZE.1 / 4, SIZE.0, SIZE.1 / 4], BLUE));
    }
    program.wait_for_release();
    program.sheet.scribble();
    stage.wait_for_events("device_refused", 3);
    stage.layer.command("fail-devices 0");
    stage.layer.wait_for_colour("A", BLUE);

    let times = stage.layer.numbers("device_refused", "time_ns");
    assert!(times[1] - times[0] >= 100_000_000 && times[2] - times[1] >= 200_000_000, "{times:?}");
    assert_eq!([LOST, "will keep trying", "warning"].map(|words| stage.lines_with(words)), [1, 1, 2]);
    stage.wait_for_events("device_destroyed", 1);
    assert!(memory_held(&stage) <= before);
}

#[test]
fn a_screenshot_a_capture_and_a_recording_that_are_under_way_all_come_out_right() {
    let stage = Stage::headless(Gpu::Discrete);
    let _scene = StillLife::new(&stage);
    let picture = stage.compositor.screenshot();
    stage.compositor.ctl(&["record", "before.y4m", "--frames", "1"]);
    stage.layer.command("hold-submissions");
    let tools = [
        stage.start_ctl(&["screenshot", "shot.png"]),
        stage.start_grim("grim.png"),
        stage.start_ctl(&["record", "film.y4m", "--frames", "3"]),
    ];
    stage.wait_for_events("submission_held", tools.len());
    stage.layer.command("lose-device");
    assert!(tools.into_iter().all(|mut tool| tool.wait().success()));
    assert_eq!(stage.picture("shot.png").difference(&picture, 0), None);
    assert_eq!(stage.picture("grim.png").difference(&picture, 0), None);
    assert!(stage.film("film.y4m") == vec![stage.film("before.y4m").remove(0); 3]);
    stage.wait_for_events("device_destroyed", 1);
}

#[test]
fn a_submission_that_the_driver_refuses_costs_no_pixel() {
    for gpu in BOTH {
        let stage = Stage::headless(gpu);
        let mut program = Program::start(&stage, "program", SIZE, pattern);
        program.wait_for_release();
        program.sheet.scribble();
        stage.layer.command("fail-submissions 1");
        stir(&stage, 1);
        let pixels = (0..SIZE.0 * SIZE.1).map(|index| pattern(index % SIZE.0, index / SIZE.0)).collect();
        stage.wait_for(&Picture { width: SIZE.0, height: SIZE.1, pixels });
        assert_eq!(stage.lines_with("vkQueueSubmit failed with ERROR_OUT_OF_DEVICE_MEMORY"), 1);
    }
}
