//! From the scene to the plan of one frame.
//!
//! [`View`] says what can be seen of each layer. [`DamageTracker`] compares views to find what must be
//! repainted. [`Plan`] sorts those pixels into copies, which are cheap, and draws, which are not.

mod blur;
mod damage;
mod frame;
mod paint;
mod planes;
mod planner;
mod render_area;
mod snapshot;
#[cfg(test)]
mod tests;
mod uncovered;
mod view;

use blur::Blur;
pub use damage::DamageTracker;
pub use frame::{
    Blend, Capabilities, Draw, DrawSource, LayerBuffer, Lookup, Origin, Pass, Picture, Pixels, Plan,
    TiledFilter,
};
use paint::{BoxShadow, Item, Key, Paint};
pub use planes::{PlaneCandidate, PlaneRole, Planes};
pub use render_area::{Projection, RenderArea, Subject};
pub use snapshot::{Snapshot, Update};
pub use view::View;
use view::VisibleItems;
