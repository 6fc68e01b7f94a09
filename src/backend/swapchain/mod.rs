//! What the `display` and `window` back ends share: a FIFO swapchain that the renderer draws into.
//!
//! Nearly every call on a swapchain can block, so each has a thread, its presenter. The presenter keeps
//! one image acquired ahead of need; the main loop's side, an [`Output`], hands that image to the
//! renderer and asks for the present once the GPU has finished:
//!
//! ```text
//! main loop   dequeue, queue ── rendered ──┐                               ┌──► Presented
//! presenter                                └─► present ─► watch ─► acquire ┘
//! ```
//!
//! A [`Site`] says where the surface comes from, and a [`Witness`] when a frame was shown.

mod chain;
mod counter;
mod crew;
mod flight;
mod output;
mod presenter;
mod surface;
mod witness;

pub(super) use chain::Chain;
pub(super) use crew::{Crew, Post};
pub(super) use output::Output;
pub(super) use surface::{Site, Surface};
pub(super) use witness::{PresentWait, Sighting, Source, Witness};
