//! A display, its modes, and the vblank of one that has no card.

use std::collections::VecDeque;
use std::ffi::CString;

use ash::vk;
use drm::control::{connector, crtc};
use serde_json::json;

use crate::{abi, log, os};

#[derive(Clone, Copy)]
pub struct Mode {
    pub handle: vk::DisplayModeKHR,
    pub extent: vk::Extent2D,
    pub nominal_hz: f64,
    pub real_hz: f64,
    pub kernel: Option<drm::control::Mode>,
    /// False once its connector has stopped listing it. The handle stays valid.
    pub offered: bool,
}

impl Mode {
    pub fn new(extent: vk::Extent2D, nominal_hz: f64, real_hz: f64) -> Self {
        Self { handle: abi::fresh_handle(), extent, nominal_hz, real_hz, kernel: None, offered: true }
    }

    pub fn from_kernel(mode: drm::control::Mode) -> Self {
        let (width, height) = mode.size();
        let pixels_per_refresh = f64::from(mode.hsync().2) * f64::from(mode.vsync().2);
        let hz = f64::from(mode.clock()) * 1000.0 / pixels_per_refresh / f64::from(mode.vscan().max(1));
        let extent = vk::Extent2D { width: width.into(), height: height.into() };
        Self { kernel: Some(mode), ..Self::new(extent, hz, hz) }
    }

    pub fn millihertz(&self) -> u32 {
        (self.nominal_hz * 1000.0).round() as u32
    }

    pub fn real_period_ns(&self) -> u64 {
        (os::SECOND_NS as f64 / self.real_hz).round() as u64
    }
}

#[derive(Clone, Copy, Default)]
pub struct Vblank {
    pub counter: u64,
    pub time_ns: u64,
}

/// Vblanks at fixed times on `CLOCK_MONOTONIC`, however late any thread wakes.
#[derive(Clone, Copy)]
pub struct Grid {
    pub origin: Vblank,
    pub period_ns: u64,
}

impl Grid {
    pub fn next_after(self, time_ns: u64) -> Vblank {
        let refreshes = time_ns.saturating_sub(self.origin.time_ns) / self.period_ns + 1;
        let time_ns = self.origin.time_ns.saturating_add(refreshes.saturating_mul(self.period_ns));
        Vblank { counter: self.origin.counter + refreshes, time_ns }
    }

    pub fn counter_now(self) -> u64 {
        self.next_after(os::now_ns()).counter - 1
    }
}

/// A presented image.
#[derive(Clone, Copy)]
pub struct Frame {
    pub swapchain: vk::SwapchainKHR,
    pub image: u32,
    pub queued_ns: u64,
    pub present_id: Option<u64>,
    pub timing_id: Option<u32>,
}

pub struct Display {
    pub handle: vk::DisplayKHR,
    pub name: CString,
    pub modes: Vec<Mode>,
    pub size_mm: Option<(u32, u32)>,
    /// What the kernel last said.
    pub connected: bool,
    /// What a test's command said.
    pub unplugged: bool,
    /// No flip completes.
    pub hung: bool,
    /// No first-pixel-out fence that is made meanwhile ever fires.
    pub silent: bool,
    pub connector: Option<connector::Handle>,
    pub crtc: Option<crtc::Handle>,
    /// The mode that is set. Without one, the next frame sets it.
    pub mode: Option<Mode>,
    pub powered: bool,
    /// Present while the display refreshes. On a card the kernel's vblank is used instead.
    pub grid: Option<Grid>,
    counter_when_stopped: u64,
    /// Frames leave the front once they are shown or dropped.
    pub queue: VecDeque<Frame>,
    pub frames_done: u64,
    pub shown: Option<Frame>,
    /// The kernel's answer to the flip in flight.
    pub flipped: Option<Vblank>,
}

impl Display {
    pub fn new(name: &str, modes: Vec<Mode>, connector: Option<connector::Handle>) -> Self {
        Self {
            handle: abi::fresh_handle(),
            name: CString::new(name).expect("display names hold no NUL"),
            modes,
            size_mm: None,
            connected: true,
            unplugged: false,
            hung: false,
            silent: false,
            connector,
            crtc: None,
            mode: None,
            powered: true,
            grid: None,
            counter_when_stopped: 0,
            queue: VecDeque::new(),
            frames_done: 0,
            shown: None,
            flipped: None,
        }
    }

    pub fn name(&self) -> &str {
        self.name.to_str().expect("made from a str")
    }

    pub fn is_plugged(&self) -> bool {
        self.connected && !self.unplugged
    }

    pub fn offered_modes(&self) -> impl Iterator<Item = &Mode> {
        self.modes.iter().filter(|mode| mode.offered)
    }

    pub fn is_running(&self, mode: &Mode) -> bool {
        self.powered && self.mode.is_some_and(|current| current.handle == mode.handle)
    }

    /// Like a kernel modeset, this also powers the display on.
    pub fn set_mode(&mut self, mode: Mode) {
        self.mode = Some(mode);
        if !self.powered {
            self.set_power(true, "present");
        }
        self.restart_grid();
        let vk::Extent2D { width, height } = mode.extent;
        let fields = json!({
            "display": self.name(), "width": width, "height": height,
            "millihertz": mode.millihertz(), "period_ns": mode.real_period_ns(),
        });
        log::event("modeset", fields);
    }

    pub fn set_power(&mut self, on: bool, cause: &str) {
        if self.powered != on {
            self.powered = on;
            self.restart_grid();
        }
        log::event("power", json!({ "display": self.name(), "on": on, "cause": cause }));
    }

    /// Stops scanning out, and returns the frame that was on screen.
    pub fn blank(&mut self, cause: &str) -> Option<Frame> {
        if self.mode.take().is_some() {
            log::event("blank", json!({ "display": self.name(), "cause": cause }));
        }
        self.restart_grid();
        self.shown.take()
    }

    /// A display that starts again has a new phase, and counts on from where it stopped.
    fn restart_grid(&mut self) {
        self.counter_when_stopped = self.grid.map_or(self.counter_when_stopped, Grid::counter_now);
        let origin = Vblank { counter: self.counter_when_stopped, time_ns: os::now_ns() };
        let running = self.mode.filter(|_| self.powered);
        self.grid = running.map(|mode| Grid { origin, period_ns: mode.real_period_ns() });
    }
}
