//! `log.jsonl`: what really happened on the displays.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::OnceLock;

use rustix::fs::{FlockOperation, flock};
use rustix::io::Errno;
use serde_json::{Value, json};

use crate::os;

static FILE: OnceLock<File> = OnceLock::new();

/// Opens the log, unless another live process has it.
pub fn claim(folder: &Path) -> io::Result<bool> {
    let file = File::options().create(true).append(true).open(folder.join("log.jsonl"))?;
    match flock(&file, FlockOperation::NonBlockingLockExclusive) {
        Ok(()) => Ok(FILE.set(file).is_ok()),
        Err(Errno::WOULDBLOCK) => Ok(false),
        Err(error) => Err(error.into()),
    }
}

pub fn event(name: &str, mut fields: Value) {
    let Some(mut file) = FILE.get() else { return };
    fields["event"] = name.into();
    fields["time_ns"] = os::now_ns().into();
    // One write to a file in append mode, so lines from different threads never mix.
    if let Err(error) = file.write_all(format!("{fields}\n").as_bytes()) {
        eprintln!("display layer: cannot write the log: {error}");
    }
}

/// The application did something that a real driver may not survive.
pub fn violation(what: &str) {
    eprintln!("display layer: violation: {what}");
    event("violation", json!({ "what": what }));
}
