use std::{rc::Rc, sync::Arc};

use super::{BYTES_PER_PIXEL, Device, HostBuffer, Image, Result};
use crate::geometry::Size;

/// Where a plan is drawn: a display's buffer or a screenshot.
#[derive(Clone)]
pub struct Target {
    pub image: Rc<Image>,
    pub delivery: Delivery,
}

/// What becomes of the image once it is drawn.
#[derive(Clone)]
pub enum Delivery {
    Stay,
    /// The repainted pixels are copied to the same place in rows of tightly packed BGRA.
    ReadBack(Arc<HostBuffer>),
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
