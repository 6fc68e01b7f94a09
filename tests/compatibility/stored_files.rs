//! A configuration and a transaction of format version 1 keep their meaning.
//!
//! Both set each layer property on a red square of its own, which is named after the property. In the
//! configuration the squares are windows, and in the transaction they are colour layers.

use std::{fs, os::unix::fs::FileExt, thread, time::Duration};

use serde_json::json;
use wayland_client::protocol::{wl_keyboard, wl_pointer, wl_seat::WlSeat};
use wayland_protocols_wlr::virtual_pointer::v1::client::zwlr_virtual_pointer_manager_v1::ZwlrVirtualPointerManagerV1;

use crate::{
    Control, assert_includes, ctl, ctl_json, named, open_window, start,
    support::{
        client::{Client, events, log},
        compositor::{Compositor, Sandbox, require, text},
        picture::{BLACK, BLUE, Colour, GREEN, RED, close},
        schema::assert_schema,
    },
};

const CONFIGURATION: &str = include_str!("config-v1.toml");
const TRANSACTION: &str = include_str!("transaction-v1.json");

fn write_png(sandbox: &Sandbox, name: &str, colour: Colour) {
    let [_, red, green, blue] = colour.to_be_bytes();
    image::RgbImage::from_pixel(8, 4, image::Rgb([red, green, blue])).save(sandbox.write(name, "")).unwrap();
}

/// A sandbox with the stored configuration, and the boot animation that it names.
fn configured_sandbox() -> Sandbox {
    require("Xwayland", "xwayland");
    let sandbox = Sandbox::new();
    sandbox.configure(CONFIGURATION);
    write_png(&sandbox, ".config/vkflinger/boot/1.png", BLUE);
    write_png(&sandbox, ".config/vkflinger/boot/2.png", GREEN);
    sandbox
}

fn start_in(sandbox: &Sandbox, arguments: &[&str]) -> Compositor {
    Compositor::spawn(sandbox, sandbox.compositor().arg("--headless").args(arguments))
}

/// Makes the layers that the squares refer to or lie in front of. Returns the client that owns the
/// window behind the square "input".
fn prepare_background(compositor: &Compositor) -> Client {
    let mut client = compositor.client();
    open_window(&mut client, "behind", (20, 20), BLUE);
    Control::connect(compositor).apply(json!([
        {"create": "group", "position": [170, 50], "z": -5},
        {"create": "stripe", "color": "#fff", "position": [210, 50], "size": [10, 20], "z": -1},
        {"layer": "behind", "position": [250, 50], "z": -1},
    ]));
    client
}

/// Checks every property but `size`, which a window is only asked for.
fn assert_properties_took_effect(compositor: &Compositor, behind: &mut Client) {
    let picture = compositor.screenshot();
    let red_near = |x, y| picture.crop([x - 5, y - 5, 40, 40]).bounds_of(RED);
    assert_eq!(red_near(10, 10), Some([5, 5, 20, 20]), "position");
    assert_eq!(red_near(90, 10), Some([10, 10, 10, 10]), "crop");
    assert_eq!(red_near(130, 10), Some([7, 9, 30, 10]), "matrix");
    assert_eq!(red_near(170, 10), None, "visible");
    assert_eq!(red_near(170, 50), Some([7, 8, 20, 20]), "parent");
    assert!(close(picture.at(220, 20), 0xff80_0000, 2), "alpha");
    assert_eq!([picture.at(250, 10), picture.at(260, 20)], [BLACK, RED], "corner_radius");
    assert_eq!([picture.at(20, 76), picture.at(35, 76)], [GREEN, BLACK], "shadow");
    assert_eq!(picture.at(60, 60), BLUE, "color_matrix");
    assert_eq!(picture.at(100, 60), BLACK, "secure");
    assert!(!close(picture.at(221, 60), BLACK, 16), "blur");
    assert_eq!(picture.bounds_of(0xff00_ffff), Some([10, 90, 40, 20]), "short forms");

    let layers = compositor.json("layers");
    assert_eq!(named(&layers, "parent")["parent"], named(&layers, "group")["id"]);
    assert_eq!(named(&layers, "secure")["secure"], true);
    assert_eq!(named(&layers, "z")["z"], 7);
    assert_eq!(named(&layers, "stack")["stack"], 5);
    assert_eq!(named(&layers, "display")["stack"], 3);
    let depth = |name| layers.as_array().unwrap().iter().position(|layer| layer["name"] == name).unwrap();
    assert!(depth("stripe") < depth("relative_to") && depth("relative_to") < depth("group"), "{layers}");

    assert_eq!(picture.at(260, 60), RED);
    let pointer = behind.bind::<WlSeat>().get_pointer(&behind.handle, log());
    behind.roundtrip();
    ctl(compositor, "click 260 60");
    behind.roundtrip();
    assert!(events(&pointer).iter().any(|event| matches!(event, wl_pointer::Event::Button { .. })), "input");
}

