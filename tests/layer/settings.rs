//! The environment variables, read once.

use std::ffi::CStr;
use std::path::PathBuf;
use std::sync::OnceLock;

use ash::{ext, google, khr, vk};

use crate::display::Mode;

/// No real display runs at exactly the rate of its mode.
const DEFAULT_RATE_FACTOR: f64 = 0.9995;

/// A source of vsync.
#[derive(Clone, Copy, PartialEq)]
pub enum VsyncSource {
    DisplayControl,
    PresentWait,
    DisplayTiming,
}

impl VsyncSource {
    pub const ALL: [Self; 3] = [Self::DisplayControl, Self::PresentWait, Self::DisplayTiming];

    pub fn extensions(self) -> &'static [&'static CStr] {
        match self {
            Self::DisplayControl => &[ext::display_control::NAME],
            Self::PresentWait => &[khr::present_id::NAME, khr::present_wait::NAME],
            Self::DisplayTiming => &[google::display_timing::NAME],
        }
    }
}

pub struct Settings {
    pub folder: Option<PathBuf>,
    pub displays: Vec<(String, Vec<Mode>)>,
    pub timing: Vec<VsyncSource>,
    pub primary_node: Option<PathBuf>,
    pub timeout_loses_surface: bool,
    pub no_vblank: bool,
    pub discrete: bool,
    /// Surfaces and swapchains are the driver's own.
    pub drivers_wsi: bool,
    pub first_commands: Vec<String>,
}

static SETTINGS: OnceLock<Result<Settings, String>> = OnceLock::new();

pub fn load() -> Result<&'static Settings, String> {
    SETTINGS.get_or_init(from_environment).as_ref().map_err(String::clone)
}

pub fn get() -> &'static Settings {
    load().expect("no instance is made with bad settings")
}

fn from_environment() -> Result<Settings, String> {
    let variable =
        |name: &str| std::env::var(format!("VKFLINGER_LAYER_{name}")).ok().filter(|v| !v.is_empty());
    let list = |name: &str, separator: char| -> Vec<String> {
        let text = variable(name).unwrap_or_default();
        text.split(separator).map(str::trim).filter(|item| !item.is_empty()).map(String::from).collect()
    };
    let is_on = |name: &str| variable(name).is_some_and(|value| value != "0");
    let is = |name: &str, word: &str| match variable(name) {
        Some(other) if other != word => Err(format!("VKFLINGER_LAYER_{name} is {other:?}, and not {word}")),
        value => Ok(value.is_some()),
    };
    Ok(Settings {
        folder: variable("DIR").map(PathBuf::from),
        displays: list("DISPLAYS", ';').iter().map(|text| parse_display(text)).collect::<Result<_, _>>()?,
        timing: list("TIMING", ',').iter().map(|text| parse_timing(text)).collect::<Result<_, _>>()?,
        primary_node: variable("PRIMARY_NODE").map(PathBuf::from),
        timeout_loses_surface: is_on("TIMEOUT_LOSES_SURFACE"),
        no_vblank: is_on("NO_VBLANK"),
        discrete: is("GPU", "discrete")?,
        drivers_wsi: is("WSI", "driver")?,
        first_commands: list("COMMANDS", ';'),
    })
}

fn parse_timing(text: &str) -> Result<VsyncSource, String> {
    match text {
        "display_control" => Ok(VsyncSource::DisplayControl),
        "present_wait" => Ok(VsyncSource::PresentWait),
        "display_timing" => Ok(VsyncSource::DisplayTiming),
        _ => Err(format!("{text:?} is not display_control, present_wait or display_timing")),
    }
}

fn parse_display(text: &str) -> Result<(String, Vec<Mode>), String> {
    // A name is also a word in a command, and a file's name.
    let is_plain = |name: &str| !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '-');
    text.split_once('=')
        .filter(|(name, _)| is_plain(name))
        .and_then(|(name, modes)| {
            Some((name.into(), modes.split(',').map(parse_mode).collect::<Option<_>>()?))
        })
        .ok_or_else(|| format!("{text:?} is not NAME=WxH@HZ[/REAL_HZ][,...]"))
}

fn parse_mode(text: &str) -> Option<Mode> {
    let side = |text: &str| text.parse().ok().filter(|pixels| (1..=16384).contains(pixels));
    let rate = |text: &str| text.parse::<f64>().ok().filter(|hz| (1.0..=1000.0).contains(hz));
    let (size, rates) = text.trim().split_once('@')?;
    let (width, height) = size.split_once('x')?;
    let (nominal_hz, real_hz) = match rates.split_once('/') {
        Some((nominal, real)) => (rate(nominal)?, rate(real)?),
        None => (rate(rates)?, rate(rates)? * DEFAULT_RATE_FACTOR),
    };
    Some(Mode::new(vk::Extent2D { width: side(width)?, height: side(height)? }, nominal_hz, real_hz))
}
