//! Which commands the layer answers. To add one, write its hook and give it a line here.

use std::ffi::{CStr, c_char};

use ash::vk::{self, Handle};

use crate::hooks::device::DEVICES;
use crate::hooks::instance::INSTANCES;
use crate::hooks::{
    device, discrete, display, drm_display, fence, instance, memory, present, queue, surface, swapchain,
    timing,
};
use crate::settings::{self, VsyncSource};

macro_rules! hooks {
    ($name:expr, { $($command:pat => $hook:path,)* }) => {{
        let hook = match $name {
            $($command => $hook as *const (),)*
            _ => std::ptr::null(),
        };
        // SAFETY: null or a function, which the caller casts back to its command's signature.
        unsafe { std::mem::transmute::<*const (), vk::PFN_vkVoidFunction>(hook) }
    }};
}

fn instance_hook(name: &str) -> vk::PFN_vkVoidFunction {
    hooks!(name, {
        "vkGetInstanceProcAddr" => get_instance_proc_addr,
        "vkGetDeviceProcAddr" => get_device_proc_addr,
        "vkCreateInstance" => instance::create,
        "vkDestroyInstance" => instance::destroy,
        "vkCreateDevice" => device::create,
        "vkEnumerateDeviceExtensionProperties" => device::extensions,
        "vkGetPhysicalDeviceFeatures2" => device::features2,
        "vkGetPhysicalDeviceDisplayPropertiesKHR" => display::displays,
        "vkGetPhysicalDeviceDisplayPlanePropertiesKHR" => display::planes,
        "vkGetDisplayPlaneSupportedDisplaysKHR" => display::displays_of_plane,
        "vkGetDisplayPlaneCapabilitiesKHR" => display::plane_capabilities,
        "vkGetDisplayModePropertiesKHR" => display::modes,
        "vkGetDrmDisplayEXT" => drm_display::get,
        "vkAcquireDrmDisplayEXT" => drm_display::acquire,
        "vkReleaseDisplayEXT" => drm_display::release,
    })
}

/// Commands that exist only where the driver has them too.
fn device_hook(name: &str) -> vk::PFN_vkVoidFunction {
    hooks!(name, {
        "vkGetDeviceProcAddr" => get_device_proc_addr,
        "vkDestroyDevice" => device::destroy,
        "vkQueueSubmit" => queue::submit,
        "vkQueueWaitIdle" => queue::wait_idle,
        "vkWaitForFences" => fence::wait,
        "vkDestroyFence" => fence::destroy,
        "vkWaitSemaphores" => queue::wait_semaphores,
        "vkAllocateMemory" => memory::allocate,
        "vkFreeMemory" => memory::free,
        "vkMapMemory" => memory::map,
        "vkUnmapMemory" => memory::unmap,
        "vkFlushMappedMemoryRanges" => memory::flush,
        "vkInvalidateMappedMemoryRanges" => memory::invalidate,
    })
}

fn surface_hook(name: &str) -> vk::PFN_vkVoidFunction {
    hooks!(name, {
        "vkCreateDisplayPlaneSurfaceKHR" => surface::create,
        "vkDestroySurfaceKHR" => surface::destroy,
        "vkGetPhysicalDeviceSurfaceSupportKHR" => surface::support,
        "vkGetPhysicalDeviceSurfaceCapabilitiesKHR" => surface::capabilities,
        "vkGetPhysicalDeviceSurfaceFormatsKHR" => surface::formats,
        "vkGetPhysicalDeviceSurfacePresentModesKHR" => surface::present_modes,
        "vkCreateSwapchainKHR" => swapchain::create,
        "vkDestroySwapchainKHR" => swapchain::destroy,
        "vkGetSwapchainImagesKHR" => swapchain::images,
        "vkAcquireNextImageKHR" => present::acquire,
        "vkQueuePresentKHR" => present::present,
    })
}

fn discrete_hook(name: &str) -> vk::PFN_vkVoidFunction {
    hooks!(name.trim_end_matches("KHR"), {
        "vkGetPhysicalDeviceProperties" => discrete::properties,
        "vkGetPhysicalDeviceProperties2" => discrete::properties2,
        "vkGetPhysicalDeviceMemoryProperties" => discrete::memory,
        "vkGetPhysicalDeviceMemoryProperties2" => discrete::memory2,
        "vkGetBufferMemoryRequirements" => discrete::buffer_needs,
        "vkGetBufferMemoryRequirements2" => discrete::buffer_needs2,
        "vkGetImageMemoryRequirements" => discrete::image_needs,
        "vkGetImageMemoryRequirements2" => discrete::image_needs2,
    })
}

/// Those that the settings switch on or off.
fn optional_hook(name: &str) -> vk::PFN_vkVoidFunction {
    let settings = settings::load().ok()?;
    let surface = surface_hook(name).filter(|_| !settings.drivers_wsi);
    surface.or(discrete_hook(name).filter(|_| settings.discrete))
}

fn timing_hook(extension: VsyncSource, name: &str) -> vk::PFN_vkVoidFunction {
    hooks!((extension, name), {
        (VsyncSource::DisplayControl, "vkRegisterDisplayEventEXT") => fence::register_vblank,
        (VsyncSource::DisplayControl, "vkRegisterDeviceEventEXT") => fence::register_hotplug,
        (VsyncSource::DisplayControl, "vkDisplayPowerControlEXT") => timing::set_power,
        (VsyncSource::PresentWait, "vkWaitForPresentKHR") => timing::wait_for_present,
        (VsyncSource::DisplayTiming, "vkGetPastPresentationTimingGOOGLE") => timing::past_presents,
    })
}

pub unsafe extern "system" fn get_instance_proc_addr(
    instance: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: Vulkan requires a C string.
    let command = unsafe { CStr::from_ptr(name) }.to_str().ok()?;
    let hook = instance_hook(command).or_else(|| optional_hook(command));
    if hook.is_some() || instance.is_null() {
        return hook;
    }
    // SAFETY: the caller's arguments, unchanged.
    unsafe { (INSTANCES.get(instance).get_proc_addr)(instance, name) }
}

pub unsafe extern "system" fn get_device_proc_addr(
    handle: vk::Device,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    let device = DEVICES.get(handle);
    // SAFETY: the caller's arguments, unchanged.
    let beneath = unsafe { (device.get_proc_addr)(handle, name) };
    // SAFETY: Vulkan requires a C string.
    let name = unsafe { CStr::from_ptr(name) }.to_str().ok()?;
    let timing = device.timing.iter().find_map(|&extension| timing_hook(extension, name));
    timing.or(beneath.and(device_hook(name).or_else(|| optional_hook(name)))).or(beneath)
}
