//! The event fences of `VK_EXT_display_control`.
//!
//! They are the layer's own objects. A driver fence could only be signalled through the queue, and so would
//! come late whenever a frame was being drawn.

use std::thread;
use std::time::Duration;

use ash::prelude::VkResult;
use ash::vk::{self, Handle};
use serde_json::json;

use super::device::{DEVICES, Device};
use super::pass_through;
use crate::abi::{self, Allocator, Out};
use crate::card::Expected;
use crate::state::{self, EventFence, State};
use crate::{log, os, settings};

/// Mesa sleeps this long before it reports that a display has no vblank.
const REFUSAL_DELAY: Duration = Duration::from_millis(100);
/// No one call can sleep on both kinds of fence, so a wait for any of a mixture takes turns this long.
const MIXED_WAIT_TURN_NS: u64 = 1_000_000;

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
    handle: vk::Device,
    count: u32,
    fences: *const vk::Fence,
    all: vk::Bool32,
    timeout_ns: u64,
) -> vk::Result {
    let device = DEVICES.get(handle);
    // SAFETY: Vulkan requires this many fences.
    let (events, drivers) = split(unsafe { abi::array(fences, count) });
    let (all, deadline_ns) = (all != vk::FALSE, os::deadline_in(timeout_ns));
    abi::code(if events.is_empty() {
        wait_for_drivers(&device, &drivers, all, deadline_ns)
    } else if drivers.is_empty() {
        wait_for_events(&events, all, deadline_ns)
    } else if all {
        wait_for_events(&events, all, deadline_ns)
            .and_then(|()| wait_for_drivers(&device, &drivers, all, deadline_ns))
    } else {
        wait_for_either(&device, &events, &drivers, deadline_ns)
    })
}

fn split(fences: &[vk::Fence]) -> (Vec<vk::Fence>, Vec<vk::Fence>) {
    fences.iter().partition(|&&fence| abi::is_ours(fence))
}

fn wait_for_drivers(device: &Device, fences: &[vk::Fence], all: bool, deadline_ns: u64) -> VkResult<()> {
    let timeout_ns =
        if deadline_ns == os::NEVER { u64::MAX } else { deadline_ns.saturating_sub(os::now_ns()) };
    // SAFETY: these are the application's fences, of this device.
    unsafe { device.driver.wait_for_fences(fences, all, timeout_ns) }
}

fn wait_for_events(fences: &[vk::Fence], all: bool, deadline_ns: u64) -> VkResult<()> {
    let mut state = state::lock();
    loop {
        let times = fences.iter().map(|fence| state.fences[fence].signalled_at_ns);
        let due_ns = if all { times.max() } else { times.min() }.unwrap_or(0);
        match os::now_ns() {
            now_ns if now_ns >= due_ns => return Ok(()),
            now_ns if now_ns >= deadline_ns => return Err(vk::Result::TIMEOUT),
            _ => state = state::wait(state, due_ns.min(deadline_ns)),
        }
    }
}

fn wait_for_either(
    device: &Device,
    events: &[vk::Fence],
    drivers: &[vk::Fence],
    deadline_ns: u64,
) -> VkResult<()> {
    loop {
        let turn_ns = os::deadline_in(MIXED_WAIT_TURN_NS).min(deadline_ns);
        let result =
            wait_for_events(events, false, turn_ns).or_else(|_| wait_for_drivers(device, drivers, false, 0));
        if result != Err(vk::Result::TIMEOUT) || turn_ns == deadline_ns {
            return result;
        }
    }
}

pub extern "system" fn status(device: vk::Device, fence: vk::Fence) -> vk::Result {
    pass_through!(fence, DEVICES.get(device).driver.fp_v1_0().get_fence_status, device, fence);
    abi::code(wait_for_events(&[fence], true, 0).or(Err(vk::Result::NOT_READY)))
}

pub extern "system" fn reset(device: vk::Device, count: u32, fences: *const vk::Fence) -> vk::Result {
    // SAFETY: Vulkan requires this many fences.
    let (events, drivers) = split(unsafe { abi::array(fences, count) });
    if !events.is_empty() {
        log::violation("an event fence was reset, but it fires only once");
        let mut state = state::lock();
        for fence in events {
            state.fences.insert(fence, EventFence { awaits_hotplug: false, signalled_at_ns: os::NEVER });
        }
    }
    if drivers.is_empty() {
        return vk::Result::SUCCESS;
    }
    // SAFETY: these are the application's fences, of this device.
    abi::code(unsafe { DEVICES.get(device).driver.reset_fences(&drivers) })
}

pub extern "system" fn destroy(device: vk::Device, fence: vk::Fence, allocator: Allocator) {
    pass_through!(fence, DEVICES.get(device).driver.fp_v1_0().destroy_fence, device, fence, allocator);
    state::lock().fences.remove(&fence);
}
