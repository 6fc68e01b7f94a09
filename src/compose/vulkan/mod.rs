//! Vulkan: executes a [`Plan`](crate::plan::Plan) on a [`Target`].
//!
//! Targets, and textures other than dma-bufs, are 8-bit BGRA, so that one can be copied to the other. A frame is uploads,
//! then copies, then one render pass, with one barrier before each. A target's alpha means nothing.
//! Where the device is the CPU, `host` makes the uploads and copies without a submission, and `blend`
//! takes some of the draws out of the render pass.

mod compute;
mod convert;
mod device;
mod dmabuf;
mod error;
mod frame;
mod memory;
mod originals;
mod pipelines;
mod renderer;
mod rows;
#[cfg(test)]
pub mod tests;
mod textures;

pub use device::{
    Device,
    adapter::Adapter,
    context::DeviceContext,
    instance::Instance,
    open::{Needs, open},
    timeline::Serial,
};
pub use dmabuf::export::Exported;
pub use error::{Called, Error, Result};
pub use memory::{
    host_buffer::HostBuffer,
    image::Image,
    target::{Delivery, Target},
};
pub use pipelines::STANDARD_DEFINITION_LINES;
pub use renderer::Renderer;

pub const FORMAT: ash::vk::Format = ash::vk::Format::B8G8R8A8_UNORM;
pub const BYTES_PER_PIXEL: usize = 4;
