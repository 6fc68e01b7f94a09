//! Transactions from the control socket.

use serde_json::{Value, json};

use crate::{
    flinger::tests::rig::{PERIOD, Rig, SIZE, decode},
    scene::{LayerId, StackId},
    support::{
        client::acknowledge,
        picture::{BLACK, BLUE, GREEN, Picture, RED, WHITE},
    },
    timing::{MILLISECOND as MS, SECOND},
};

impl Rig {
    pub fn apply(&self, changes: Value) -> Value {
        self.ctl(json!({"command": "apply", "changes": changes}))
    }

    pub fn refusal(&self, changes: Value) -> String {
        let reply = self.reply(json!({"command": "apply", "changes": changes}));
        reply["error"].as_str().unwrap_or_else(|| panic!("{changes} was accepted")).into()
    }

    pub fn layer_names(&self) -> Vec<String> {
        self.report("layers")
            .as_array()
            .unwrap()
            .iter()
            .map(|layer| layer["name"].as_str().unwrap().into())
            .collect()
    }

    fn glass_since(&self, time: i64) -> Vec<(i64, Picture)> {
        self.panels().all[0].shown.iter().filter(|(shown, _)| *shown > time).cloned().collect()
    }
}

#[test]
fn created_layers_lie_over_windows_and_stay_until_they_are_removed() {
    let rig = Rig::new();
    let created =
        rig.apply(json!([{"create": "badge", "color": "#00f", "size": [10, 6], "position": [4, 2]}]));
    let _window = rig.window(RED);
    assert_eq!(rig.settled_glass().bounds_of(BLUE), Some([4, 2, 10, 6]));
    assert_eq!(rig.report("layers")[0]["id"], created["layers"]["badge"]);
    rig.apply(json!([{"remove": "badge"}]));
    assert_eq!((rig.layer_names(), rig.settled_glass().bounds_of(BLUE)), (vec!["app".to_owned()], None));
    assert!(rig.is_idle());
}

#[test]
fn what_is_set_on_a_window_outranks_the_shell_until_it_is_unset() {
    let rig = Rig::new();
    let (mut client, window) = rig.window(RED);
    rig.apply(json!([{"layer": "app", "position": [20, 10]}]));
    client.paint(&window.surface, (10, 10), GREEN);
    client.commit(&window.surface);
    assert_eq!(rig.settled_glass().bounds_of(GREEN), Some([20, 10, 10, 10]));
    rig.apply(json!([{"layer": "app", "position": null}]));
    assert_eq!(rig.settled_glass().bounds_of(GREEN), Some([27, 19, 10, 10]));
}

#[test]
fn one_fault_refuses_the_whole_transaction_and_is_named() {
    let rig = Rig::new();
    let _window = rig.window(RED);
    rig.apply(json!([{"create": "outer"}, {"create": "inner", "parent": "outer"}]));
    for (change, fault) in [
        (
            json!({"layer": "apq", "z": 1}),
            r#"changes[2].layer: no layer is called "apq"; did you mean "app"?"#,
        ),
        (json!({"layer": "app", "alpah": 1}), "unknown key `alpah`; did you mean `alpha`?"),
        (json!({"layer": "app", "alpha": 2}), "changes[2].alpha: 2.0 is not from 0 to 1"),
        (
            json!({"layer": "app", "alpha": "NaN"}),
            "changes[2].alpha: invalid type: string \"NaN\", expected a finite number",
        ),
        (json!({"layer": "app", "position": [1]}), "changes[2].position: invalid length 1, expected [x, y]"),
        (json!({"layer": "app", "size": [-1, 5]}), "changes[2].size: -1.0 is not from 0"),
        (json!({"layer": "app", "color": "#fff"}), "\"app\" belongs to a program"),
        (json!({"layer": "app", "display": "Z"}), "changes[2].display: no display is called \"Z\""),
        (json!({"layer": "app", "color_matrix": "night"}), "did you mean `night-light`?"),
        (json!({"layer": "app", "parent": "outer", "stack": 1}), "only one of parent, stack and display"),
        (json!({"remove": "app"}), "hide it with"),
        (json!({"create": "outer"}), "there is a layer called \"outer\" already"),
        (json!({"create": "x", "color": "red"}), "changes[2].color: invalid value: string \"red\""),
        (
            json!({"create": "x", "image": "/no/such.png"}),
            "changes[2].image: cannot read the image \"/no/such.png\"",
        ),
        (json!({"alpha": 1}), "exactly one of create, layer and remove"),
        (
            json!({"layer": "outer", "parent": "inner"}),
            r#"a cycle: "outer" would be its own ancestor ("outer" -> "inner" -> "outer")"#,
        ),
        (
            json!({"layer": "outer", "relative_to": "inner"}),
            "a cycle: \"outer\" would be stacked relative to itself",
        ),
        (json!({"layer": "inner", "mirror": "outer"}), "a cycle: the mirror \"inner\" would show itself"),
    ] {
        let problem =
            rig.refusal(json!([{"create": "cover", "color": "#00f"}, {"layer": "app", "alpha": 0}, change]));
        assert!(problem.contains(fault), "{problem}");
    }
    assert_eq!((rig.settled_glass().centre(), rig.layer_names().len()), (RED, 3));
}

