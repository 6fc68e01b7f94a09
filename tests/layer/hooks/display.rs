//! `VK_KHR_display`: listing displays, modes and planes.
//!
//! Mesa has one plane for each connector, plugged or not. Plane 0 here stands for an empty connector, so
//! that an application which takes the first plane is caught.

use ash::vk;

use crate::abi::{self, Out, OutArray};
use crate::display::{Display, Mode};
use crate::{card, state};

const MM_PER_PIXEL_AT_96_DPI: f64 = 25.4 / 96.0;

pub fn plane_of(display: usize) -> u32 {
    display as u32 + 1
}

fn describe(display: &Display) -> vk::DisplayPropertiesKHR<'static> {
    let resolution = display.offered_modes().next().map(|mode| mode.extent).unwrap_or_default();
    let guess = |pixels: u32| (f64::from(pixels) * MM_PER_PIXEL_AT_96_DPI).round() as u32;
    let (width, height) = display.size_mm.unwrap_or((guess(resolution.width), guess(resolution.height)));
    // The name outlives the call, because no display is ever dropped.
    vk::DisplayPropertiesKHR { display_name: display.name.as_ptr(), ..Default::default() }
        .display(display.handle)
        .physical_dimensions(vk::Extent2D { width, height })
        .physical_resolution(resolution)
        .supported_transforms(vk::SurfaceTransformFlagsKHR::IDENTITY)
}

pub extern "system" fn displays(
    _gpu: vk::PhysicalDevice,
    count: &mut u32,
    out: OutArray<vk::DisplayPropertiesKHR<'static>>,
) -> vk::Result {
    let mut state = state::lock();
    card::probe_all(&mut state);
    let usable = (0..state.displays.len()).filter(|&index| state.is_usable(index));
    out.fill(count, &usable.map(|index| describe(&state.displays[index])).collect::<Vec<_>>())
}

pub extern "system" fn planes(
    _gpu: vk::PhysicalDevice,
    count: &mut u32,
    out: OutArray<vk::DisplayPlanePropertiesKHR>,
) -> vk::Result {
    let mut state = state::lock();
    card::probe_all(&mut state);
    let idle = vk::DisplayPlanePropertiesKHR::default();
    let plane = |display: &Display| display.mode.map_or(idle, |_| idle.current_display(display.handle));
    out.fill(count, &[idle].into_iter().chain(state.displays.iter().map(plane)).collect::<Vec<_>>())
}

pub extern "system" fn displays_of_plane(
    _gpu: vk::PhysicalDevice,
    plane: u32,
    count: &mut u32,
    out: OutArray<vk::DisplayKHR>,
) -> vk::Result {
    let state = state::lock();
    let mut displays = state.displays.iter().enumerate();
    let served = displays.find(|&(index, display)| plane_of(index) == plane && display.is_plugged());
    out.fill(count, served.map(|(_, display)| display.handle).as_slice())
}

pub extern "system" fn plane_capabilities(
    _gpu: vk::PhysicalDevice,
    mode: vk::DisplayModeKHR,
    _plane: u32,
    out: Out<vk::DisplayPlaneCapabilitiesKHR>,
) -> vk::Result {
    let extent = state::lock().mode(mode).1.extent;
    let capabilities = vk::DisplayPlaneCapabilitiesKHR::default()
        .supported_alpha(vk::DisplayPlaneAlphaFlagsKHR::OPAQUE)
        .min_src_extent(extent)
        .max_src_extent(extent)
        .min_dst_extent(extent)
        .max_dst_extent(extent);
    abi::deliver(Ok(capabilities), out)
}

pub extern "system" fn modes(
    _gpu: vk::PhysicalDevice,
    display: vk::DisplayKHR,
    count: &mut u32,
    out: OutArray<vk::DisplayModePropertiesKHR>,
) -> vk::Result {
    let state = state::lock();
    let describe = |mode: &Mode| vk::DisplayModePropertiesKHR {
        display_mode: mode.handle,
        parameters: vk::DisplayModeParametersKHR {
            visible_region: mode.extent,
            refresh_rate: mode.millihertz(),
        },
    };
    out.fill(
        count,
        &state.displays[state.display_index(display)].offered_modes().map(describe).collect::<Vec<_>>(),
    )
}
