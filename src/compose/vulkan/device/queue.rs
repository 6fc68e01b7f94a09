use std::{
    sync::{Condvar, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use ash::vk;
use smallvec::SmallVec;

use crate::compose::vulkan::{Called, Device, Result};

/// A thread that has had exclusive use of the queue for this long may have it for ever.
const STUCK_AFTER: Duration = Duration::from_secs(1);

/// One command buffer and its semaphores. Its owner keeps them all alive until it has completed.
pub struct Batch {
    pub commands: vk::CommandBuffer,
    pub waits: SmallVec<[vk::Semaphore; 1]>,
    /// Each with its value, which a binary semaphore ignores.
    pub signals: SmallVec<[(vk::Semaphore, u64); 2]>,
}

/// A thread has the queue to itself, and submissions wait in `backlog` until it is done.
struct ExclusiveUse {
    since: Instant,
    backlog: Vec<Batch>,
}

/// The device's one queue.
///
/// A present can block for as long as another virtual terminal is active, and holds the queue all the
/// while. Submissions made meanwhile are put aside and sent when it returns, so the main loop goes on.
pub struct Queue {
    raw: vk::Queue,
    exclusive: Mutex<Option<ExclusiveUse>>,
    exclusive_ended: Condvar,
}

impl Queue {
    pub fn new(raw: vk::Queue) -> Self {
        Self { raw, exclusive: Mutex::new(None), exclusive_ended: Condvar::new() }
    }

    fn lock(&self) -> MutexGuard<'_, Option<ExclusiveUse>> {
        self.exclusive.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn submit(&self, device: &ash::Device, batch: Batch) -> Result<()> {
        match &mut *self.lock() {
            Some(exclusive) => exclusive.backlog.push(batch),
            None => self.send(device, &batch)?,
        }
        Ok(())
    }

    /// Gives `work` the queue to itself, after any other such work has finished.
    pub fn run_exclusively<T>(&self, device: &Device, work: impl FnOnce(vk::Queue) -> T) -> T {
        let free = self.exclusive_ended.wait_while(self.lock(), |exclusive| exclusive.is_some());
        *free.unwrap_or_else(PoisonError::into_inner) =
            Some(ExclusiveUse { since: Instant::now(), backlog: Vec::new() });
        let result = work(self.raw);
        let mut exclusive = self.lock();
        let mut backlog = exclusive.take().into_iter().flat_map(|exclusive| exclusive.backlog);
        // Later frames count on what each one does, so none can be skipped.
        if let Err(error) = backlog.try_for_each(|batch| self.send(&device.raw, &batch)) {
            device.mark_lost(&error);
        }
        self.exclusive_ended.notify_all();
        result
    }

    pub fn is_stuck(&self) -> bool {
        self.lock().as_ref().is_some_and(|exclusive| exclusive.since.elapsed() >= STUCK_AFTER)
    }

    /// Waits for all that was submitted. If the queue is stuck it returns false, and the backlog is never sent.
    pub fn drain(&self, device: &ash::Device) -> bool {
        let exclusive = self.lock();
        let timeout = (2 * STUCK_AFTER).saturating_sub(
            exclusive.as_ref().map(|exclusive| exclusive.since.elapsed()).unwrap_or_default(),
        );
        let waited =
            self.exclusive_ended.wait_timeout_while(exclusive, timeout, |exclusive| exclusive.is_some());
        let (mut exclusive, _) = waited.unwrap_or_else(PoisonError::into_inner);
        match &mut *exclusive {
            Some(exclusive) => exclusive.backlog.clear(),
            None => {
                // SAFETY: the lock keeps every other thread from the queue. A lost device counts as idle.
                let _ = unsafe { device.queue_wait_idle(self.raw) };
            }
        }
        exclusive.is_none()
    }

    /// The caller holds the lock, and no thread has exclusive use of the queue.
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
