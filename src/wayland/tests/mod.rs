//! Surfaces, buffers and windows, in the whole compositor on a simulated clock.

mod buffers;
mod dmabufs;
mod subsurfaces;
pub mod windows;
