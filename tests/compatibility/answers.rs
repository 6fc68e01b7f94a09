//! The requests of the control protocol, and the keys of its answers and events.

use std::{
    collections::BTreeSet,
    io::{BufRead, BufReader},
    process::Stdio,
    time::Duration,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};

use crate::{
    Control, assert_includes, ctl, ctl_json, named, open_window, start,
    support::{
        client::{heard, outcome},
        compositor::{BINARY, Running, eventually},
        picture::{Picture, RED},
        schema::assert_schema,
    },
};

#[test]
fn reports_have_their_keys_on_the_socket_and_from_ctl() {
    let compositor = start();
    let mut client = compositor.client();
    let _window = open_window(&mut client, "app", (40, 30), RED);
    let mut control = Control::connect(&compositor);
    for (schema, words, request) in [
        ("layers", "layers", json!({"command": "layers"})),
        ("displays", "displays", json!({"command": "displays"})),
        ("stats", "stats", json!({"command": "stats"})),
        ("latency", "latency app", json!({"command": "latency", "layer": "app"})),
        ("vsync", "vsync --rate 0", json!({"command": "vsync", "rate": 0})),
        ("debug", "debug", json!({"command": "debug"})),
    ] {
        assert_schema(&control.call(request), schema);
        assert_schema(&ctl_json(&compositor, words), schema);
    }
    let layer = &compositor.json("layers")[0];
    assert_includes(
        layer,
        json!({"name": "app", "kind": "window", "app_id": "app", "title": "Page 1", "pid": std::process::id()}),
    );
    assert_eq!(compositor.json("stats")["layers"][0]["id"], layer["id"]);
    assert_schema(&control.call(json!({"command": "latency", "layer": layer["id"]})), "latency");
}

#[test]
fn dump_has_its_keys() {
    let compositor = start();
    let mut client = compositor.client();
    let window = open_window(&mut client, "app", (40, 30), RED);
    // Its lists are empty without a client that answers frame callbacks, a vsync listener and a recording.
    for _ in 0..3 {
        let callback = client.frame(&window.surface);
        client.paint(&window.surface, (40, 30), RED);
        client.commit(&window.surface);
        client.until(|| heard(&callback));
    }
    let [mut listener, mut recorder, mut control] = [(); 3].map(|()| Control::connect(&compositor));
    listener.call(json!({"command": "vsync"}));
    recorder.call(json!({"command": "record"}));
    for dump in [control.call(json!({"command": "dump"})), compositor.json("dump")] {
        assert_schema(&dump, "dump");
        assert_schema(&dump["displays"], "displays");
        assert_schema(&dump["layers"], "layers");
    }
}

