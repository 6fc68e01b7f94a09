use std::{any::Any, cell::Cell, rc::Rc, sync::Arc};

use ash::vk;

use super::{
    Device, FORMAT,
    error::{Called, Error, Result},
    memory::Memory,
};
use crate::geometry::Size;

pub(super) const COLOUR: vk::ImageSubresourceRange = vk::ImageSubresourceRange {
    aspect_mask: vk::ImageAspectFlags::COLOR,
    base_mip_level: 0,
    level_count: 1,
    base_array_layer: 0,
    layer_count: 1,
};

/// A texture or a target. Each submission that uses one keeps it alive until the GPU is done.
pub struct Image {
    device: Arc<Device>,
    pub(super) raw: vk::Image,
    pub(super) view: vk::ImageView,
    pub(super) layout: Cell<vk::ImageLayout>,
    pub size: Size,
    /// Destroys `raw`, and whatever else belongs to it, when it is dropped.
    _owner: Rc<dyn Any>,
}

/// An image of our own, and its memory.
struct Allocated {
    device: Arc<Device>,
    raw: vk::Image,
    memory: Option<Memory>,
}

impl Image {
    pub const TARGET_USAGE: vk::ImageUsageFlags = vk::ImageUsageFlags::from_raw(
        vk::ImageUsageFlags::COLOR_ATTACHMENT.as_raw() | vk::ImageUsageFlags::TRANSFER_DST.as_raw(),
    );

    pub(super) fn texture(device: &Arc<Device>, size: Size) -> Result<Rc<Self>> {
        Self::new(device, size, vk::ImageUsageFlags::SAMPLED | vk::ImageUsageFlags::TRANSFER_DST)
    }

    pub fn target(device: &Arc<Device>, size: Size) -> Result<Rc<Self>> {
        Self::new(device, size, Self::TARGET_USAGE)
    }

    fn new(device: &Arc<Device>, size: Size, usage: vk::ImageUsageFlags) -> Result<Rc<Self>> {
        let limit = device.adapter.max_image_side();
        if ![size.width, size.height].iter().all(|side| (1..=limit).contains(side)) {
            return Err(Error::ImageSize { size, limit });
        }
        let info = Self::description(FORMAT, size, usage | vk::ImageUsageFlags::TRANSFER_SRC);
        // SAFETY: the size is within the device's limits, and every device supports this format so used.
        let raw = unsafe { device.raw.create_image(&info, None) }.called("vkCreateImage")?;
        let mut owner = Allocated { device: device.clone(), raw, memory: None };
        owner.memory = Some(Memory::bind_image(device, raw)?);
        // SAFETY: the image is bound, has this size and format, and lives as long as `owner`.
        unsafe { Self::adopt(device, raw, size, Rc::new(owner)) }
    }

    pub(super) fn description<'a>(
        format: vk::Format,
        size: Size,
        usage: vk::ImageUsageFlags,
    ) -> vk::ImageCreateInfo<'a> {
        vk::ImageCreateInfo::default()
            .image_type(vk::ImageType::TYPE_2D)
            .format(format)
            .extent(extent(size))
            .mip_levels(1)
            .array_layers(1)
            .samples(vk::SampleCountFlags::TYPE_1)
            .usage(usage)
    }

    /// Wraps an image made elsewhere, such as a swapchain's.
    ///
    /// # Safety
    /// `raw` is a bound image of `device`, of this size and in [`FORMAT`], that lives as long as `owner`.
    /// To be a target it has [`Self::TARGET_USAGE`].
    pub unsafe fn adopt(
        device: &Arc<Device>,
        raw: vk::Image,
        size: Size,
        owner: Rc<dyn Any>,
    ) -> Result<Rc<Self>> {
        // SAFETY: the caller vouches for the image.
        unsafe { Self::adopt_as(device, raw, FORMAT, size, owner) }
    }

    /// # Safety
    /// As for [`Self::adopt`], but in `format`.
    pub(super) unsafe fn adopt_as(
        device: &Arc<Device>,
        raw: vk::Image,
        format: vk::Format,
        size: Size,
        owner: Rc<dyn Any>,
    ) -> Result<Rc<Self>> {
        let info = vk::ImageViewCreateInfo::default()
            .image(raw)
            .view_type(vk::ImageViewType::TYPE_2D)
            .format(format)
            .subresource_range(COLOUR);
        // SAFETY: the caller vouches for the image, and the view matches it.
        let view = unsafe { device.raw.create_image_view(&info, None) }.called("vkCreateImageView")?;
        let layout = Cell::new(vk::ImageLayout::UNDEFINED);
        Ok(Rc::new(Self { device: device.clone(), raw, view, layout, size, _owner: owner }))
    }

    pub(super) fn holds_pixels(&self) -> bool {
        self.layout.get() != vk::ImageLayout::UNDEFINED
    }
}

impl Drop for Image {
    fn drop(&mut self) {
        // SAFETY: no submission holds this image any more, so the GPU is done with it.
        unsafe { self.device.raw.destroy_image_view(self.view, None) };
    }
}

impl Drop for Allocated {
    fn drop(&mut self) {
        // SAFETY: the `Image` that held this has gone.
        unsafe { self.device.raw.destroy_image(self.raw, None) };
    }
}

pub(super) fn extent(size: Size) -> vk::Extent3D {
    vk::Extent3D { width: size.width as u32, height: size.height as u32, depth: 1 }
}
