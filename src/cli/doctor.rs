//! What this machine has, what `auto` would make of it, and what to do about the rest.

use std::{
    env,
    io::{self, Write},
    os::unix::net::UnixStream,
    path::{Path, PathBuf},
};

use rustix::process::{Resource, geteuid, getrlimit};
use serde::Serialize;

use super::print;
use crate::{
    backend::{
        direct::{self, DeviceSurvey},
        tty::{self, Survey},
    },
    config::{BackendChoice, Location},
    control::runtime_dir,
    process::auto_order,
};

#[derive(clap::Args)]
pub struct Arguments {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report {
    /// `None` if nothing can run.
    auto: Option<String>,
    reason: String,
    devices: Vec<DeviceSurvey>,
    #[serde(flatten)]
    tty: Survey,
    runtime_dir: Option<PathBuf>,
    realtime_permitted: bool,
    advice: Vec<String>,
}

/// Fails, after printing, if the compositor could not start at all.
pub fn run(arguments: &Arguments) -> anyhow::Result<u8> {
    let report = examine();
    if arguments.json { print::json(&report) } else { describe(&report, &mut io::stdout()) }?;
    Ok(report.auto.is_none().into())
}

fn examine() -> Report {
    let (devices, failure) =
        direct::survey().map_or_else(|error| (Vec::new(), Some(error)), |devices| (devices, None));
    let mut report = Report {
        auto: None,
        reason: "there is no Vulkan device".into(),
        devices,
        tty: tty::survey(),
        runtime_dir: runtime_dir(),
        realtime_permitted: geteuid().is_root() || getrlimit(Resource::Rtprio).current != Some(0),
        advice: failure.iter().map(ToString::to_string).collect(),
    };
    if failure.is_none() {
        let (order, reason) = auto_order(false);
        report.reason = reason.into();
        for &choice in order {
            let Some(obstacle) = obstacle(choice, &report) else {
                report.auto = Some(choice.to_string());
                break;
            };
            report.reason += &format!("; not {choice}, because {obstacle}");
        }
    }
    if let Err(error) = Location::new(None).load() {
        report.auto = None;
        report.reason = "the configuration file is broken".into();
        report.advice.push(format!("Fix the configuration: {error:#}"));
    }
    report.advice.extend(advice(&report));
    report
}

fn obstacle(choice: BackendChoice, report: &Report) -> Option<&'static str> {
    let cards = &report.tty.cards;
    match choice {
        BackendChoice::Window => (!desktop_answers()).then_some("the desktop does not answer"),
        BackendChoice::Display if report.devices.iter().all(|device| device.displays.is_empty()) => {
            Some("no Vulkan device has a display")
        }
        BackendChoice::Kms if cards.is_empty() => Some("no card has a connector"),
        BackendChoice::Kms if cards.iter().all(|card| card.atomic == Some(false)) => {
            Some("no card has atomic mode setting")
        }
        BackendChoice::Display | BackendChoice::Kms if !cards.is_empty() && !has_seat(&report.tty) => {
            Some("there is no seat")
        }
        _ => None,
    }
}

/// For root, libseat can be its own seat service.
fn has_seat(tty: &Survey) -> bool {
    tty.seat_service.is_some() || geteuid().is_root()
}

fn desktop_answers() -> bool {
    let set = |name| env::var(name).ok().filter(|value| !value.is_empty());
    if let Some(name) = set("WAYLAND_DISPLAY") {
        return UnixStream::connect(runtime_dir().unwrap_or_default().join(name)).is_ok();
    }
    // A display on another machine is taken on trust.
    let local = |display: String| Some(display.strip_prefix(':')?.split('.').next()?.to_owned());
    set("DISPLAY")
        .and_then(local)
        .is_none_or(|number| Path::new(&format!("/tmp/.X11-unix/X{number}")).exists())
}

fn advice(Report { tty, devices, runtime_dir, realtime_permitted, .. }: &Report) -> Vec<String> {
    let has_cards = !tty.cards.is_empty();
    let connectors = || tty.cards.iter().flat_map(|card| &card.connectors);
    let only_software =
        !devices.is_empty() && devices.iter().all(|device| device.name.starts_with("llvmpipe"));
    let seat = match &tty.forbidden_seatd_socket {
        Some(socket) => {
            format!("to use the tty, join the group that owns {}, and log in again", socket.display())
        }
        None => "to use the tty, log in on one, or install and start seatd".into(),
    };
    [
        (!has_cards, "no display hardware is visible; in a container, pass /dev/dri in, or use --headless"),
        (has_cards && !has_seat(tty), &seat),
        (has_cards && !tty.udev_running, "start udev: without it, no input device or hotplug is seen"),
        (
            tty.cards.iter().any(|card| card.open_error.is_some()),
            "join the video group to see every card here",
        ),
        (
            connectors().next().is_some() && connectors().all(|connector| connector.status == "disconnected"),
            "connect a display",
        ),
        (
            has_cards && only_software,
            "only the CPU can compose; for a GPU, install its Vulkan driver and join the render group",
        ),
        (runtime_dir.is_none(), "set XDG_RUNTIME_DIR to keep the sockets out of the temporary folder"),
        (!realtime_permitted, "for --realtime, grant CAP_SYS_NICE or raise RLIMIT_RTPRIO"),
    ]
    .into_iter()
    .filter(|(applies, _)| *applies)
    .map(|(_, advice)| advice.to_owned())
    .collect()
}

fn describe(report: &Report, out: &mut impl Write) -> io::Result<()> {
    let yes = |fact: bool| if fact { "yes" } else { "no" };
    for device in &report.devices {
        writeln!(out, "Vulkan device {}: {} ({})", device.index, device.name, device.driver)?;
        if let Some(problem) = &device.problem {
            writeln!(out, "  no direct display: {problem}")?;
        }
        for display in &device.displays {
            writeln!(
                out,
                "  {}, timed by {}: {}",
                print::plain(&display.name),
                device.vsync_source,
                display.modes.join(" ")
            )?;
        }
    }
    for card in &report.tty.cards {
        let vsync = if card.has_vblank == Some(true) { "its vblank" } else { "the software vblank" };
        let facts = format!(
            "{}, atomic: {}, timed by {vsync}",
            card.driver.as_deref().unwrap_or("?"),
            yes(card.atomic == Some(true))
        );
        writeln!(out, "Card {}: {}", card.path.display(), card.open_error.as_ref().unwrap_or(&facts))?;
        for connector in &card.connectors {
            let kind = if connector.non_desktop { ", for lease only" } else { "" };
            writeln!(out, "  {}, {}{kind}: {}", connector.name, connector.status, connector.modes.join(" "))?;
        }
    }
    writeln!(out, "Seat service: {}", report.tty.seat_service.unwrap_or("none"))?;
    writeln!(out, "udev running: {}", yes(report.tty.udev_running))?;
    writeln!(out, "Real time permitted: {}", yes(report.realtime_permitted))?;
    writeln!(
        out,
        "\n--backend auto takes {}: {}.",
        report.auto.as_deref().unwrap_or("nothing"),
        report.reason
    )?;
    for advice in &report.advice {
        writeln!(out, "- {advice}")?;
    }
    Ok(())
}
