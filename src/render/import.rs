//! Clients' dma-bufs as images.
//!
//! NV12 is taken as two images, one for each plane, and converted in the shader. That needs no YCbCr
//! sampler, which naga cannot express and lavapipe long lacked.

use std::{
    cell::RefCell,
    os::fd::{AsFd, AsRawFd, IntoRawFd, OwnedFd},
    rc::Rc,
    sync::{Arc, Weak},
};

use ash::{ext, khr, vk};
use smallvec::SmallVec;

use super::{Called, Device, Error, Image, Result};
use crate::{
    geometry::Size,
    scene::{Dmabuf, DmabufPlane, PixelFormat},
};

const HANDLE: vk::ExternalMemoryHandleTypeFlags = vk::ExternalMemoryHandleTypeFlags::DMA_BUF_EXT;
const USAGE: vk::ImageUsageFlags = vk::ImageUsageFlags::from_raw(
    vk::ImageUsageFlags::SAMPLED.as_raw() | vk::ImageUsageFlags::TRANSFER_SRC.as_raw(),
);
const LINEAR: u64 = 0;

/// The format of each image that a buffer becomes.
fn image_formats(format: PixelFormat) -> &'static [vk::Format] {
    use PixelFormat::*;
    match format {
        Argb8888 | Xrgb8888 => &[vk::Format::B8G8R8A8_UNORM],
        Abgr8888 | Xbgr8888 => &[vk::Format::R8G8B8A8_UNORM],
        Rgb565 => &[vk::Format::R5G6B5_UNORM_PACK16],
        Argb2101010 | Xrgb2101010 => &[vk::Format::A2R10G10B10_UNORM_PACK32],
        Abgr2101010 | Xbgr2101010 => &[vk::Format::A2B10G10R10_UNORM_PACK32],
        Nv12 => &[vk::Format::R8_UNORM, vk::Format::R8G8_UNORM],
    }
}

#[derive(Clone, Copy)]
struct Support {
    format: PixelFormat,
    modifier: u64,
    planes: usize,
    max: vk::Extent3D,
}

/// The colour or luma image, and then any chroma image.
pub(super) type Images = SmallVec<[Rc<Image>; 2]>;

pub struct Imports {
    device: Arc<Device>,
    supported: Vec<Support>,
    known: RefCell<Vec<(Weak<Dmabuf>, Images)>>,
}

impl Imports {
    pub(super) fn new(device: &Arc<Device>) -> Self {
        let needed = [
            khr::external_memory_fd::NAME,
            ext::external_memory_dma_buf::NAME,
            ext::image_drm_format_modifier::NAME,
            ext::queue_family_foreign::NAME,
        ];
        let formats = PixelFormat::ALL.into_iter().filter(|_| needed.iter().all(|name| device.has(name)));
        let supported = formats.flat_map(|format| supported(device, format)).collect();
        Self { device: device.clone(), supported, known: RefCell::default() }
    }

    /// Each format and modifier that can be imported. Empty if the device has no dma-bufs.
    pub fn formats(&self) -> Vec<(PixelFormat, u64)> {
        self.supported.iter().map(|support| (support.format, support.modifier)).collect()
    }

    /// Imports it now, so that its client hears of a failure while it can still do something else.
    pub fn check(&self, dmabuf: &Arc<Dmabuf>) -> Result<()> {
        self.images(dmabuf).map(drop)
    }

    pub(super) fn images(&self, dmabuf: &Arc<Dmabuf>) -> Result<Images> {
        if let Some((_, images)) =
            self.known.borrow().iter().find(|(known, _)| known.as_ptr() == Arc::as_ptr(dmabuf))
        {
            return Ok(images.clone());
        }
        self.validate(dmabuf).map_err(Error::Import)?;
        let import = |format, size, planes| import(&self.device, format, size, dmabuf.modifier, planes);
        let images = match *image_formats(dmabuf.format) {
            [luma, chroma] => {
                [(luma, dmabuf.size, &dmabuf.planes[..1]), (chroma, halved(dmabuf.size), &dmabuf.planes[1..])]
                    .into_iter()
                    .map(|(format, size, planes)| import(format, size, planes))
                    .collect::<Result<Images>>()?
            }
            ref colour => [import(colour[0], dmabuf.size, &dmabuf.planes)?].into_iter().collect(),
        };
        self.known.borrow_mut().push((Arc::downgrade(dmabuf), images.clone()));
        Ok(images)
    }

    /// Frees the imports of buffers that have gone.
    pub fn prune(&self) {
        self.known.borrow_mut().retain(|(dmabuf, _)| dmabuf.strong_count() > 0);
    }

