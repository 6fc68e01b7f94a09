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
//! A [`SurfaceFactory`] makes the surface, and a [`TimingSource`] says when a frame was shown.

mod chain;
mod counter;
mod output;
mod pending;
mod presenter;
mod surface;
mod threads;
mod timing;

pub(super) use chain::Swapchain;
pub(super) use output::Output;
pub(super) use surface::{Surface, SurfaceFactory};
pub(super) use threads::{Threads, WakingSender};
pub(super) use timing::{PresentFeedback, PresentWait, TimingKind, TimingSource};
