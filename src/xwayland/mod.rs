//! The X server and its window manager.

pub mod channel;
mod connection;
pub mod display_number;
mod manager;
pub mod process;
pub mod selections;
mod transfers;
