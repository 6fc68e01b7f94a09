//! Executes the plan of a frame.

pub mod vulkan;
