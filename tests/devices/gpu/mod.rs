//! The binary on a device that is lost, runs out of memory, or is a discrete GPU, through the test layer.

mod discrete;
mod lost_device;
mod old_pixels;
mod out_of_memory;
mod rig;
