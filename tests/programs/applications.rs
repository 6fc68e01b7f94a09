//! Browsers, toolkits and players, driven as a project's own tests would drive them.

use std::fs;

use serde_json::Value;

use crate::support::{
    compositor::{BINARY, Compositor, Running, Sandbox, eventually, require, text},
    picture::{BLACK, BLUE, Colour, GREEN, Picture, RED, close},
};

const YELLOW: Colour = 0xffff_ff00;
const MAGENTA: Colour = 0xffff_00ff;

fn run(sandbox: &Sandbox, environment: &[(&str, &str)], program: &[&str]) -> Compositor {
    let mut command = sandbox.compositor();
    command.envs(environment.iter().copied()).args(["--headless", "--mode", "640x480", "--"]).args(program);
    let compositor = Compositor::spawn(sandbox, &mut command);
    compositor.ctl(&["wait", "--timeout", "120"]);
    compositor
}

/// The box around a sizeable patch of `colour`, once there is one.
fn find(compositor: &Compositor, colour: Colour) -> [i32; 4] {
    let shows = |picture: &Picture| picture.count(|other| other == colour) > 2000;
    compositor.screenshot_when(&format!("{colour:08x} was shown"), shows).bounds_of(colour).unwrap()
}

fn click(compositor: &Compositor, x: i32, y: i32) {
    compositor.ctl(&["click", &x.to_string(), &y.to_string()]);
}

fn click_on(compositor: &Compositor, colour: Colour) -> [i32; 4] {
    let bounds @ [x, y, width, height] = find(compositor, colour);
    click(compositor, x + width / 2, y + height / 2);
    bounds
}

fn layers(compositor: &Compositor) -> Vec<Value> {
    compositor.json("layers").as_array().unwrap().clone()
}

fn wait_for_title(compositor: &Compositor, start: &str) {
    let fits = |layer: &Value| layer["title"].as_str().is_some_and(|title| title.starts_with(start));
    eventually(&format!("a window was called {start:?}"), || layers(compositor).into_iter().find(fits));
}

/// A red button turns green, and the title follows a blue text field.
fn fill_in_the_form(compositor: &Compositor) {
    find(compositor, RED);
    // A page that has just been painted may not take input yet.
    eventually("the button turned green", || {
        let picture = compositor.screenshot();
        let is_button = |colour: &Colour| picture.count(|other| other == *colour) > 2000;
        if let Some([x, y, width, height]) =
            Some(RED).filter(is_button).and_then(|red| picture.bounds_of(red))
        {
            click(compositor, x + width / 2, y + height / 2);
        }
        is_button(&GREEN).then_some(())
    });
    click_on(compositor, BLUE);
    compositor.ctl(&["type", "Héllo ✓!"]);
    compositor.ctl(&["key", "BackSpace", "question"]);
    wait_for_title(compositor, "typed Héllo ✓?");
}

#[test]
fn chromium_loads_a_page_takes_clicks_and_text_and_opens_a_menu() {
    require("chromium", "chromium");
    let sandbox = Sandbox::new();
    let page = sandbox.write("form.html", include_str!("pages/form.html"));
    let offline =
        ["--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server", "--disable-background-networking"];
    // Chromium's sandbox seldom works in a container, and never for root.
    let plain = ["--ozone-platform=wayland", "--no-sandbox", "--no-first-run", "--password-store=basic"];
    let compositor = run(
        &sandbox,
        &[],
        &[&["chromium"], &offline[..], &plain, &["--test-type", page.to_str().unwrap()]].concat(),
    );
    fill_in_the_form(&compositor);

    let [_, top, _, height] = click_on(&compositor, YELLOW);
    let [x, y, _, rows] = find(&compositor, MAGENTA);
    assert!(y >= top + height, "the menu hangs below its button");
    click(&compositor, x + 20, y + rows - 5);
    wait_for_title(&compositor, "chose third");
    compositor.screenshot_when("the menu closed", |picture| picture.bounds_of(MAGENTA).is_none());
}

#[test]
fn qt_6_fills_the_display_and_takes_clicks_and_text() {
    const QML: &str = "/usr/lib/qt6/bin/qml";
    require(QML, "qml-qt6");
    let sandbox = Sandbox::new();
    sandbox.write("form.qml", include_str!("pages/form.qml"));
    let compositor = run(&sandbox, &[("QT_QPA_PLATFORM", "wayland")], &[QML, "form.qml"]);
    fill_in_the_form(&compositor);
    assert_eq!(compositor.screenshot().bounds_of(0xff10_2030), Some([0, 0, 640, 480]));
}

