//! What the targets in `fuzz/` call. Only `cargo fuzz` builds it.

use std::path::Path;

use crate::config::Config;
pub use crate::control::apply::fuzzing::control;

/// Reads a file's bytes as the compositor does, and words the refusal if there is one.
pub fn configuration(bytes: &[u8]) {
    if let Ok(Err(problem)) = crate::config::decode(bytes).map(|text| Config::parse(&text, Path::new("/"))) {
        assert!(!problem.to_string().is_empty());
    }
}
