//! What the compositor draws of its own: the boot animation and the aids to debugging.

use serde_json::json;

use crate::{
    config::{BootAnimation, BootSource},
    flinger::tests::rig::{PERIOD, Rig},
    support::picture::{BLACK, BLUE, GREEN, RED},
    timing::SECOND,
};

fn booting(source: BootSource) -> Rig {
    Rig::prepared(|flinger| flinger.start_boot_animation(&BootAnimation { source, frame_rate: Some(10.0) }))
}

fn write_image(path: &std::path::Path, colour: u32) {
    let [_, red, green, blue] = colour.to_be_bytes();
    let pixel = |x, y| image::Rgb(if x + y == 0 { [9, 9, 9] } else { [red, green, blue] });
    image::RgbImage::from_fn(16, 16, pixel).save_with_format(path, image::ImageFormat::Png).unwrap();
}

#[test]
fn the_boot_animation_moves_from_the_first_frame_to_the_first_client_frame_with_no_black_between() {
    let rig = booting(BootSource::Auto);
    let mut client = rig.client();
    let window = client.window("app");
    rig.advance(SECOND);
    client.fill(&window, RED);
    rig.settle();
    let shown = rig.panels().all[0].shown.clone();
    assert!((28..=36).contains(&shown.len()), "{} frames", shown.len());
    assert!(shown.iter().all(|(_, glass)| glass.count(|colour| colour == BLACK) == 0));
    assert!(shown[0].1 != shown[5].1 && rig.glass().centre() == RED);
    assert!(rig.layer_names() == ["app"] && rig.is_idle());
}

#[test]
fn by_default_a_headless_display_has_none() {
    let rig = Rig::headless("64x48");
    rig.flinger().start_boot_animation(&BootAnimation::default());
    rig.report("repaint");
    rig.settle();
    assert!(rig.layer_names().is_empty() && rig.is_idle());
}

#[test]
fn one_image_stands_still_on_the_colour_of_its_corner() {
    let file = tempfile::NamedTempFile::new().unwrap();
    write_image(file.path(), GREEN);
    let rig = booting(BootSource::Path(file.path().into()));
    let first = rig.panels().all[0].shown[0].1.clone();
    assert_eq!((first.bounds_of(GREEN), first.at(0, 0)), (Some([24, 16, 16, 16]), 0xff09_0909));
    assert!(rig.is_idle());
}

#[test]
fn a_folder_plays_in_counting_order_and_loops_past_a_broken_frame() {
    let folder = tempfile::tempdir().unwrap();
    [("f1.png", RED), ("f2.png", GREEN), ("f10.PNG", BLUE)]
        .iter()
        .for_each(|(name, colour)| write_image(&folder.path().join(name), *colour));
    std::fs::write(folder.path().join("f3.png"), "not an image").unwrap();
    let rig = booting(BootSource::Path(folder.path().into()));
    while rig.panels().all[0].shown.len() < 5 {
        // Decoding takes real time.
        if !rig.step(rig.now() + SECOND) {
            rig.serve();
        }
    }
    let shown = rig.panels().all[0].shown.clone();
    assert_eq!(
        shown.iter().map(|(_, glass)| glass.centre()).collect::<Vec<_>>(),
        [RED, GREEN, BLUE, RED, GREEN]
    );
    assert!(shown.windows(2).all(|pair| pair[1].0 - pair[0].0 >= 4 * PERIOD));
}

#[test]
fn damage_flashes_for_one_frame() {
    let rig = Rig::new();
    let _window = rig.window(GREEN);
    rig.ctl(json!({"command": "debug", "flash": true}));
    rig.apply(json!([{"create": "dot", "color": "#0f0", "position": [3, 4], "size": [5, 6]}]));
    rig.advance_to(rig.vblank());
    assert_eq!(rig.glass().bounds(|colour| colour != GREEN), Some([3, 4, 5, 6]));
    assert_eq!(rig.settled_glass().distinct_colours(), 1);
    rig.report("repaint");
    rig.advance_to(rig.vblank());
    assert_eq!(rig.glass().count(|colour| colour == GREEN), 0);
    rig.settle();
    assert!(rig.is_idle());
}

#[test]
fn full_repaints_damage_everything() {
    let rig = Rig::new();
    rig.ctl(json!({"command": "debug", "full_repaint": true}));
    rig.apply(json!([{"create": "dot", "color": "#0f0", "size": [1, 1]}]));
    rig.settle();
    assert_eq!(rig.panels().all[0].last_damage, 64 * 48);
}

#[test]
fn the_graph_shows_a_late_frame_in_red_and_causes_no_frames_itself() {
    let rig = Rig::new();
    rig.set_display("mode", "300x120");
    let (mut client, window) = rig.window(BLUE);
    let is_red = |colour| colour == 0xffff_4040;
    rig.ctl(json!({"command": "debug", "graph": true}));
    assert_eq!((rig.settled_glass().count(is_red), rig.is_idle()), (0, true));
    rig.panels().all[0].flips_to_skip = 1;
    for _ in 0..2 {
        client.fill(&window, BLUE);
        rig.settle();
    }
    assert!(rig.glass().count(is_red) > 100);
    rig.ctl(json!({"command": "debug", "graph": false}));
    assert_eq!(rig.settled_glass().distinct_colours(), 1);
}