#[test]
fn a_number_that_is_not_finite_is_named_however_it_is_written() {
    let rig = Rig::new();
    for number in ["NaN", "Infinity", "-Infinity", "1e999"] {
        let mut connection = rig.ask(format!(
            r#"{{"command": "apply", "changes": [{{"create": "a", "position": [0, {number}]}}]}}"#
        ));
        let reply = rig.answer(&mut connection).unwrap();
        assert!(
            reply["error"].as_str().unwrap().contains("changes[0].position[1]: not a finite number"),
            "{reply}"
        );
    }
}

#[test]
fn a_timed_transaction_shows_on_the_first_vblank_at_or_after_its_time_and_says_so() {
    let rig = Rig::new();
    let due = rig.vblank() + 10 * PERIOD;
    let changes = json!([{"create": "late", "color": "#00f"}]);
    let mut waiting =
        rig.ask(json!({"command": "apply", "changes": changes, "present_at_ns": due - MS, "wait": true}));
    rig.apply(json!([{"layer": "late", "size": [5, 5]}, {"create": "soon", "color": "#f00", "z": -1}]));
    rig.advance_to(due - 1);
    assert_eq!((rig.glass().at(0, 0), rig.answer(&mut waiting)), (RED, None));
    rig.advance_to(due);
    assert_eq!(rig.glass().bounds_of(BLUE), Some([0, 0, 5, 5]));
    let reply = rig.answer(&mut waiting).unwrap();
    assert_eq!((&reply["ok"]["presented_ns"], &reply["ok"]["display"]), (&json!(due), &json!("A")));
}

#[test]
fn waiting_gets_a_time_even_if_nothing_changes_and_none_in_the_dark() {
    let rig = Rig::new();
    let request = json!({"command": "apply", "changes": [], "wait": true});
    let vblank = rig.vblank();
    assert_eq!(rig.ctl(request.clone())["presented_ns"], vblank);
    rig.set_display("power", "off");
    assert_eq!(rig.ctl(request)["presented_ns"], Value::Null);
}

#[test]
fn resizing_two_windows_lands_in_one_frame_with_both_new_buffers() {
    let rig = Rig::new();
    let ((mut quick, left), mut slow) = (rig.window(RED), rig.client());
    let right = slow.window("other");
    slow.fill(&right, GREEN);
    rig.settle();
    let start = rig.now();
    rig.apply(json!([
        {"layer": "app", "position": [0, 0], "size": [20, 48]},
        {"layer": "other", "position": [20, 0], "size": [44, 48]},
    ]));
    rig.apply(json!([{"create": "after", "color": "#fff", "size": [2, 2]}]));
    for (client, window, colour) in [(&mut quick, &left, RED), (&mut slow, &right, BLUE)] {
        rig.advance(3 * PERIOD);
        client.roundtrip();
        client.fill(window, colour);
    }
    assert!(rig.glass_since(start).iter().all(|(_, glass)| glass.count(|colour| colour == GREEN) == 64 * 48));
    rig.advance_to(rig.vblank());
    let glass = rig.glass();
    assert_eq!(
        [RED, BLUE, WHITE].map(|colour| glass.bounds_of(colour)),
        [[0, 0, 20, 48], [20, 0, 44, 48], [0, 0, 2, 2]].map(Some)
    );
}

