//! A swapchain image. It is linear and mapped, so the layer reads its pixels without using the queue.

use std::io;
use std::ptr;
use std::sync::Arc;

use ash::prelude::VkResult;
use ash::vk;
use drm::buffer::{Buffer as _, DrmFourcc};
use drm::control::dumbbuffer::DumbBuffer;
use drm::control::{Device as _, framebuffer};

use crate::gpu::MARKER;
use crate::hooks::device::Device;
use crate::kms::Node;

pub const FORMAT: vk::Format = vk::Format::B8G8R8A8_UNORM;
const BYTES_PER_PIXEL: usize = 4;

pub struct Image {
    device: Arc<Device>,
    pub handle: vk::Image,
    /// Signalled when a present's semaphores are.
    pub rendered: vk::Fence,
    pub extent: vk::Extent2D,
    memory: vk::DeviceMemory,
    pixels: *const u8,
    pitch: usize,
    pub scanout: Option<Scanout>,
}

// SAFETY: the mappings live as long as the image. The layer only reads `pixels`, and only the swapchain's
// flipper writes to the scanout.
unsafe impl Send for Image {}
// SAFETY: as above.
unsafe impl Sync for Image {}

impl Image {
    pub fn new(device: &Arc<Device>, extent: vk::Extent2D, usage: vk::ImageUsageFlags) -> VkResult<Self> {
        let driver = &device.driver;
        let info = vk::ImageCreateInfo::default()
            .image_type(vk::ImageType::TYPE_2D)
            .format(FORMAT)
            .extent(extent.into())
            .mip_levels(1)
            .array_layers(1)
            .samples(vk::SampleCountFlags::TYPE_1)
            .tiling(vk::ImageTiling::LINEAR)
            .usage(usage);
        // Built up in place, so that a failure drops whatever exists by then.
        let mut image = Self {
            device: device.clone(),
            // SAFETY: a complete create info, for a live device.
            handle: unsafe { driver.create_image(&info, None) }?,
            rendered: vk::Fence::null(),
            extent,
            memory: vk::DeviceMemory::null(),
            pixels: ptr::null(),
            pitch: 0,
            scanout: None,
        };
        // SAFETY: a default create info is valid.
        image.rendered = unsafe { driver.create_fence(&vk::FenceCreateInfo::default(), None) }?;
        // SAFETY: the image was made just above.
        let needs = unsafe { driver.get_image_memory_requirements(image.handle) };
        let allocation = vk::MemoryAllocateInfo::default()
            .allocation_size(needs.size)
            .memory_type_index(device.mappable_memory_type(needs.memory_type_bits)?);
        // SAFETY: the size and type are the ones the image needs, and the type is host-visible.
        let mapping = unsafe {
            image.memory = driver.allocate_memory(&allocation, None)?;
            driver.bind_image_memory(image.handle, image.memory, 0)?;
            driver.map_memory(image.memory, 0, vk::WHOLE_SIZE, vk::MemoryMapFlags::empty())?
        };
        let colour = vk::ImageSubresource::default().aspect_mask(vk::ImageAspectFlags::COLOR);
        // SAFETY: the image is linear and has this one subresource.
        let layout = unsafe { driver.get_image_subresource_layout(image.handle, colour) };
        image.pixels = mapping.cast::<u8>().wrapping_add(layout.offset as usize);
        image.pitch = layout.row_pitch as usize;
        // SAFETY: the mapping has this size, and nothing else has the image yet.
        unsafe { mapping.cast::<u8>().write_bytes(MARKER, needs.size as usize) };
        Ok(image)
    }

    /// Blocks until the rendering behind the last present has finished.
    pub fn wait_rendered(&self) -> VkResult<()> {
        // SAFETY: the fence was submitted by that present, and is not used again until the image is free.
        unsafe {
            self.device.driver.wait_for_fences(&[self.rendered], true, u64::MAX)?;
            self.device.driver.reset_fences(&[self.rendered])
        }
    }

    /// # Safety
    /// `target` has room for the image's rows at `pitch` bytes each, and `pitch` holds a whole row.
    unsafe fn copy_to(&self, target: *mut u8, pitch: usize) {
        let length = self.extent.width as usize * BYTES_PER_PIXEL;
        for row in 0..self.extent.height as usize {
            // SAFETY: the row lies in the mapping by the image's layout, and in `target` by the promise.
            unsafe {
                target.add(row * pitch).copy_from_nonoverlapping(self.pixels.add(row * self.pitch), length)
            };
        }
    }

    /// Tightly packed BGRA.
    pub fn read(&self) -> Vec<u8> {
        let pitch = self.extent.width as usize * BYTES_PER_PIXEL;
        let mut pixels = vec![0; pitch * self.extent.height as usize];
        // SAFETY: sized just above.
        unsafe { self.copy_to(pixels.as_mut_ptr(), pitch) };
        pixels
    }

    pub fn copy_to_scanout(&self) {
        if let Some(scanout) = &self.scanout {
            // SAFETY: the dumb buffer has the image's extent, and is mapped whole.
            unsafe { self.copy_to(scanout.mapping.cast(), scanout.buffer.pitch() as usize) };
        }
    }
}

impl Drop for Image {
    fn drop(&mut self) {
        // SAFETY: each is null or this image's own, and the swapchain's flipper has ended.
        unsafe {
            self.device.driver.destroy_fence(self.rendered, None);
            self.device.driver.destroy_image(self.handle, None);
            self.device.driver.free_memory(self.memory, None);
        }
    }
}

/// The dumb buffer through which a card shows an image.
pub struct Scanout {
    pub framebuffer: framebuffer::Handle,
    buffer: DumbBuffer,
    mapping: *mut [u8],
}

impl Scanout {
    pub fn new(node: Node, extent: vk::Extent2D) -> io::Result<Self> {
        let buffer = node.create_dumb_buffer((extent.width, extent.height), DrmFourcc::Xrgb8888, 32)?;
        let mut borrowed = buffer;
        let parts = node.map_dumb_buffer(&mut borrowed).and_then(|mut mapping| {
            let framebuffer = node.add_framebuffer(&buffer, 24, 32)?;
            let scanout = Self { framebuffer, buffer, mapping: &raw mut *mapping };
            // Mapping it again for each frame would fault every page in again.
            std::mem::forget(mapping);
            Ok(scanout)
        });
        parts.inspect_err(|_| drop(node.destroy_dumb_buffer(buffer)))
    }

    /// Not part of `drop`, because the card may have been closed first.
    pub fn remove_from(&self, node: Node) {
        // Mesa ignores these failures too.
        node.destroy_framebuffer(self.framebuffer).ok();
        node.destroy_dumb_buffer(self.buffer).ok();
    }
}

impl Drop for Scanout {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and nothing borrows it.
        unsafe { rustix::mm::munmap(self.mapping.cast(), self.mapping.len()) }.ok();
    }
}
