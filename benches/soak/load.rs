//! A kiosk's life, a round at a time. Nothing here depends on the compositor keeping its frame rate.

use std::{
    fmt,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use serde_json::Value;
use wayland_client::protocol::{wl_buffer::WlBuffer, wl_output::WlOutput, wl_shm::Format};
use wayland_protocols_wlr::screencopy::v1::client::{
    zwlr_screencopy_frame_v1::{Event, ZwlrScreencopyFrameV1},
    zwlr_screencopy_manager_v1::ZwlrScreencopyManagerV1,
};

use super::visitors;
use crate::support::{
    client::{Client, Outcome, Window, acknowledge, events, log, outcome},
    compositor::{Compositor, Running, Sandbox, eventually, text},
    picture::{BLUE, GREEN, RED},
    usage::Usage,
};

const DISPLAY: &str = "HEADLESS-1";
const SIZE: (i32, i32) = (160, 120);
const PATCH: i32 = 16;
const FRAME: Duration = Duration::from_micros(16_667);
/// They lie over the patch, so that their shaders run in every frame: a driver can leak too.
const EFFECTS: &str = r##"
    {"layer": "kiosk", "position": [9, 9], "corner_radius": 8, "shadow": 9},
    {"create": "badge", "color": "#ff000080", "position": [12, 12], "size": [40, 40], "z": 9, "blur": 4},
    {"create": "thumbnail", "parent": "badge", "mirror": "kiosk", "matrix": [0.2, 0.02, -0.02, 0.2],
     "color_matrix": "grayscale"}"##;

pub struct Round {
    pub clients: u32,
    pub replugs: u32,
    pub animation: Duration,
}

pub struct Sample {
    pub counts: Usage,
    pub memory: Usage,
}

#[derive(Default)]
pub struct Totals {
    clients: u32,
    replugs: u32,
    commits: u32,
    captures: u32,
}

pub struct Soak {
    pub totals: Totals,
    kiosk: Kiosk,
    binary: PathBuf,
    pub compositor: Compositor,
}

/// The client that stays, so that what is freed only when a client leaves shows as a leak too.
struct Kiosk {
    client: Client,
    window: Window,
    buffers: [WlBuffer; 2],
    screencopy: ZwlrScreencopyManagerV1,
    output: WlOutput,
    sheet: WlBuffer,
}

impl Kiosk {
    fn new(mut client: Client) -> Self {
        let window = client.window("kiosk");
        let buffers =
            [RED, BLUE].map(|patch| client.buffer(SIZE, |x, y| if x.max(y) < PATCH { patch } else { GREEN }));
        let ((width, height), handle) = (SIZE, &client.handle);
        let (pool, _) = client.pool(&vec![0; (width * height * 4) as usize]);
        let sheet = pool.create_buffer(0, width, height, width * 4, Format::Xrgb8888, handle, log());
        Self { screencopy: client.bind(), output: client.bind(), client, window, buffers, sheet }
    }

    fn draw(&self, frame: u32) {
        let (surface, buffer) = (&self.window.surface, &self.buffers[frame as usize % 2]);
        acknowledge(&self.window.xdg);
        events(buffer);
        surface.attach(Some(buffer), 0, 0);
        surface.damage_buffer(0, 0, PATCH, PATCH);
        self.client.frame(surface);
    }

    fn capture(&self) -> ZwlrScreencopyFrameV1 {
        let capture = self.screencopy.capture_output(0, &self.output, &self.client.handle, log());
        capture.copy(&self.sheet);
        capture
    }
}

/// Destroys the capture if it has been made.
fn is_captured(capture: &ZwlrScreencopyFrameV1) -> bool {
    let last = events(capture).pop();
    assert!(!matches!(last, Some(Event::Failed)), "a capture failed");
    matches!(last, Some(Event::Ready { .. })).then(|| capture.destroy()).is_some()
}

impl Soak {
    pub fn start(binary: &Path, arguments: &[&str]) -> Self {
        let (sandbox, mode) = (Sandbox::new(), format!("{}x{}", SIZE.0, SIZE.1));
        let mut command = sandbox.command(binary);
        command.args(["--headless", "--ready-fd", "1", "--mode", &mode]).args(arguments);
        let compositor = Compositor::spawn(&sandbox, &mut command);
        let kiosk = Kiosk::new(compositor.client());
        Self { totals: Totals::default(), kiosk, binary: binary.into(), compositor }
    }

    /// Returns what the compositor holds after its animation with the display on, and with it off.
    pub fn run(&mut self, round: &Round) -> [Sample; 2] {
        (0..round.clients).for_each(|_| self.visit());
        (0..round.replugs).for_each(|_| self.replug());
        self.kiosk.draw(self.totals.commits);
        self.show_a_frame();
        self.apply(EFFECTS);
        self.animate(round.animation * 2 / 3);
        self.apply(r#"{"remove": "badge"}"#);
        self.show_a_frame();
        let lit = self.sample();
        self.ctl(&["display", "set", DISPLAY, "--power", "off"]);
        self.animate(round.animation / 3);
        let dark = self.sample();
        self.ctl(&["display", "set", DISPLAY, "--power", "on"]);
        self.show_a_frame();
        [lit, dark]
    }

    fn ctl_command(&self, arguments: &[&str]) -> Command {
        let mut command = self.compositor.command(&self.binary);
        command.arg("ctl").args(arguments);
        command
    }

    fn ctl(&self, arguments: &[&str]) -> Vec<u8> {
        let output = self.ctl_command(arguments).output().unwrap();
        assert!(output.status.success(), "ctl {arguments:?}: {}", text(&output.stderr));
        output.stdout
    }

    fn sample(&mut self) -> Sample {
        let dump = eventually("the listeners had gone", || {
            let dump: Value = serde_json::from_slice(&self.ctl(&["dump", "--json"])).unwrap();
            (dump["connections"]["control"] == 1 && dump["recordings"][0].is_null()).then_some(dump)
        });
        // By the second answer, the main loop has seen all that happened before the first.
        (0..2).for_each(|_| self.kiosk.client.roundtrip());
        let pid = self.compositor.pid();
        Sample { counts: Usage::counts(pid, &dump), memory: Usage::memory(pid, &dump) }
    }

    fn show_a_frame(&mut self) {
        let Kiosk { client, window, .. } = &mut self.kiosk;
        eventually("the kiosk's frame was presented", || {
            let feedback = client.commit(&window.surface);
            client.until(|| outcome(&feedback).is_some());
            outcome(&feedback).filter(|outcome| *outcome != Outcome::Discarded)
        });
    }

    fn visit(&mut self) {
        visitors::visit(self.compositor.client(), self.totals.clients);
        visitors::open_and_close_a_window(&mut self.kiosk.client);
        self.totals.clients += 1;
    }

    /// The display goes while a window is on it. Every other one is virtual, and no two have one name.
    fn replug(&mut self) {
        let name = format!("plug-{}", self.totals.replugs);
        let add = ["display", "add", &name, "--mode", "96x64", "--virtual"];
        self.ctl(&add[..add.len() - self.totals.replugs as usize % 2]);
        let client = &mut self.kiosk.client;
        client.roundtrip();
        let output: WlOutput = client.bind();
        let window = client.window_with("plugged", |toplevel| toplevel.set_fullscreen(Some(&output)));
        visitors::show(client, &window, RED);
        self.ctl(&["screenshot", "-", "--display", &name]);
        self.ctl(&["display", "remove", &name]);
        output.release();
        visitors::close(window);
        self.totals.replugs += 1;
    }

    fn apply(&self, changes: &str) {
        let file = self.compositor.sandbox.write("changes.json", format!(r#"{{"changes": [{changes}]}}"#));
        self.ctl(&["apply", "--wait", file.to_str().unwrap()]);
    }

    /// The kiosk commits by its own clock, so it goes on at full rate while the display is off.
    fn animate(&mut self, duration: Duration) {
        let listen = |arguments| Running::spawn(self.ctl_command(arguments).stdout(Stdio::null()));
        let mut listeners =
            [&["record", "-", "--rate", "6"][..], &["vsync", "--rate", "6"], &["events"]].map(listen);
        let (start, mut capture) = (Instant::now(), self.kiosk.capture());
        while start.elapsed() < duration {
            self.kiosk.draw(self.totals.commits);
            self.kiosk.client.commit(&self.kiosk.window.surface);
            self.totals.commits += 1;
            if is_captured(&capture) {
                capture = self.kiosk.capture();
                self.totals.captures += 1;
            }
            thread::sleep(
                FRAME - Duration::from_nanos((start.elapsed().as_nanos() % FRAME.as_nanos()) as u64),
            );
        }
        self.kiosk.client.until(|| is_captured(&capture));
        self.ctl(&["screenshot", "-"]);
        assert!(listeners.iter_mut().all(|ctl| ctl.0.try_wait().unwrap().is_none()), "a listener has ended");
    }
}

impl fmt::Display for Totals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { clients, replugs, commits, captures } = self;
        write!(f, "{clients} clients, {replugs} replugs, {commits} commits, {captures} captures")
    }
}
