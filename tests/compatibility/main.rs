//! What release 0.1.0 offered to scripts, programs and stored files.
//!
//! A later release may add to it, so every test checks "at least this". If one fails, users' scripts break
//! too: mend the product, and leave the fixtures in this folder as they are.

mod answers;
mod command_line;
mod input;
mod rust_client;
mod stored_files;
#[path = "../support/mod.rs"]
mod support;

use std::{
    io::{BufRead, BufReader, Write},
    os::unix::net::UnixStream,
    time::Duration,
};

use serde_json::{Value, json};
use support::{
    client::{Client, Window, outcome},
    compositor::{Compositor, Sandbox},
    picture::Colour,
};

/// Headless at 320x240, with floating windows.
fn start() -> Compositor {
    let sandbox = Sandbox::new();
    let arguments = ["--headless", "--mode", "320x240", "--shell", "floating"];
    Compositor::spawn(&sandbox, sandbox.compositor().args(arguments))
}

/// Returns once the window has been presented or discarded. Its title is "Page 1".
fn open_window(client: &mut Client, app_id: &str, size: (i32, i32), colour: Colour) -> Window {
    let window = client.window_with(app_id, |toplevel| toplevel.set_title("Page 1".into()));
    client.paint(&window.surface, size, colour);
    let feedback = client.commit(&window.surface);
    client.until(|| outcome(&feedback).is_some());
    window
}

/// Runs `ctl` with these words, which must succeed, and returns what it prints.
fn ctl(compositor: &Compositor, words: &str) -> String {
    compositor.ctl(&words.split_whitespace().collect::<Vec<_>>())
}

fn ctl_json(compositor: &Compositor, words: &str) -> Value {
    let printed = ctl(compositor, &format!("{words} --json"));
    printed.parse().unwrap_or_else(|error| panic!("ctl {words} printed {printed:?}: {error}"))
}

/// The element of a list of layers or displays that has this name.
fn named<'a>(list: &'a Value, name: &str) -> &'a Value {
    let found = list.as_array().unwrap().iter().find(|element| element["name"] == name);
    found.unwrap_or_else(|| panic!("nothing is called {name} in {list}"))
}

/// Checks the keys of `expected`, and ignores any others.
#[track_caller]
fn assert_includes(actual: &Value, expected: Value) {
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(actual.get(key), Some(value), "{key} in {actual}");
    }
}

/// A connection to the control socket that uses none of the product's code.
struct Control(BufReader<UnixStream>);

impl Control {
    fn connect(compositor: &Compositor) -> Self {
        let stream = UnixStream::connect(compositor.socket.with_added_extension("ctl")).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        Self(BufReader::new(stream))
    }

    fn send(&mut self, request: &Value) {
        writeln!(self.0.get_mut(), "{request}").unwrap();
    }

    fn read_line(&mut self) -> String {
        let mut line = String::new();
        self.0.read_line(&mut line).expect("a line from the control socket");
        line
    }

    /// The next answer or event, which must not be an error.
    #[track_caller]
    fn receive(&mut self) -> Value {
        let line: Value = self.read_line().parse().unwrap();
        line.get("ok").unwrap_or_else(|| panic!("expected \"ok\" in {line}")).clone()
    }

    #[track_caller]
    fn call(&mut self, request: Value) -> Value {
        self.send(&request);
        self.receive()
    }

    #[track_caller]
    fn apply(&mut self, changes: Value) -> Value {
        self.call(json!({"command": "apply", "changes": changes, "wait": true}))
    }
}
