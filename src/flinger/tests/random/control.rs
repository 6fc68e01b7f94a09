//! Control requests with any keys, and extreme values for them.

use std::collections::{BTreeSet, VecDeque};

use proptest::{prelude::RngExt, test_runner::TestRng};
use serde_json::{Value, json};
use wayland_client::protocol::wl_seat::WlSeat;

use super::{assert_alone_and_unharmed, lengthened, pick, seeded};
use crate::{
    control::{DisplayChange, Properties, injection::Injection},
    flinger::tests::rig::{PERIOD, Rig},
    support::{
        client::{acknowledge, log},
        picture::{GREEN, RED},
    },
    timing::SECOND,
};

const CREATED: [&str; 5] = ["a", "b", "c", "d", "\0"];
const DISPLAYS: [&str; 3] = ["A", "V", "W"];

/// Each with its keys. Those before the bar are always given.
const COMMANDS: [(&str, &str); 24] = [
    ("layers", "|"),
    ("displays", "|"),
    ("stats", "|"),
    ("dump", "|"),
    ("events", "|"),
    ("repaint", "|"),
    ("debug", "| flash full_repaint"),
    ("apply", "changes | present_at_ns wait"),
    ("latency", "layer |"),
    ("screenshot", "region | display layer"),
    ("record", "| display rate frames"),
    ("wait", "| app_id still_ms timeout_ms"),
    ("vsync", "| display rate count"),
    ("set-display", "display |"),
    ("add-display", "display mode | virtual"),
    ("remove-display", "display |"),
    ("type", "text | delay_ms"),
    ("key", "keys | action count delay_ms"),
    ("move", "| position by layer display"),
    ("click", "| position layer display button action count"),
    ("drag", "position to | layer display button duration_ms"),
    ("scroll", "by | position layer display"),
    ("touch", "| position to layer display finger action duration_ms"),
    ("move-window", "layer position |"),
];

fn number(random: &mut TestRng) -> Value {
    match random.random_range(0..10) {
        0 => json!([1e6, -1e6, 1e-9, 0.5, -1.0, 1e300, 999.0][random.random_range(0..7)]),
        1..4 => random.random_range(0..2).into(),
        _ => random.random_range(0..40).into(),
    }
}

fn value(key: &str, now: i64, random: &mut TestRng) -> Value {
    let one_of = |random: &mut TestRng, words: &[&str]| json!(pick(random, words));
    let numbers = |random: &mut TestRng, count| (0..count).map(|_| number(random)).collect();
    if random.random_bool(0.04) {
        return pick(random, &[json!(null), json!(null), json!([[]]), json!("\0"), json!(i64::MIN)]).unwrap();
    }
    match key {
        "changes" => (0..random.random_range(0..3)).map(|_| change(now, random)).collect(),
        "create" | "remove" => one_of(random, &CREATED),
        "layer" | "parent" | "relative_to" | "mirror" | "app_id" => {
            one_of(random, &[&CREATED[..], &["victim"; 2]].concat())
        }
        "display" | "mirror_display" => one_of(random, &DISPLAYS),
        "position" | "size" | "to" | "by" => numbers(random, 2),
        "crop" | "matrix" | "source" | "region" => numbers(random, 4),
        "color_matrix" => numbers(random, 12),
        "color" => one_of(random, &["#f00", "#0f08", "#0000"]),
        "image" => one_of(random, &["/dev/null", "/", "x.png"]),
        "mode" => one_of(random, &["64x48", "1x1", "200x3@240", "9x90@1", "99999x1", "0x0"]),
        "transform" => one_of(random, &["normal", "90", "flipped-270"]),
        "power" => one_of(random, &["on", "on", "off"]),
        "action" => one_of(random, &["press", "release"]),
        "button" => one_of(random, &["left", "right"]),
        "text" => one_of(random, &["", "a\r\né", "\u{10ffff}"]),
        "keys" => json!([one_of(random, &["ctrl+a", "super", "+", ""])]),
        "stack" => json!(pick(random, &[0, 0, 1, u32::MAX])),
        "alpha" => random.random::<f64>().into(),
        "present_at_ns" => json!(pick(random, &[now + 3 * PERIOD, now + SECOND, 0, i64::MAX])),
        "rate" | "frames" | "timeout_ms" | "still_ms" if random.random_bool(0.3) => u32::MAX.into(),
        "visible" | "secure" | "input" | "wait" | "virtual" | "flash" | "full_repaint" => {
            random.random::<bool>().into()
        }
        _ => number(random),
    }
}

