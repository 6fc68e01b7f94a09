use std::{
    io::{self, Write},
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use anyhow::{Context, anyhow};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Serialize, de::DeserializeOwned};

use super::{output::write_file, print};
use crate::{
    control::{Client, LayerRef, Power, Request, ScreenshotReport, VsyncReport},
    geometry::Transform,
};

/// How much longer than its timeout `wait` gives a compositor to say that the time is up.
const ANSWER_GRACE: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub struct Arguments {
    /// The compositor's Wayland socket [default: WAYLAND_DISPLAY, or the only one running]
    #[arg(long, global = true, value_name = "NAME")]
    socket: Option<PathBuf>,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Save a PNG that shows every commit received so far
    Screenshot {
        /// Where to write it; - is standard output
        #[arg(value_name = "FILE.png")]
        file: PathBuf,
        /// The display to take [default: the first]
        #[arg(long, value_name = "NAME")]
        display: Option<String>,
        /// Take one layer and its children, by id or name
        #[arg(long, conflicts_with = "display")]
        layer: Option<String>,
    },
    /// Wait for the compositor to start, and then for a window
    Wait {
        /// Wait for a window with this app id
        #[arg(long, value_name = "ID")]
        app_id: Option<String>,
        /// Wait until the picture has not changed for this long; alone, it needs no window
        #[arg(long, value_name = "MS")]
        still: Option<u32>,
        /// Fail after this many seconds
        #[arg(long, value_name = "S", default_value = "30", value_parser = parse_seconds)]
        timeout: Duration,
    },
    /// List the layers, front to back
    Layers,
    /// List the displays
    Displays,
    /// Show frame rates, latency, and who is to blame for late frames
    Stats,
    /// Show the compositor's inner state
    Dump,
    /// Print a layer's last frames as `dumpsys SurfaceFlinger --latency` does
    Latency {
        /// An id or a name; a window's name is its app id
        layer: String,
    },
    /// Print a line at each vsync
    Vsync {
        /// The display to follow [default: the first]
        #[arg(long, value_name = "NAME")]
        display: Option<String>,
        /// Only every Nth vsync; 0 is the next one alone
        #[arg(long, value_name = "N", default_value_t = 1)]
        rate: u32,
        /// Stop after N lines
        #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
        count: Option<u64>,
    },
    /// Change a display
    #[command(subcommand)]
    Display(DisplayCommand),
    #[command(flatten)]
    Inject(super::inject::Command),
}

#[derive(clap::Subcommand)]
enum DisplayCommand {
    /// Set a display's mode, rotation or power
    Set {
        name: String,
        #[arg(long, value_name = "WxH[@HZ]")]
        mode: Option<String>,
        /// Turns are anticlockwise
        #[arg(long)]
        transform: Option<Transform>,
        #[arg(long)]
        power: Option<Power>,
    },
}

fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    text.parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("expected seconds, such as 2.5")
}

pub fn run(Arguments { socket, json, command }: Arguments) -> anyhow::Result<()> {
    let start = Instant::now();
    let patience = if let Command::Wait { timeout, .. } = command { timeout } else { Duration::ZERO };
    let mut ctl = Ctl { client: Client::connect(socket.as_deref(), patience)?, json };
    match command {
        Command::Inject(command) => ctl.client.call(&command.into_request()?),
        Command::Layers => ctl.show(&Request::Layers {}, |layers: &Vec<_>| print::layers(layers)),
        Command::Displays => ctl.show(&Request::Displays {}, |displays: &Vec<_>| print::displays(displays)),
        Command::Stats => ctl.show(&Request::Stats {}, print::stats),
        Command::Dump => ctl.show(&Request::Dump {}, print::outline),
        Command::Latency { layer } => {
            ctl.show(&Request::Latency { layer: LayerRef::Name(layer) }, print::latency)
        }
        Command::Screenshot { file, display, layer } => {
            ctl.screenshot(&Request::Screenshot { display, layer: layer.map(LayerRef::Name) }, &file)
        }
        Command::Wait { app_id, still, timeout } => {
            let left = timeout.saturating_sub(start.elapsed());
            ctl.client.set_timeout(left.saturating_add(ANSWER_GRACE))?;
            ctl.client.call(&Request::Wait {
                app_id,
                still_ms: still,
                timeout_ms: left.as_millis().try_into().ok(),
            })
        }
        Command::Vsync { display, rate, count } => {
            ctl.vsync(display, rate, if rate == 0 { Some(1) } else { count })
        }
        Command::Display(DisplayCommand::Set { name, mode, transform, power }) => {
            ctl.client.call(&Request::SetDisplay { display: name, mode, transform, power })
        }
    }
}

struct Ctl {
    client: Client,
    json: bool,
}

impl Ctl {
    fn show<T: Serialize + DeserializeOwned>(
        &mut self,
        request: &Request,
        text: fn(&T) -> io::Result<()>,
    ) -> anyhow::Result<()> {
        let report = self.client.call(request)?;
        Ok(if self.json { print::json(&report) } else { text(&report) }?)
    }

    fn screenshot(&mut self, request: &Request, file: &Path) -> anyhow::Result<()> {
        let report: ScreenshotReport = self.client.call(request)?;
        let png = BASE64_STANDARD.decode(report.png_base64).context("cannot understand the answer")?;
        write_file(file, &png).map_err(|error| anyhow!("cannot write {file:?}: {error}"))
    }

    fn vsync(&mut self, display: Option<String>, rate: u32, count: Option<u64>) -> anyhow::Result<()> {
        self.client.send(&Request::Vsync { display, rate: Some(rate), count })?;
        for _ in 0..count.unwrap_or(u64::MAX) {
            let Some(event) = self.client.receive::<VsyncReport>()? else {
                return count
                    .map_or(Ok(()), |count| Err(anyhow!("the compositor ended before {count} vsyncs")));
            };
            if self.json {
                print::json(&event)?;
            } else {
                let VsyncReport { timestamp_ns, counter, deadline_ns, expected_present_ns } = event;
                writeln!(
                    io::stdout(),
                    "timestamp_ns={timestamp_ns} counter={counter} deadline_ns={deadline_ns} \
                     expected_present_ns={expected_present_ns}"
                )?;
            }
        }
        Ok(())
    }
}
