//! Images that are shared with other devices as dma-bufs: clients' buffers in, displays' buffers out.

pub mod export;
pub mod import;
mod modifiers;
