//! The Vulkan commands that the layer implements or wraps.
//!
//! Each has the C signature of the command it is named after, with references in place of the pointers
//! that Vulkan requires to be valid.

pub mod device;
pub mod discrete;
pub mod display;
pub mod drm_display;
pub mod fence;
pub mod instance;
pub mod memory;
pub mod present;
pub mod queue;
pub mod surface;
pub mod swapchain;
pub mod timing;
