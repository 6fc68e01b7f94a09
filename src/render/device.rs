use std::{
    ffi::CStr,
    mem::ManuallyDrop,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use ash::{khr::push_descriptor, vk};
use gpu_allocator::{
    AllocationSizes,
    vulkan::{Allocator, AllocatorCreateDesc},
};

use super::{
    Adapter, Instance,
    error::{Called, Error, Result},
    queue::Queue,
};

/// Small, because images large enough to matter get memory of their own.
const MEMORY_BLOCK: u64 = 16 << 20;

pub struct Device {
    pub raw: ash::Device,
    pub adapter: Adapter,
    pub(super) push_descriptor: push_descriptor::Device,
    pub family: u32,
    pub(super) queue: Queue,
    extensions: Vec<&'static CStr>,
    allocator: ManuallyDrop<Mutex<Allocator>>,
    pub instance: Arc<Instance>,
}

impl Device {
    /// Opens the first of `candidates` that works, and says why any before it did not.
    /// Those of the `wanted` extensions that it has are enabled.
    pub fn open_first(
        instance: &Arc<Instance>,
        candidates: Vec<Adapter>,
        wanted: &[&'static CStr],
    ) -> Result<Arc<Self>> {
        let mut failures = Vec::new();
        for adapter in candidates {
            let name = adapter.name.clone();
            match Self::open(instance, adapter, wanted) {
                Ok(device) => {
                    failures.iter().for_each(|failure| tracing::warn!("passed over {failure}"));
                    return Ok(device);
                }
                Err(error) => failures.push(format!("{name}: {error}")),
            }
        }
        Err(Error::NoDevice(format!(
            "no usable Vulkan device ({}); lavapipe, in Mesa, always is",
            failures.join("; ")
        )))
    }

    fn open(instance: &Arc<Instance>, adapter: Adapter, wanted: &[&'static CStr]) -> Result<Arc<Self>> {
        let (None, Some(family)) = (adapter.shortcoming(), adapter.family) else {
            return Err(Error::NoDevice(format!("it lacks {}", adapter.shortcoming().unwrap_or_default())));
        };
        let extensions: Vec<_> = wanted
            .iter()
            .copied()
            .chain([push_descriptor::NAME])
            .filter(|name| adapter.offers(name))
            .collect();
        let names: Vec<_> = extensions.iter().map(|name| name.as_ptr()).collect();
        let queues =
            [vk::DeviceQueueCreateInfo::default().queue_family_index(family).queue_priorities(&[1.0])];
        let mut features_12 = vk::PhysicalDeviceVulkan12Features::default().timeline_semaphore(true);
        let mut features_13 = vk::PhysicalDeviceVulkan13Features::default().dynamic_rendering(true);
        let info = vk::DeviceCreateInfo::default()
            .queue_create_infos(&queues)
            .enabled_extension_names(&names)
            .push_next(&mut features_12)
            .push_next(&mut features_13);
        // SAFETY: the extensions were checked for, and Vulkan 1.3 requires both features.
        let raw = unsafe { instance.raw.create_device(adapter.raw, &info, None) }.called("vkCreateDevice")?;
        let allocator = Allocator::new(&AllocatorCreateDesc {
            instance: instance.raw.clone(),
            device: raw.clone(),
            physical_device: adapter.raw,
            debug_settings: Default::default(),
            buffer_device_address: false,
            allocation_sizes: AllocationSizes::new(MEMORY_BLOCK, MEMORY_BLOCK),
        })
        // SAFETY: the device has no children yet.
        .inspect_err(|_| unsafe { raw.destroy_device(None) })?;
        Ok(Arc::new(Self {
            // SAFETY: one queue of this family was asked for.
            queue: Queue::new(unsafe { raw.get_device_queue(family, 0) }),
            push_descriptor: push_descriptor::Device::new(&instance.raw, &raw),
            allocator: ManuallyDrop::new(Mutex::new(allocator)),
            instance: instance.clone(),
            raw,
            adapter,
            family,
            extensions,
        }))
    }

    pub fn has(&self, extension: &CStr) -> bool {
        self.extensions.contains(&extension)
    }

    /// Runs `work` with the queue to itself. It may block without holding up the main loop's submissions.
    pub fn with_queue<T>(&self, work: impl FnOnce(vk::Queue) -> T) -> T {
        self.queue.lend(&self.raw, work)
    }

    pub(super) fn allocator(&self) -> MutexGuard<'_, Allocator> {
        self.allocator.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The number of live allocations, the bytes in them, and the bytes held from the driver.
    pub fn memory_use(&self) -> (usize, u64, u64) {
        let report = self.allocator().generate_report();
        (report.allocations.len(), report.total_allocated_bytes, report.total_capacity_bytes)
    }

    /// Blocks, so it is only for tearing down.
    pub fn wait_idle(&self) {
        // SAFETY: no other thread is using the queue. A lost device counts as idle.
        let _ = self.with_queue(|queue| unsafe { self.raw.queue_wait_idle(queue) });
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        // SAFETY: every other child holds an `Arc` of the device, and the allocator is not used again.
        unsafe {
            ManuallyDrop::drop(&mut self.allocator);
            self.raw.destroy_device(None);
        }
    }
}