#[test]
fn apply_names_its_layers_and_after_a_wait_its_vblank() {
    let compositor = start();
    let mut control = Control::connect(&compositor);
    for (name, wait, schema) in [("a", false, "apply"), ("b", true, "apply and wait")] {
        let answer = control.call(json!({"command": "apply", "changes": [{"create": name}], "wait": wait}));
        assert_schema(&answer, schema);
        assert_eq!(answer["layers"][name], named(&compositor.json("layers"), name)["id"]);
    }
    compositor.sandbox.write("layout.json", r#"{"changes": [{"layer": "a", "z": 1}]}"#);
    assert_schema(&ctl_json(&compositor, "apply layout.json"), "apply");
    assert_schema(&ctl_json(&compositor, "apply layout.json --wait"), "apply and wait");

    let due =
        control.call(json!({"command": "vsync", "rate": 0}))["timestamp_ns"].as_i64().unwrap() + 200_000_000;
    let changes = json!([{"remove": "a"}]);
    let answer =
        control.call(json!({"command": "apply", "changes": changes, "present_at_ns": due, "wait": true}));
    assert!(answer["presented_ns"].as_i64().unwrap() >= due, "{answer}");
}

#[test]
fn screenshot_record_and_vsync_take_their_keys() {
    let compositor = start();
    let mut control = Control::connect(&compositor);
    control.apply(json!([{"create": "box", "color": "#f00", "size": [40, 30]}]));
    for (request, size) in [
        (json!({"command": "screenshot", "display": "HEADLESS-1", "region": [1, 2, 20, 10]}), (20, 10)),
        (json!({"command": "screenshot", "layer": "box"}), (40, 30)),
    ] {
        let answer = control.call(request);
        assert_schema(&answer, "screenshot");
        let png = BASE64_STANDARD.decode(answer["png_base64"].as_str().unwrap()).unwrap();
        let picture = Picture::from_png(&png);
        assert_eq!((picture.size(), picture.centre()), (size, RED));
    }

    control.send(&json!({"command": "vsync", "display": "HEADLESS-1", "rate": 2, "count": 2}));
    for _ in 0..2 {
        assert_schema(&control.receive(), "vsync");
    }

    let answer = control.call(json!({"command": "record", "display": "HEADLESS-1", "rate": 2, "frames": 1}));
    assert_schema(&answer, "record");
    assert_includes(&answer, json!({"width": 320, "height": 240, "fps": 30.0}));
    assert!(control.read_line().starts_with("YUV4MPEG2 "));
    assert_eq!(control.read_line(), "FRAME\n");
}

#[test]
fn wait_repaint_and_debug_take_their_keys() {
    let compositor = start();
    let mut client = compositor.client();
    let _window = open_window(&mut client, "app", (40, 30), RED);
    let mut control = Control::connect(&compositor);
    let wait = json!({"command": "wait", "app_id": "app", "still_ms": 10, "timeout_ms": 60_000});
    assert_eq!(control.call(wait), Value::Null);
    assert_eq!(control.call(json!({"command": "repaint"})), Value::Null);
    assert_eq!(ctl(&compositor, "repaint"), "");
    assert_includes(
        &control.call(json!({"command": "debug", "flash": true, "full_repaint": true, "graph": true})),
        json!({"flash": true, "full_repaint": true, "graph": true}),
    );
    assert_includes(
        &ctl_json(&compositor, "debug --flash off --full-repaint off --graph off"),
        json!({"flash": false, "full_repaint": false, "graph": false}),
    );
}

#[test]
fn display_requests_take_every_setting_and_named_value() {
    let compositor = start();
    let mut control = Control::connect(&compositor);
    let added = control.call(json!({
        "command": "add-display", "display": "B", "virtual": false, "mode": "80x60@30", "transform": 90,
        "scale": 2, "source": [1, 2, 30, 40], "stack": 7, "power": "off", "color_matrix": "invert", "secure": false,
    }));
    assert_schema(&added, "display");
    assert_includes(
        &added,
        json!({
            "name": "B", "width": 80, "height": 60, "refresh_hz": 30.0, "transform": "90", "scale": 2.0,
            "source": [1, 2, 30, 40], "stack": 7, "power": "off", "secure": false,
        }),
    );
    let mut set = |key: &str, value: &str| {
        assert_eq!(control.call(json!({"command": "set-display", "display": "B", key: value})), Value::Null);
        named(&control.call(json!({"command": "displays"})), "B")[key].clone()
    };
    for transform in ["normal", "90", "180", "270", "flipped", "flipped-90", "flipped-180", "flipped-270"] {
        assert_eq!(set("transform", transform), transform);
    }
    assert_eq!(set("power", "on"), "on");
    let presets = "identity night-light grayscale invert protanopia deuteranopia tritanopia
                   simulate-protanopia simulate-deuteranopia simulate-tritanopia";
    let matrices: BTreeSet<_> =
        presets.split_whitespace().map(|preset| set("color_matrix", preset).to_string()).collect();
    assert_eq!(matrices.len(), 10, "{matrices:?}");
    assert_eq!(control.call(json!({"command": "remove-display", "display": "B"})), Value::Null);
    assert_eq!(compositor.json("displays").as_array().unwrap().len(), 1);
}

#[test]
fn a_refusal_is_an_error_line_and_keeps_the_connection() {
    let compositor = start();
    let mut control = Control::connect(&compositor);
    for request in [
        json!({"command": "absent"}),
        json!({"command": "layers", "absent": 1}),
        json!({"command": "latency", "layer": "absent"}),
        json!({"command": "wait", "app_id": "absent", "timeout_ms": 1}),
    ] {
        control.send(&request);
        assert_schema(&control.read_line().parse().unwrap(), "error");
    }
    assert_eq!(control.call(json!({"command": "layers"})), json!([]));
}

/// Reads events until one of each kind has come, and checks the keys of the first of each.
fn expect_events(control: &mut Control, kinds: &[&str]) {
    let mut missing = BTreeSet::from_iter(kinds.iter().copied());
    while !missing.is_empty() {
        println!("waiting for the events {missing:?}");
        let event = control.receive();
        let kind = event["event"].as_str().unwrap();
        if missing.remove(kind) {
            assert_schema(&event, &format!("event {kind}"));
        }
    }
}

#[test]
fn events_about_layers_and_displays_have_their_keys() {
    let compositor = start();
    let [mut control, mut events] = [(); 2].map(|()| Control::connect(&compositor));
    control.apply(json!([{"create": "box"}]));
    events.send(&json!({"command": "events"}));
    expect_events(&mut events, &["state"]);
    let mut client = compositor.client();
    let _window = open_window(&mut client, "app", (40, 30), RED);
    expect_events(&mut events, &["layer-added", "layer-order", "focus"]);
    control.apply(json!([{"layer": "box", "alpha": 0.5}]));
    expect_events(&mut events, &["layer-changed"]);
    control.apply(json!([{"remove": "box"}]));
    expect_events(&mut events, &["layer-removed"]);
    for (words, kind) in [
        ("display add B --mode 64x48", "display-added"),
        ("display set B --scale 2", "display-changed"),
        ("display remove B", "display-removed"),
    ] {
        ctl(&compositor, words);
        expect_events(&mut events, &[kind]);
    }
}

#[test]
fn ctl_events_prints_each_event_as_a_line_of_json() {
    let compositor = start();
    Control::connect(&compositor).apply(json!([{"create": "box"}]));
    let mut events =
        Running::spawn(compositor.command(BINARY).args(["ctl", "events", "--json"]).stdout(Stdio::piped()));
    let line = BufReader::new(events.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let event: Value = line.parse().unwrap();
    assert_eq!(event["event"], "state");
    assert_schema(&event, "event state");
}

#[test]
fn the_late_frame_event_has_its_keys() {
    let compositor = start();
    let mut client = compositor.client();
    let window = open_window(&mut client, "app", (40, 30), RED);
    let mut events = Control::connect(&compositor);
    events.call(json!({"command": "events"}));
    let late = || compositor.json("stats")["layers"][0]["late"].as_u64().unwrap();
    let before = late();
    eventually("a frame was late", || {
        // Stopping the compositor between a commit and its vblank makes that frame late.
        client.paint(&window.surface, (40, 30), RED);
        let feedback = client.commit(&window.surface);
        compositor.freeze(Duration::from_millis(50));
        client.until(|| outcome(&feedback).is_some());
        (late() > before).then_some(())
    });
    expect_events(&mut events, &["late-frame"]);
}
