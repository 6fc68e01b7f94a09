//! QEMU, over QMP on the guest's second serial port: screen dumps and key presses.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader, Write},
    os::unix::fs::OpenOptionsExt,
    sync::atomic::{AtomicU64, Ordering},
};

use serde_json::{Value, json};

use super::guest_path;
use crate::support::{compositor::eventually, picture::Picture};

fn execute(command: &str, arguments: Value) {
    static SENT: AtomicU64 = AtomicU64::new(0);
    guest_path("OUT_ON_HOST");
    let id = SENT.fetch_add(1, Ordering::Relaxed);
    let port = File::options().read(true).write(true).custom_flags(libc::O_NOCTTY).open("/dev/ttyS1");
    let mut port = port.unwrap();
    let request = json!({"execute": command, "arguments": arguments, "id": id});
    port.write_all(format!("{request}\n").as_bytes()).unwrap();
    let lines = BufReader::new(port).lines().map(Result::unwrap);
    let answer = lines.filter_map(|line| line.parse::<Value>().ok()).find(|answer| answer["id"] == id);
    assert!(answer.as_ref().is_some_and(|answer| answer["error"].is_null()), "{request}: {answer:?}");
}

/// What bochs's monitor shows.
pub fn screendump() -> Picture {
    execute("screendump", json!({"filename": guest_path("OUT_ON_HOST").join("screen.ppm")}));
    let file = fs::read("/out/screen.ppm").unwrap();
    let [_, size, _, pixels] = file.splitn(4, |&byte| byte == b'\n').collect::<Vec<_>>()[..] else {
        panic!("the dump is not a PPM")
    };
    let (width, height) = str::from_utf8(size).unwrap().split_once(' ').unwrap();
    let pixels = pixels.as_chunks().0.iter().map(|&[r, g, b]| u32::from_be_bytes([255, r, g, b])).collect();
    Picture { width: width.parse().unwrap(), height: height.parse().unwrap(), pixels }
}

/// Waits until bochs's monitor shows exactly `picture`.
pub fn wait_for(picture: &Picture) {
    eventually(&format!("bochs showed {picture:?}"), || (screendump() == *picture).then_some(()));
}

/// Presses the keys in order and releases them in reverse. They have QEMU's names, such as `ctrl` and `ret`.
pub fn press(keys: &[&str]) {
    send_keys(keys.iter().map(|&key| (key, true)).chain(keys.iter().rev().map(|&key| (key, false))));
}

/// Presses or releases each key.
pub fn send_keys<'a>(keys: impl IntoIterator<Item = (&'a str, bool)>) {
    let event =
        |(key, down)| json!({"type": "key", "data": {"down": down, "key": {"type": "qcode", "data": key}}});
    execute("input-send-event", json!({"events": keys.into_iter().map(event).collect::<Value>()}));
}
