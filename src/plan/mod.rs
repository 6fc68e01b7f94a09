//! From the scene to the plan of one frame.
//!
//! [`View`] says what can be seen of each layer. [`DamageTracker`] compares views to find what must be
//! repainted. [`Plan`] sorts those pixels into copies, which are cheap, and draws, which are not.

mod blur;
mod damage;
mod frame;
mod lens;
mod paint;
mod planes;
mod planner;
#[cfg(test)]
mod tests;
mod uncovered;
mod view;

use blur::Blur;
pub use damage::DamageTracker;
pub use frame::{Blend, Draw, Ink, Lookup, Origin, Pass, Picture, Pixels, Plan, Source};
pub use lens::{Lens, Projection, Subject};
use paint::{Item, Key, Paint, Shade};
pub use planes::{PlaneCandidate, PlaneRole, Planes};
use view::Stack;
pub use view::View;
