//! A headless compositor, the still scene in it, and its CPU clock.

use std::{
    io::{self, BufRead, BufReader, Write},
    os::unix::net::UnixStream,
    path::PathBuf,
    thread,
    time::Duration,
};

use serde_json::{Value, json};

use crate::support::{
    client::Client,
    compositor::{Compositor, Sandbox, eventually},
};

pub const DISPLAY_SIZE: (i32, i32) = (1920, 1080);
pub const REFRESH_HZ: u32 = 60;
pub const STILL_LAYER_SIDE: i32 = 32;
/// Still layers keep out of a square of this side in the top left corner. What changes there has nothing to
/// blend with, so that the pixels cost the same in every scene.
const CLEAR_CORNER: i32 = 128;
/// A control request may not be longer than 1 MiB.
const CHANGES_PER_REQUEST: usize = 4000;

#[derive(Clone, Copy)]
pub enum Shell {
    Kiosk,
    Floating,
}

/// Its compositors share a home folder, and so the driver's shader cache.
pub struct Launcher {
    binary: PathBuf,
    sandbox: Sandbox,
}

impl Launcher {
    pub fn new(binary: PathBuf) -> Self {
        Self { binary, sandbox: Sandbox::new() }
    }

    pub fn start(&self, shell: Shell) -> Session {
        let shell = match shell {
            Shell::Kiosk => "kiosk",
            Shell::Floating => "floating",
        };
        let mut command = self.sandbox.command(&self.binary);
        command.args(["--headless", "--ready-fd", "1", "--mode", &mode(), "--shell", shell]);
        let compositor = Compositor::spawn(&self.sandbox, &mut command);
        Session { control: Control::connect(&compositor), pending_wait: None, compositor }
    }
}

pub struct Session {
    control: Control,
    /// The compositor forgets a wait whose connection has closed.
    pending_wait: Option<Control>,
    compositor: Compositor,
}

impl Session {
    pub fn with_still_layers(mut self, count: usize) -> Self {
        self.add_still_layers("HEADLESS-1", count);
        self
    }

    pub fn with_still_displays(mut self, displays: usize, layers_each: usize) -> Self {
        for _ in 0..displays {
            let display = self.call(&json!({"command": "add-display", "mode": mode()}));
            self.add_still_layers(display["name"].as_str().unwrap(), layers_each);
        }
        self
    }

    /// As with `ctl events` running.
    pub fn with_event_subscriber(self) -> Self {
        let mut subscriber = Control::connect(&self.compositor);
        subscriber.call(&json!({"command": "events"}));
        thread::spawn(move || io::copy(&mut subscriber.0, &mut io::sink()));
        self
    }

    /// As with `ctl wait` running, for a window that never comes.
    pub fn with_pending_wait(mut self) -> Self {
        let mut waiter = Control::connect(&self.compositor);
        waiter.send(&json!({"command": "wait", "app_id": "absent", "timeout_ms": 3_600_000}));
        self.pending_wait = Some(waiter);
        self
    }

    fn add_still_layers(&mut self, display: &str, count: usize) {
        let mut changes = Vec::new();
        for (index, position) in still_positions().take(count).enumerate() {
            changes.push(json!({
                "create": format!("{display}-{index}"),
                "display": display,
                "color": "#4080c080",
                "size": [STILL_LAYER_SIDE, STILL_LAYER_SIDE],
                "position": position,
                "z": 1,
            }));
        }
        for changes in changes.chunks(CHANGES_PER_REQUEST) {
            self.call(&json!({"command": "apply", "changes": changes, "wait": true}));
        }
    }

    pub fn client(&self) -> Client {
        self.compositor.client()
    }

    /// Sends a control request, and returns its answer.
    pub fn call(&mut self, request: &Value) -> Value {
        self.control.call(request)
    }

    /// The CPU time that all of the compositor's threads have used so far.
    pub fn cpu_time(&self) -> Duration {
        let mut clock = 0;
        // SAFETY: `clock` is valid for the write.
        let error = unsafe { libc::clock_getcpuclockid(self.compositor.pid() as libc::pid_t, &mut clock) };
        assert_eq!(error, 0, "cannot find the compositor's CPU clock");
        let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: `time` is valid for the write.
        let result = unsafe { libc::clock_gettime(clock, &mut time) };
        assert_eq!(result, 0, "cannot read the compositor's CPU clock");
        Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
    }

    /// Waits until frames, and the compilation of pipelines in the background, are over.
    pub fn wait_until_idle(&self) {
        eventually("the compositor became idle", || {
            let before = self.cpu_time();
            thread::sleep(Duration::from_millis(50));
            let used = self.cpu_time() - before;
            (used < Duration::from_micros(500)).then_some(())
        });
    }
}

/// Positions scattered over the display, outside the clear corner.
pub fn still_positions() -> impl Iterator<Item = (i32, i32)> {
    let columns = DISPLAY_SIZE.0 - STILL_LAYER_SIDE;
    let rows = DISPLAY_SIZE.1 - STILL_LAYER_SIDE;
    let scattered = (0..).map(move |index| (index * 157 % columns, index * 83 % rows));
    scattered.filter(|&(x, y)| x >= CLEAR_CORNER || y >= CLEAR_CORNER)
}

fn mode() -> String {
    format!("{}x{}@{REFRESH_HZ}", DISPLAY_SIZE.0, DISPLAY_SIZE.1)
}

/// A connection to the control socket. It speaks the protocol itself, so that it suits any build.
struct Control(BufReader<UnixStream>);

impl Control {
    fn connect(compositor: &Compositor) -> Self {
        let path = compositor.socket.with_added_extension("ctl");
        Self(BufReader::new(UnixStream::connect(path).expect("the control socket")))
    }

    fn send(&mut self, request: &Value) {
        self.0.get_mut().write_all(format!("{request}\n").as_bytes()).unwrap();
    }

    fn call(&mut self, request: &Value) -> Value {
        self.send(request);
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        let mut answer: Value = serde_json::from_str(&line).expect("an answer on the control socket");
        assert!(answer.get("error").is_none(), "{} failed: {}", request["command"], answer["error"]);
        answer["ok"].take()
    }
}
