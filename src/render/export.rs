//! Targets that leave Vulkan as dma-bufs, for a display to read.

use std::{
    os::fd::{FromRawFd, OwnedFd},
    rc::Rc,
    sync::Arc,
};

use ash::{ext, khr, vk};

use super::{Called, Delivery, Device, Error, FORMAT, Image, Result, Target, image::extent};
use crate::{
    geometry::Size,
    scene::{Dmabuf, DmabufPlane, PixelFormat},
};

const DMA_BUF: vk::ExternalMemoryHandleTypeFlags = vk::ExternalMemoryHandleTypeFlags::DMA_BUF_EXT;
const SYNC_FD: vk::ExternalSemaphoreHandleTypeFlags = vk::ExternalSemaphoreHandleTypeFlags::SYNC_FD;
const TILING: vk::ImageTiling = vk::ImageTiling::DRM_FORMAT_MODIFIER_EXT;
const PLANES: [vk::ImageAspectFlags; 4] = [
    vk::ImageAspectFlags::MEMORY_PLANE_0_EXT,
    vk::ImageAspectFlags::MEMORY_PLANE_1_EXT,
    vk::ImageAspectFlags::MEMORY_PLANE_2_EXT,
    vk::ImageAspectFlags::MEMORY_PLANE_3_EXT,
];

pub struct Exported {
    image: Rc<Image>,
    parts: Rc<Parts>,
}

/// Each is null until it has been made.
struct Parts {
    device: Arc<Device>,
    image: vk::Image,
    memory: vk::DeviceMemory,
    rendered: vk::Semaphore,
}

impl Exported {
    /// Makes an image with whichever of `modifiers` the driver likes best.
    pub fn new(device: &Arc<Device>, size: Size, modifiers: &[u64]) -> Result<(Self, Dmabuf)> {
        let needed = [
            khr::external_memory_fd::NAME,
            ext::external_memory_dma_buf::NAME,
            ext::image_drm_format_modifier::NAME,
            ext::queue_family_foreign::NAME,
        ];
        if let Some(missing) = needed.iter().find(|name| !device.has(name)) {
            return Err(Error::NoDevice(format!("the Vulkan device lacks {}", missing.to_string_lossy())));
        }
        let mut layouts = layouts(device);
        layouts.retain(|layout| {
            modifiers.contains(&layout.drm_format_modifier) && can_export(device, layout, size)
        });
        if layouts.is_empty() {
            return Err(Error::NoDevice(
                "the Vulkan device can export no layout that the display reads".into(),
            ));
        }
        let mut parts = Parts::new(device, size, &layouts)?;
        parts.allocate()?;
        parts.add_semaphore()?;
        let (dmabuf, parts) = (parts.export(size, &layouts)?, Rc::new(parts));
        // SAFETY: the image is bound, is a target of this size and format, and lives as long as `parts`.
        let image = unsafe { Image::adopt(device, parts.image, size, parts.clone()) }?;
        Ok((Self { image, parts }, dmabuf))
    }

    pub fn has_fence(&self) -> bool {
        self.parts.rendered != vk::Semaphore::null()
    }

    /// If it is `fenced`, call [`Self::take_fence`] after each submission that draws in it.
    pub fn target(&self, fenced: bool) -> Target {
        let rendered = (fenced && self.has_fence()).then_some(self.parts.rendered);
        Target { image: self.image.clone(), delivery: Delivery::Foreign { rendered } }
    }

    /// A sync file that signals when the drawing is done. A driver may give none if it is done already.
    pub fn take_fence(&self) -> Result<Option<OwnedFd>> {
        let device = &self.parts.device;
        let calls = khr::external_semaphore_fd::Device::new(&device.instance.raw, &device.raw);
        let info = vk::SemaphoreGetFdInfoKHR::default().semaphore(self.parts.rendered).handle_type(SYNC_FD);
        // SAFETY: the semaphore can be exported so, and the submission that signals it has been made.
        let fd = unsafe { calls.get_semaphore_fd(&info) }.called("vkGetSemaphoreFdKHR")?;
        // SAFETY: the descriptor is new, and ours.
        Ok((fd >= 0).then(|| unsafe { OwnedFd::from_raw_fd(fd) }))
    }
}

