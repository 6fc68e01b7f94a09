//! Pixel formats, clients' buffers and their release, and buffer queues.

mod attachment;
mod contents;
mod coverage;
mod held;
pub mod image_file;
mod queue;

pub use attachment::Attachment;
pub use contents::{Buffer, Dmabuf, DmabufPlane, Mapping, Memory, PixelFormat, Storage};
pub use coverage::Coverage;
pub use held::{HeldBuffers, PixelStore};
pub use queue::{BufferQueue, SlotId};
