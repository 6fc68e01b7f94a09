//! Devices, and the extensions and features that the layer adds to them.

use std::ffi::{CStr, c_char};
use std::sync::Mutex;

use ash::prelude::VkResult;
use ash::vk;
use serde_json::json;

use super::instance::INSTANCES;
use crate::abi::{self, Allocator, Out, OutArray};
use crate::loader::{self, DeviceInfo, Registry};
use crate::settings::{self, VsyncSource};
use crate::submit_delay::SubmitDelay;
use crate::{gpu, log, state};

const ADDED_FEATURES: [vk::StructureType; 2] = [
    vk::StructureType::PHYSICAL_DEVICE_PRESENT_ID_FEATURES_KHR,
    vk::StructureType::PHYSICAL_DEVICE_PRESENT_WAIT_FEATURES_KHR,
];

pub static DEVICES: Registry<Device> = Registry::new();

pub struct Device {
    pub get_proc_addr: vk::PFN_vkGetDeviceProcAddr,
    pub driver: ash::Device,
    /// The vsync sources that the application enabled.
    pub timing: Vec<VsyncSource>,
    /// lavapipe's only queue. Acquire submits to it from any thread, so every use takes this lock.
    pub queue: Mutex<vk::Queue>,
    /// Made for the first submission that must be late. Lock the queue first.
    pub submit_delay: Mutex<Option<SubmitDelay>>,
    /// The driver's own.
    pub memory: vk::PhysicalDeviceMemoryProperties,
}

impl Device {
    pub fn mappable_memory_type(&self, allowed: u32) -> VkResult<u32> {
        let wanted = vk::MemoryPropertyFlags::HOST_VISIBLE | vk::MemoryPropertyFlags::HOST_COHERENT;
        (0..)
            .zip(self.memory.memory_types_as_slice())
            .find(|(index, memory)| allowed >> index & 1 == 1 && memory.property_flags.contains(wanted))
            .map(|(index, _)| index)
            .ok_or(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY)
    }
}

fn added_extensions() -> impl Iterator<Item = &'static CStr> {
    settings::get().timing.iter().flat_map(|timing| timing.extensions()).copied()
}

pub extern "system" fn extensions(
    gpu: vk::PhysicalDevice,
    layer: *const c_char,
    count: &mut u32,
    out: OutArray<vk::ExtensionProperties>,
) -> vk::Result {
    let driver = &INSTANCES.get(gpu).driver;
    if !layer.is_null() {
        // SAFETY: the caller's arguments, unchanged.
        return unsafe {
            (driver.fp_v1_0().enumerate_device_extension_properties)(gpu, layer, count, out.as_ptr())
        };
    }
    // SAFETY: the physical device is this instance's.
    let mut extensions = match unsafe { driver.enumerate_device_extension_properties(gpu) } {
        Ok(extensions) => extensions,
        Err(error) => return error,
    };
    // A newer lavapipe has some of these itself, and a test must be able to offer none.
    let is_timing = |name: &CStr| VsyncSource::ALL.iter().any(|timing| timing.extensions().contains(&name));
    extensions.retain(|extension| !extension.extension_name_as_c_str().is_ok_and(is_timing));
    let describe = |name| vk::ExtensionProperties::default().spec_version(1).extension_name(name);
    extensions.extend(added_extensions().map(|name| describe(name).expect("the name fits")));
    out.fill(count, &extensions)
}

pub extern "system" fn features2(gpu: vk::PhysicalDevice, features: &mut vk::PhysicalDeviceFeatures2) {
    // SAFETY: the caller's arguments, unchanged.
    unsafe { INSTANCES.get(gpu).driver.get_physical_device_features2(gpu, features) };
    let offered = settings::get().timing.contains(&VsyncSource::PresentWait).into();
    // SAFETY: the chain is the caller's, and is there to be written.
    unsafe {
        for mut feature in abi::chained::<vk::PhysicalDevicePresentIdFeaturesKHR>(features.p_next) {
            feature.as_mut().present_id = offered;
        }
        for mut feature in abi::chained::<vk::PhysicalDevicePresentWaitFeaturesKHR>(features.p_next) {
            feature.as_mut().present_wait = offered;
        }
    }
}