fn layouts(device: &Device) -> Vec<vk::DrmFormatModifierPropertiesEXT> {
    let ask = |list: &mut vk::DrmFormatModifierPropertiesListEXT| {
        let mut properties = vk::FormatProperties2::default().push_next(list);
        // SAFETY: the device has the extension, and the list has the room that it claims.
        unsafe {
            device.instance.raw.get_physical_device_format_properties2(
                device.adapter.raw,
                FORMAT,
                &mut properties,
            )
        };
    };
    let mut counted = vk::DrmFormatModifierPropertiesListEXT::default();
    ask(&mut counted);
    let mut layouts = vec![Default::default(); counted.drm_format_modifier_count as usize];
    ask(&mut vk::DrmFormatModifierPropertiesListEXT::default().drm_format_modifier_properties(&mut layouts));
    layouts
}

fn can_export(device: &Device, layout: &vk::DrmFormatModifierPropertiesEXT, size: Size) -> bool {
    let mut modifier = vk::PhysicalDeviceImageDrmFormatModifierInfoEXT::default()
        .drm_format_modifier(layout.drm_format_modifier);
    let mut handle = vk::PhysicalDeviceExternalImageFormatInfo::default().handle_type(DMA_BUF);
    let info = vk::PhysicalDeviceImageFormatInfo2::default()
        .format(FORMAT)
        .ty(vk::ImageType::TYPE_2D)
        .tiling(TILING)
        .usage(Image::TARGET_USAGE)
        .push_next(&mut modifier)
        .push_next(&mut handle);
    let mut external = vk::ExternalImageFormatProperties::default();
    let mut properties = vk::ImageFormatProperties2::default().push_next(&mut external);
    // SAFETY: the device has the extensions of every structure in both chains.
    let supported = unsafe {
        device.instance.raw.get_physical_device_image_format_properties2(
            device.adapter.raw,
            &info,
            &mut properties,
        )
    };
    let limit = properties.image_format_properties.max_extent;
    let drawable = vk::FormatFeatureFlags::COLOR_ATTACHMENT_BLEND | vk::FormatFeatureFlags::TRANSFER_DST;
    supported.is_ok()
        && size.width as u32 <= limit.width
        && size.height as u32 <= limit.height
        && layout.drm_format_modifier_tiling_features.contains(drawable)
        && external
            .external_memory_properties
            .external_memory_features
            .contains(vk::ExternalMemoryFeatureFlags::EXPORTABLE)
}

impl Parts {
    fn new(device: &Arc<Device>, size: Size, layouts: &[vk::DrmFormatModifierPropertiesEXT]) -> Result<Self> {
        let modifiers: Vec<_> = layouts.iter().map(|layout| layout.drm_format_modifier).collect();
        let mut list =
            vk::ImageDrmFormatModifierListCreateInfoEXT::default().drm_format_modifiers(&modifiers);
        let mut external = vk::ExternalMemoryImageCreateInfo::default().handle_types(DMA_BUF);
        let info = vk::ImageCreateInfo::default()
            .image_type(vk::ImageType::TYPE_2D)
            .format(FORMAT)
            .extent(extent(size))
            .mip_levels(1)
            .array_layers(1)
            .samples(vk::SampleCountFlags::TYPE_1)
            .tiling(TILING)
            .usage(Image::TARGET_USAGE)
            .push_next(&mut list)
            .push_next(&mut external);
        // SAFETY: the device said that it can make and export this image with each of these modifiers.
        let image = unsafe { device.raw.create_image(&info, None) }.called("vkCreateImage")?;
        Ok(Self {
            device: device.clone(),
            image,
            memory: vk::DeviceMemory::null(),
            rendered: vk::Semaphore::null(),
        })
    }

    /// Not through the allocator, which cannot export.
    fn allocate(&mut self) -> Result<()> {
        let device = &self.device;
        // SAFETY: the image and the adapter are this device's.
        let (needs, offered) = unsafe {
            (
                device.raw.get_image_memory_requirements(self.image),
                device.instance.raw.get_physical_device_memory_properties(device.adapter.raw),
            )
        };
        let is_remote = |&index: &u32| {
            !offered.memory_types[index as usize]
                .property_flags
                .contains(vk::MemoryPropertyFlags::DEVICE_LOCAL)
        };
        let allowed = (0..offered.memory_type_count).filter(|index| needs.memory_type_bits >> index & 1 == 1);
        let kind = allowed
            .min_by_key(is_remote)
            .ok_or_else(|| Error::NoDevice("no memory suits the image".into()))?;
        let mut dedicated = vk::MemoryDedicatedAllocateInfo::default().image(self.image);
        let mut export = vk::ExportMemoryAllocateInfo::default().handle_types(DMA_BUF);
        let info = vk::MemoryAllocateInfo::default()
            .allocation_size(needs.size)
            .memory_type_index(kind)
            .push_next(&mut dedicated)
            .push_next(&mut export);
        // SAFETY: the size and the type are those that the image asks for.
        self.memory = unsafe { device.raw.allocate_memory(&info, None) }.called("vkAllocateMemory")?;
        // SAFETY: the memory was made for this image, which is not bound yet.
        unsafe { device.raw.bind_image_memory(self.image, self.memory, 0) }.called("vkBindImageMemory")
    }

