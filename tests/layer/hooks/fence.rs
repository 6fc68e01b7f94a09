//! The event fences of `VK_EXT_display_control`.
//!
//! They are the layer's own objects. A driver fence could only be signalled through the queue, and so would
//! come late whenever a frame was being drawn.

use std::thread;
use std::time::Duration;

use ash::vk::{self, Handle};
use serde_json::json;

use super::device::DEVICES;
use crate::abi::{self, Allocator, Out};
use crate::card::Expected;
use crate::state::{self, EventFence, State};
use crate::{log, os, settings};

/// Mesa sleeps this long before it reports that a display has no vblank.
const REFUSAL_DELAY: Duration = Duration::from_millis(100);

pub extern "system" fn register_hotplug(
    _device: vk::Device,
    _info: &vk::DeviceEventInfoEXT,
    _allocator: Allocator,
    out: Out<vk::Fence>,
) -> vk::Result {
    let fence = abi::fresh_handle();
    state::lock().fences.insert(fence, EventFence { awaits_hotplug: true, signalled_at_ns: os::NEVER });
    abi::deliver(Ok(fence), out)
}

pub extern "system" fn register_vblank(
    _device: vk::Device,
    display: vk::DisplayKHR,
    _info: &vk::DisplayEventInfoEXT,
    _allocator: Allocator,
    out: Out<vk::Fence>,
) -> vk::Result {
    let mut state = state::lock();
    let display = state.display_index(display);
    let fence = abi::fresh_handle();
    state.fences.insert(fence, EventFence { awaits_hotplug: false, signalled_at_ns: os::NEVER });
    if arm(&mut state, fence, display).is_some() {
        return abi::deliver(Ok(fence), out);
    }
    state.fences.remove(&fence);
    log::event("vblank_fence_refused", json!({ "display": state.displays[display].name() }));
    drop(state);
    thread::sleep(REFUSAL_DELAY);
    vk::Result::ERROR_OUT_OF_HOST_MEMORY
}

/// Fails if the display is not refreshing.
fn arm(state: &mut State, fence: vk::Fence, display: usize) -> Option<()> {
    let grid = state.displays[display].grid.filter(|_| !settings::get().no_vblank)?;
    if state.displays[display].silent {
        log::event("vblank_fence_silenced", json!({ "display": state.displays[display].name() }));
        return Some(());
    }
    match state.displays[display].crtc.zip(state.card.as_mut()) {
        Some((crtc, card)) => {
            card.node.request_vblank_event(crtc, fence.as_raw()).ok()?;
            card.expected.insert(fence.as_raw(), (Expected::Fence, display));
        }
        None => state.signal_at(fence, display, grid.next_after(os::now_ns())),
    }
    Some(())
}

pub extern "system" fn wait(
    device: vk::Device,
    count: u32,
    fences: *const vk::Fence,
    all: vk::Bool32,
    timeout_ns: u64,
) -> vk::Result {
    // SAFETY: Vulkan requires this many fences.
    let listed = unsafe { abi::array(fences, count) };
    if !listed.iter().any(|&fence| abi::is_ours(fence)) {
        let beneath = DEVICES.get(device).driver.fp_v1_0().wait_for_fences;
        // SAFETY: the caller's arguments, unchanged.
        return unsafe { beneath(device, count, fences, all, timeout_ns) };
    }
    let [fence] = listed else { panic!("the layer waits for an event fence only by itself") };
    let (mut state, deadline_ns) = (state::lock(), os::deadline_in(timeout_ns));
    loop {
        if let Err(error) = state.gpu.status(device) {
            return error;
        }
        let due_ns = state.fences[fence].signalled_at_ns;
        match os::now_ns() {
            now_ns if now_ns >= due_ns => return vk::Result::SUCCESS,
            now_ns if now_ns >= deadline_ns => return vk::Result::TIMEOUT,
            _ => state = state::wait(state, due_ns.min(deadline_ns)),
        }
    }
}

pub extern "system" fn destroy(device: vk::Device, fence: vk::Fence, allocator: Allocator) {
    if state::lock().fences.remove(&fence).is_none() {
        // SAFETY: the caller's arguments, unchanged.
        unsafe { (DEVICES.get(device).driver.fp_v1_0().destroy_fence)(device, fence, allocator) };
    }
}
