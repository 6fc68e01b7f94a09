//! Real programs and tools type, click and paste.

use std::{fs, process::Stdio, time::Duration};

use wayland_client::protocol::{wl_pointer, wl_seat::WlSeat, wl_touch};

use crate::support::{
    client::{events, log},
    compositor::{Compositor, Running, Sandbox, eventually, require, text},
    picture::{BLACK, WHITE},
};

/// In raw mode, so that lines of any length pass, and control characters too.
const RECORD: &str = "stty raw -echo icrnl; exec cat >typed";

/// Longer than foot takes for a double click.
const BETWEEN_CLICKS: Duration = Duration::from_millis(600);

/// A terminal that writes all that is typed in it to a file.
fn terminal(arguments: &[&str]) -> Compositor {
    let sandbox = Sandbox::new();
    // With key repeat on, a stall between a press and its release would repeat the key.
    sandbox.configure("keyboard.repeat_rate = 0");
    let mut command = sandbox.compositor();
    command.args(["--headless", "--mode", "640x480"]).args(arguments).args(["sh", "-c", RECORD]);
    let compositor = Compositor::spawn(&sandbox, &mut command);
    compositor.ctl(&["wait", "--timeout", "60"]);
    eventually("the terminal started", || compositor.sandbox.path().join("typed").exists().then_some(()));
    compositor
}

fn foot() -> Compositor {
    require("foot", "foot");
    terminal(&["--", "foot"])
}

#[track_caller]
fn expect_typed(compositor: &Compositor, expected: &str) {
    let read = || text(&fs::read(compositor.sandbox.path().join("typed")).unwrap());
    let whole = |typed: &String| typed.matches('\n').count() >= expected.matches('\n').count();
    assert_eq!(eventually("every line arrived", || Some(read()).filter(whole)), expected);
}

fn run(compositor: &Compositor, program: &[&str], package: &str) -> String {
    require(program[0], package);
    let output = compositor.command(program[0]).args(&program[1..]).output().unwrap();
    assert!(output.status.success(), "{program:?}: {}", text(&output.stderr));
    text(&output.stdout)
}

#[test]
fn wtype_arrives_whole_in_foot_fifty_times_in_fifty() {
    let compositor = foot();
    for _ in 0..50 {
        run(&compositor, &["wtype", "héllo ✓", "-k", "Return"], "wtype");
    }
    expect_typed(&compositor, &"héllo ✓\n".repeat(50));
}

fn types_any_text_and_chords(compositor: &Compositor) {
    let scripts = (' '..='~').chain("\néßЖΩ€✓😀".chars()).chain('一'..='乐').chain(['\n']);
    let long = scripts.collect::<String>() + &"The quick brown fox.\n".repeat(500);
    compositor.sandbox.write("long.txt", &long);
    compositor.ctl(&["type", "héllo", "✓"]);
    compositor.ctl(&["key", "ctrl+a", "shift+b", "Return"]);
    compositor.ctl(&["type", "--file", "long.txt"]);
    expect_typed(compositor, &format!("héllo ✓\x01B\n{long}"));
}

#[test]
fn ctl_types_any_text_and_chords_in_foot() {
    types_any_text_and_chords(&foot());
}

#[test]
fn what_wl_copy_copies_wl_paste_and_foot_paste() {
    require("wl-copy", "wl-clipboard");
    let compositor = foot();
    let mut owners = Vec::new();
    for (selection, content) in [(&[][..], "clipboard ✓"), (&["--primary"], "primary")] {
        let mut copy = compositor.command("wl-copy");
        owners
            .push(Running::spawn(copy.args(selection).args(["--foreground", content]).stderr(Stdio::null())));
        let paste = || compositor.command("wl-paste").args(selection).arg("-n").output().unwrap().stdout;
        eventually("it was pasted", || (paste() == content.as_bytes()).then_some(()));
    }
    let arrived = |end: &str| {
        let read = || fs::read(compositor.sandbox.path().join("typed")).unwrap();
        eventually("foot pasted", || read().ends_with(end.as_bytes()).then_some(()));
    };
    compositor.ctl(&["key", "ctrl+shift+v"]);
    arrived("clipboard ✓");
    compositor.ctl(&["click", "--layer", "foot", "--button", "2"]);
    arrived("clipboard ✓primary");
}

