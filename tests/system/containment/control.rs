//! The limits of the control socket.

use std::{
    io::{BufRead, BufReader, Write},
    os::unix::net::UnixStream,
};

use serde_json::{Value, json};

use super::Rig;
use crate::support::compositor::text;

fn connect(rig: &Rig) -> UnixStream {
    UnixStream::connect(rig.compositor.socket.with_added_extension("ctl")).unwrap()
}

pub fn ask(rig: &Rig, request: impl ToString) -> Value {
    let (mut stream, mut reply) = (connect(rig), String::new());
    // One that is too long is refused before it has all been sent.
    let _ = stream.write_all((request.to_string() + "\n").as_bytes());
    BufReader::new(stream).read_line(&mut reply).unwrap();
    serde_json::from_str(&reply).unwrap()
}

fn apply(rig: &Rig, changes: impl IntoIterator<Item = Value>) -> Result<(), String> {
    let reply = ask(rig, json!({"command": "apply", "changes": Value::from_iter(changes)}));
    reply["error"].as_str().map_or(Ok(()), |error| Err(error.into()))
}

#[test]
fn a_script_can_create_layers_up_to_each_limit_and_no_more() {
    type Create = fn(usize) -> Value;
    let kinds: [(_, _, Create); 3] = [
        (10_000, "10000 created layers", |index| json!({"create": format!("n{index}")})),
        (256, "256 mirrors", |index| json!({"create": format!("n{index}"), "mirror": "bystander"})),
        (
            256,
            "256 levels of layers",
            |index| json!({"create": format!("n{index}"), "parent": index.checked_sub(1).map(|outer| format!("n{outer}"))}),
        ),
    ];
    let mut rig = Rig::new();
    for (most, limit, create) in kinds {
        rig.survives(None, |rig| {
            apply(rig, (0..most).map(create)).unwrap();
            rig.show_a_frame();
            let refusal = apply(rig, [create(most)]).unwrap_err();
            assert!(refusal.ends_with(&format!("past the limit of {limit}")), "{refusal}");
            apply(rig, (0..most).rev().map(|index| json!({"remove": format!("n{index}")}))).unwrap();
        });
    }
}

#[test]
fn a_request_that_is_too_long_is_refused_and_one_that_never_ends_delays_nobody() {
    Rig::new().survives(None, |rig| {
        assert_eq!(ask(rig, " ".repeat(3 << 20))["error"], "a request is at most 1048576 bytes long");
        let mut endless = connect(rig);
        endless.write_all(&vec![b'['; 1 << 19]).unwrap();
        endless
    });
}

#[test]
fn ctl_says_why_when_there_are_too_many_connections() {
    Rig::new().survives(Some("past the limit of 256 control connections"), |rig| {
        let admitted: Vec<_> = (0..256).map(|_| connect(rig)).collect();
        let refusal = text(&rig.compositor.try_ctl(&["layers"]).stderr);
        assert!(refusal.contains("past the limit of 256 control connections"), "{refusal}");
        drop(admitted);
        rig.show_a_frame();
        rig.show_a_frame();
    });
}

#[test]
fn what_waits_or_runs_for_a_script_is_limited() {
    let later =
        (rustix::time::clock_gettime(rustix::time::ClockId::Monotonic).tv_sec + 86_400) * 1_000_000_000;
    let mut rig = Rig::new();
    for (most, limit, request) in [
        (
            1024,
            "1024 transactions that wait",
            json!({"command": "apply", "changes": [], "present_at_ns": later}),
        ),
        (
            63,
            "64 displays",
            json!({"command": "add-display", "virtual": true, "mode": "1x1", "power": "off"}),
        ),
    ] {
        (0..most).for_each(|_| assert!(ask(&rig, &request).get("ok").is_some(), "{limit}"));
        assert!(ask(&rig, &request)["error"].as_str().unwrap().contains(limit));
        rig.show_a_frame();
    }
}

#[test]
fn recordings_are_limited_and_one_whose_reader_has_left_does_not_wait_for_its_next_frame() {
    Rig::new().survives(None, |rig| {
        let request = json!({"command": "record", "rate": u32::MAX});
        let record = |_| {
            let mut stream = connect(rig);
            writeln!(stream, "{request}").unwrap();
            BufReader::new(&stream).read_line(&mut String::new()).unwrap();
            stream
        };
        let readers: Vec<_> = (0..16).map(record).collect();
        assert_eq!(ask(rig, &request)["error"], "past the limit of 16 recordings");
        readers
    });
}
