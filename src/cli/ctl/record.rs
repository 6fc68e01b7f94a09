//! `ctl record`.

use std::{
    fs::File,
    io::{self, BufRead, IsTerminal, Read, Write},
    os::fd::AsFd,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use anyhow::{Context, ensure};
use calloop::signals::{Signal, Signals};
use serde_json::json;

use super::{Ctl, parse_seconds};
use crate::control::RecordReport;

#[derive(clap::Args)]
pub struct Arguments {
    /// Where to write it; - is standard output
    #[arg(value_name = "FILE.y4m")]
    file: PathBuf,
    /// The display to record [default: the first]
    #[arg(long, value_name = "NAME")]
    display: Option<String>,
    /// Take every Nth vsync
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    rate: u32,
    /// Stop after N frames
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    frames: Option<u64>,
    /// Stop after this many seconds
    #[arg(long, value_name = "S", value_parser = parse_seconds)]
    seconds: Option<Duration>,
}

fn open(path: &Path) -> anyhow::Result<File> {
    if path != Path::new("-") {
        return File::create(path).with_context(|| format!("cannot write {path:?}"));
    }
    ensure!(
        !io::stdout().is_terminal(),
        "standard output is a terminal; give a file, or pipe it to a player"
    );
    Ok(io::stdout().as_fd().try_clone_to_owned()?.into())
}

impl Ctl {
    pub(super) fn record(
        mut self,
        Arguments { file, display, rate, frames, seconds }: Arguments,
    ) -> anyhow::Result<()> {
        let request = json!({"command": "record", "display": display, "rate": rate, "frames": frames});
        let report: RecordReport = self.client.call(&request)?;
        let (mut out, mut stream, start) = (open(&file)?, self.client.into_stream(), Instant::now());
        // A file should end on a whole frame. A pipe may block for ever, so there the signals stay fatal.
        let (mut events, mut stopped) = (calloop::EventLoop::try_new()?, false);
        if out.metadata()?.is_file() {
            let signals = Signals::new(&[Signal::SIGINT, Signal::SIGTERM])?;
            events
                .handle()
                .insert_source(signals, |_, (), stopped| *stopped = true)
                .map_err(|error| error.error)?;
        }
        let mut write = |bytes: &[u8]| out.write_all(bytes).with_context(|| format!("cannot write {file:?}"));
        let (mut bytes, mut written) = (Vec::new(), 0);
        stream.read_until(b'\n', &mut bytes)?;
        write(&bytes)?;
        bytes.resize(report.frame_bytes, 0);
        while !stopped && seconds.is_none_or(|seconds| start.elapsed() < seconds) {
            if stream.read_exact(&mut bytes).is_err() {
                ensure!(
                    frames.is_none_or(|frames| written == frames),
                    "the display went away after {written} frames"
                );
                break;
            }
            write(&bytes)?;
            written += 1;
            events.dispatch(Duration::ZERO, &mut stopped)?;
        }
        Ok(())
    }
}
