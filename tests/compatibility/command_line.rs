//! Flags and commands.

use std::fs;

use serde_json::{Value, json};

use crate::{
    assert_includes, ctl, ctl_json, named, open_window, start,
    support::{
        compositor::{BINARY, Sandbox, text},
        picture::{Picture, RED},
        schema::assert_schema,
    },
};

/// The command lines that one line of `command-lines.txt` stands for.
fn expand(line: &str) -> Vec<Vec<&str>> {
    let mut commands = vec![Vec::new()];
    for word in line.split_whitespace() {
        commands = word
            .split('|')
            .flat_map(|choice| commands.iter().map(move |start| [start, &[choice][..]].concat()))
            .collect();
    }
    commands
}

/// Arguments are parsed in order, so `--help` at the end checks all before it and runs nothing.
/// That reaches the flags that need hardware too.
#[test]
fn every_flag_command_and_value_is_accepted() {
    let sandbox = Sandbox::new();
    let parse = |words: &[&str]| sandbox.run(&[words, &["--help"]].concat());
    for wrong in ["--absent", "--backend absent", "ctl absent", "generate absent", "ctl scroll absent"] {
        assert_eq!(parse(&expand(wrong)[0]).status.code(), Some(2), "--help hides the mistake in {wrong}");
    }
    let lines = include_str!("command-lines.txt").lines();
    for words in lines.filter(|line| !line.is_empty() && !line.starts_with('#')).flat_map(expand) {
        let output = parse(&words);
        assert!(output.status.success(), "{words:?}: {}", text(&output.stderr));
    }
}

#[test]
fn help_and_version_have_long_and_short_forms() {
    let sandbox = Sandbox::new();
    for (line, expected) in [
        ("-h|--help|help", "Usage:"),
        ("ctl -h|--help|help", "screenshot"),
        ("-V|--version", concat!("vkflinger ", env!("CARGO_PKG_VERSION"))),
    ] {
        for words in expand(line) {
            let output = sandbox.run(&words);
            assert!(output.status.success() && text(&output.stdout).contains(expected), "{words:?}");
        }
    }
}

#[test]
fn the_program_follows_two_hyphens_and_gives_the_exit_status() {
    let script = r#""$0" ctl displays --json && echo "$WAYLAND_DISPLAY" && exit 7"#;
    let flags = ["--backend", "headless", "--mode", "64x48@50", "--socket", "pinned"];
    let output = Sandbox::new().run(&[&flags[..], &["--", "sh", "-c", script, BINARY]].concat());
    assert_eq!(output.status.code(), Some(7), "{}", text(&output.stderr));
    let printed = text(&output.stdout);
    let (displays, socket) = printed.split_once('\n').unwrap();
    assert_eq!(socket, "pinned\n");
    assert_includes(
        &displays.parse::<Value>().unwrap()[0],
        json!({"name": "HEADLESS-1", "backend": "headless", "width": 64, "height": 48, "refresh_hz": 50.0}),
    );
}

/// `doctor's displays` and `doctor's card` need hardware: the tests of direct display and of the virtual
/// machine check those schemas.
#[test]
fn doctor_prints_its_keys() {
    let output = Sandbox::new().run(&["doctor", "--json"]);
    assert_schema(&text(&output.stdout).parse().unwrap(), "doctor");
}

#[test]
fn vsync_fit_prints_its_keys() {
    let sandbox = Sandbox::new();
    sandbox.write("trace", (1..50).map(|n| format!("{}\n", n * 20_000_000)).collect::<String>());
    let output = sandbox.run(&["vsync-fit", "--period", "20000000", "--json", "trace"]);
    assert_schema(&text(&output.stdout).parse().unwrap(), "vsync-fit");
}

#[test]
fn ctl_display_adds_changes_and_removes_displays() {
    let compositor = start();
    let display = |name| named(&compositor.json("displays"), name).clone();
    assert_eq!(ctl(&compositor, "display add --mode 64x48"), "HEADLESS-2\n");
    let added = ctl_json(&compositor, "display add --virtual --mode 64x48");
    assert_schema(&added, "display");
    assert_includes(&added, json!({"name": "VIRTUAL-1", "secure": false}));
    ctl(
        &compositor,
        "display set HEADLESS-2 --mode 80x60@30 --transform flipped-90 --scale 2 --source 1,2,30,40 --stack 7
         --power off --color-matrix 0,0,1,0,1,0,1,0,0 --secure off",
    );
    assert_includes(
        &display("HEADLESS-2"),
        json!({
            "width": 80, "height": 60, "refresh_hz": 30.0, "transform": "flipped-90", "scale": 2.0,
            "source": [1, 2, 30, 40], "stack": 7, "power": "off", "secure": false,
            "color_matrix": [0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0],
        }),
    );
    ctl(&compositor, "display set HEADLESS-2 --source none --color-matrix none");
    assert_includes(&display("HEADLESS-2"), json!({"source": [0, 0, 30, 40], "color_matrix": null}));
    ctl(&compositor, "display remove HEADLESS-2");
    assert!(!ctl(&compositor, "displays").contains("HEADLESS-2"));
}

#[test]
fn ctl_writes_screenshots_and_recordings() {
    let compositor = start();
    let mut client = compositor.client();
    let _window = open_window(&mut client, "app", (40, 30), RED);
    ctl(&compositor, "wait --app-id app --still 10 --timeout 60");
    ctl(&compositor, "screenshot shot.png --layer app");
    let picture = Picture::open(&compositor.sandbox.path().join("shot.png"));
    assert_eq!((picture.size(), picture.centre()), ((40, 30), RED));
    for region in ["1,2,30,20", "1,2 30x20"] {
        let picture = compositor.screenshot_with(&["--display", "HEADLESS-1", "--region", region]);
        assert_eq!(picture.size(), (30, 20));
    }
    ctl(&compositor, "record film.y4m --display HEADLESS-1 --rate 2 --frames 2 --seconds 60");
    let film = fs::read(compositor.sandbox.path().join("film.y4m")).unwrap();
    assert!(film.starts_with(b"YUV4MPEG2 W320 H240 "));
    assert_eq!(film.len() / (320 * 240 * 3 / 2), 2);
}

#[test]
fn ctl_prints_the_plain_text_that_scripts_parse() {
    let compositor = start();
    compositor.sandbox.write("layout.json", r#"{"changes": [{"create": "box"}]}"#);
    let due = ctl_json(&compositor, "vsync --rate 0")["expected_present_ns"].as_i64().unwrap() + 50_000_000;
    let presented = ctl(&compositor, &format!("apply layout.json --wait --at {due}"));
    assert!(presented.trim_end().parse::<i64>().unwrap() >= due);

    let printed = ctl(&compositor, "vsync --display HEADLESS-1 --rate 2 --count 2");
    assert_eq!(printed.lines().count(), 2);
    let keys: Vec<_> = printed.split_whitespace().map(|pair| pair.split_once('=').unwrap().0).collect();
    assert_eq!(keys[..4], ["timestamp_ns", "counter", "deadline_ns", "expected_present_ns"]);
}

#[test]
fn a_failed_command_exits_with_1_and_one_line() {
    let output = start().try_ctl(&["latency", "absent", "--json"]);
    assert_eq!(output.status.code(), Some(1));
    assert_eq!((output.stdout.len(), text(&output.stderr).lines().count()), (0, 1));
}
