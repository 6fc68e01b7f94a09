//! The work that is measured.

use std::{
    thread,
    time::{Duration, Instant},
};

use serde_json::json;
use wayland_client::protocol::{wl_buffer::WlBuffer, wl_shm::Format, wl_surface::WlSurface};
use wayland_protocols_wlr::virtual_pointer::v1::client::{
    zwlr_virtual_pointer_manager_v1::ZwlrVirtualPointerManagerV1,
    zwlr_virtual_pointer_v1::ZwlrVirtualPointerV1,
};

use crate::{
    session::{DISPLAY_SIZE, REFRESH_HZ, STILL_LAYER_SIDE, Session, still_positions},
    support::client::{Client, Window, attach, heard, log, outcome, presented},
};

const WARM_UP: Duration = Duration::from_millis(150);
const ROUND: Duration = Duration::from_millis(500);
/// The side of what changes: the animated part of a window, or a whole small window.
const SMALL: i32 = 64;

pub trait Workload {
    /// Runs one round, and returns the compositor's CPU time for one unit of the work, in milliseconds.
    fn measure(&mut self) -> f64;
}

/// Work that is the same step over and over. Its cost is that of one step, in the steady state.
trait Repeated {
    fn session(&self) -> &Session;

    fn step(&mut self);

    /// Returns the number of steps.
    fn repeat_for(&mut self, duration: Duration) -> u32 {
        let start = Instant::now();
        let mut steps = 0;
        while start.elapsed() < duration {
            self.step();
            steps += 1;
        }
        steps
    }
}

impl<T: Repeated> Workload for T {
    fn measure(&mut self) -> f64 {
        self.session().wait_until_idle();
        self.repeat_for(WARM_UP);
        let before = self.session().cpu_time();
        let steps = self.repeat_for(ROUND);
        milliseconds(self.session().cpu_time() - before) / f64::from(steps)
    }
}

/// A window that fills the display, and changes its top left corner on each frame callback.
pub struct Animation {
    client: Client,
    window: Window,
    buffers: [WlBuffer; 2],
    session: Session,
}

impl Animation {
    pub fn new(session: Session) -> Self {
        let mut client = session.client();
        let window = open_window(&mut client, "animation", DISPLAY_SIZE);
        present(&mut client, &window.surface);
        let buffers = [0x20, 0xe0].map(|shade| {
            let mut pixels = grey(DISPLAY_SIZE);
            for row in pixels.chunks_mut(DISPLAY_SIZE.0 as usize * 4).take(SMALL as usize) {
                row[..SMALL as usize * 4].fill(shade);
            }
            create_buffer(&client, DISPLAY_SIZE, Format::Xrgb8888, &pixels)
        });
        Self { client, window, buffers, session }
    }

    /// Unlike created layers, these have buffers, and belong to the surface that is committed.
    pub fn with_still_subsurfaces(mut self, count: usize) -> Self {
        let size = (STILL_LAYER_SIDE, STILL_LAYER_SIDE);
        for (x, y) in still_positions().take(count) {
            let (surface, _) = self.client.subsurface(&self.window.surface, x, y);
            attach(&surface, &create_buffer(&self.client, size, Format::Argb8888, &grey(size)));
            surface.commit();
            self.client.roundtrip();
        }
        present(&mut self.client, &self.window.surface);
        self
    }
}

impl Repeated for Animation {
    fn session(&self) -> &Session {
        &self.session
    }

    fn step(&mut self) {
        let surface = &self.window.surface;
        self.buffers.swap(0, 1);
        surface.attach(Some(&self.buffers[0]), 0, 0);
        surface.damage_buffer(0, 0, SMALL, SMALL);
        let callback = self.client.frame(surface);
        surface.commit();
        self.client.until(|| heard(&callback));
    }
}

/// A virtual pointer that crosses the display, with one motion in each refresh period.
pub struct CursorMotion {
    client: Client,
    pointer: ZwlrVirtualPointerV1,
    motions: u32,
    session: Session,
}

impl CursorMotion {
    pub fn new(session: Session) -> Self {
        let client = session.client();
        let manager: ZwlrVirtualPointerManagerV1 = client.bind();
        let pointer = manager.create_virtual_pointer(None, &client.handle, log());
        let mut workload = Self { client, pointer, motions: 0, session };
        workload.check_that_the_cursor_is_drawn();
        workload
    }

