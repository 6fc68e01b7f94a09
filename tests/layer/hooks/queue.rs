//! The application's uses of the queue, kept apart from the layer's own submissions.

use ash::prelude::VkResult;
use ash::vk;
use serde_json::json;

use super::device::{DEVICES, Device};
use crate::submit_delay::SubmitDelay;
use crate::{abi, gpu, log, os, settings, state};

/// How long after its submission a discrete GPU starts on a piece of work.
const DELAY_NS: u64 = 3_000_000;
/// How soon a wait for a semaphore notices that the device has been lost.
const WAIT_SLICE_NS: u64 = 20_000_000;

/// Submits no work: waits for some semaphores, then signals others and a fence, which may be null.
pub fn relay(
    device: &Device,
    wait: &[vk::Semaphore],
    signal: &[vk::Semaphore],
    fence: vk::Fence,
) -> VkResult<()> {
    let stages = vec![vk::PipelineStageFlags::ALL_COMMANDS; wait.len()];
    let submit = vk::SubmitInfo::default()
        .wait_semaphores(wait)
        .wait_dst_stage_mask(&stages)
        .signal_semaphores(signal);
    let queue = device.queue.lock().unwrap();
    // SAFETY: the queue is locked, and acquire and present ask of their objects what a submission does.
    unsafe { device.driver.queue_submit(*queue, &[submit], fence) }
}

pub extern "system" fn submit(
    queue: vk::Queue,
    count: u32,
    submits: *const vk::SubmitInfo,
    fence: vk::Fence,
) -> vk::Result {
    // SAFETY: Vulkan requires this many submissions.
    abi::code(try_submit(&DEVICES.get(queue), unsafe { abi::array(submits, count) }, fence))
}

fn try_submit(device: &Device, submits: &[vk::SubmitInfo], fence: vk::Fence) -> VkResult<()> {
    let mut state = state::lock();
    state.gpu.status(device.driver.handle())?;
    if gpu::take_one(&mut state.gpu.submissions_to_fail) {
        return Err(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY);
    }
    let held = state.gpu.holds_submissions;
    drop(state);
    let mut queue = device.queue.lock().unwrap();
    if held || settings::get().discrete {
        let mut submit_delay = device.submit_delay.lock().unwrap();
        let made = submit_delay.take().map_or_else(|| SubmitDelay::new(&device.driver), Ok)?;
        submit_delay.insert(made).delay_queue(&mut queue, DELAY_NS)?;
    }
    // SAFETY: the caller's arguments, unchanged, and the queue is locked.
    unsafe { device.driver.queue_submit(*queue, submits, fence) }?;
    if held {
        log::event("submission_held", json!({}));
    }
    Ok(())
}

/// It succeeds on a lost device too, as Vulkan allows: only then does the validation layer see the work end.
pub extern "system" fn wait_idle(queue: vk::Queue) -> vk::Result {
    let device = DEVICES.get(queue);
    let queue = device.queue.lock().unwrap();
    // SAFETY: the queue is locked.
    abi::code(unsafe { device.driver.queue_wait_idle(*queue) })
}

pub extern "system" fn wait_semaphores(
    handle: vk::Device,
    info: &vk::SemaphoreWaitInfo,
    timeout_ns: u64,
) -> vk::Result {
    let (device, deadline_ns) = (DEVICES.get(handle), os::deadline_in(timeout_ns));
    loop {
        let left_ns = deadline_ns.saturating_sub(os::now_ns());
        // SAFETY: the caller's arguments, but for the timeout.
        let waited = unsafe { device.driver.wait_semaphores(info, left_ns.min(WAIT_SLICE_NS)) };
        match state::lock().gpu.status(handle).and(waited) {
            Err(vk::Result::TIMEOUT) if left_ns > WAIT_SLICE_NS => {}
            result => return abi::code(result),
        }
    }
}
