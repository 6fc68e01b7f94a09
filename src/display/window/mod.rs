use super::{Opened, Options};
pub fn open(_: &Options) -> anyhow::Result<Opened> {
    anyhow::bail!("this build does not have it")
}