    fn validate(
        &self,
        Dmabuf { size, format, modifier, planes }: &Dmabuf,
    ) -> std::result::Result<(), String> {
        let support =
            self.supported.iter().find(|support| (support.format, support.modifier) == (*format, *modifier));
        let support =
            support.ok_or_else(|| format!("{format:?} with modifier {modifier:#x} is not offered"))?;
        if planes.len() != support.planes {
            return Err(format!("it has {} planes, and needs {}", planes.len(), support.planes));
        }
        if !(1..=support.max.width).contains(&(size.width as u32))
            || !(1..=support.max.height).contains(&(size.height as u32))
        {
            return Err(format!(
                "{}x{} is not within {}x{}",
                size.width, size.height, support.max.width, support.max.height
            ));
        }
        // A CPU driver reads wherever it is told to, so the one layout that we understand is checked.
        let rows = [(*size, format.bytes_per_pixel()), (halved(*size), 2)];
        for (plane, (size, depth)) in planes.iter().zip(rows).filter(|_| *modifier == LINEAR) {
            let (stride, row) = (u64::from(plane.stride), size.width as u64 * depth as u64);
            if stride < row || u64::from(plane.offset) + stride * size.height as u64 > length(&plane.fd) {
                return Err(format!(
                    "{} rows of {stride} bytes at offset {} do not fit it",
                    size.height, plane.offset
                ));
            }
        }
        Ok(())
    }
}

fn halved(size: Size) -> Size {
    Size::new((size.width + 1) / 2, (size.height + 1) / 2)
}

fn length(fd: &OwnedFd) -> u64 {
    rustix::fs::seek(fd, rustix::fs::SeekFrom::End(0)).unwrap_or(0)
}

fn supported(device: &Device, format: PixelFormat) -> Vec<Support> {
    let mut lists = image_formats(format).iter().map(|&image| modifiers(device, format, image));
    let (first, chroma) = (lists.next().unwrap_or_default(), lists.next());
    let Some(chroma) = chroma else { return first };
    // Planes can be split only where the modifier adds none of its own, as compression does.
    let plain = |support: &&Support| support.planes == 1;
    let both = first
        .iter()
        .filter(plain)
        .filter(|luma| chroma.iter().filter(plain).any(|other| other.modifier == luma.modifier));
    both.map(|support| Support { planes: 2, ..*support }).collect()
}

fn modifiers(device: &Device, format: PixelFormat, image: vk::Format) -> Vec<Support> {
    let (instance, adapter) = (&device.instance.raw, device.adapter.raw);
    let query = |list: &mut vk::DrmFormatModifierPropertiesListEXT| {
        let mut properties = vk::FormatProperties2::default().push_next(list);
        // SAFETY: the extension is there, and the list is empty or has room for its count.
        unsafe { instance.get_physical_device_format_properties2(adapter, image, &mut properties) };
    };
    let mut counted = vk::DrmFormatModifierPropertiesListEXT::default();
    query(&mut counted);
    let mut entries = vec![Default::default(); counted.drm_format_modifier_count as usize];
    query(
        &mut vk::DrmFormatModifierPropertiesListEXT::default().drm_format_modifier_properties(&mut entries),
    );

    use vk::FormatFeatureFlags as Feature;
    let needed = Feature::SAMPLED_IMAGE | Feature::SAMPLED_IMAGE_FILTER_LINEAR | Feature::TRANSFER_SRC;
    let importable = |entry: &vk::DrmFormatModifierPropertiesEXT| {
        let modifier = entry.drm_format_modifier;
        let mut tiling =
            vk::PhysicalDeviceImageDrmFormatModifierInfoEXT::default().drm_format_modifier(modifier);
        let mut handle = vk::PhysicalDeviceExternalImageFormatInfo::default().handle_type(HANDLE);
        let info = vk::PhysicalDeviceImageFormatInfo2::default()
            .format(image)
            .ty(vk::ImageType::TYPE_2D)
            .tiling(vk::ImageTiling::DRM_FORMAT_MODIFIER_EXT)
            .usage(USAGE)
            .push_next(&mut tiling)
            .push_next(&mut handle);
        let mut external = vk::ExternalImageFormatProperties::default();
        let mut answer = vk::ImageFormatProperties2::default().push_next(&mut external);
        // SAFETY: the extensions of both chains are there.
        unsafe { instance.get_physical_device_image_format_properties2(adapter, &info, &mut answer) }.ok()?;
        let (max, planes) =
            (answer.image_format_properties.max_extent, entry.drm_format_modifier_plane_count as usize);
        let features = external.external_memory_properties.external_memory_features;
        features.contains(vk::ExternalMemoryFeatureFlags::IMPORTABLE).then_some(Support {
            format,
            modifier,
            planes,
            max,
        })
    };
    entries
        .iter()
        .filter(|entry| entry.drm_format_modifier_tiling_features.contains(needed))
        .filter_map(importable)
        .collect()
}

