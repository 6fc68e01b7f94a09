//! Acquiring and presenting images.

use ash::prelude::VkResult;
use ash::vk::{self, Handle};
use serde_json::json;

use super::device::{DEVICES, Device};
use super::{pass_through, queue};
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
    let beneath = device.swapchain.acquire_next_image_khr;
    pass_through!(swapchain, beneath, handle, swapchain, timeout_ns, semaphore, fence, out.as_mut_ptr());
    let acquired = take_free_image(swapchain, timeout_ns).and_then(|(image, status)| {
        out.write(image);
        queue::relay(&device, &[], (!semaphore.is_null()).then_some(semaphore).as_slice(), fence)?;
        Ok(status)
    });
    acquired.unwrap_or_else(|error| error)
}

pub extern "system" fn acquire2(
    device: vk::Device,
    info: &vk::AcquireNextImageInfoKHR,
    out: Out<u32>,
) -> vk::Result {
    let beneath = DEVICES.get(device).swapchain.acquire_next_image2_khr;
    pass_through!(info.swapchain, beneath, device, info, out.as_mut_ptr());
    acquire(device, info.swapchain, info.timeout, info.semaphore, info.fence, out)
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
    let device = DEVICES.get(queue);
    // SAFETY: a valid present info has arrays of these lengths.
    let (swapchains, images, mut semaphores) = unsafe {
        (
            abi::array(info.p_swapchains, info.swapchain_count),
            abi::array(info.p_image_indices, info.swapchain_count),
            abi::array(info.p_wait_semaphores, info.wait_semaphore_count),
        )
    };
    if !swapchains.iter().any(|&swapchain| abi::is_ours(swapchain)) {
        let _queue = device.queue.lock().unwrap();
        // SAFETY: the caller's arguments, unchanged.
        return unsafe { (device.swapchain.queue_present_khr)(queue, info) };
    }
    // SAFETY: the chain is valid, and each of these has an array that is null or of its stated length.
    let (ids, schedules) = unsafe {
        let ids = abi::chained::<vk::PresentIdKHR>(info.p_next).next().map(|ids| ids.read());
        let times = abi::chained::<vk::PresentTimesInfoGOOGLE>(info.p_next).next().map(|times| times.read());
        (
            ids.map_or(&[][..], |ids| abi::array(ids.p_present_ids, ids.swapchain_count)),
            times.map_or(&[][..], |times| abi::array(times.p_times, times.swapchain_count)),
        )
    };
    let mut overall = vk::Result::SUCCESS;
    for (index, (&swapchain, &image)) in swapchains.iter().zip(images).enumerate() {
        let present_id = ids.get(index).copied().filter(|&id| id != 0);
        let schedule = schedules.get(index).copied();
        let frame = Frame { swapchain, image, queued_ns: os::now_ns(), present_id, schedule };
        // The queue runs in order, so the first frame waits for the semaphores on behalf of all.
        let result = enqueue(&device, frame, std::mem::take(&mut semaphores)).unwrap_or_else(|error| error);
        if !info.p_results.is_null() {
            // SAFETY: when given, the array has a place for each swapchain.
            unsafe { info.p_results.add(index).write(result) };
        }
        overall = std::cmp::max_by_key(overall, result, severity);
    }
    overall
}

/// The order in which the specification picks one result for several swapchains.
fn severity(result: &vk::Result) -> u8 {
    match *result {
        vk::Result::SUCCESS => 0,
        vk::Result::SUBOPTIMAL_KHR => 1,
        vk::Result::ERROR_OUT_OF_DATE_KHR => 2,
        vk::Result::ERROR_SURFACE_LOST_KHR => 3,
        _ => 4,
    }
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
