//! Display surfaces, and what can be asked about them.

use ash::prelude::VkResult;
use ash::vk;

use super::display::plane_of;
use crate::abi::{self, Allocator, Out, OutArray};
use crate::state::{self, Surface};
use crate::{image, log};

const FORMAT: vk::SurfaceFormatKHR =
    vk::SurfaceFormatKHR { format: image::FORMAT, color_space: vk::ColorSpaceKHR::SRGB_NONLINEAR };

pub extern "system" fn create(
    _instance: vk::Instance,
    info: &vk::DisplaySurfaceCreateInfoKHR,
    _allocator: Allocator,
    out: Out<vk::SurfaceKHR>,
) -> vk::Result {
    let mut state = state::lock();
    let (display, mode) = state.mode(info.display_mode);
    if info.plane_index != plane_of(display) {
        let name = state.displays[display].name();
        log::violation(&format!("plane {} does not support {name}", info.plane_index));
    }
    if info.image_extent != mode.extent || info.transform != vk::SurfaceTransformFlagsKHR::IDENTITY {
        log::violation("a surface asks its plane to scale or rotate");
    }
    let handle = abi::fresh_handle();
    state.surfaces.insert(handle, Surface { display, mode, plane: info.plane_index, lost: false });
    abi::deliver(Ok(handle), out)
}

pub extern "system" fn destroy(_instance: vk::Instance, surface: vk::SurfaceKHR, _allocator: Allocator) {
    state::lock().surfaces.remove(&surface);
}

fn extent_of(surface: vk::SurfaceKHR) -> VkResult<vk::Extent2D> {
    let surface = state::lock().surfaces[&surface];
    if surface.lost { Err(vk::Result::ERROR_SURFACE_LOST_KHR) } else { Ok(surface.mode.extent) }
}

fn capabilities_of(surface: vk::SurfaceKHR) -> VkResult<vk::SurfaceCapabilitiesKHR> {
    use vk::ImageUsageFlags as Usage;
    let extent = extent_of(surface)?;
    Ok(vk::SurfaceCapabilitiesKHR {
        min_image_count: 2,
        max_image_count: 0,
        current_extent: extent,
        min_image_extent: extent,
        max_image_extent: extent,
        max_image_array_layers: 1,
        supported_transforms: vk::SurfaceTransformFlagsKHR::IDENTITY,
        current_transform: vk::SurfaceTransformFlagsKHR::IDENTITY,
        supported_composite_alpha: vk::CompositeAlphaFlagsKHR::OPAQUE,
        supported_usage_flags: Usage::COLOR_ATTACHMENT
            | Usage::TRANSFER_SRC
            | Usage::TRANSFER_DST
            | Usage::SAMPLED,
    })
}

pub extern "system" fn support(
    _gpu: vk::PhysicalDevice,
    _family: u32,
    surface: vk::SurfaceKHR,
    out: Out<vk::Bool32>,
) -> vk::Result {
    let supported = extent_of(surface).map(|_| {
        let state = state::lock();
        let display = &state.displays[state.surfaces[&surface].display];
        display.connector.is_none() || state.card.is_some()
    });
    abi::deliver(supported.map(vk::Bool32::from), out)
}

pub extern "system" fn capabilities(
    _gpu: vk::PhysicalDevice,
    surface: vk::SurfaceKHR,
    out: Out<vk::SurfaceCapabilitiesKHR>,
) -> vk::Result {
    abi::deliver(capabilities_of(surface), out)
}

pub extern "system" fn formats(
    _gpu: vk::PhysicalDevice,
    surface: vk::SurfaceKHR,
    count: &mut u32,
    out: OutArray<vk::SurfaceFormatKHR>,
) -> vk::Result {
    extent_of(surface).err().unwrap_or_else(|| out.fill(count, &[FORMAT]))
}

pub extern "system" fn present_modes(
    _gpu: vk::PhysicalDevice,
    surface: vk::SurfaceKHR,
    count: &mut u32,
    out: OutArray<vk::PresentModeKHR>,
) -> vk::Result {
    extent_of(surface).err().unwrap_or_else(|| out.fill(count, &[vk::PresentModeKHR::FIFO]))
}
