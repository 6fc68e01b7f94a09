//! What `doctor` says about direct display.

use serde::Serialize;

use super::{INSTANCE_EXTENSIONS, displays_of, scan::Screen, timing::best_source};
use crate::compose::vulkan::{self, Adapter, Instance};

#[derive(Debug, Serialize)]
pub struct DeviceSurvey {
    pub index: usize,
    pub name: String,
    pub driver: String,
    pub displays: Vec<DisplaySurvey>,
    /// Why it has no displays, if it has none.
    pub problem: Option<String>,
    /// What its displays would be timed by.
    pub vsync_source: &'static str,
}

#[derive(Debug, Serialize)]
pub struct DisplaySurvey {
    pub name: String,
    pub millimetres: [i32; 2],
    /// The native one first.
    pub modes: Vec<String>,
}

/// Lists the displays that each Vulkan device finds by itself. It sets no mode.
pub fn survey() -> vulkan::Result<Vec<DeviceSurvey>> {
    let instance = Instance::new(&INSTANCE_EXTENSIONS, false)?;
    let display = |screen: Screen| DisplaySurvey {
        millimetres: [screen.millimetres.width, screen.millimetres.height],
        modes: screen.mode_list().iter().map(ToString::to_string).collect(),
        name: screen.name,
    };
    let device = |adapter: Adapter| {
        let found = displays_of(&instance, &adapter);
        DeviceSurvey {
            problem: found.as_ref().err().map(|error| format!("{error:#}")),
            displays: found.unwrap_or_default().into_iter().map(display).collect(),
            vsync_source: best_source(|extension| adapter.offers(extension)).name(),
            index: adapter.index,
            name: adapter.name,
            driver: adapter.driver,
        }
    };
    Ok(Adapter::all(&instance)?.into_iter().map(device).collect())
}
