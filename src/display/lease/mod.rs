use super::{Opened, Options};
pub fn open(_: &Options, _fd: Option<std::os::fd::OwnedFd>) -> anyhow::Result<Opened> {
    anyhow::bail!("this build does not have it")
}
