//! Display surfaces, and what can be asked about them.

use ash::prelude::VkResult;
use ash::vk;

use super::device::DEVICES;
use super::display::plane_of;
use super::instance::INSTANCES;
use super::pass_through;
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

pub extern "system" fn destroy(instance: vk::Instance, surface: vk::SurfaceKHR, allocator: Allocator) {
    pass_through!(surface, INSTANCES.get(instance).surface.destroy_surface_khr, instance, surface, allocator);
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
    gpu: vk::PhysicalDevice,
    family: u32,
    surface: vk::SurfaceKHR,
    out: Out<vk::Bool32>,
) -> vk::Result {
    let beneath = INSTANCES.get(gpu).surface.get_physical_device_surface_support_khr;
    pass_through!(surface, beneath, gpu, family, surface, out.as_mut_ptr());
    let supported = extent_of(surface).map(|_| {
        let state = state::lock();
        let display = &state.displays[state.surfaces[&surface].display];
        display.connector.is_none() || state.card.is_some()
    });
    abi::deliver(supported.map(vk::Bool32::from), out)
}

pub extern "system" fn capabilities(
    gpu: vk::PhysicalDevice,
    surface: vk::SurfaceKHR,
    out: Out<vk::SurfaceCapabilitiesKHR>,
) -> vk::Result {
    let beneath = INSTANCES.get(gpu).surface.get_physical_device_surface_capabilities_khr;
    pass_through!(surface, beneath, gpu, surface, out.as_mut_ptr());
    abi::deliver(capabilities_of(surface), out)
}

pub extern "system" fn capabilities2(
    gpu: vk::PhysicalDevice,
    info: &vk::PhysicalDeviceSurfaceInfo2KHR,
    out: &mut vk::SurfaceCapabilities2KHR,
) -> vk::Result {
    let beneath = INSTANCES.get(gpu).surface2.get_physical_device_surface_capabilities2_khr;
    pass_through!(info.surface, beneath, gpu, info, out);
    // SAFETY: the chain is the caller's, and is there to be written.
    unsafe {
        for mut protection in abi::chained::<vk::SurfaceProtectedCapabilitiesKHR>(out.p_next) {
            protection.as_mut().supports_protected = vk::FALSE;
        }
    }
    abi::code(capabilities_of(info.surface).map(|capabilities| out.surface_capabilities = capabilities))
}

pub extern "system" fn capabilities_with_counters(
    gpu: vk::PhysicalDevice,
    surface: vk::SurfaceKHR,
    out: &mut vk::SurfaceCapabilities2EXT,
) -> vk::Result {
    let beneath = INSTANCES.get(gpu).surface_counter.get_physical_device_surface_capabilities2_ext;
    pass_through!(surface, beneath, gpu, surface, out);
    abi::code(capabilities_of(surface).map(|plain| {
        *out = out
            .min_image_count(plain.min_image_count)
            .max_image_count(plain.max_image_count)
            .current_extent(plain.current_extent)
            .min_image_extent(plain.min_image_extent)
            .max_image_extent(plain.max_image_extent)
            .max_image_array_layers(plain.max_image_array_layers)
            .supported_transforms(plain.supported_transforms)
            .current_transform(plain.current_transform)
            .supported_composite_alpha(plain.supported_composite_alpha)
            .supported_usage_flags(plain.supported_usage_flags)
            .supported_surface_counters(vk::SurfaceCounterFlagsEXT::VBLANK);
    }))
}

pub extern "system" fn formats(
    gpu: vk::PhysicalDevice,
    surface: vk::SurfaceKHR,
    count: &mut u32,
    out: OutArray<vk::SurfaceFormatKHR>,
) -> vk::Result {
    let beneath = INSTANCES.get(gpu).surface.get_physical_device_surface_formats_khr;
    pass_through!(surface, beneath, gpu, surface, count, out.as_ptr());
    extent_of(surface).err().unwrap_or_else(|| out.fill(count, &[FORMAT]))
}

pub extern "system" fn formats2(
    gpu: vk::PhysicalDevice,
    info: &vk::PhysicalDeviceSurfaceInfo2KHR,
    count: &mut u32,
    out: OutArray<vk::SurfaceFormat2KHR>,
) -> vk::Result {
    let beneath = INSTANCES.get(gpu).surface2.get_physical_device_surface_formats2_khr;
    pass_through!(info.surface, beneath, gpu, info, count, out.as_ptr());
    let format = vk::SurfaceFormat2KHR::default().surface_format(FORMAT);
    extent_of(info.surface).err().unwrap_or_else(|| out.fill(count, &[format]))
}

pub extern "system" fn present_modes(
    gpu: vk::PhysicalDevice,
    surface: vk::SurfaceKHR,
    count: &mut u32,
    out: OutArray<vk::PresentModeKHR>,
) -> vk::Result {
    let beneath = INSTANCES.get(gpu).surface.get_physical_device_surface_present_modes_khr;
    pass_through!(surface, beneath, gpu, surface, count, out.as_ptr());
    extent_of(surface).err().unwrap_or_else(|| out.fill(count, &[vk::PresentModeKHR::FIFO]))
}

pub extern "system" fn present_rectangles(
    gpu: vk::PhysicalDevice,
    surface: vk::SurfaceKHR,
    count: &mut u32,
    out: OutArray<vk::Rect2D>,
) -> vk::Result {
    let beneath = INSTANCES.get(gpu).swapchain.get_physical_device_present_rectangles_khr;
    pass_through!(surface, beneath, gpu, surface, count, out.as_ptr());
    out.fill(count, extent_of(surface).ok().map(vk::Rect2D::from).as_slice())
}

pub extern "system" fn group_present_modes(
    device: vk::Device,
    surface: vk::SurfaceKHR,
    out: Out<vk::DeviceGroupPresentModeFlagsKHR>,
) -> vk::Result {
    let beneath = DEVICES.get(device).swapchain.get_device_group_surface_present_modes_khr;
    pass_through!(surface, beneath, device, surface, out.as_mut_ptr());
    abi::deliver(extent_of(surface).map(|_| vk::DeviceGroupPresentModeFlagsKHR::LOCAL), out)
}
