//! Every mode that the kernel is asked for, from its own log.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader, Seek, SeekFrom},
    sync::mpsc,
    thread,
};

const LOG: &str = "/dev/kmsg";
const DEBUG_CATEGORIES: &str = "/sys/module/drm/parameters/debug";
const DRM_UT_ATOMIC: &str = "0x10";
const MARK: &str = "the test has read this far";

/// `None` stands for a mark.
pub struct Modesets(mpsc::Receiver<Option<String>>);

impl Modesets {
    pub fn trace() -> Self {
        super::guest_path("OUT_ON_HOST");
        let (mut log, (sender, modes)) = (File::open(LOG).unwrap(), mpsc::channel());
        log.seek(SeekFrom::End(0)).unwrap();
        fs::write(DEBUG_CATEGORIES, DRM_UT_ATOMIC).unwrap();
        // Every frame adds to the log, which soon overflows unless it is read.
        thread::spawn(move || {
            BufReader::new(log).lines().map_while(Result::ok).try_for_each(|line| {
                match line.split_once("Set [MODE:").and_then(|(_, rest)| rest.split_once(']')) {
                    Some((mode, _)) => sender.send(Some(mode.into())),
                    None if line.contains(MARK) => sender.send(None),
                    None => Ok(()),
                }
            })
        });
        Self(modes)
    }

    /// The modes set since the last call, in order and without repeats.
    pub fn take(&self) -> Vec<String> {
        fs::write(LOG, format!("{MARK}\n")).unwrap();
        let mut modes: Vec<_> = std::iter::from_fn(|| self.0.recv().expect("a log without gaps")).collect();
        modes.dedup();
        modes
    }
}

impl Drop for Modesets {
    fn drop(&mut self) {
        fs::write(DEBUG_CATEGORIES, "0").unwrap();
    }
}
