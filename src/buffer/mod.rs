//! Pixel formats, clients' buffers and buffer queues.

mod contents;
mod coverage;
pub mod image_file;
mod queue;

pub use contents::{Buffer, Dmabuf, DmabufPlane, Mapping, Memory, PixelFormat, Storage};
pub use coverage::Coverage;
pub use queue::{BufferQueue, SlotId};
