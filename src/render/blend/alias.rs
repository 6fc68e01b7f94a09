use std::sync::Arc;

use ash::vk;

use crate::render::{BYTES_PER_PIXEL, Called, Device, Result, memory::Memory};

/// The shader writes this many bytes at once.
const STEP: u64 = 16;

/// A linear image's memory as a storage buffer. Both see the same bytes while the image's layout is GENERAL.
pub(in crate::render) struct Alias {
    device: Arc<Device>,
    raw: vk::Buffer,
    /// In pixels.
    pub(super) pitch: i32,
}

impl Alias {
    /// `None` if the shader could not reach all of the image in this way.
    ///
    /// # Safety
    /// `memory` is not dedicated, holds an image so laid out, and outlives every use of the alias.
    pub unsafe fn new(
        device: &Arc<Device>,
        memory: &Memory,
        layout: vk::SubresourceLayout,
    ) -> Result<Option<Self>> {
        let (allocation, limits) = (&memory.allocation, &device.adapter.properties.limits);
        if layout.size > limits.max_storage_buffer_range.into() || !layout.row_pitch.is_multiple_of(STEP) {
            return Ok(None);
        }
        let info =
            vk::BufferCreateInfo::default().size(layout.size).usage(vk::BufferUsageFlags::STORAGE_BUFFER);
        // SAFETY: the size is not zero, and the usage needs no feature.
        let raw = unsafe { device.raw.create_buffer(&info, None) }.called("vkCreateBuffer")?;
        let alias =
            Self { device: device.clone(), raw, pitch: (layout.row_pitch as usize / BYTES_PER_PIXEL) as i32 };
        // SAFETY: the buffer is this device's.
        let needs = unsafe { device.raw.get_buffer_memory_requirements(raw) };
        let start = allocation.offset() + layout.offset;
        if !start.is_multiple_of(needs.alignment)
            || layout.offset + needs.size > allocation.size()
            || needs.memory_type_bits >> memory.type_index & 1 == 0
        {
            return Ok(None);
        }
        // SAFETY: the buffer's requirements have just been checked.
        unsafe { device.raw.bind_buffer_memory(raw, allocation.memory(), start) }
            .called("vkBindBufferMemory")?;
        Ok(Some(alias))
    }

    pub(super) fn whole(&self) -> vk::DescriptorBufferInfo {
        vk::DescriptorBufferInfo { buffer: self.raw, offset: 0, range: vk::WHOLE_SIZE }
    }
}

impl Drop for Alias {
    fn drop(&mut self) {
        // SAFETY: it goes with its image, which no submission holds any more.
        unsafe { self.device.raw.destroy_buffer(self.raw, None) };
    }
}
