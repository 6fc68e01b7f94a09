//! The whole compositor, with real clients and real Vulkan, on one thread and a simulated clock.

mod buffers;
mod configuration;
mod control;
mod displays;
mod dmabufs;
mod frames;
mod limits;
mod outputs;
mod overlays;
mod pacing;
mod random;
mod recording;
mod rig;
mod scripts;
mod seat;
mod shortcuts;
mod subscribers;
mod subsurfaces;
mod wake_ups;
mod windows;
