//! Makes submissions run late: each waits in the queue for a semaphore that a thread signals.

use std::sync::mpsc;
use std::thread::JoinHandle;

use ash::prelude::VkResult;
use ash::vk;

use crate::{os, state};

/// A value of the semaphore, and the time before which it must not be signalled.
type Signal = (u64, u64);

pub struct SubmitDelay {
    driver: ash::Device,
    semaphore: vk::Semaphore,
    last: u64,
    thread: Option<(mpsc::Sender<Signal>, JoinHandle<()>)>,
}

impl SubmitDelay {
    /// The application must have enabled timeline semaphores.
    pub fn new(driver: &ash::Device) -> VkResult<Self> {
        let mut kind = vk::SemaphoreTypeCreateInfo::default().semaphore_type(vk::SemaphoreType::TIMELINE);
        // SAFETY: a complete create info, for a live device.
        let semaphore = unsafe {
            driver.create_semaphore(&vk::SemaphoreCreateInfo::default().push_next(&mut kind), None)
        }?;
        let (signaller, (sender, signals)) = (driver.clone(), mpsc::channel());
        let thread = os::spawn("layer-delay", move || {
            for (value, due_ns) in signals {
                let state = state::wait_until(state::lock(), due_ns, |_| false);
                drop(state::wait_until(state, os::NEVER, |state| !state.gpu.holds_submissions));
                let info = vk::SemaphoreSignalInfo::default().semaphore(semaphore).value(value);
                // SAFETY: the semaphore outlives this thread, and the values rise.
                unsafe { signaller.signal_semaphore(&info) }.expect("the driver refused a signal");
            }
        });
        Ok(Self { driver: driver.clone(), semaphore, last: 0, thread: Some((sender, thread)) })
    }

    /// lavapipe runs a queue in order, so all that is submitted after this waits too.
    pub fn delay_queue(&mut self, queue: &mut vk::Queue, delay_ns: u64) -> VkResult<()> {
        self.last += 1;
        let (semaphores, values) = ([self.semaphore], [self.last]);
        let mut timeline = vk::TimelineSemaphoreSubmitInfo::default().wait_semaphore_values(&values);
        let submit = vk::SubmitInfo::default()
            .wait_semaphores(&semaphores)
            .wait_dst_stage_mask(&[vk::PipelineStageFlags::ALL_COMMANDS])
            .push_next(&mut timeline);
        // SAFETY: the queue is borrowed from its lock, and the signalling thread will signal the value.
        unsafe { self.driver.queue_submit(*queue, &[submit], vk::Fence::null()) }?;
        let (sender, _) = self.thread.as_ref().expect("only dropping takes it");
        sender.send((self.last, os::deadline_in(delay_ns))).expect("the signalling thread panicked");
        Ok(())
    }
}

impl Drop for SubmitDelay {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.thread.take() {
            drop(sender);
            thread.join().expect("the signalling thread panicked");
        }
        // SAFETY: the device is being destroyed, so no other thread uses it, and the wait ends the last use.
        unsafe {
            self.driver.device_wait_idle().ok();
            self.driver.destroy_semaphore(self.semaphore, None);
        }
    }
}
