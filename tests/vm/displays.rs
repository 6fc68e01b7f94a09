//! Displays coming, going and being set.

use std::process::Stdio;

use serde_json::json;

use crate::{
    guest::{Card, Modesets, SIZE, pattern, picture, show, start},
    support::{
        compositor::{Compositor, Sandbox, eventually, require, text},
        picture::{BLUE, GREEN, RED},
    },
};

pub fn wait_for_displays(compositor: &Compositor, count: usize) {
    let counted = || compositor.json("displays").as_array().unwrap().len();
    eventually(&format!("there were {count} displays"), || (counted() == count).then_some(()));
}

#[test]
fn clients_outlive_a_display_which_returns_with_its_mode_and_rotation() {
    let card = Card::vkms();
    let unplugged = card.unplug();
    let compositor = start(&card, &[]);
    assert_eq!(compositor.json("displays"), json!([]));
    let mut client = compositor.client();
    let window = client.window("survivor");
    drop(unplugged);
    wait_for_displays(&compositor, 1);
    show(&mut client, &window, pattern);
    card.wait_for(&picture(SIZE, pattern));

    compositor.ctl(&["display", "set", &card.connector, "--mode", "800x600@60", "--transform", "180"]);
    show(&mut client, &window, pattern);
    let turned = picture((800, 600), |x, y| pattern(799 - x, 599 - y));
    card.wait_for(&turned);
    let before = compositor.json("displays");

    let unplugged = card.unplug();
    wait_for_displays(&compositor, 0);
    eventually("the CRTC went off", || (!card.is_lit()).then_some(()));
    client.roundtrip();
    drop(unplugged);
    wait_for_displays(&compositor, 1);
    assert_eq!(compositor.json("displays"), before);
    card.wait_for(&turned);
    assert!(!compositor.log().contains("warning"), "{}", compositor.log());
}

#[test]
fn a_configured_display_is_only_ever_lit_in_its_own_mode_at_the_start_and_after_a_replug() {
    let (card, sandbox) = (Card::vkms(), Sandbox::new());
    sandbox.configure(format!("[display.{}]\nmode = '800x600@60'\ntransform = 180", card.connector));
    let modesets = Modesets::trace();
    let mut command = sandbox.compositor();
    let compositor =
        Compositor::spawn(&sandbox, command.args(["--backend", "kms", "--drm-device"]).arg(&card.path));
    let mut client = compositor.client();
    let window = client.window("signage");
    show(&mut client, &window, pattern);
    let turned = picture((800, 600), |x, y| pattern(799 - x, 599 - y));
    card.wait_for(&turned);
    assert_eq!(modesets.take(), ["800x600"]);

    let unplugged = card.unplug();
    eventually("the CRTC went off", || (!card.is_lit()).then_some(()));
    drop(unplugged);
    card.wait_for(&turned);
    assert_eq!(modesets.take(), ["800x600"]);

    sandbox.configure(format!("[display.{}]\nmode = '640x480@60'", card.connector));
    client.until(|| window.size() == SIZE);
    show(&mut client, &window, pattern);
    card.wait_for(&picture(SIZE, pattern));
    assert_eq!(modesets.take(), ["640x480"]);
    assert!(!compositor.log().contains("warning"), "{}", compositor.log());
}

#[test]
fn a_display_goes_off_even_in_mid_flip_and_comes_on_with_the_newest_frame() {
    require("weston-simple-shm", "weston");
    let card = Card::vkms();
    let compositor = start(&card, &[]);
    let mut client = compositor.client();
    let window = client.window("sleeper");
    show(&mut client, &window, |_, _| RED);
    let power = |state| compositor.ctl(&["display", "set", &card.connector, "--power", state]);
    for colour in [GREEN, BLUE] {
        let mut busy = compositor.command("weston-simple-shm").stderr(Stdio::null()).spawn().unwrap();
        compositor.ctl(&["wait", "--app-id", "org.freedesktop.weston.simple-shm"]);
        power("off");
        busy.kill().and_then(|()| busy.wait()).unwrap();
        eventually("the CRTC went off", || (!card.is_lit()).then_some(()));
        client.fill(&window, colour);
        assert_eq!(card.planes_in_use(), 0);
        power("on");
        card.wait_for(&picture(SIZE, |_, _| colour));
    }
    assert!(!compositor.log().contains("warning"), "{}", compositor.log());
}

#[test]
fn a_mode_or_a_card_that_will_not_do_is_explained() {
    let (card, sandbox) = (Card::vkms(), Sandbox::new());
    let refusal = |device: &str, mode| {
        let output = sandbox.run(&["--backend", "kms", "--drm-device", device, "--mode", mode]);
        assert_eq!(output.status.code(), Some(1));
        text(&output.stderr)
    };
    let lists_modes = |error: &str| error.contains("no such mode") && error.contains("800x600@60.317");
    let error = refusal(card.path.to_str().unwrap(), "123x45");
    assert!(lists_modes(&error), "{error}");
    let error = refusal("/dev/dri/card0", "640x480");
    assert!(
        error.contains("/dev/dri/card0") && error.contains("atomic mode setting"),
        "vgem has no KMS: {error}"
    );
    let error = refusal("/dev/dri/card9", "640x480");
    assert!(error.contains("cannot find /dev/dri/card9"), "{error}");

    let compositor = start(&card, &[]);
    let error =
        text(&compositor.try_ctl(&["display", "set", &card.connector, "--mode", "640x480@200"]).stderr);
    assert!(lists_modes(&error), "{error}");
    assert_eq!(compositor.json("displays")[0]["refresh_hz"], 59.94);
}
