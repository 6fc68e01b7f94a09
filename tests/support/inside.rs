//! The part of the support that the library's own tests use.
#![allow(dead_code)]

pub mod client;
pub mod picture;
