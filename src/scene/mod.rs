//! Layers, transactions and buffer queues.
//!
//! The scene is a forest of layers whose roots hang in layer stacks. Nothing changes it but
//! [`Scene::apply`]. Transactions wait in a [`TransactionQueue`] until INVALIDATE takes those that are due.

mod buffer;
mod buffer_queue;
mod damage;
mod layer;
mod queue;
mod transaction;
mod tree;

pub use buffer::{Buffer, Dmabuf, DmabufPlane, Mapping, Memory, PixelFormat, Storage};
pub use buffer_queue::{BufferQueue, SlotId};
pub use damage::DamageHistory;
pub use layer::{CURSOR_Z, Layer, LayerId, Parent, StackId};
pub use queue::TransactionQueue;
pub use transaction::{Condition, Fence, LayerChange, Transaction};
pub use tree::{MAX_DEPTH, Scene};
