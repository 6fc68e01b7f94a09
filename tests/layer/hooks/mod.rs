//! The Vulkan commands that the layer implements or wraps.
//!
//! Each has the C signature of the command it is named after, with references in place of the pointers
//! that Vulkan requires to be valid. Surfaces, swapchains and fences of the driver's pass through.

pub mod device;
pub mod display;
pub mod drm_display;
pub mod fence;
pub mod instance;
pub mod present;
pub mod queue;
pub mod surface;
pub mod swapchain;
pub mod timing;

/// Returns the driver's answer if `$handle` is the driver's.
macro_rules! pass_through {
    ($handle:expr, $command:expr, $($argument:expr),*) => {
        if !$crate::abi::is_ours($handle) {
            let command = $command;
            // SAFETY: the caller's arguments, unchanged.
            return unsafe { command($($argument),*) };
        }
    };
}
use pass_through;
