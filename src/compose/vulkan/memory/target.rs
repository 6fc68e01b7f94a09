use std::{rc::Rc, sync::Arc};

use ash::vk;

use crate::{
    compose::vulkan::{BYTES_PER_PIXEL, Device, HostBuffer, Image, Result},
    geometry::Size,
};

/// Where a plan is drawn: a display's buffer or a screenshot.
#[derive(Clone)]
pub struct Target {
    pub image: Rc<Image>,
    pub delivery: Delivery,
}

/// What is done with the image once it is drawn.
#[derive(Clone)]
pub enum Delivery {
    Stay,
    /// The repainted pixels are copied to the same place in rows of tightly packed BGRA.
    ReadBack(Arc<HostBuffer>),
    /// A swapchain's image: drawing waits for `acquired` and signals `rendered`. The image's owner keeps both.
    Present {
        acquired: vk::Semaphore,
        rendered: vk::Semaphore,
    },
    /// It is released to a user outside Vulkan, such as KMS. The image's owner keeps the semaphore.
    Foreign {
        rendered: Option<vk::Semaphore>,
    },
}

impl Target {
    pub fn offscreen(device: &Arc<Device>, size: Size) -> Result<Self> {
        Ok(Self { image: Image::target(device, size)?, delivery: Delivery::Stay })
    }

    pub fn readable(device: &Arc<Device>, size: Size) -> Result<(Self, Arc<HostBuffer>)> {
        let image = Image::target(device, size)?;
        let pixels = Arc::new(HostBuffer::for_read_back(device, size.area() * BYTES_PER_PIXEL)?);
        Ok((Self { image, delivery: Delivery::ReadBack(pixels.clone()) }, pixels))
    }
}