pub extern "system" fn create(
    gpu: vk::PhysicalDevice,
    info: &vk::DeviceCreateInfo,
    allocator: Allocator,
    out: Out<vk::Device>,
) -> vk::Result {
    abi::code(try_create(gpu, info, allocator, out))
}

fn try_create(
    gpu: vk::PhysicalDevice,
    info: &vk::DeviceCreateInfo,
    allocator: Allocator,
    out: Out<vk::Device>,
) -> VkResult<()> {
    if gpu::take_one(&mut state::lock().gpu.devices_to_fail) {
        log::event("device_refused", json!({}));
        return Err(vk::Result::ERROR_DEVICE_LOST);
    }
    let instance = &INSTANCES.get(gpu).driver;
    // SAFETY: the create info came from the loader.
    let (link, adopt_queue) =
        unsafe { (DeviceInfo::take_link(info.p_next), DeviceInfo::adopt_queue(info.p_next)) };
    let (get_proc_addr, adopt_queue) = (link.and_then(|link| link.get_device_proc_addr))
        .zip(adopt_queue)
        .ok_or(vk::Result::ERROR_INITIALIZATION_FAILED)?;

    // SAFETY: a valid create info has this many names.
    let enabled = unsafe { abi::names(info.pp_enabled_extension_names, info.enabled_extension_count) };
    let is_drivers = |name: &&&CStr| added_extensions().all(|added| added != **name);
    let for_driver: Vec<_> = enabled.iter().filter(is_drivers).map(|name| name.as_ptr()).collect();
    let mut driver_info = info.enabled_extension_names(&for_driver);
    let driver_info = &raw mut driver_info;
    // SAFETY: the caller's arguments, less what the layer adds. The chain is whole again before the return.
    let handle = unsafe {
        let create = || (instance.fp_v1_0().create_device)(gpu, driver_info, allocator, out.as_mut_ptr());
        abi::without_chained(driver_info.cast(), &ADDED_FEATURES, create).result()?;
        out.assume_init()
    };
    // SAFETY: the device was made just above.
    let load = |name: &CStr| loader::address(unsafe { get_proc_addr(handle, name.as_ptr()) });
    // SAFETY: `load` gives this device's commands.
    let driver = unsafe { ash::Device::load_with(load, handle) };
    // SAFETY: a device is made with at least one queue.
    let queue = unsafe { driver.get_device_queue((*info.p_queue_create_infos).queue_family_index, 0) };
    // SAFETY: the queue is this device's.
    unsafe { adopt_queue(handle, queue) }.result()?;

    let is_enabled = |timing: &VsyncSource| timing.extensions().iter().all(|name| enabled.contains(name));
    let device = Device {
        get_proc_addr,
        driver,
        timing: settings::get().timing.iter().copied().filter(is_enabled).collect(),
        queue: Mutex::new(queue),
        submit_delay: Mutex::default(),
        // SAFETY: the physical device is this instance's.
        memory: unsafe { instance.get_physical_device_memory_properties(gpu) },
    };
    DEVICES.insert(handle, device);
    state::lock().gpu.devices.insert(handle);
    log::event("device_created", json!({}));
    Ok(())
}

pub extern "system" fn destroy(handle: vk::Device, allocator: Allocator) {
    if let Some(device) = DEVICES.remove(handle) {
        drop(device.submit_delay.lock().unwrap().take());
        let mut state = state::lock();
        state.gpu.devices.remove(&handle);
        state.gpu.lost.remove(&handle);
        if state.gpu.allocations.extract_if(|_, allocation| allocation.device == handle).count() > 0 {
            log::violation("a device is destroyed before its memory");
        }
        drop(state);
        log::event("device_destroyed", json!({}));
        // SAFETY: the caller's arguments, unchanged.
        unsafe { (device.driver.fp_v1_0().destroy_device)(handle, allocator) };
    }
}
