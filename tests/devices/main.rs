//! The built binary on the displays and GPUs that `tests/layer` simulates, in a window, and under faults.
//!
//! Some of these tests measure time, so keep programs that load the CPU in `tests/programs`.

mod direct_display;
mod faults;
mod gpu;
#[path = "../support/layer_rig.rs"]
mod layer_rig;
#[path = "../support/mod.rs"]
mod support;
mod window;
