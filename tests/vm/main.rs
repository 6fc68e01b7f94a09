//! Tests that need real KMS devices, a seat and a terminal. `tests/vm/test` runs them in a virtual machine.

mod displays;
mod dmabuf;
mod doctor;
mod faults;
mod guest;
mod input;
#[path = "../support/layer_rig.rs"]
mod layer_rig;
mod leaks;
mod lease;
mod lessor;
mod scanout;
mod seat;
#[path = "../support/mod.rs"]
mod support;
mod users;
mod vsync;
