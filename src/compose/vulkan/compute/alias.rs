use std::sync::Arc;

use ash::vk;

use super::Access;
use crate::compose::vulkan::{BYTES_PER_PIXEL, Called, Device, Result, memory::Memory};

/// A shader reads and writes at most this many bytes at once.
const STEP: u64 = 16;
const TEXEL: vk::Format = vk::Format::R32G32B32A32_UINT;

/// A linear image's memory as a buffer. Both see the same bytes while the image's layout is GENERAL.
pub struct Alias {
    device: Arc<Device>,
    whole: [vk::DescriptorBufferInfo; 1],
    texels: Option<vk::BufferView>,
    /// In pixels.
    pub(super) pitch: i32,
}

impl Alias {
    /// Makes the buffer, or returns `None` if a shader could not reach all of the image in this way.
    ///
    /// # Safety
    /// `memory` is not dedicated, holds an image so laid out, and outlives every use of the alias.
    pub unsafe fn new(
        device: &Arc<Device>,
        memory: &Memory,
        layout: vk::SubresourceLayout,
        access: Access,
    ) -> Result<Option<Self>> {
        let allocation = &memory.allocation;
        let limits = &device.adapter.properties.limits;
        let (usage, most_bytes) = match access {
            Access::Words => (vk::BufferUsageFlags::STORAGE_BUFFER, limits.max_storage_buffer_range.into()),
            Access::Texels => (
                vk::BufferUsageFlags::STORAGE_TEXEL_BUFFER,
                u64::from(limits.max_texel_buffer_elements) * STEP,
            ),
        };
        if layout.size > most_bytes || [layout.row_pitch, layout.size].iter().any(|len| len % STEP != 0) {
            return Ok(None);
        }
        let info = vk::BufferCreateInfo::default().size(layout.size).usage(usage);
        // SAFETY: the size is not zero, and the usage needs no feature.
        let raw = unsafe { device.raw.create_buffer(&info, None) }.called("vkCreateBuffer")?;
        let mut alias = Self {
            device: device.clone(),
            whole: [vk::DescriptorBufferInfo { buffer: raw, offset: 0, range: vk::WHOLE_SIZE }],
            texels: None,
            pitch: (layout.row_pitch as usize / BYTES_PER_PIXEL) as i32,
        };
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
        if access == Access::Texels {
            let info = vk::BufferViewCreateInfo::default().buffer(raw).format(TEXEL).range(vk::WHOLE_SIZE);
            // SAFETY: the buffer is bound and within the limit, and every device has this format for this usage.
            let view = unsafe { device.raw.create_buffer_view(&info, None) };
            alias.texels = Some(view.called("vkCreateBufferView")?);
        }
        Ok(Some(alias))
    }

    pub(super) fn describe<'a>(&'a self, write: vk::WriteDescriptorSet<'a>) -> vk::WriteDescriptorSet<'a> {
        match &self.texels {
            Some(view) => write.texel_buffer_view(std::slice::from_ref(view)),
            None => write.buffer_info(&self.whole),
        }
    }
}

impl Drop for Alias {
    fn drop(&mut self) {
        // SAFETY: it goes with its image, which no submission holds any more. A null handle is ignored.
        unsafe {
            self.device.raw.destroy_buffer_view(self.texels.unwrap_or_default(), None);
            self.device.raw.destroy_buffer(self.whole[0].buffer, None);
        }
    }
}
