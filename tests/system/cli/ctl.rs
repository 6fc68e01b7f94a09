//! What `ctl` prints and writes.

use std::{
    fs,
    io::{Read, Write},
    net::Shutdown,
    os::unix::net::UnixStream,
};

use serde_json::{Value, json};

use crate::support::{
    client::{Client, Window, outcome, presented},
    compositor::{Compositor, text},
    picture::{BLUE, Picture, RED},
};

fn with_window(app_id: &str) -> (Compositor, Client, Window) {
    let compositor = Compositor::start(&[]);
    let mut client = compositor.client();
    let window = client.window(app_id);
    let feedback = client.fill(&window, RED);
    client.until(|| outcome(&feedback).is_some());
    (compositor, client, window)
}

#[test]
fn layers_and_displays_describe_what_is_there() {
    let (compositor, _client, _window) = with_window("panel");
    let mut layers = compositor.json("layers");
    assert!(layers[0]["id"].take().is_u64());
    let window = json!({
        "id": null, "name": "panel", "kind": "window", "parent": null, "stack": 0, "position": [0, 0], "size": [640, 480],
        "z": 0, "shown": true, "focused": true, "app_id": "panel", "title": null, "pid": std::process::id(),
        "visible": true, "alpha": 1.0, "secure": false,
    });
    assert_eq!(layers, json!([window]));
    let display = json!({
        "name": "HEADLESS-1", "backend": "headless", "width": 640, "height": 480, "refresh_hz": 60.0,
        "transform": "normal", "power": "on", "stack": 0, "modes": [], "vsync_source": "software vblank",
        "scale": 1.0, "source": [0, 0, 640, 480], "color_matrix": null, "secure": true,
    });
    assert_eq!(compositor.json("displays"), json!([display]));
}

#[test]
fn a_screenshot_shows_the_commit_just_before_it_every_time() {
    let (compositor, client, window) = with_window("app");
    for shade in 0..10 {
        client.paint(&window.surface, (64, 48), BLUE - shade);
        window.surface.commit();
        client.connection.flush().unwrap();
        assert_eq!(compositor.screenshot().centre(), BLUE - shade);
    }
}

