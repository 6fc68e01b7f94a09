//! Asking the driver for its displays, their modes, and the planes that can show each.

use ash::{khr, vk};

use super::plane::Plane;
use crate::{
    backend::{Mode, ModeRequest},
    compose::vulkan::{Adapter, Called, Instance, Result},
    geometry::Size,
};

#[derive(Clone)]
pub struct Screen {
    pub raw: vk::DisplayKHR,
    pub name: String,
    pub millimetres: Size,
    /// Never empty. The first is the native one.
    pub modes: Vec<ScreenMode>,
}

#[derive(Clone)]
pub struct ScreenMode {
    pub raw: vk::DisplayModeKHR,
    pub mode: Mode,
    /// Never empty. The best is first.
    pub planes: Vec<Plane>,
}

impl Screen {
    pub fn mode_list(&self) -> Vec<Mode> {
        self.modes.iter().map(|offered| offered.mode).collect()
    }

    pub fn find_mode(&self, wanted: ModeRequest) -> anyhow::Result<&ScreenMode> {
        Ok(&self.modes[wanted.find_in(&self.mode_list())?])
    }
}

fn size(extent: vk::Extent2D) -> Size {
    Size::new(extent.width as i32, extent.height as i32)
}

/// The displays that can show something. The driver probes its connectors for this, which takes a while.
pub fn screens(instance: &Instance, adapter: &Adapter) -> Result<Vec<Screen>> {
    let api = khr::display::Instance::new(&instance.entry, &instance.raw);
    let gpu = adapter.raw;
    // SAFETY: the extension is enabled.
    let displays = unsafe { api.get_physical_device_display_properties(gpu) }
        .called("vkGetPhysicalDeviceDisplayPropertiesKHR")?;
    if displays.is_empty() {
        return Ok(Vec::new());
    }
    // SAFETY: as above.
    let planes = unsafe { api.get_physical_device_display_plane_properties(gpu) }
        .called("vkGetPhysicalDeviceDisplayPlanePropertiesKHR")?;
    let served = (0..planes.len() as u32)
        // SAFETY: the device has a plane of this index.
        .map(|index| unsafe { api.get_display_plane_supported_displays(gpu, index) })
        .collect::<ash::prelude::VkResult<Vec<_>>>()
        .called("vkGetDisplayPlaneSupportedDisplaysKHR")?;

    let mut screens = Vec::new();
    for properties in displays {
        let raw = properties.display;
        let mut usable: Vec<_> = (0u32..)
            .zip(&planes)
            .filter(|&(index, _)| served[index as usize].contains(&raw))
            .filter(|(_, plane)| [raw, vk::DisplayKHR::null()].contains(&plane.current_display))
            .collect();
        usable.sort_by_key(|(_, plane)| (plane.current_display != raw, plane.current_stack_index));
        let mut modes = modes(&api, gpu, raw, &usable)?;
        modes.sort_by_key(|offered| offered.mode.size != size(properties.physical_resolution));
        // SAFETY: the name is null, or a string that lasts as long as the instance.
        let name = unsafe { properties.display_name_as_c_str() }.unwrap_or_default().to_string_lossy();
        let name = if name.is_empty() { "display".into() } else { name.into_owned() };
        if modes.is_empty() {
            tracing::debug!("no plane can show any mode of {name}");
        } else {
            screens.push(Screen { raw, name, millimetres: size(properties.physical_dimensions), modes });
        }
    }
    Ok(screens)
}

fn modes(
    api: &khr::display::Instance,
    gpu: vk::PhysicalDevice,
    display: vk::DisplayKHR,
    usable: &[(u32, &vk::DisplayPlanePropertiesKHR)],
) -> Result<Vec<ScreenMode>> {
    // SAFETY: the display is this device's.
    let listed =
        unsafe { api.get_display_mode_properties(gpu, display) }.called("vkGetDisplayModePropertiesKHR")?;
    let mut modes: Vec<ScreenMode> = Vec::new();
    for vk::DisplayModePropertiesKHR { display_mode: raw, parameters } in listed {
        let mode = Mode { size: size(parameters.visible_region), millihertz: parameters.refresh_rate };
        let mut planes = Vec::new();
        for &(index, properties) in usable {
            // SAFETY: the mode and the plane are this device's, and only one thread scans.
            let able = unsafe { api.get_display_plane_capabilities(gpu, raw, index) }
                .called("vkGetDisplayPlaneCapabilitiesKHR")?;
            if let Some(plane) = Plane::filling(parameters.visible_region, index, properties, &able) {
                planes.push(plane);
            }
        }
        if !planes.is_empty() && mode.millihertz > 0 && modes.iter().all(|known| known.mode != mode) {
            modes.push(ScreenMode { raw, mode, planes });
        }
    }
    Ok(modes)
}
