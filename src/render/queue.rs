use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use ash::vk;
use smallvec::SmallVec;

use super::error::{Called, Result};

/// One command buffer and its semaphores. Its owner keeps them all alive until it has completed.
pub(super) struct Batch {
    pub commands: vk::CommandBuffer,
    pub waits: SmallVec<[vk::Semaphore; 1]>,
    /// Each with its value, which a binary semaphore ignores.
    pub signals: SmallVec<[(vk::Semaphore, u64); 2]>,
}

/// The device's one queue.
///
/// A present can block for as long as another virtual terminal is active, and holds the queue all the
/// while. Submissions made meanwhile are put aside and sent when it returns, so the main loop goes on.
pub(super) struct Queue {
    raw: vk::Queue,
    /// `Some` while the queue is lent out.
    backlog: Mutex<Option<Vec<Batch>>>,
    returned: Condvar,
}

impl Queue {
    pub fn new(raw: vk::Queue) -> Self {
        Self { raw, backlog: Mutex::new(None), returned: Condvar::new() }
    }

    fn lock(&self) -> MutexGuard<'_, Option<Vec<Batch>>> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn submit(&self, device: &ash::Device, batch: Batch) -> Result<()> {
        match &mut *self.lock() {
            Some(backlog) => backlog.push(batch),
            None => self.send(device, &batch)?,
        }
        Ok(())
    }

    /// Gives `work` the queue to itself, after any other borrower has finished.
    pub fn lend<T>(&self, device: &ash::Device, work: impl FnOnce(vk::Queue) -> T) -> T {
        let free = self.returned.wait_while(self.lock(), |backlog| backlog.is_some());
        *free.unwrap_or_else(PoisonError::into_inner) = Some(Vec::new());
        let result = work(self.raw);
        let mut backlog = self.lock();
        for batch in backlog.take().unwrap_or_default() {
            if let Err(error) = self.send(device, &batch) {
                tracing::warn!("a frame was lost: {error}");
            }
        }
        self.returned.notify_one();
        result
    }

    /// The caller holds the lock, and the queue is not lent out.
    fn send(&self, device: &ash::Device, batch: &Batch) -> Result<()> {
        let commands = [batch.commands];
        let stages: SmallVec<[_; 1]> =
            batch.waits.iter().map(|_| vk::PipelineStageFlags::ALL_COMMANDS).collect();
        let (signals, values): (SmallVec<[_; 2]>, SmallVec<[_; 2]>) = batch.signals.iter().copied().unzip();
        let mut timeline = vk::TimelineSemaphoreSubmitInfo::default().signal_semaphore_values(&values);
        let info = vk::SubmitInfo::default()
            .command_buffers(&commands)
            .wait_semaphores(&batch.waits)
            .wait_dst_stage_mask(&stages)
            .signal_semaphores(&signals)
            .push_next(&mut timeline);
        // SAFETY: no other thread is using the queue, and the batch's owner keeps its handles alive.
        unsafe { device.queue_submit(self.raw, &[info], vk::Fence::null()) }.called("vkQueueSubmit")
    }
}
