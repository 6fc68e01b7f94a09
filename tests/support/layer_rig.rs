//! Loading the test layer of `tests/layer` into a compositor, giving it commands, and reading its log.
#![allow(dead_code)]

use std::{
    collections::BTreeMap,
    fs,
    io::{BufRead, BufReader, Write},
    os::unix::net::UnixStream,
    path::{Path, PathBuf},
    process::Command,
    thread,
    time::Duration,
};

use serde_json::Value;

use crate::support::{
    client::{Client, Outcome, Presented, Window, outcome},
    compositor::{BINARY, Compositor, Sandbox, eventually},
    picture::{Colour, Picture},
};

const DRIVERS: &str = "/usr/share/vulkan/icd.d";

/// Hides every other driver, so that a test never takes a real screen.
pub fn only_lavapipe(command: &mut Command) -> &mut Command {
    let mut drivers = fs::read_dir(DRIVERS).into_iter().flatten().map(|entry| entry.unwrap());
    let lavapipe = drivers.find(|entry| {
        let name = entry.file_name().to_string_lossy().into_owned();
        name == "lvp_icd.json" || name == format!("lvp_icd.{}.json", std::env::consts::ARCH)
    });
    let lavapipe = lavapipe.expect("this test needs lavapipe, from Debian's package mesa-vulkan-drivers");
    command.env("VK_DRIVER_FILES", lavapipe.path())
}

/// When dropped, the test fails if the layer has seen a violation.
pub struct Layer {
    sandbox: Sandbox,
}

impl Layer {
    pub fn install(sandbox: &Sandbox) -> Self {
        let library = Path::new(BINARY).with_file_name("examples/libdisplay_layer.so");
        assert!(
            library.exists(),
            "this test needs the test layer: run `cargo build --example display_layer`"
        );
        let manifest =
            include_str!("../layer/manifest.json.in").replace("@LIBRARY@", library.to_str().unwrap());
        let layer = Self { sandbox: sandbox.clone() };
        for (kind, text) in [("explicit", &*manifest), ("implicit", include_str!("../layer/stack.json"))] {
            let folder = layer.folder().join(format!("vulkan/{kind}_layer.d"));
            fs::create_dir_all(&folder).unwrap();
            fs::write(folder.join("displays.json"), text).unwrap();
        }
        layer
    }

    fn folder(&self) -> PathBuf {
        self.sandbox.path().join("layer")
    }

    /// `settings` are the layer's variables, without their prefix.
    pub fn load<'a>(&self, command: &'a mut Command, settings: &[(&str, &str)]) -> &'a mut Command {
        only_lavapipe(command)
            .env("XDG_DATA_DIRS", format!("{}:/usr/share", self.folder().display()))
            .env("VKFLINGER_LAYER_DIR", self.folder())
            .envs(settings.iter().map(|(name, value)| (format!("VKFLINGER_LAYER_{name}"), value)))
            // Validation layer 1.3.239 does not record hotplug fences, and reports each use of one as this.
            .env("VK_LAYER_MESSAGE_ID_FILTER", "UNASSIGNED-Threading-Info")
    }

    fn ask(&self, command: &str) -> String {
        let (mut stream, mut answer) =
            (UnixStream::connect(self.folder().join("control")).unwrap(), String::new());
        writeln!(stream, "{command}").unwrap();
        BufReader::new(stream).read_line(&mut answer).unwrap();
        answer.trim_end().into()
    }

    pub fn command(&self, command: &str) {
        assert_eq!(self.ask(command), "ok", "{command}");
    }

    /// What the display shows, or `None` if it is dark.
    pub fn screen(&self, display: &str) -> Option<Picture> {
        match &*self.ask(&format!("screenshot {display}")) {
            "ok" => Some(Picture::open(&self.folder().join(format!("{display}.png")))),
            "dark" => None,
            other => panic!("{other}"),
        }
    }

    pub fn wait_for_colour(&self, display: &str, colour: Colour) -> Picture {
        let filled = |picture: &Picture| picture.count(|other| other != colour) == 0;
        eventually(&format!("{display} was all {colour:08x}"), || self.screen(display).filter(filled))
    }

    pub fn events(&self, kind: &str) -> Vec<Value> {
        let log = fs::read_to_string(self.folder().join("log.jsonl")).unwrap_or_default();
        let whole_lines = log.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        let events = whole_lines.map(|line| serde_json::from_str::<Value>(line).unwrap());
        events.filter(|event| event["event"] == kind).collect()
    }

    /// One numeric field of each event of a kind.
    pub fn numbers(&self, kind: &str, field: &str) -> Vec<i64> {
        self.events(kind).iter().map(|event| event[field].as_i64().unwrap()).collect()
    }
}

impl Drop for Layer {
    fn drop(&mut self) {
        if !thread::panicking() {
            assert_eq!(self.events("violation"), [] as [Value; 0]);
        }
    }
}

pub fn try_to_show(client: &mut Client, window: &Window, colour: Colour) -> Outcome {
    let feedback = client.fill(window, colour);
    client.until(|| outcome(&feedback).is_some());
    outcome(&feedback).unwrap()
}

/// A swapchain that is being replaced discards frames, so this commits until one is presented.
pub fn show(client: &mut Client, window: &Window, colour: Colour) -> Presented {
    eventually("a frame was presented", || match try_to_show(client, window, colour) {
        Outcome::Presented(presented) => Some(presented),
        Outcome::Discarded => None,
    })
}

/// Returns once none of the compositor's threads has run for longer than any of its timeouts.
pub fn wait_until_asleep(compositor: &Compositor) {
    wait_until_threads_sleep(compositor, 0);
}

/// As [`wait_until_asleep`], but the main thread may go on running.
pub fn wait_until_helpers_sleep(compositor: &Compositor) {
    wait_until_threads_sleep(compositor, 1);
}

fn wait_until_threads_sleep(compositor: &Compositor, skipped: usize) {
    let switches = || -> BTreeMap<_, _> {
        let threads = fs::read_dir(format!("/proc/{}/task", compositor.pid())).unwrap();
        let count = |thread: PathBuf| {
            let status = fs::read_to_string(thread.join("status")).unwrap_or_default();
            (thread, status.lines().filter(|line| line.contains("ctxt_switches")).collect::<String>())
        };
        threads.skip(skipped).map(|thread| count(thread.unwrap().path())).collect()
    };
    eventually("every thread slept", || {
        let before = switches();
        thread::sleep(Duration::from_millis(1500));
        (before == switches()).then_some(())
    });
}
