//! Acquiring and presenting images.

use ash::prelude::VkResult;
use ash::vk::{self, Handle};
use serde_json::json;

use super::device::{DEVICES, Device};
use super::queue;
use crate::abi::{self, Out};
use crate::display::Frame;
use crate::flipper::MASTER_RETRY_NS;
use crate::state::{self, State};
use crate::{log, os, settings};

pub extern "system" fn acquire(
    handle: vk::Device,
    swapchain: vk::SwapchainKHR,
    timeout_ns: u64,
    semaphore: vk::Semaphore,
    fence: vk::Fence,
    out: Out<u32>,
) -> vk::Result {
    let device = DEVICES.get(handle);
    let acquired = take_free_image(swapchain, timeout_ns).and_then(|(image, status)| {
        out.write(image);
        queue::relay(&device, &[], (!semaphore.is_null()).then_some(semaphore).as_slice(), fence)?;
        Ok(status)
    });
    acquired.unwrap_or_else(|error| error)
}

fn take_free_image(handle: vk::SwapchainKHR, timeout_ns: u64) -> VkResult<(u32, vk::Result)> {
    let mut state = state::wait_until(state::lock(), os::deadline_in(timeout_ns), |state| {
        let swapchain = &state.swapchains[&handle];
        !swapchain.free.is_empty() || swapchain.error.is_some() || swapchain.retired
    });
    let swapchain = state.swapchain(handle);
    let status = swapchain.status()?;
    if swapchain.retired {
        return Err(vk::Result::ERROR_OUT_OF_DATE_KHR);
    }
    let image = swapchain.free.pop_front().ok_or(match timeout_ns {
        // Only the answer is wrong in those versions of Mesa: the swapchain goes on working.
        _ if settings::get().timeout_loses_surface => vk::Result::ERROR_SURFACE_LOST_KHR,
        0 => vk::Result::NOT_READY,
        _ => vk::Result::TIMEOUT,
    })?;
    swapchain.acquired.insert(image);
    Ok((image, status))
}

pub extern "system" fn present(queue: vk::Queue, info: &vk::PresentInfoKHR) -> vk::Result {
    assert!(info.swapchain_count == 1 && info.p_results.is_null(), "the layer presents one image at a time");
    // SAFETY: the chain is valid, and each array has its stated length, which is one if it is for swapchains.
    let (frame, semaphores) = unsafe {
        let id = abi::chained::<vk::PresentIdKHR>(info.p_next).next();
        let time = abi::chained::<vk::PresentTimesInfoGOOGLE>(info.p_next).next();
        let frame = Frame {
            swapchain: *info.p_swapchains,
            image: *info.p_image_indices,
            queued_ns: os::now_ns(),
            present_id: id.and_then(|id| id.read().p_present_ids.as_ref().copied()),
            timing_id: time.and_then(|time| time.read().p_times.as_ref()).map(|time| time.present_id),
        };
        (frame, abi::array(info.p_wait_semaphores, info.wait_semaphore_count))
    };
    enqueue(&DEVICES.get(queue), frame, semaphores).unwrap_or_else(|error| error)
}

/// A present to a broken swapchain still consumes its semaphores. The flipper then drops the frame.
fn enqueue(device: &Device, frame: Frame, semaphores: &[vk::Semaphore]) -> VkResult<vk::Result> {
    let mut state = state::lock();
    let swapchain = state.swapchains.get_mut(&frame.swapchain);
    let Some(swapchain) = swapchain.filter(|swapchain| swapchain.acquired.contains(&frame.image)) else {
        log::violation("a present names an image that was not acquired from a display's swapchain");
        return Err(vk::Result::ERROR_UNKNOWN);
    };
    swapchain.acquired.remove(&frame.image);
    let (display, rendered) = (swapchain.display, swapchain.images[frame.image as usize].rendered);
    drop(state);
    queue::relay(device, semaphores, &[], rendered)?;

    let is_blocked = |state: &State| {
        let is_away = state.vt_away || state.node_of(display).is_some_and(|node| !node.is_master());
        is_away && !state.swapchains[&frame.swapchain].is_finished()
    };
    let mut state = state::lock();
    if is_blocked(&state) {
        log::event("present_blocked", json!({ "display": state.displays[display].name() }));
        let hidden = state.displays[display].blank("not master");
        state.recycle(hidden);
    }
    while is_blocked(&state) {
        state = state::wait(state, os::deadline_in(MASTER_RETRY_NS));
    }
    state.displays[display].queue.push_back(frame);
    state::notify();
    state.swapchains[&frame.swapchain].status()
}
