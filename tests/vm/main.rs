//! Tests that need real KMS devices, a seat and a terminal. `tests/vm/test` runs them in a virtual machine.

mod dmabuf;
mod guest;
mod lease;
mod machine;
#[path = "../support/mod.rs"]
mod support;