#[test]
fn a_double_click_and_a_drag_select_text_in_foot() {
    require("foot", "foot");
    let compositor = Compositor::start(&["--", "foot", "sh", "-c", "echo wwwwwwww second; exec cat"]);
    compositor.ctl(&["wait", "--app-id", "foot", "--still", "300", "--timeout", "60"]);
    for (command, selected) in [
        (&["click", "20", "8", "--double"][..], "wwwwwwww"),
        (&["drag", "400", "8", "2", "8", "--duration", "50"], "wwwwwwww second"),
    ] {
        let paste = || text(&compositor.command("wl-paste").arg("--primary").output().unwrap().stdout);
        // The text may not be there yet, and a stall can part the two clicks.
        eventually("foot selected it", || {
            compositor.ctl(command);
            std::thread::sleep(BETWEEN_CLICKS);
            (paste().trim() == selected).then_some(())
        });
    }
}

#[test]
fn the_commands_reach_a_client_as_they_are_spelt() {
    let compositor = Compositor::start(&[]);
    let mut client = compositor.client();
    let (window, seat) = (client.window("app"), client.bind::<WlSeat>());
    let (pointer, touch) = (seat.get_pointer(&client.handle, log()), seat.get_touch(&client.handle, log()));
    client.fill(&window, WHITE);
    for command in [
        "move 100 50",
        "move --relative -10 5.5",
        "click --button right --press",
        "click --button 3 --release",
        "scroll left 2 --at 7 8",
        "touch 1 2 --to 3 4 --duration 0 --finger 5 --press",
        "touch --finger 5 --release",
    ] {
        compositor.ctl(&command.split(' ').collect::<Vec<_>>());
    }
    client.roundtrip();
    use wl_pointer::Event::{AxisValue120, Button, Enter, Motion};
    let describe = |event| match event {
        Enter { surface_x, surface_y, .. } | Motion { surface_x, surface_y, .. } => {
            Some(format!("{surface_x},{surface_y}"))
        }
        Button { button, state, .. } => Some(format!("{button:x} {}", u32::from(state))),
        AxisValue120 { axis, value120 } => Some(format!("{} {value120}", u32::from(axis))),
        _ => None,
    };
    let heard: Vec<_> = events(&pointer).into_iter().filter_map(describe).collect();
    assert_eq!(heard, ["100,50", "90,55.5", "111 1", "111 0", "7,8", "1 -120", "1 -120"]);
    use wl_touch::Event::{Down, Motion as Slid, Up};
    assert!(matches!(
        events(&touch)[..],
        [Down { x: 1.0, y: 2.0, .. }, _, Slid { x: 3.0, y: 4.0, .. }, _, Up { .. }, _]
    ));
    assert_eq!(compositor.screenshot().distinct_colours(), 1);
    for (command, fault) in [
        ("click 640 0", "is outside"),
        ("click 5", "<Y>"),
        ("click nan 1", "expected a number"),
        ("key Retrun", "Retrun"),
    ] {
        let output = compositor.try_ctl(&command.split(' ').collect::<Vec<_>>());
        assert!(!output.status.success() && text(&output.stderr).contains(fault), "{output:?}");
    }
}

#[test]
fn the_environment_chooses_the_cursor_of_a_virtual_mouse() {
    use wayland_protocols_wlr::virtual_pointer::v1::client::zwlr_virtual_pointer_manager_v1::ZwlrVirtualPointerManagerV1;
    let sandbox = Sandbox::new();
    let mut command = sandbox.compositor();
    command
        .args(["--headless", "--mode", "640x480"])
        .envs([("XCURSOR_THEME", "Adwaita"), ("XCURSOR_SIZE", "64")]);
    let compositor = Compositor::spawn(&sandbox, &mut command);
    let mut client = compositor.client();
    let mouse =
        client.bind::<ZwlrVirtualPointerManagerV1>().create_virtual_pointer(None, &client.handle, log());
    mouse.motion(0, 1.0, 1.0);
    mouse.frame();
    client.roundtrip();
    let [.., height] = compositor.screenshot().bounds(|colour| colour != BLACK).expect("a cursor");
    assert!((40..=64).contains(&height), "it is {height} pixels high; is adwaita-icon-theme installed?");
    mouse.destroy();
    client.roundtrip();
    assert_eq!(compositor.screenshot().distinct_colours(), 1);
}

#[test]
fn ctl_types_any_text_and_chords_in_xterm() {
    require("xterm", "xterm");
    types_any_text_and_chords(&terminal(&["--xwayland", "--", "xterm", "-e"]));
}