#[test]
fn a_screenshot_that_fails_says_why_and_leaves_an_old_file_intact() {
    let (compositor, _client, _window) = with_window("app");
    let file = compositor.sandbox.path().join("shot.png");
    fs::write(&file, "old").unwrap();
    for (arguments, reason) in [
        (&["shot.png", "--layer", "absent"][..], r#"no layer is called "absent"; the names are ["app"]"#),
        (&["absent/shot.png"], "absent/shot.png"),
        (&["/dev/full"], "No space left"),
    ] {
        let output = compositor.try_ctl(&[&["screenshot"], arguments].concat());
        assert!(
            !output.status.success() && text(&output.stderr).contains(reason),
            "{}",
            text(&output.stderr)
        );
    }
    assert_eq!(fs::read(&file).unwrap(), b"old");
    compositor.ctl(&["screenshot", "shot.png"]);
    assert_eq!(Picture::open(&file).centre(), RED);
}

#[test]
fn a_clients_text_stays_text() {
    let hostile = "a\u{1b}[2J\nb\u{9b}\u{202e}\"";
    let (compositor, mut client, window) = with_window(hostile);
    window.toplevel.set_title(hostile.into());
    client.roundtrip();
    assert_eq!(compositor.json("layers")[0]["title"], hostile);
    for arguments in [
        &["layers"][..],
        &["layers", "--json"],
        &["stats"],
        &["dump"],
        &["wait", "--app-id=x", "--timeout=0"],
    ] {
        let output = compositor.try_ctl(arguments);
        let printed = text(&[output.stdout, output.stderr].concat());
        assert!(
            printed.contains("[2J")
                && !printed.contains("\nb")
                && printed.bytes().all(|byte| byte == b'\n' || (32..127).contains(&byte)),
            "{printed:?}"
        );
    }
}

#[test]
fn latency_prints_androids_format() {
    let (compositor, mut client, window) = with_window("app");
    let feedback = client.fill(&window, BLUE);
    client.until(|| outcome(&feedback).is_some());
    let printed = compositor.ctl(&["latency", "app"]);
    let lines: Vec<_> = printed.strip_suffix("\n\n").unwrap().split('\n').collect();
    assert_eq!((lines.len(), lines[0]), (128, "16666667"));
    assert_eq!(lines[1..126], ["0\t0\t0"; 125]);
    let last: Vec<i64> = lines[127].split('\t').map(|number| number.parse().unwrap()).collect();
    assert!(
        last.len() == 3 && last[1] == presented(&feedback).time && 0 < last[2] && last[2] < last[1],
        "{last:?}"
    );
}

#[test]
fn vsync_events_lie_on_the_displays_grid() {
    let compositor = Compositor::start(&[]);
    compositor.ctl(&["display", "set", "HEADLESS-1", "--mode", "320x200@50"]);
    let printed = compositor.ctl(&["vsync", "--rate", "2", "--count", "4", "--json"]);
    let field = |key: &str| -> Vec<_> {
        printed.lines().map(|line| line.parse::<Value>().unwrap()[key].as_i64().unwrap()).collect()
    };
    let [times, counters, deadlines, presents] =
        ["timestamp_ns", "counter", "deadline_ns", "expected_present_ns"].map(field);
    assert_eq!(times.len(), 4);
    for index in 1..4 {
        assert!(counters[index] > counters[index - 1] && counters[index] % 2 == 0);
        assert_eq!(times[index] - times[0], (counters[index] - counters[0]) * 20_000_000);
        assert!(times[index] < deadlines[index] && deadlines[index] < presents[index]);
    }
    assert_eq!(compositor.ctl(&["vsync", "--rate", "0"]).lines().count(), 1);
}

#[test]
fn stats_and_dump_cover_every_display_and_layer() {
    let (compositor, _client, _window) = with_window("app");
    let (stats, dump) = (compositor.json("stats"), compositor.json("dump"));
    assert_eq!((&stats["layers"][0]["name"], &stats["layers"][0]["presented"]), (&json!("app"), &json!(1)));
    assert!(stats["displays"][0]["latency_ms"]["p99"].as_f64().unwrap() > 0.0);
    assert_eq!(dump["displays"][0]["model"]["period_ns"], 16_666_667);
    assert_eq!(dump["layers"][0]["buffer"]["format"], "ARGB8888");
    assert!(dump["displays"][0]["buffer_queue"].as_array().unwrap().contains(&json!("acquired")));
    assert!(dump["memory"]["used_bytes"].as_u64().unwrap() >= 2 * 640 * 480 * 4, "a target and a texture");
}

#[test]
fn a_script_can_write_its_requests_and_then_read_the_answers_in_order() {
    let compositor = Compositor::start(&[]);
    let converse = |requests: &[u8]| {
        let (mut stream, mut answers) =
            (UnixStream::connect(compositor.socket.with_added_extension("ctl")).unwrap(), Vec::new());
        // The compositor may stop listening first.
        let _ = stream.write_all(requests).and_then(|()| stream.shutdown(Shutdown::Write));
        let _ = stream.read_to_end(&mut answers);
        text(&answers)
    };
    let answers = converse(b"{\"command\": \"wait\", \"still_ms\": 50}\r\n{\"command\": \"layers\"}");
    assert_eq!(answers, "{\"ok\":null}\n{\"ok\":[]}\n");
    assert!(converse(&vec![b'['; 3 << 20]).contains("at most 1048576 bytes"));
}

#[test]
fn a_client_that_breaks_the_protocol_costs_one_log_line_that_names_the_cause() {
    let (compositor, mut client, _window) = with_window("app");
    client.pool(&[0; 64]).0.resize(16);
    client.error();
    assert_eq!(compositor.screenshot().distinct_colours(), 1);
    let warnings: Vec<_> =
        compositor.log().lines().filter(|line| line.contains("warning")).map(String::from).collect();
    assert!(
        warnings.len() == 1 && warnings[0].contains("a pool of 64 bytes cannot shrink to 16"),
        "{warnings:?}"
    );
}
