//! The commands, and the files that they read.

mod configuration;
mod ctl;
mod doctor;
mod manual;
mod transactions;
mod vsync_fit;
