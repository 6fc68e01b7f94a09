//! A Vulkan layer, for tests only, that gives lavapipe displays which behave like Mesa's on a GPU, and
//! gives it a GPU's memory and faults.
//!
//! `README.md` beside this file is the reference for its settings, commands and log.
//!
//! `hooks` holds the Vulkan commands. They change the one [`state::State`], and a `flipper` thread for
//! each swapchain moves presented frames to a display: on a timer grid, or through `kms` on a real card.

mod abi;
mod card;
mod control;
mod discrete;
mod dispatch;
mod display;
mod flipper;
mod gpu;
mod hooks;
mod image;
mod kms;
mod loader;
mod log;
mod os;
mod settings;
mod state;
mod submit_delay;
