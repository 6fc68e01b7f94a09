use std::{
    sync::{Arc, mpsc},
    thread::{self, JoinHandle},
};

use ash::vk;

use super::{
    Device,
    error::{Called, Result},
};

/// A submission's value on the timeline semaphore.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Serial(pub u64);

/// The GPU is done with a submission, and with all before it.
pub struct Completion {
    pub serial: Serial,
    pub result: Result<()>,
}

/// The timeline semaphore, and the thread that waits on it so that the main loop never has to.
pub(super) struct Timeline {
    device: Arc<Device>,
    pub semaphore: vk::Semaphore,
    last: Serial,
    waiter: Option<(mpsc::Sender<Serial>, JoinHandle<()>)>,
}

impl Timeline {
    pub fn new(device: &Arc<Device>, report: impl Fn(Completion) + Send + 'static) -> Result<Self> {
        let mut kind = vk::SemaphoreTypeCreateInfo::default().semaphore_type(vk::SemaphoreType::TIMELINE);
        let info = vk::SemaphoreCreateInfo::default().push_next(&mut kind);
        // SAFETY: timeline semaphores are enabled.
        let semaphore = unsafe { device.raw.create_semaphore(&info, None) }.called("vkCreateSemaphore")?;
        let mut timeline = Self { device: device.clone(), semaphore, last: Serial::default(), waiter: None };
        let (device, (sender, serials)) = (device.clone(), mpsc::channel::<Serial>());
        let thread = thread::Builder::new().name("gpu-wait".into()).spawn(move || {
            for serial in serials {
                let (semaphores, values) = ([semaphore], [serial.0]);
                let info = vk::SemaphoreWaitInfo::default().semaphores(&semaphores).values(&values);
                // SAFETY: the semaphore outlives this thread, and the value has been submitted.
                let result =
                    unsafe { device.raw.wait_semaphores(&info, u64::MAX) }.called("vkWaitSemaphores");
                report(Completion { serial, result });
            }
        })?;
        timeline.waiter = Some((sender, thread));
        Ok(timeline)
    }

    pub fn last(&self) -> Serial {
        self.last
    }

    pub fn next(&self) -> Serial {
        Serial(self.last.0 + 1)
    }

    /// Call once a submission that signals [`Self::next`] has been accepted.
    pub fn advance(&mut self) -> Serial {
        self.last = self.next();
        if let Some((sender, _)) = &self.waiter {
            // The thread ends only when the sender is dropped.
            let _ = sender.send(self.last);
        }
        self.last
    }
}

impl Drop for Timeline {
    fn drop(&mut self) {
        if !self.device.wait_idle() {
            // The waiter may be waiting for a submission that will never be made.
            return;
        }
        if let Some((sender, thread)) = self.waiter.take() {
            drop(sender);
            let _ = thread.join();
        }
        // SAFETY: the waiter has gone, and the queue is idle.
        unsafe { self.device.raw.destroy_semaphore(self.semaphore, None) };
    }
}
