//! The layouts in which a device can share images as dma-bufs.

use std::ffi::CStr;

use ash::{ext, khr, vk};

use crate::{compose::vulkan::Device, geometry::Size};

pub const DMA_BUF: vk::ExternalMemoryHandleTypeFlags = vk::ExternalMemoryHandleTypeFlags::DMA_BUF_EXT;
pub const TILING: vk::ImageTiling = vk::ImageTiling::DRM_FORMAT_MODIFIER_EXT;

const EXTENSIONS: [&CStr; 4] = [
    khr::external_memory_fd::NAME,
    ext::external_memory_dma_buf::NAME,
    ext::image_drm_format_modifier::NAME,
    ext::queue_family_foreign::NAME,
];

/// What is to be done with an image.
pub struct ExternalUsage {
    pub usage: vk::ImageUsageFlags,
    pub features: vk::FormatFeatureFlags,
    pub direction: vk::ExternalMemoryFeatureFlags,
}

#[derive(Clone, Copy)]
pub struct ModifierLayout {
    pub modifier: u64,
    pub planes: usize,
    pub max: vk::Extent3D,
}

impl ModifierLayout {
    pub fn fits(&self, size: Size) -> bool {
        (1..=self.max.width).contains(&(size.width as u32))
            && (1..=self.max.height).contains(&(size.height as u32))
    }
}

pub fn missing_extension(device: &Device) -> Option<&'static CStr> {
    EXTENSIONS.into_iter().find(|name| !device.has(name))
}

/// The modifiers with which `format` can be shared in this way. Empty if the device has no dma-bufs.
pub fn layouts(device: &Device, format: vk::Format, sharing: &ExternalUsage) -> Vec<ModifierLayout> {
    if missing_extension(device).is_some() {
        return Vec::new();
    }
    let instance = &device.instance.raw;
    let adapter = device.adapter.raw;
    let query = |list: &mut vk::DrmFormatModifierPropertiesListEXT| {
        let mut properties = vk::FormatProperties2::default().push_next(list);
        // SAFETY: the extension is there, and the list is empty or has room for its count.
        unsafe { instance.get_physical_device_format_properties2(adapter, format, &mut properties) };
    };
    let mut counted = vk::DrmFormatModifierPropertiesListEXT::default();
    query(&mut counted);
    let mut entries = vec![Default::default(); counted.drm_format_modifier_count as usize];
    query(
        &mut vk::DrmFormatModifierPropertiesListEXT::default().drm_format_modifier_properties(&mut entries),
    );

    let shareable = |entry: &vk::DrmFormatModifierPropertiesEXT| {
        let modifier = entry.drm_format_modifier;
        let planes = entry.drm_format_modifier_plane_count as usize;
        let mut tiling =
            vk::PhysicalDeviceImageDrmFormatModifierInfoEXT::default().drm_format_modifier(modifier);
        let mut handle = vk::PhysicalDeviceExternalImageFormatInfo::default().handle_type(DMA_BUF);
        let info = vk::PhysicalDeviceImageFormatInfo2::default()
            .format(format)
            .ty(vk::ImageType::TYPE_2D)
            .tiling(TILING)
            .usage(sharing.usage)
            .push_next(&mut tiling)
            .push_next(&mut handle);
        let mut external = vk::ExternalImageFormatProperties::default();
        let mut answer = vk::ImageFormatProperties2::default().push_next(&mut external);
        // SAFETY: the extensions of both chains are there.
        unsafe { instance.get_physical_device_image_format_properties2(adapter, &info, &mut answer) }.ok()?;
        let max = answer.image_format_properties.max_extent;
        let directions = external.external_memory_properties.external_memory_features;
        directions.contains(sharing.direction).then_some(ModifierLayout { modifier, planes, max })
    };
    let able =
        entries.iter().filter(|entry| entry.drm_format_modifier_tiling_features.contains(sharing.features));
    able.filter_map(shareable).collect()
}
