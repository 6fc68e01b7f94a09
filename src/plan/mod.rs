//! From the scene to the plan of one frame.
//!
//! [`View`] says what can be seen of each layer. [`DamageTracker`] compares views to find what must be
//! repainted. [`Plan`] sorts those pixels into copies, which are cheap, and draws, which are not.

mod damage;
mod frame;
mod planes;
mod view;

pub use damage::DamageTracker;
pub use frame::{Blend, Draw, Plan, Source};
pub use planes::{PlaneCandidate, PlaneRole, Planes};
pub use view::{Projection, View, VisibleLayer};
