use super::{Opened, Options};

pub trait Lessor {}

pub fn open_on_lease(_: &Options, _lease: std::os::fd::OwnedFd) -> anyhow::Result<Opened> {
    anyhow::bail!("this build does not have it")
}
