//! Present wait, display timing, and the power of `VK_EXT_display_control`.

use ash::prelude::VkResult;
use ash::vk;
use serde_json::json;

use crate::abi::OutArray;
use crate::state::{self, State, Swapchain};
use crate::{flipper, log, os};

fn working(state: &State, handle: vk::SwapchainKHR) -> VkResult<&Swapchain> {
    let swapchain = &state.swapchains[&handle];
    swapchain.status().and(Ok(swapchain))
}

pub extern "system" fn wait_for_present(
    _device: vk::Device,
    handle: vk::SwapchainKHR,
    present_id: u64,
    timeout_ns: u64,
) -> vk::Result {
    let outcome = |state: &State| match working(state, handle) {
        Ok(swapchain) if swapchain.shown_present_id >= present_id => vk::Result::SUCCESS,
        Ok(_) => vk::Result::TIMEOUT,
        Err(error) => error,
    };
    let is_decided = |state: &State| outcome(state) != vk::Result::TIMEOUT;
    outcome(&state::wait_until(state::lock(), os::deadline_in(timeout_ns), is_decided))
}

pub extern "system" fn past_presents(
    _device: vk::Device,
    handle: vk::SwapchainKHR,
    count: &mut u32,
    out: OutArray<vk::PastPresentationTimingGOOGLE>,
) -> vk::Result {
    let mut state = state::lock();
    if let Err(error) = working(&state, handle) {
        return error;
    }
    let history = &mut state.swapchain(handle).past_presents;
    let is_read = !out.as_ptr().is_null();
    let result = out.fill(count, history.make_contiguous());
    if is_read {
        history.drain(..*count as usize);
    }
    result
}

pub extern "system" fn set_power(
    _device: vk::Device,
    display: vk::DisplayKHR,
    info: &vk::DisplayPowerInfoEXT,
) -> vk::Result {
    let state = state::lock();
    let index = state.display_index(display);
    // Frames queued behind that one light the display again.
    let mut state = flipper::finish_flip_in_flight(state, index);
    let on = info.power_state == vk::DisplayPowerStateEXT::ON;
    let outcome = match (state.displays[index].connector, &state.card) {
        (Some(_), None) => return vk::Result::ERROR_INITIALIZATION_FAILED,
        _ if state.vt_away => Err("another VT is active".to_string()),
        (Some(connector), Some(card)) => {
            card.node.set_power(connector, on).map_err(|error| error.to_string())
        }
        (None, _) => Ok(()),
    };
    match outcome {
        Ok(()) => state.displays[index].set_power(on, "request"),
        // Mesa does not pass the kernel's refusal on.
        Err(cause) => {
            log::event("power_ignored", json!({ "display": state.displays[index].name(), "cause": cause }))
        }
    }
    state::notify();
    vk::Result::SUCCESS
}
