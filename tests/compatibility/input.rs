//! The commands and requests that inject input, and what a window receives from each.

use serde_json::{Value, json};
use wayland_client::{
    WEnum,
    protocol::{
        wl_keyboard::{self, KeyState, WlKeyboard},
        wl_pointer::{self, ButtonState, WlPointer},
        wl_seat::WlSeat,
        wl_touch::{self, WlTouch},
    },
};

use crate::{
    Control, ctl, open_window, start,
    support::{
        client::{Client, events, log},
        compositor::{Compositor, eventually},
        picture::RED,
    },
};

/// A client with one window, called "app", whose corner is at (100, 100).
struct Receiver {
    client: Client,
    keyboard: WlKeyboard,
    pointer: WlPointer,
    touch: WlTouch,
}

impl Receiver {
    fn new(compositor: &Compositor) -> Self {
        let mut client = compositor.client();
        let seat: WlSeat = client.bind();
        let keyboard = seat.get_keyboard(&client.handle, log());
        let pointer = seat.get_pointer(&client.handle, log());
        let touch = seat.get_touch(&client.handle, log());
        open_window(&mut client, "app", (100, 100), RED);
        Control::connect(compositor).apply(json!([{"layer": "app", "position": [100, 100]}]));
        Self { client, keyboard, pointer, touch }
    }

    /// The events since the last call. A press is `+CODE` and a release `-CODE`, with evdev's codes.
    /// Of several motions in a row only the last is kept.
    fn received(&mut self) -> String {
        self.client.roundtrip();
        let stroke = |pressed, code| format!("{}{code}", if pressed { '+' } else { '-' });
        let keys = events(&self.keyboard).into_iter().filter_map(|event| match event {
            wl_keyboard::Event::Key { key, state, .. } => {
                Some(stroke(state == WEnum::Value(KeyState::Pressed), key))
            }
            _ => None,
        });
        let pointer = events(&self.pointer).into_iter().filter_map(|event| match event {
            wl_pointer::Event::Enter { surface_x, surface_y, .. }
            | wl_pointer::Event::Motion { surface_x, surface_y, .. } => {
                Some(format!("to:{surface_x},{surface_y}"))
            }
            wl_pointer::Event::Button { button, state, .. } => {
                Some(stroke(state == WEnum::Value(ButtonState::Pressed), button))
            }
            wl_pointer::Event::AxisValue120 { axis, value120 } => {
                Some(format!("axis{}:{value120}", u32::from(axis)))
            }
            _ => None,
        });
        let touches = events(&self.touch).into_iter().filter_map(|event| match event {
            wl_touch::Event::Down { x, y, .. } => Some(format!("down:{x},{y}")),
            wl_touch::Event::Motion { x, y, .. } => Some(format!("to:{x},{y}")),
            wl_touch::Event::Up { .. } => Some("up".into()),
            _ => None,
        });
        let mut all: Vec<_> = keys.chain(pointer).chain(touches).rev().collect();
        all.dedup_by(|earlier, later| earlier.starts_with("to:") && later.starts_with("to:"));
        all.reverse();
        all.join(" ")
    }
}

/// Each row has the words for `ctl`, the same as a request, and the events that both must cause.
fn check(rows: &[(&str, Value, &str)]) {
    let compositor = start();
    compositor.sandbox.write("text.txt", "b");
    let mut receiver = Receiver::new(&compositor);
    for (words, _, expected) in rows {
        ctl(&compositor, words);
        assert_eq!(receiver.received(), *expected, "ctl {words}");
    }
    let mut control = Control::connect(&compositor);
    for (_, request, expected) in rows {
        assert_eq!(control.call(request.clone()), Value::Null);
        assert_eq!(receiver.received(), *expected, "{request}");
    }
}

#[test]
fn type_and_key_reach_the_window() {
    check(&[
        (
            "type a b --delay 1",
            json!({"command": "type", "text": "a b", "delay_ms": 1}),
            "+30 -30 +57 -57 +48 -48",
        ),
        ("type --file text.txt", json!({"command": "type", "text": "b"}), "+48 -48"),
        (
            "key ctrl+a Return",
            json!({"command": "key", "keys": ["ctrl+a", "Return"]}),
            "+29 +30 -30 -29 +28 -28",
        ),
        (
            "key a --repeat 2 --delay 1",
            json!({"command": "key", "keys": ["a"], "count": 2, "delay_ms": 1}),
            "+30 -30 +30 -30",
        ),
        ("key a --press", json!({"command": "key", "keys": ["a"], "action": "press"}), "+30"),
        ("key a --release", json!({"command": "key", "keys": ["a"], "action": "release"}), "-30"),
    ]);
}

