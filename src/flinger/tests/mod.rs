//! The whole compositor, with real clients and real Vulkan, on one thread and a simulated clock.

mod buffers;
mod configuration;
mod control;
mod displays;
mod frames;
mod outputs;
mod random_requests;
mod rig;
mod seat;
mod subsurfaces;
mod wake_ups;
mod windows;