fn table(always: &[&str], sometimes: &[&str], now: i64, random: &mut TestRng) -> Value {
    let chance = (2.5 / sometimes.len() as f64).min(0.4);
    let chosen: Vec<_> = sometimes.iter().filter(|_| random.random_bool(chance)).collect();
    always.iter().chain(chosen).map(|&key| (key, value(key, now, random))).collect()
}

fn change(now: i64, random: &mut TestRng) -> Value {
    let content = pick(random, &["color", "color", "color", "mirror", "mirror_display", "image"]).unwrap();
    match random.random_range(0..12) {
        0 => table(&["remove"], &[], now, random),
        1..4 => table(&["create", content], Properties::KEYS, now, random),
        4 => table(&["layer", content], &[], now, random),
        _ => table(&["layer"], Properties::KEYS, now, random),
    }
}

#[test]
fn no_control_request_harms_a_bystander_or_leaves_anything_behind() {
    let (rig, mut random) = (Rig::new(), seeded());
    let ((mut bystander, window), mut other) = (rig.window(RED), rig.client());
    let victim = other.window("victim");
    for client in [&other, &bystander] {
        client.bind::<WlSeat>().get_keyboard(&client.handle, log());
    }
    let (mut open, mut granted) = (VecDeque::new(), BTreeSet::new());
    for _ in 0..lengthened(1500) {
        let (command, keys) =
            if random.random() { COMMANDS[7] } else { pick(&mut random, &COMMANDS).unwrap() };
        let (always, sometimes) = keys.split_once('|').unwrap();
        let [always, mut sometimes] = [always, sometimes].map(|keys| Vec::from_iter(keys.split_whitespace()));
        sometimes
            .extend(DisplayChange::KEYS.iter().filter(|_| ["set-display", "add-display"].contains(&command)));
        let mut request = table(&always, &sometimes, rig.now(), &mut random);
        request["command"] = command.into();
        // The test's display cannot change its mode under a frame.
        if request.get("mode").is_some() {
            rig.settle();
        }
        open.push_back((command, rig.ask(request)));
        // Input takes its time, one request after another.
        if Injection::COMMANDS.contains(&command) && random.random() {
            rig.advance(SECOND);
        }
        if random.random_bool(0.3) {
            acknowledge(&victim.xdg);
            other.paint(&victim.surface, (victim.size().0.clamp(1, 64), victim.size().1.clamp(1, 64)), GREEN);
            other.commit(&victim.surface);
            bystander.roundtrip();
            rig.advance(PERIOD);
        }
        if let Some((command, mut connection)) = (open.len() > 8).then(|| open.pop_front()).flatten() {
            granted.extend(rig.answer(&mut connection).and_then(|reply| reply.get("ok").map(|_| command)));
        }
    }
    assert!(granted.len() >= 20, "only {granted:?} were ever carried out");

    drop((open, other, victim));
    rig.ctl(json!({"command": "debug", "flash": false, "full_repaint": false}));
    for display in rig.report("displays").as_array().unwrap() {
        rig.reply(json!({"command": "remove-display", "display": display["name"]}));
    }
    rig.advance(60 * SECOND);
    CREATED
        .into_iter()
        .for_each(|name| _ = rig.reply(json!({"command": "apply", "changes": [{"remove": name}]})));
    let mut usual =
        json!({"command": "set-display", "display": "A", "mode": "64x48", "transform": 0, "power": "on"});
    ["scale", "source", "stack", "color_matrix"].into_iter().for_each(|key| usual[key] = Value::Null);
    rig.settle();
    rig.ctl(usual);
    rig.settle();
    assert_alone_and_unharmed(&rig, &mut bystander, &window);
}