#[test]
fn a_program_that_does_not_answer_holds_a_resize_for_a_fifth_of_a_second() {
    let rig = Rig::new();
    let (_window, start) = (rig.window(RED), rig.now());
    let reply = rig.ctl(json!({"command": "apply", "wait": true, "changes": [{"layer": "app", "position": [9, 9], "size": [9, 9]}]}));
    assert_eq!(reply["presented_ns"], start + 200 * MS + PERIOD);
    assert_eq!(rig.glass().at(8, 8), BLACK);
}

#[test]
fn a_timed_resize_asks_ahead_and_holds_the_answer_until_its_time() {
    let rig = Rig::new();
    let ((mut client, window), due) = (rig.window(RED), rig.vblank() + SECOND);
    let changes = json!([{"layer": "app", "position": [0, 0], "size": [9, 9]}]);
    rig.ctl(json!({"command": "apply", "changes": changes, "present_at_ns": due - MS}));
    rig.advance_to(due - 300 * MS);
    client.roundtrip();
    assert_eq!(window.size(), SIZE);
    rig.advance_to(due - 150 * MS);
    client.roundtrip();
    acknowledge(&window.xdg);
    client.fill(&window, BLUE);
    rig.advance_to(due - 1);
    assert_eq!(rig.glass().centre(), RED);
    rig.advance_to(due);
    assert_eq!(rig.glass().bounds_of(BLUE), Some([0, 0, 9, 9]));
}

#[test]
fn removing_a_container_removes_what_was_created_in_it_and_frees_its_windows() {
    let rig = Rig::new();
    let _window = rig.window(RED);
    let build = json!([{"create": "box", "alpha": 0}, {"create": "label", "parent": "box"}]);
    rig.apply(build.clone());
    rig.apply(json!([{"layer": "app", "parent": "box"}]));
    assert_eq!(rig.settled_glass().centre(), BLACK);
    rig.apply(json!([{"remove": "box"}, build[0], build[1]]));
    assert_eq!(rig.next_frames(), [RED]);
    assert_eq!(rig.report("dump")["layers_in_scene"], 3);
}

#[test]
fn a_window_that_closes_takes_the_layers_created_in_it_along() {
    let rig = Rig::new();
    let window = rig.window(RED);
    rig.apply(
        json!([{"create": "tag", "parent": "app", "color": "#00f"}, {"create": "copy", "mirror": "app"}]),
    );
    drop(window);
    assert_eq!((rig.settled_glass().centre(), rig.layer_names()), (BLACK, vec!["copy".to_owned()]));
    rig.apply(json!([{"create": "tag"}]));
}

#[test]
fn input_passes_through_what_can_be_seen_through_and_misses_what_is_cut_away() {
    let rig = Rig::new();
    let _window = rig.window(RED);
    let app = rig.report("layers")[0]["id"].as_u64().map(LayerId);
    for (changes, place, reaches) in [
        (json!([{"create": "cover", "color": "#00f8"}]), (5.0, 5.0), true),
        (json!([{"layer": "cover", "input": true}]), (5.0, 5.0), false),
        (json!([{"layer": "cover", "color": "#00f", "input": null}]), (5.0, 5.0), false),
        (json!([{"layer": "cover", "input": false}]), (5.0, 5.0), true),
        (json!([{"layer": "app", "corner_radius": 20}]), (5.0, 5.0), false),
        (json!([{"layer": "app", "crop": [0, 0, 30, 30], "corner_radius": null}]), (31.0, 5.0), false),
        (json!([{"layer": "app", "matrix": [2, 0, 0, 2]}]), (31.0, 5.0), true),
        (json!([{"layer": "app", "visible": false}]), (31.0, 5.0), false),
    ] {
        rig.apply(changes.clone());
        rig.settle();
        assert_eq!(rig.scene().hit(StackId(0), place) == app, reaches, "{changes}");
    }
}

#[test]
fn a_screenshot_takes_a_subtree_or_a_region() {
    let rig = Rig::new();
    let _window = rig.window(RED);
    rig.apply(json!([
        {"create": "card", "color": "#00f", "position": [10, 10], "size": [20, 10]},
        {"create": "pin", "color": "#0f0", "parent": "card", "position": [18, 8], "size": [4, 4]},

    ]));
    let shot = |mut request: Value| {
        request["command"] = "screenshot".into();
        decode(&rig.ctl(request))
    };
    let (card, region) = (shot(json!({"layer": "card"})), shot(json!({"region": [26, 16, 10, 10]})));
    assert_eq!((card.size(), card.bounds_of(GREEN)), ((22, 12), Some([18, 8, 4, 4])));
    assert_eq!(
        (region.size(), region.bounds_of(GREEN), region.at(9, 9)),
        ((10, 10), Some([2, 2, 4, 4]), RED)
    );
}