    /// Does nothing on a device that cannot export sync files.
    fn add_semaphore(&mut self) -> Result<()> {
        let device = &self.device;
        let query = vk::PhysicalDeviceExternalSemaphoreInfo::default().handle_type(SYNC_FD);
        let mut answer = vk::ExternalSemaphoreProperties::default();
        // SAFETY: the call is part of Vulkan 1.1.
        unsafe {
            device.instance.raw.get_physical_device_external_semaphore_properties(
                device.adapter.raw,
                &query,
                &mut answer,
            )
        };
        if device.has(khr::external_semaphore_fd::NAME)
            && answer.external_semaphore_features.contains(vk::ExternalSemaphoreFeatureFlags::EXPORTABLE)
        {
            let mut export = vk::ExportSemaphoreCreateInfo::default().handle_types(SYNC_FD);
            let info = vk::SemaphoreCreateInfo::default().push_next(&mut export);
            // SAFETY: the device said that it can export such a semaphore.
            self.rendered =
                unsafe { device.raw.create_semaphore(&info, None) }.called("vkCreateSemaphore")?;
        }
        Ok(())
    }

    fn export(&self, size: Size, layouts: &[vk::DrmFormatModifierPropertiesEXT]) -> Result<Dmabuf> {
        let (instance, device) = (&self.device.instance.raw, &self.device.raw);
        let mut chosen = vk::ImageDrmFormatModifierPropertiesEXT::default();
        let calls = ext::image_drm_format_modifier::Device::new(instance, device);
        // SAFETY: the image was made with a list of modifiers.
        unsafe { calls.get_image_drm_format_modifier_properties(self.image, &mut chosen) }
            .called("vkGetImageDrmFormatModifierPropertiesEXT")?;
        let modifier = chosen.drm_format_modifier;
        let layout = layouts.iter().find(|layout| layout.drm_format_modifier == modifier);
        let count = layout.map_or(1, |layout| layout.drm_format_modifier_plane_count as usize);
        let info = vk::MemoryGetFdInfoKHR::default().memory(self.memory).handle_type(DMA_BUF);
        // SAFETY: the memory was allocated to be exported so.
        let fd = unsafe { khr::external_memory_fd::Device::new(instance, device).get_memory_fd(&info) }
            .called("vkGetMemoryFdKHR")?;
        if fd < 0 {
            return Err(Error::NoDevice("the Vulkan device gave no dma-buf for its image".into()));
        }
        // SAFETY: the descriptor is new, and ours.
        let fd = unsafe { OwnedFd::from_raw_fd(fd) };
        let plane = |&aspect_mask: &vk::ImageAspectFlags| {
            let plane = vk::ImageSubresource { aspect_mask, mip_level: 0, array_layer: 0 };
            // SAFETY: the image's modifier has this plane.
            let at = unsafe { device.get_image_subresource_layout(self.image, plane) };
            Ok(DmabufPlane { fd: fd.try_clone()?, offset: at.offset as u32, stride: at.row_pitch as u32 })
        };
        let planes = PLANES.iter().take(count).map(plane).collect::<Result<_>>()?;
        Ok(Dmabuf { size, format: PixelFormat::Xrgb8888, modifier, planes })
    }
}

impl Drop for Parts {
    fn drop(&mut self) {
        // SAFETY: the `Image` that held these has gone, so the GPU is done with them. Null ones are ignored.
        unsafe {
            self.device.raw.destroy_semaphore(self.rendered, None);
            self.device.raw.destroy_image(self.image, None);
            self.device.raw.free_memory(self.memory, None);
        }
    }
}
