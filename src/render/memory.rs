use std::{ffi::c_void, ptr::NonNull, sync::Arc};

use ash::vk;
use gpu_allocator::{
    MemoryLocation,
    vulkan::{Allocation, AllocationCreateDesc, AllocationScheme},
};

use rustix::mm::{Advice, madvise};

use super::{
    Device,
    error::{Called, Result},
};

/// From this size on, memory goes back to the system as soon as its resource is dropped.
const DEDICATED_FROM: u64 = 1 << 20;

/// The memory behind one image or buffer. Destroy that first.
pub(super) struct Memory {
    device: Arc<Device>,
    pub allocation: Allocation,
}

impl Memory {
    /// `image` is fresh from `device`. It is mapped if its tiling is `linear`.
    pub fn bind_image(device: &Arc<Device>, image: vk::Image, linear: bool) -> Result<Self> {
        // SAFETY: the image is this device's.
        let needs = unsafe { device.raw.get_image_memory_requirements(image) };
        let location = if linear { MemoryLocation::GpuToCpu } else { MemoryLocation::GpuOnly };
        let memory = Self::new(device, needs, location, linear, AllocationScheme::DedicatedImage(image))?;
        // SAFETY: the allocation meets the requirements of the image, which is not bound yet.
        unsafe {
            device.raw.bind_image_memory(image, memory.allocation.memory(), memory.allocation.offset())
        }
        .called("vkBindImageMemory")?;
        Ok(memory)
    }

    /// `buffer` is fresh from `device`.
    pub fn bind_buffer(device: &Arc<Device>, buffer: vk::Buffer, location: MemoryLocation) -> Result<Self> {
        // SAFETY: the buffer is this device's.
        let needs = unsafe { device.raw.get_buffer_memory_requirements(buffer) };
        let memory = Self::new(device, needs, location, true, AllocationScheme::DedicatedBuffer(buffer))?;
        // SAFETY: the allocation meets the requirements of the buffer, which is not bound yet.
        unsafe {
            device.raw.bind_buffer_memory(buffer, memory.allocation.memory(), memory.allocation.offset())
        }
        .called("vkBindBufferMemory")?;
        Ok(memory)
    }

    fn new(
        device: &Arc<Device>,
        requirements: vk::MemoryRequirements,
        location: MemoryLocation,
        linear: bool,
        dedicated: AllocationScheme,
    ) -> Result<Self> {
        let large = requirements.size >= DEDICATED_FROM;
        let allocation = device.allocator().allocate(&AllocationCreateDesc {
            name: "",
            requirements,
            location,
            linear,
            allocation_scheme: if large { dedicated } else { AllocationScheme::GpuAllocatorManaged },
        })?;
        if let Some(start) = allocation.mapped_ptr().filter(|_| large && device.shares_images) {
            prefer_huge_pages(start, requirements.size as usize);
        }
        Ok(Self { device: device.clone(), allocation })
    }
}

/// Each row of a wide image lies in a small page of its own, so drawing sprites is mostly TLB misses.
fn prefer_huge_pages(start: NonNull<c_void>, len: usize) {
    const HUGE_PAGE: usize = 2 << 20;
    let skipped = start.addr().get().next_multiple_of(HUGE_PAGE) - start.addr().get();
    if let Some(rest) = len.checked_sub(skipped) {
        // SAFETY: the range lies inside the allocation, and this advice never changes its contents.
        let _ = unsafe {
            madvise(start.as_ptr().byte_add(skipped), rest / HUGE_PAGE * HUGE_PAGE, Advice::LinuxHugepage)
        };
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        if let Err(error) = self.device.allocator().free(std::mem::take(&mut self.allocation)) {
            tracing::error!("cannot free Vulkan memory: {error}");
        }
    }
}
