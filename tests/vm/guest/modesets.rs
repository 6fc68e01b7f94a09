//! Every mode that the kernel is asked for, from its own log.

use std::{
    fs::{self, File},
    io::{ErrorKind, Read, Seek, SeekFrom},
    os::unix::fs::OpenOptionsExt,
};

const DEBUG_CATEGORIES: &str = "/sys/module/drm/parameters/debug";
const DRM_UT_ATOMIC: &str = "0x10";

pub struct Modesets(File);

impl Modesets {
    pub fn trace() -> Self {
        super::guest_path("OUT_ON_HOST");
        let mut log = File::options().read(true).custom_flags(libc::O_NONBLOCK).open("/dev/kmsg").unwrap();
        log.seek(SeekFrom::End(0)).unwrap();
        fs::write(DEBUG_CATEGORIES, DRM_UT_ATOMIC).unwrap();
        Self(log)
    }

    /// Those since the last call, in order and without repeats.
    pub fn take(&self) -> Vec<String> {
        let (mut modes, mut record) = (Vec::new(), [0; 8192]);
        loop {
            let len = match (&self.0).read(&mut record) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                other => other.expect("a log that has not overflowed"),
            };
            let line = String::from_utf8_lossy(&record[..len]);
            modes.extend(
                line.split_once("Set [MODE:").and_then(|(_, rest)| Some(rest.split_once(']')?.0.into())),
            );
        }
        modes.dedup();
        modes
    }
}

impl Drop for Modesets {
    fn drop(&mut self) {
        fs::write(DEBUG_CATEGORIES, "0").unwrap();
    }
}
