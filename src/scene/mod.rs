//! Layers and transactions.
//!
//! The scene is a forest of layers whose roots hang in layer stacks. Nothing changes it but
//! [`Scene::apply`]. Transactions wait in a [`TransactionQueue`] until INVALIDATE takes those that are due.

mod alignment;
mod blocker;
mod changes;
mod damage;
mod hit;
mod inherited;
mod layer;
mod origin;
mod queue;
mod style;
mod transaction;
mod tree;
mod walk;

pub use blocker::Blocker;
pub use changes::{ChangeFlags, Changes};
pub use damage::DamageHistory;
pub use inherited::{Clip, Inherited};
pub use layer::{CURSOR_Z, Content, Layer, LayerId, Parent, StackId};
pub use origin::{Origins, TransactionId, TransactionOrigin};
pub use queue::TransactionQueue;
pub use style::{Restyle, Shadow, Style};
pub use transaction::{Condition, Fence, LayerChange, Transaction};
pub use tree::{MAX_DEPTH, Scene};
pub use walk::{Part, Placed};
