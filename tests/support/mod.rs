//! What the test programs and benchmarks share. Each uses only a part.
#![allow(dead_code)]

pub mod client;
pub mod compositor;
pub mod picture;
pub mod schema;
pub mod usage;
