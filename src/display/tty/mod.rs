use super::{Opened, Options};
pub fn is_available() -> bool {
    false
}
pub fn open_kms(_: &Options) -> anyhow::Result<Opened> {
    anyhow::bail!("this build does not have it")
}
pub fn open_direct(_: &Options) -> anyhow::Result<Opened> {
    anyhow::bail!("this build does not have it")
}