#[test]
fn every_key_of_the_transaction_takes_effect() {
    let compositor = start();
    ctl(&compositor, "display add --mode 80x60 --stack 3");
    ctl(&compositor, "display add --mode 40x30 --stack 4");
    let mut behind = prepare_background(&compositor);
    Control::connect(&compositor)
        .apply(json!([{"create": "doomed"}, {"create": "wallpaper", "color": "#ff0", "stack": 4}]));
    write_png(&compositor.sandbox, "layouts/green.png", GREEN);
    compositor.sandbox.write("layouts/stored.json", TRANSACTION);
    assert_schema(&ctl_json(&compositor, "apply layouts/stored.json"), "apply and wait");

    assert_properties_took_effect(&compositor, &mut behind);
    let (picture, layers) = (compositor.screenshot(), compositor.json("layers"));
    for (name, kind, colour, [x, y, width, height]) in [
        ("size", "color", RED, [50, 10, 30, 10]),
        ("image", "image", GREEN, [10, 130, 8, 4]),
        ("mirror", "mirror", GREEN, [50, 130, 8, 4]),
        ("mirror_display", "mirror", 0xffff_ff00, [90, 130, 40, 30]),
        ("short color", "color", BLUE, [170, 130, 20, 20]),
    ] {
        let around = picture.crop([x - 1, y - 1, width + 2, height + 2]);
        assert_eq!(around.bounds_of(colour), Some([1, 1, width, height]), "{name}");
        assert_eq!(named(&layers, name)["kind"], kind);
    }
    assert_eq!(named(&layers, "group")["kind"], "container");
    assert!(!layers.to_string().contains("doomed"));
}

#[test]
fn every_key_of_a_rule_takes_effect() {
    let compositor = start_in(&configured_sandbox(), &[]);
    ctl(&compositor, "display add");
    let mut behind = prepare_background(&compositor);
    let mut client = compositor.client();
    let squares =
        CONFIGURATION.lines().filter_map(|line| line.strip_prefix("app_id = \"")?.strip_suffix('"'));
    for name in squares.filter(|name| !name.contains('*')) {
        let window = client.window(name);
        client.paint(&window.surface, (20, 20), if name == "blur" { 0x1000_0000 } else { RED });
        client.commit(&window.surface);
        if name == "size" {
            client.until(|| window.size() == (30, 10));
        }
    }
    assert_properties_took_effect(&compositor, &mut behind);

    let _window = open_window(&mut client, "org.example.App", (20, 20), RED);
    assert_eq!(named(&compositor.json("layers"), "org.example.App")["z"], 11, "app_id and title");
}

#[test]
fn every_key_of_a_display_takes_effect() {
    let compositor = start_in(&configured_sandbox(), &[]);
    assert_includes(
        &compositor.json("displays")[0],
        json!({"width": 320, "height": 240, "refresh_hz": 50.0}),
    );
    assert_includes(
        &ctl_json(&compositor, "display add"),
        json!({
            "width": 80, "height": 60, "refresh_hz": 30.0, "transform": "90", "scale": 1.5,
            "source": [1, 2, 30, 40], "stack": 3, "power": "off", "secure": false,
            "color_matrix": [0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.5],
        }),
    );
}

#[test]
fn shell_timing_and_compose_take_effect() {
    let sandbox = configured_sandbox();
    assert!(sandbox.run(&["check-config"]).status.success());
    let compositor = start_in(&sandbox, &[]);
    let mut client = compositor.client();
    let window = open_window(&mut client, "app", (20, 20), RED);
    assert_ne!(window.size(), (320, 240), "the kiosk would fill the display");
    let display = &compositor.json("dump")["displays"][0];
    assert_eq!(display["compose_lead_ns"], 14_000_000, "6 ms into a period of 20");
    assert_eq!(display["buffer_queue"], json!([]), "nothing is composed until it is captured");
}

