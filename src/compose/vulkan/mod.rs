//! Vulkan: executes a [`Plan`](crate::plan::Plan) on a [`Target`].
//!
//! Targets, and textures other than dma-bufs, are 8-bit BGRA, so that one can be copied to the other. A frame is uploads,
//! then copies, then one render pass, with one barrier before each. A target's alpha means nothing.
//! Where the device is the CPU, `host` makes the uploads and copies without a submission, and `blend`
//! takes some of the draws out of the render pass.

mod adapter;
mod atlas;
mod compute;
mod context;
mod convert;
mod device;
mod draw;
mod error;
pub mod export;
#[cfg(feature = "tracy")]
mod gpu_zones;
mod host;
mod host_buffer;
mod image;
mod import;
mod instance;
mod memory;
mod modifiers;
mod open;
mod originals;
mod pictures;
mod pipeline_cache;
mod pipelines;
mod program;
mod queue;
mod record;
mod renderer;
mod rows;
mod session;
mod submission;
mod target;
#[cfg(test)]
pub mod tests;
mod textures;
mod timeline;
mod uniforms;
mod warm_up;

pub use adapter::Adapter;
pub use context::DeviceContext;
pub use device::Device;
pub use error::{Called, Error, Result};
pub use host_buffer::HostBuffer;
pub use image::Image;
pub use instance::Instance;
pub use open::{Needs, open};
pub use pipelines::STANDARD_DEFINITION_LINES;
pub use renderer::Renderer;
pub use target::{Delivery, Target};
pub use timeline::Serial;

pub const FORMAT: ash::vk::Format = ash::vk::Format::B8G8R8A8_UNORM;
pub const BYTES_PER_PIXEL: usize = 4;
