//! The `ctl` commands that make up input.

use crate::control::injection::Injection;

#[derive(clap::Subcommand)]
pub enum Command {}

impl Command {
    pub fn into_request(self) -> anyhow::Result<Injection> {
        match self {}
    }
}