struct Imported {
    device: Arc<Device>,
    image: vk::Image,
    memory: vk::DeviceMemory,
}

impl Drop for Imported {
    fn drop(&mut self) {
        // SAFETY: the `Image` that held this has gone, and a null memory handle is ignored.
        unsafe {
            self.device.raw.destroy_image(self.image, None);
            self.device.raw.free_memory(self.memory, None);
        }
    }
}

fn import(
    device: &Arc<Device>,
    format: vk::Format,
    size: Size,
    modifier: u64,
    planes: &[DmabufPlane],
) -> Result<Rc<Image>> {
    let inode = |plane: &DmabufPlane| rustix::fs::fstat(&plane.fd).map(|stat| stat.st_ino).ok();
    if planes.iter().any(|plane| inode(plane) != inode(&planes[0])) {
        return Err(Error::Import("the planes of one image lie in different buffers".into()));
    }
    // VUID-VkImageDrmFormatModifierExplicitCreateInfoEXT-size-02267: each size is zero.
    let layout = |plane: &DmabufPlane| {
        vk::SubresourceLayout::default().offset(plane.offset.into()).row_pitch(plane.stride.into())
    };
    let layouts: SmallVec<[_; 4]> = planes.iter().map(layout).collect();
    let mut tiling = vk::ImageDrmFormatModifierExplicitCreateInfoEXT::default()
        .drm_format_modifier(modifier)
        .plane_layouts(&layouts);
    let mut external = vk::ExternalMemoryImageCreateInfo::default().handle_types(HANDLE);
    let info = Image::description(format, size, USAGE)
        .tiling(vk::ImageTiling::DRM_FORMAT_MODIFIER_EXT)
        .push_next(&mut tiling)
        .push_next(&mut external);
    // SAFETY: `validate` checked the modifier, the plane count and the extent against the device.
    let image = unsafe { device.raw.create_image(&info, None) }.called("vkCreateImage")?;
    let mut owner = Imported { device: device.clone(), image, memory: vk::DeviceMemory::null() };
    owner.memory = import_memory(device, image, &planes[0].fd)?;
    // SAFETY: the memory is dedicated to this image, which is not bound yet.
    unsafe { device.raw.bind_image_memory(image, owner.memory, 0) }.called("vkBindImageMemory")?;
    // SAFETY: the image is bound, is as described, and lives as long as its owner.
    let image = unsafe { Image::adopt_as(device, image, format, size, Rc::new(owner)) }?;
    // Its pixels are there already, and must not be discarded as those of an undefined layout may be.
    image.layout.set(vk::ImageLayout::GENERAL);
    Ok(image)
}

fn import_memory(device: &Device, image: vk::Image, fd: &OwnedFd) -> Result<vk::DeviceMemory> {
    // SAFETY: the image is this device's.
    let needs = unsafe { device.raw.get_image_memory_requirements(image) };
    if needs.size > length(fd) {
        return Err(Error::Import(format!(
            "the device needs {} bytes, and it has {}",
            needs.size,
            length(fd)
        )));
    }
    let mut allowed = vk::MemoryFdPropertiesKHR::default();
    let external = khr::external_memory_fd::Device::new(&device.instance.raw, &device.raw);
    // SAFETY: the extension is enabled, and the descriptor is open.
    unsafe { external.get_memory_fd_properties(HANDLE, fd.as_raw_fd(), &mut allowed) }
        .called("vkGetMemoryFdPropertiesKHR")?;
    let types = needs.memory_type_bits & allowed.memory_type_bits;
    if types == 0 {
        return Err(Error::Import("no memory type suits both it and the image".into()));
    }
    let copy = fd.as_fd().try_clone_to_owned()?;
    let mut source = vk::ImportMemoryFdInfoKHR::default().handle_type(HANDLE).fd(copy.as_raw_fd());
    let mut dedicated = vk::MemoryDedicatedAllocateInfo::default().image(image);
    let info = vk::MemoryAllocateInfo::default()
        .allocation_size(needs.size)
        .memory_type_index(types.trailing_zeros())
        .push_next(&mut source)
        .push_next(&mut dedicated);
    // SAFETY: the size is the image's, and the type suits both it and the descriptor.
    let memory = unsafe { device.raw.allocate_memory(&info, None) }.called("vkAllocateMemory")?;
    // Only on success does the driver take the descriptor over.
    let _ = copy.into_raw_fd();
    Ok(memory)
}
