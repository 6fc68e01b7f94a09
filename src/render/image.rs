use std::{cell::Cell, rc::Rc, sync::Arc};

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
        let info = vk::ImageCreateInfo::default()
            .image_type(vk::ImageType::TYPE_2D)
            .format(FORMAT)
            .extent(extent(size))
            .mip_levels(1)
            .array_layers(1)
            .samples(vk::SampleCountFlags::TYPE_1)
            .usage(usage | vk::ImageUsageFlags::TRANSFER_SRC);
        // SAFETY: the size is within the device's limits, and every device supports this format so used.
        let raw = unsafe { device.raw.create_image(&info, None) }.called("vkCreateImage")?;
        let layout = Cell::new(vk::ImageLayout::UNDEFINED);
        let mut image =
            Self { device: device.clone(), raw, view: vk::ImageView::null(), layout, size, memory: None };
        image.memory = Some(Memory::bind_image(device, raw)?);
        let info = vk::ImageViewCreateInfo::default()
            .image(raw)
            .view_type(vk::ImageViewType::TYPE_2D)
            .format(FORMAT)
            .subresource_range(COLOUR);
        // SAFETY: the image is bound, and the view matches it.
        image.view = unsafe { device.raw.create_image_view(&info, None) }.called("vkCreateImageView")?;
        Ok(Rc::new(image))
    }
}

impl Drop for Image {
    fn drop(&mut self) {
        // SAFETY: no submission holds this image any more, so the GPU is done with it.
        unsafe {
            self.device.raw.destroy_image_view(self.view, None);
            self.device.raw.destroy_image(self.raw, None);
        }
    }
}

pub(super) fn extent(size: Size) -> vk::Extent3D {
    vk::Extent3D { width: size.width as u32, height: size.height as u32, depth: 1 }
}
