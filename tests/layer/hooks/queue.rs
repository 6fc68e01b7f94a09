//! The application's uses of the queue, kept apart from the layer's own submissions.

use ash::prelude::VkResult;
use ash::vk;

use super::device::{DEVICES, Device};
use crate::loader::Dispatchable;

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

fn exclusively(handle: impl Dispatchable, call: impl FnOnce(&Device) -> vk::Result) -> vk::Result {
    let device = DEVICES.get(handle);
    let _queue = device.queue.lock().unwrap();
    call(&device)
}

pub extern "system" fn submit(
    queue: vk::Queue,
    count: u32,
    submits: *const vk::SubmitInfo,
    fence: vk::Fence,
) -> vk::Result {
    // SAFETY: the caller's arguments, unchanged.
    exclusively(queue, |device| unsafe {
        (device.driver.fp_v1_0().queue_submit)(queue, count, submits, fence)
    })
}

pub extern "system" fn wait_idle(queue: vk::Queue) -> vk::Result {
    // SAFETY: the caller's argument, unchanged.
    exclusively(queue, |device| unsafe { (device.driver.fp_v1_0().queue_wait_idle)(queue) })
}
