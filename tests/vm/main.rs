//! Tests that need real KMS devices, a seat and a terminal. `tests/vm/test` runs them in a virtual machine.

mod displays;
mod dmabuf;
mod doctor;
mod guest;
mod input;
mod lease;
mod lessor;
mod scanout;
mod seat;
#[path = "../support/mod.rs"]
mod support;
mod vsync;
