//! The queries that answer differently on a discrete GPU. The validation layer asks the second form of each.

use ash::vk;

use super::device::DEVICES;
use super::instance::INSTANCES;
use crate::abi::Out;
use crate::discrete;

pub extern "system" fn properties(gpu: vk::PhysicalDevice, out: Out<vk::PhysicalDeviceProperties>) {
    // SAFETY: the caller's argument, unchanged.
    discrete::describe(out.write(unsafe { INSTANCES.get(gpu).driver.get_physical_device_properties(gpu) }));
}

pub extern "system" fn properties2(gpu: vk::PhysicalDevice, out: &mut vk::PhysicalDeviceProperties2) {
    // SAFETY: the caller's arguments, unchanged.
    unsafe { INSTANCES.get(gpu).driver.get_physical_device_properties2(gpu, out) };
    discrete::describe(&mut out.properties);
}

pub extern "system" fn memory(_: vk::PhysicalDevice, out: Out<vk::PhysicalDeviceMemoryProperties>) {
    out.write(discrete::memory());
}

pub extern "system" fn memory2(_: vk::PhysicalDevice, out: &mut vk::PhysicalDeviceMemoryProperties2) {
    out.memory_properties = discrete::memory();
}

pub extern "system" fn buffer_needs(
    device: vk::Device,
    buffer: vk::Buffer,
    out: Out<vk::MemoryRequirements>,
) {
    // SAFETY: the caller's arguments, unchanged.
    discrete::buffer_needs(
        out.write(unsafe { DEVICES.get(device).driver.get_buffer_memory_requirements(buffer) }),
    );
}

pub extern "system" fn buffer_needs2(
    device: vk::Device,
    info: &vk::BufferMemoryRequirementsInfo2,
    out: &mut vk::MemoryRequirements2,
) {
    // SAFETY: the caller's arguments, unchanged.
    unsafe { DEVICES.get(device).driver.get_buffer_memory_requirements2(info, out) };
    discrete::buffer_needs(&mut out.memory_requirements);
}

pub extern "system" fn image_needs(device: vk::Device, image: vk::Image, out: Out<vk::MemoryRequirements>) {
    // SAFETY: the caller's arguments, unchanged.
    discrete::image_needs(
        out.write(unsafe { DEVICES.get(device).driver.get_image_memory_requirements(image) }),
    );
}

pub extern "system" fn image_needs2(
    device: vk::Device,
    info: &vk::ImageMemoryRequirementsInfo2,
    out: &mut vk::MemoryRequirements2,
) {
    // SAFETY: the caller's arguments, unchanged.
    unsafe { DEVICES.get(device).driver.get_image_memory_requirements2(info, out) };
    discrete::image_needs(&mut out.memory_requirements);
}
