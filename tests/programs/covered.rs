//! Programs that wait for their frames to be shown go on while they are covered, and recover afterwards.

use crate::support::{
    compositor::{Compositor, eventually, require},
    picture::{Picture, RED},
};

fn survives_being_covered(program: &[&str], package: &str) {
    require(program[0], package);
    let compositor = Compositor::start(&[&["--"], program].concat());
    compositor.ctl(&["wait", "--timeout", "60"]);
    let layer = compositor.json("layers")[0]["id"].clone();
    let frames = |key: &str| {
        let stats = compositor.json("stats");
        stats["layers"].as_array().unwrap().iter().find(|stats| stats["id"] == layer).unwrap()[key]
            .as_u64()
            .unwrap()
    };
    let gains = |key, count| {
        let before = frames(key);
        eventually(&format!("{count} more frames were {key}"), || {
            (frames(key) >= before + count).then_some(())
        });
    };

    let mut client = compositor.client();
    let cover = client.window("cover");
    client.fill(&cover, RED);
    compositor.screenshot_when("it was covered", |picture| picture.count(|colour| colour != RED) == 0);
    gains("discarded", 3);

    cover.toplevel.destroy();
    client.roundtrip();
    let drawn = |picture: &Picture| picture.distinct_colours() > 20;
    let first = compositor.screenshot_when("it was back", drawn);
    compositor.screenshot_when("it moved again", |picture| drawn(picture) && *picture != first);
    // At the frame rate of a hidden window, this many frames would time the test out.
    gains("presented", 70);
}

#[test]
fn a_covered_video_plays_on() {
    let video = "av://lavfi:testsrc=size=160x120:rate=60";
    survives_being_covered(
        &["mpv", "--no-config", "--really-quiet", "--vo=wlshm", "--ao=null", video],
        "mpv",
    );
}

#[test]
fn a_covered_fifo_vulkan_client_draws_on() {
    let fifo = "2";
    let cube = ["vkcube-wayland", "--present_mode", fifo, "--width", "200", "--height", "200"];
    survives_being_covered(&cube, "vulkan-tools");
}
