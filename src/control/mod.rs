//! The control protocol: lines of JSON on a Unix socket. `docs/control.md` is its reference.

mod client;
pub mod injection;
mod location;
mod report;
mod request;
mod server;

pub use client::Client;
pub use location::{control_path, private_runtime_dir, runtime_dir};
pub use report::*;
pub use request::{LayerRef, Power, Request};
pub use server::{ConnectionId, Incoming, Server, encode};