#[test]
fn gtk_4_takes_text_in_its_editor_and_opens_a_menu_over_it() {
    require("gtk4-demo-application", "gtk-4-examples");
    require("wl-paste", "wl-clipboard");
    let sandbox = Sandbox::new();
    sandbox.write(
        ".config/gtk-4.0/gtk.css",
        "textview text { background: #00f } popover > contents { background: #f0f }",
    );
    let compositor = run(&sandbox, &[("GTK_A11Y", "none")], &["gtk4-demo-application"]);
    click_on(&compositor, BLUE);
    compositor.ctl(&["type", "Héllo ✓"]);
    compositor.ctl(&["key", "ctrl+a", "ctrl+c"]);
    eventually("the text reached the clipboard", || {
        (text(&compositor.command("wl-paste").arg("-n").output().unwrap().stdout) == "Héllo ✓").then_some(())
    });
    compositor.ctl(&["click", "--button", "right"]);
    find(&compositor, MAGENTA);
    compositor.ctl(&["key", "Escape"]);
    compositor.screenshot_when("the menu closed", |picture| picture.bounds_of(MAGENTA).is_none());
}

#[test]
fn mpv_plays_a_film_in_its_own_shape_and_obeys_keys() {
    require("mpv", "mpv");
    let sandbox = Sandbox::new();
    // Red, then blue, in limited-range BT.601.
    let frame =
        |planes: [u8; 3]| [b"FRAME\n".to_vec(), planes.map(|value| [value; 64 * 32]).concat()].concat();
    let header = b"YUV4MPEG2 W64 H32 F5:1 Ip A1:1 C444\n".to_vec();
    sandbox.write(
        "film.y4m",
        [header, frame([81, 90, 240]).repeat(2), frame([41, 240, 110]).repeat(2)].concat(),
    );
    for output in ["wlshm", "gpu"] {
        let output = format!("--vo={output}");
        let mut compositor =
            run(&sandbox, &[], &["mpv", &output, "--gpu-sw", "--no-osc", "--no-audio", "--loop", "film.y4m"]);
        for colour in [RED, BLUE, RED] {
            compositor.screenshot_when(&format!("{output} showed {colour:08x}"), |picture| {
                picture.bounds(|other| close(other, colour, 12)) == Some([0, 80, 640, 320])
                    && picture.at(5, 5) == BLACK
            });
        }
        compositor.ctl(&["key", "q"]);
        assert!(compositor.wait().success());
    }
}

#[test]
fn foot_runs_a_command_that_is_typed_into_it() {
    require("foot", "foot");
    let sandbox = Sandbox::new();
    let mut compositor = run(&sandbox, &[], &["foot", "sh"]);
    compositor.ctl(&["type", "echo 'Héllo ✓' >said; printf '\\033[48;2;255;0;0m\\033[2J'\n"]);
    find(&compositor, RED);
    assert_eq!(fs::read_to_string(sandbox.path().join("said")).unwrap(), "Héllo ✓\n");
    compositor.ctl(&["type", "exit 7\n"]);
    assert_eq!(compositor.wait().code(), Some(7));
}

/// The shell scripts in the page for CI users.
fn scripts() -> Vec<&'static str> {
    include_str!("../../docs/ci.md")
        .split("```sh\n")
        .skip(1)
        .map(|rest| rest.split("```").next().unwrap())
        .collect()
}

#[test]
fn the_manuals_scripts_run_side_by_side_with_nothing_set_up() {
    require("foot", "foot");
    require("xterm", "xterm");
    require("Xwayland", "xwayland");
    let (sandbox, scripts) = (Sandbox::new(), scripts());
    assert!(scripts.len() >= 2);
    let folders = [std::path::Path::new(BINARY).parent().unwrap().to_owned()];
    let path = std::env::join_paths(
        folders.into_iter().chain(std::env::split_paths(&std::env::var_os("PATH").unwrap())),
    );
    let start = |(job, script): (usize, &&str)| {
        let (file, mut command) =
            (sandbox.write(&format!("{job}/gui-tests"), script), sandbox.command(BINARY));
        command
            .args(["--headless", "--validate", "--mode", "320x240", "--xwayland", "--", "sh", "-e"])
            .arg(&file);
        command
            .current_dir(file.parent().unwrap())
            .env("PATH", path.as_ref().unwrap())
            .env_remove("XDG_RUNTIME_DIR");
        Running::spawn(
            command.env("JOB", job.to_string()).stderr(fs::File::create(file.with_file_name("log")).unwrap()),
        )
    };
    let jobs: Vec<_> = scripts.iter().cycle().take(6).enumerate().map(start).collect();
    for (job, mut running) in jobs.into_iter().enumerate() {
        let folder = sandbox.path().join(job.to_string());
        let (status, log) = (running.wait(), fs::read_to_string(folder.join("log")).unwrap());
        assert!(status.success() && !log.contains("vkflinger: error:"), "{log}");
        assert_eq!(fs::read_to_string(folder.join("result")).unwrap(), format!("job {job}\n"));
        assert!(Picture::open(&folder.join("shot.png")).count(|colour| colour != BLACK) > 1000);
    }
}