    fn check_that_the_cursor_is_drawn(&mut self) {
        self.session.wait_until_idle();
        let before = self.frames_presented();
        self.repeat_for(WARM_UP);
        self.session.wait_until_idle();
        assert!(self.frames_presented() > before, "moving the pointer gave no frame");
    }

    fn frames_presented(&mut self) -> u64 {
        let stats = self.session.call(&json!({"command": "stats"}));
        stats["displays"][0]["presented"].as_u64().unwrap()
    }
}

impl Repeated for CursorMotion {
    fn session(&self) -> &Session {
        &self.session
    }

    fn step(&mut self) {
        self.motions += 1;
        let width = DISPLAY_SIZE.0 as u32;
        let height = DISPLAY_SIZE.1 as u32;
        let x = (width / 4 + self.motions * 5) % width;
        let y = (height / 4 + self.motions * 3) % height;
        self.pointer.motion_absolute(0, x, y, width, height);
        self.pointer.frame();
        // Waiting for a vsync event would add the cost of that event.
        self.client.connection.flush().unwrap();
        thread::sleep(Duration::from_secs(1) / REFRESH_HZ);
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Pace {
    /// Each request follows the answer to the last, so many share one frame.
    BackToBack,
    /// Each request waits until it is presented.
    OnePerFrame,
}

/// A script that moves a small window, which it names by its app id.
pub struct Transactions {
    _client: Client,
    pace: Pace,
    sent: u32,
    session: Session,
}

impl Transactions {
    pub fn new(session: Session, pace: Pace) -> Self {
        let mut client = session.client();
        let window = open_window(&mut client, "moved", (SMALL, SMALL));
        present(&mut client, &window.surface);
        Self { _client: client, pace, sent: 0, session }
    }
}

impl Repeated for Transactions {
    fn session(&self) -> &Session {
        &self.session
    }

    fn step(&mut self) {
        self.sent += 1;
        let change = json!({"layer": "moved", "position": [self.sent % 61, 0]});
        let wait = self.pace == Pace::OnePerFrame;
        self.session.call(&json!({"command": "apply", "changes": [change], "wait": wait}));
    }
}

/// A `wl_display.sync`, which changes nothing.
pub struct RoundTrip {
    client: Client,
    session: Session,
}

impl RoundTrip {
    pub fn new(session: Session) -> Self {
        Self { client: session.client(), session }
    }
}

impl Repeated for RoundTrip {
    fn session(&self) -> &Session {
        &self.session
    }

    fn step(&mut self) {
        self.client.roundtrip();
    }
}

/// One client opens small windows, each as soon as the last is configured. The cost is that of them all,
/// until the last is presented.
pub struct OpenWindows {
    count: usize,
    session: Session,
}

impl OpenWindows {
    pub fn new(session: Session, count: usize) -> Self {
        let workload = Self { count, session };
        // The first windows pay for allocations that later ones reuse.
        workload.open(2);
        workload
    }

    /// The windows close when this returns.
    fn open(&self, count: usize) -> Duration {
        let mut client = self.session.client();
        self.session.wait_until_idle();
        let before = self.session.cpu_time();
        let mut windows = Vec::new();
        for index in 0..count {
            windows.push(open_window(&mut client, &format!("window-{index}"), (SMALL, SMALL)));
        }
        present(&mut client, &windows[count - 1].surface);
        self.session.cpu_time() - before
    }
}

impl Workload for OpenWindows {
    fn measure(&mut self) -> f64 {
        milliseconds(self.open(self.count))
    }
}

fn milliseconds(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1e3
}

/// Half transparent if the format has alpha.
fn grey((width, height): (i32, i32)) -> Vec<u8> {
    vec![0x80; (width * height * 4) as usize]
}

fn create_buffer(client: &Client, (width, height): (i32, i32), format: Format, pixels: &[u8]) -> WlBuffer {
    let (pool, _) = client.pool(pixels);
    let buffer = pool.create_buffer(0, width, height, width * 4, format, &client.handle, log());
    pool.destroy();
    buffer
}

/// Opens an opaque window of this size, whatever the shell asks for.
fn open_window(client: &mut Client, app_id: &str, size: (i32, i32)) -> Window {
    let window = client.window(app_id);
    attach(&window.surface, &create_buffer(client, size, Format::Xrgb8888, &grey(size)));
    window.surface.commit();
    window
}

/// Commits, and waits until the surface is on the display.
fn present(client: &mut Client, surface: &WlSurface) {
    let feedback = client.commit(surface);
    client.until(|| outcome(&feedback).is_some());
    presented(&feedback);
}