#[test]
fn extreme_values_draw_something_or_nothing_and_never_fail() {
    let rig = Rig::new();
    let _window = rig.window(RED);
    rig.apply(json!([{"create": "a", "color": "#fff8", "shadow": 1000, "blur": 1000}, {"create": "m", "mirror": "app", "parent": "a"}]));
    for matrix in
        [[0.0; 4], [1e6, 0.0, 0.0, 1e6], [1e-6, 0.0, 0.0, 1e-6], [1e6, 1e6, -1e6, 1e-6], [1.0, 1.0, 1.0, 1.0]]
    {
        for (size, position) in [(0, 0), (1, -1_000_000), (1_000_000, 1_000_000), (1_000_000, -5)] {
            let change = |layer| json!({"layer": layer, "matrix": matrix, "size": [size, size], "position": [position, position], "corner_radius": size});
            rig.apply(json!([change("a"), change("m")]));
            rig.settle();
            assert!(
                !rig.flinger().outputs.iter().any(|output| output.is_failing())
                    && rig.layer_names().len() == 3
            );
        }
    }
}

#[test]
fn events_give_the_state_and_then_each_change() {
    let rig = Rig::new();
    let mut stream = rig.ask(json!({"command": "events"}));
    let mut heard = || {
        rig.settle();
        std::iter::from_fn(|| rig.answer(&mut stream)).map(|mut line| line["ok"].take()).collect::<Vec<_>>()
    };
    let kinds = |events: &[Value]| {
        events.iter().map(|event| event["event"].as_str().unwrap().to_owned()).collect::<Vec<_>>()
    };
    assert_eq!(heard()[0]["displays"][0]["name"], "A");
    let (mut client, window) = rig.window(RED);
    assert_eq!(kinds(&heard()), ["layer-added", "layer-order", "focus"]);
    window.toplevel.set_title("new".into());
    client.roundtrip();
    assert_eq!(heard()[0]["layer"]["title"], "new");
    rig.panels().all[0].flips_to_skip = 1;
    client.fill(&window, BLUE);
    let late = heard();
    assert_eq!((kinds(&late), &late[0]["blame"]), (vec!["late-frame".to_owned(); 2], &json!("display")));
    rig.ctl(json!({"command": "add-display", "mode": "8x8"}));
    drop((client, window));
    let last = kinds(&heard());
    assert!(
        ["display-added", "layer-removed", "focus"].iter().all(|kind| last.contains(&kind.to_string())),
        "{last:?}"
    );
}

#[test]
fn a_reader_of_events_that_falls_behind_is_given_the_state_again() {
    let rig = Rig::new();
    let mut stalled = rig.ask(json!({"command": "events"}));
    rig.apply((0..200).map(|index| json!({"create": format!("layer-{index}")})).collect());
    for z in 0..12 {
        rig.apply((0..200).map(|index| json!({"layer": format!("layer-{index}"), "z": z})).collect());
        rig.settle();
    }
    let (mut text, mut chunk) = (Vec::new(), [0; 1 << 16]);
    while let Ok(len) = std::io::Read::read(&mut stalled, &mut chunk) {
        text.extend(&chunk[..len]);
        rig.serve();
    }
    let last: Value =
        serde_json::from_str(std::str::from_utf8(&text).unwrap().lines().last().unwrap()).unwrap();
    assert_eq!((&last["ok"]["event"], &last["ok"]["layers"][0]["z"]), (&json!("state"), &json!(11)));
}

#[test]
fn a_timed_mirror_of_a_display_waits_for_its_time_and_then_has_the_display_as_it_is() {
    let rig = Rig::new();
    rig.panels().plug("B", 50);
    rig.serve();
    rig.apply(json!([{"create": "view", "color": "#00f"}, {"create": "other", "color": "#f00", "stack": 7}]));
    let changes = json!([{"layer": "view", "mirror_display": "B"}]);
    rig.ctl(json!({"command": "apply", "changes": changes, "present_at_ns": rig.now() + SECOND}));
    rig.ctl(json!({"command": "set-display", "display": "B", "stack": 7}));
    assert_eq!(rig.settled_glass().centre(), BLUE);
    rig.advance(SECOND);
    assert_eq!(rig.glass().centre(), RED);
}