#[test]
fn move_and_click_reach_the_window() {
    check(&[
        ("move 1 2 --layer app", json!({"command": "move", "position": [1, 2], "layer": "app"}), "to:1,2"),
        (
            "move 103 104 --display HEADLESS-1",
            json!({"command": "move", "position": [103, 104], "display": "HEADLESS-1"}),
            "to:3,4",
        ),
        ("move 5 -1 --relative", json!({"command": "move", "by": [5, -1]}), "to:8,3"),
        ("click --layer app", json!({"command": "click", "layer": "app"}), "to:50,50 +272 -272"),
        (
            "click 110 120 --display HEADLESS-1 --button left",
            json!({"command": "click", "position": [110, 120], "display": "HEADLESS-1", "button": "left"}),
            "to:10,20 +272 -272",
        ),
        ("click --button 2", json!({"command": "click", "button": "middle"}), "+274 -274"),
        ("click --button 3", json!({"command": "click", "button": "right"}), "+273 -273"),
        ("click --button 8", json!({"command": "click", "button": "back"}), "+275 -275"),
        ("click --button 9", json!({"command": "click", "button": "forward"}), "+276 -276"),
        ("click --double", json!({"command": "click", "count": 2}), "+272 -272 +272 -272"),
        ("click --repeat 2", json!({"command": "click", "count": 2}), "+272 -272 +272 -272"),
        ("click --press", json!({"command": "click", "action": "press"}), "+272"),
        ("click --release", json!({"command": "click", "action": "release"}), "-272"),
    ]);
}

#[test]
fn drag_and_scroll_reach_the_window() {
    check(&[
        (
            "drag 1 2 3 4 --layer app --button right --duration 20",
            json!({"command": "drag", "position": [1, 2], "to": [3, 4], "layer": "app", "button": "right", "duration_ms": 20}),
            "to:1,2 +273 to:3,4 -273",
        ),
        (
            "drag 105 106 107 108 --display HEADLESS-1",
            json!({"command": "drag", "position": [105, 106], "to": [107, 108], "display": "HEADLESS-1"}),
            "to:5,6 +272 to:7,8 -272",
        ),
        (
            "scroll down 2 --at 1 2 --layer app",
            json!({"command": "scroll", "by": [0, 2], "position": [1, 2], "layer": "app"}),
            "to:1,2 axis0:120 axis0:120",
        ),
        (
            "scroll up --at 103 104 --display HEADLESS-1",
            json!({"command": "scroll", "by": [0, -1], "position": [103, 104], "display": "HEADLESS-1"}),
            "to:3,4 axis0:-120",
        ),
        ("scroll left", json!({"command": "scroll", "by": [-1, 0]}), "axis1:-120"),
        ("scroll right", json!({"command": "scroll", "by": [1, 0]}), "axis1:120"),
    ]);
}

#[test]
fn touch_reaches_the_window() {
    check(&[
        (
            "touch 1 2 --to 3 4 --layer app --duration 20",
            json!({"command": "touch", "position": [1, 2], "to": [3, 4], "layer": "app", "duration_ms": 20}),
            "down:1,2 to:3,4 up",
        ),
        (
            "touch 105 106 --display HEADLESS-1 --finger 1 --press",
            json!({"command": "touch", "position": [105, 106], "display": "HEADLESS-1", "finger": 1, "action": "press"}),
            "down:5,6",
        ),
        ("touch 107 108", json!({"command": "touch", "position": [107, 108]}), "down:7,8 up"),
        ("touch --finger 1 --release", json!({"command": "touch", "finger": 1, "action": "release"}), "up"),
    ]);
}

#[test]
fn move_window_moves_a_floating_window() {
    let compositor = start();
    let mut client = compositor.client();
    let _window = open_window(&mut client, "app", (40, 30), RED);
    let wait_until_at = |position: Value| {
        eventually("the window moved", || {
            (compositor.json("layers")[0]["position"] == position).then_some(())
        });
    };
    ctl(&compositor, "move-window app 10 20");
    wait_until_at(json!([10, 20]));
    let request = json!({"command": "move-window", "layer": "app", "position": [30, 40]});
    assert_eq!(Control::connect(&compositor).call(request), Value::Null);
    wait_until_at(json!([30, 40]));
}
