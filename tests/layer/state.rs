//! Everything the hooks and threads share, behind one lock and one condition variable.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::{Arc, Condvar, LazyLock, Mutex, MutexGuard};
use std::thread::JoinHandle;
use std::time::Duration;

use ash::prelude::VkResult;
use ash::vk;
use serde_json::json;

use crate::card::Card;
use crate::display::{Display, Frame, Mode, Vblank};
use crate::gpu::Gpu;
use crate::image::Image;
use crate::kms::Node;
use crate::{abi, log, os};

/// No other error replaces these.
const FINAL: [vk::Result; 2] = [vk::Result::ERROR_SURFACE_LOST_KHR, vk::Result::ERROR_DEVICE_LOST];

#[derive(Default)]
pub struct State {
    /// Only grows, since display handles last as long as an instance. Others refer to these by index.
    pub displays: Vec<Display>,
    pub surfaces: HashMap<vk::SurfaceKHR, Surface>,
    pub swapchains: HashMap<vk::SwapchainKHR, Swapchain>,
    pub fences: HashMap<vk::Fence, EventFence>,
    pub card: Option<Card>,
    pub vt_away: bool,
    pub swapchains_to_fail: u64,
    pub gpu: Gpu,
}

#[derive(Clone, Copy)]
pub struct Surface {
    pub display: usize,
    pub mode: Mode,
    pub plane: u32,
    pub lost: bool,
}

pub struct Swapchain {
    pub surface: vk::SurfaceKHR,
    pub display: usize,
    /// The card that holds the images' dumb buffers, until it is released.
    pub node: Option<Node>,
    pub images: Arc<[Image]>,
    pub free: VecDeque<u32>,
    pub acquired: HashSet<u32>,
    pub error: Option<vk::Result>,
    pub suboptimal: bool,
    pub retired: bool,
    pub closing: bool,
    pub shown_present_id: u64,
    pub past_presents: VecDeque<vk::PastPresentationTimingGOOGLE>,
    pub flipper: Option<JoinHandle<()>>,
}

impl Swapchain {
    /// What acquire and present report.
    pub fn status(&self) -> VkResult<vk::Result> {
        let usable = if self.suboptimal { vk::Result::SUBOPTIMAL_KHR } else { vk::Result::SUCCESS };
        self.error.map_or(Ok(usable), Err)
    }

    pub fn is_finished(&self) -> bool {
        self.closing || self.error.is_some()
    }
}

pub struct EventFence {
    pub awaits_hotplug: bool,
    /// `os::NEVER` until the time is known.
    pub signalled_at_ns: u64,
}

impl State {
    pub fn swapchain(&mut self, handle: vk::SwapchainKHR) -> &mut Swapchain {
        self.swapchains.get_mut(&handle).expect("the swapchain is alive")
    }

    pub fn display_index(&self, handle: vk::DisplayKHR) -> usize {
        self.displays.iter().position(|display| display.handle == handle).expect("a display of this layer")
    }

    /// A mode, and the index of its display.
    pub fn mode(&self, handle: vk::DisplayModeKHR) -> (usize, Mode) {
        let in_display = |(index, display): (usize, &Display)| {
            Some((index, *display.modes.iter().find(|mode| mode.handle == handle)?))
        };
        self.displays.iter().enumerate().find_map(in_display).expect("a mode of this layer")
    }

    /// Plugged in, and on a card that the driver holds if it is a real connector.
    pub fn is_usable(&self, display: usize) -> bool {
        let display = &self.displays[display];
        display.is_plugged() && (display.connector.is_none() || self.card.is_some())
    }

    /// The card that drives a display; none for a timer-driven one.
    pub fn node_of(&self, display: usize) -> Option<Node> {
        self.displays[display].connector.and(self.card.as_ref().map(|card| card.node))
    }

    /// Gives a vblank fence its time. The application may have destroyed the fence already.
    pub fn signal_at(&mut self, fence: vk::Fence, display: usize, vblank: Vblank) {
        if let Some(fence) = self.fences.get_mut(&fence) {
            fence.signalled_at_ns = vblank.time_ns;
        }
        let name = self.displays[display].name();
        let fields = json!({ "display": name, "vblank_ns": vblank.time_ns, "counter": vblank.counter });
        log::event("vblank_fence", fields);
    }

    /// Gives an image that has left the screen, or never reached it, back to its swapchain.
    pub fn recycle(&mut self, frame: Option<Frame>) {
        if let Some(frame) = frame {
            self.swapchain(frame.swapchain).free.push_back(frame.image);
        }
    }

    /// Makes every swapchain of a display fail for good, and with `SURFACE_LOST` its surfaces too.
    pub fn break_swapchains(&mut self, display: usize, error: vk::Result, cause: &str) {
        let name = self.displays[display].name();
        for (&handle, swapchain) in self.swapchains.iter_mut().filter(|(_, s)| s.display == display) {
            if !swapchain.error.is_some_and(|error| FINAL.contains(&error)) {
                swapchain.error = Some(error);
                let (swapchain, error) = (abi::serial(handle), format!("{error:?}"));
                let fields =
                    json!({ "display": name, "swapchain": swapchain, "error": error, "cause": cause });
                log::event("swapchain_broken", fields);
            }
        }
        for surface in self.surfaces.values_mut().filter(|surface| surface.display == display) {
            surface.lost |= error == vk::Result::ERROR_SURFACE_LOST_KHR;
        }
        notify();
    }
}

pub type Guard = MutexGuard<'static, State>;

static STATE: LazyLock<Mutex<State>> = LazyLock::new(Mutex::default);
static CHANGED: Condvar = Condvar::new();

pub fn lock() -> Guard {
    STATE.lock().unwrap()
}

/// Has every waiter look at the state again.
pub fn notify() {
    CHANGED.notify_all();
}

/// Unlocks until the next `notify` or the deadline. May return early.
pub fn wait(state: Guard, deadline_ns: u64) -> Guard {
    if deadline_ns == os::NEVER {
        return CHANGED.wait(state).unwrap();
    }
    CHANGED.wait_timeout(state, Duration::from_nanos(deadline_ns.saturating_sub(os::now_ns()))).unwrap().0
}

pub fn wait_until(mut state: Guard, deadline_ns: u64, done: impl Fn(&State) -> bool) -> Guard {
    while !done(&state) && os::now_ns() < deadline_ns {
        state = wait(state, deadline_ns);
    }
    state
}
