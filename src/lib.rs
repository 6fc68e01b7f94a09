//! Android's SurfaceFlinger, rebuilt for Linux on Vulkan. `docs/architecture.md` is the map.

mod cli;
pub mod client;
mod config;
mod control;
mod display;
mod door;
mod flinger;
#[cfg(fuzzing)]
pub mod fuzzing;
mod geometry;
mod input;
mod limits;
mod mode;
mod plan;
mod readiness;
mod render;
mod scene;
mod shell;
#[cfg(test)]
#[path = "../tests/support/inside.rs"]
mod support;
mod timing;
mod wayland;

/// Runs the `vkflinger` command with this process's arguments.
pub use cli::main;
