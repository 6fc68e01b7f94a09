//! Requests that make up input.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case", deny_unknown_fields)]
pub enum Injection {}

impl Injection {
    /// The values of `command` that are read as one of these.
    pub const COMMANDS: &[&str] = &[];
}
