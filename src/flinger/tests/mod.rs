//! The whole compositor, with real clients and real Vulkan, on one thread and a simulated clock.

mod buffers;
mod control;
mod displays;
mod frames;
mod input;
mod random_requests;
mod rig;
mod shell;
mod subsurfaces;
mod wake_ups;
