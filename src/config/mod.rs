//! Settings, from flags and from the configuration file, and the reading of files that people write.

mod error;
mod file;
mod flags;
mod location;
mod rule;
#[cfg(test)]
mod tests;
mod text;
mod watch;

pub use file::{BootAnimation, BootSource, Compose, Config, RestartConfig};
pub use flags::{BackendChoice, Settings};
pub use location::{Location, cache_folder};
pub use rule::Rule;
#[cfg(fuzzing)]
pub use text::decode;
pub use text::read_text;
pub use watch::Watcher;