#[test]
fn the_boot_animation_takes_effect() {
    let compositor = start_in(&configured_sandbox(), &[]);
    compositor.screenshot_when("the first frame was shown", |picture| picture.centre() == BLUE);
    // It stays for 100 s. At the default rate, half of these would show the second frame.
    for _ in 0..8 {
        thread::sleep(Duration::from_millis(15));
        assert_eq!(compositor.screenshot().centre(), BLUE);
    }
}

#[test]
fn xwayland_and_restart_take_effect() {
    let sandbox = configured_sandbox();
    let script = r#"echo "$DISPLAY $(date +%s%3N)" >>runs; [ "$(wc -l <runs)" = 16 ]"#;
    // If the delay went on doubling, this would time out.
    assert!(start_in(&sandbox, &["--", "sh", "-c", script]).wait().success());
    let runs = fs::read_to_string(sandbox.path().join("runs")).unwrap();
    assert!(runs.starts_with(':') && runs.lines().count() == 16, "{runs}");
    let times: Vec<u64> = runs.lines().map(|line| line.split_once(' ').unwrap().1.parse().unwrap()).collect();
    let shortest = times.windows(2).map(|pair| pair[1] - pair[0]).min().unwrap();
    assert!((10..500).contains(&shortest), "the default delay is 500 ms: {runs}");
}

#[test]
fn every_key_of_the_keyboard_takes_effect() {
    let compositor = start_in(&configured_sandbox(), &[]);
    let mut client = compositor.client();
    let keyboard = client.bind::<WlSeat>().get_keyboard(&client.handle, log());
    client.roundtrip();
    let mut keymap = Vec::new();
    let mut repeat = None;
    for event in events(&keyboard) {
        match event {
            wl_keyboard::Event::Keymap { fd, size, .. } => {
                keymap.resize(size as usize, 0);
                fs::File::from(fd).read_exact_at(&mut keymap, 0).unwrap();
            }
            wl_keyboard::Event::RepeatInfo { rate, delay } => repeat = Some((rate, delay)),
            _ => {}
        }
    }
    assert_eq!(repeat, Some((30, 250)));
    let keymap = text(&keymap);
    assert!(keymap.contains("German") && keymap.contains("no dead keys"), "layout and variant");
    let symbols =
        |key: &str| keymap.split_once(&format!("key <{key}>")).unwrap().1.split(';').next().unwrap();
    assert!(symbols("COMP").contains("Multi_key"), "options: {}", symbols("COMP"));
    assert!(symbols("NMLK").contains("Clear"), "model: {}", symbols("NMLK"));
}

/// An Xcursor file with a white square of each size.
fn xcursor_file(sizes: &[u32]) -> Vec<u8> {
    const IMAGE: u32 = 0xfffd_0002;
    let count = sizes.len() as u32;
    let mut header = vec![u32::from_le_bytes(*b"Xcur"), 16, 0x1_0000, count];
    let mut images = Vec::new();
    for &size in sizes {
        header.extend([IMAGE, size, 16 + 12 * count + 4 * images.len() as u32]);
        images.extend([36, IMAGE, size, 1, size, size, 0, 0, 0]);
        images.extend(vec![u32::MAX; (size * size) as usize]);
    }
    header.into_iter().chain(images).flat_map(u32::to_le_bytes).collect()
}

#[test]
fn every_key_of_the_cursor_takes_effect() {
    let cursor_size = |configuration: &str| {
        let sandbox = configured_sandbox();
        sandbox.configure(configuration);
        sandbox.write("icons/Pinned/cursors/default", xcursor_file(&[24, 48]));
        let mut command = sandbox.compositor();
        command.arg("--headless").env("XCURSOR_PATH", sandbox.path().join("icons"));
        let compositor = Compositor::spawn(&sandbox, &mut command);
        let mut client = compositor.client();
        let mouse =
            client.bind::<ZwlrVirtualPointerManagerV1>().create_virtual_pointer(None, &client.handle, log());
        mouse.motion_absolute(0, 1, 1, 2, 2);
        mouse.frame();
        client.roundtrip();
        // A transaction that is sent now is shown no sooner than the cursor.
        Control::connect(&compositor).apply(json!([{"create": "marker"}]));
        let layers = compositor.json("layers");
        layers
            .as_array()
            .unwrap()
            .iter()
            .find(|layer| layer["name"] == "cursor")
            .map(|layer| layer["size"].clone())
    };
    assert_eq!(cursor_size(CONFIGURATION), None);
    assert_eq!(cursor_size(&CONFIGURATION.replace("hidden = true", "hidden = false")), Some(json!([48, 48])));
}
