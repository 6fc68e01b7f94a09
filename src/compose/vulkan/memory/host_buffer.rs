use std::{ops::Range, sync::Arc};

use ash::vk;

use super::{Memory, MemoryUsage};
use crate::{
    compose::{
        cpu::Rows,
        vulkan::{BYTES_PER_PIXEL, Called, Device, Result},
    },
    geometry::Size,
};

/// A buffer that both the CPU and the GPU reach.
pub struct HostBuffer {
    device: Arc<Device>,
    pub(in crate::compose::vulkan) raw: vk::Buffer,
    len: usize,
    memory: Option<Memory>,
}

impl HostBuffer {
    pub(in crate::compose::vulkan) fn for_upload(device: &Arc<Device>, len: usize) -> Result<Self> {
        let usage = vk::BufferUsageFlags::TRANSFER_SRC
            | vk::BufferUsageFlags::VERTEX_BUFFER
            | vk::BufferUsageFlags::UNIFORM_BUFFER;
        Self::new(device, len, usage, MemoryUsage::Upload)
    }

    pub fn for_read_back(device: &Arc<Device>, len: usize) -> Result<Self> {
        Self::new(device, len, vk::BufferUsageFlags::TRANSFER_DST, device.residency.read_back_memory())
    }

    fn new(
        device: &Arc<Device>,
        len: usize,
        usage: vk::BufferUsageFlags,
        purpose: MemoryUsage,
    ) -> Result<Self> {
        let info = vk::BufferCreateInfo::default().size(len.max(1) as u64).usage(usage);
        // SAFETY: the size is not zero, and the usage needs no feature.
        let raw = unsafe { device.raw.create_buffer(&info, None) }.called("vkCreateBuffer")?;
        let mut buffer = Self { device: device.clone(), raw, len, memory: None };
        buffer.memory = Some(Memory::bind_buffer(device, raw, purpose)?);
        Ok(buffer)
    }

    /// Lets the host see what a submission that has completed wrote to these bytes.
    pub(in crate::compose::vulkan) fn invalidate(&self, bytes: Range<u64>) -> Result<()> {
        self.memory.as_ref().map_or(Ok(()), |memory| memory.invalidate(bytes))
    }

    /// Read only once the submission that fills it has been retired.
    pub fn bytes(&self) -> &[u8] {
        self.memory
            .as_ref()
            .and_then(|memory| memory.allocation.mapped_slice())
            .map_or(&[], |all| &all[..self.len])
    }

    /// # Safety
    /// No submission and no other thread is using the buffer, and nothing else does while the rows live.
    pub(in crate::compose::vulkan) unsafe fn rows(&self, size: Size) -> Option<Rows<'_>> {
        let start = self
            .memory
            .as_ref()?
            .allocation
            .mapped_ptr()
            .filter(|_| size.area() * BYTES_PER_PIXEL <= self.len)?;
        // SAFETY: the rows fit the buffer, and the caller vouches for the rest.
        Some(unsafe { Rows::new(start.cast(), size.width as usize * BYTES_PER_PIXEL, size) })
    }

    pub(in crate::compose::vulkan) fn bytes_mut(&mut self) -> &mut [u8] {
        let mapped = self.memory.as_mut().and_then(|memory| memory.allocation.mapped_slice_mut());
        mapped.map_or(&mut [], |all| &mut all[..self.len])
    }
}

impl Drop for HostBuffer {
    fn drop(&mut self) {
        // SAFETY: no submission holds this buffer any more, so the GPU is done with it.
        unsafe { self.device.raw.destroy_buffer(self.raw, None) };
    }
}
