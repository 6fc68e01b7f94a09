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

use ash::{khr, vk};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::modifiers::{DMA_BUF, ExternalUsage, ModifierLayout, TILING, layouts};
use crate::{
    buffer::{Dmabuf, DmabufPlane, PixelFormat},
    compose::vulkan::{Called, Device, Error, Image, Result, memory::ExternalMemory},
    geometry::Size,
};

const USAGE: vk::ImageUsageFlags = vk::ImageUsageFlags::from_raw(
    vk::ImageUsageFlags::SAMPLED.as_raw() | vk::ImageUsageFlags::TRANSFER_SRC.as_raw(),
);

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

/// The colour or luma image, and then any chroma image.
pub type Images = SmallVec<[Rc<Image>; 2]>;

pub struct Imports {
    device: RefCell<Arc<Device>>,
    supported: Vec<(PixelFormat, ModifierLayout)>,
    /// By the dma-buf's address, which its `Weak` keeps from being reused.
    known: RefCell<FxHashMap<usize, (Weak<Dmabuf>, Images)>>,
    /// For [`Dmabuf::dropped_since`].
    drop_cursor: RefCell<u64>,
}

impl Imports {
    pub(in crate::compose::vulkan) fn new(device: &Arc<Device>) -> Self {
        let of_format = |format| supported(device, format).into_iter().map(move |layout| (format, layout));
        Self {
            device: RefCell::new(device.clone()),
            supported: PixelFormat::ALL.into_iter().flat_map(of_format).collect(),
            known: RefCell::default(),
            drop_cursor: RefCell::new(0),
        }
    }

    /// Drops every import. Each is made again, on `device`, when it is next drawn.
    pub(in crate::compose::vulkan) fn move_to(&self, device: &Arc<Device>) {
        self.known.take();
        self.device.replace(device.clone());
    }

    /// Each format and modifier that can be imported. Empty if the device has no dma-bufs.
    pub fn formats(&self) -> Vec<(PixelFormat, u64)> {
        self.supported.iter().map(|(format, layout)| (*format, layout.modifier)).collect()
    }

    /// Imports it now, so that its client hears of a failure while it can still do something else.
    /// A failure of our own, such as lack of memory, is not reported: many clients do not survive a refusal.
    pub fn check(&self, dmabuf: &Arc<Dmabuf>) -> Result<()> {
        if self.device.borrow().is_lost() {
            return self.validate(dmabuf).map_err(Error::Import);
        }
        self.images(dmabuf).map(drop).or_else(|error| {
            self.device.borrow().check_for_loss(&error);
            let is_ours =
                error.is_out_of_memory() || error.is_device_lost() || matches!(error, Error::System(_));
            if is_ours { Ok(()) } else { Err(error) }
        })
    }

    pub(in crate::compose::vulkan) fn images(&self, dmabuf: &Arc<Dmabuf>) -> Result<Images> {
        let address = Arc::as_ptr(dmabuf).addr();
        if let Some((_, images)) = self.known.borrow().get(&address) {
            return Ok(images.clone());
        }
        self.validate(dmabuf).map_err(Error::Import)?;
        let device = self.device.borrow();
        let import = |format, size, planes| import(&device, format, size, dmabuf.modifier, planes);
        let images = match *image_formats(dmabuf.format) {
            [luma, chroma] => {
                [(luma, dmabuf.size, &dmabuf.planes[..1]), (chroma, halved(dmabuf.size), &dmabuf.planes[1..])]
                    .into_iter()
                    .map(|(format, size, planes)| import(format, size, planes))
                    .collect::<Result<Images>>()?
            }
            ref color => [import(color[0], dmabuf.size, &dmabuf.planes)?].into_iter().collect(),
        };
        self.known.borrow_mut().insert(address, (Arc::downgrade(dmabuf), images.clone()));
        Ok(images)
    }

    /// Frees the imports of buffers that have gone. Its cost follows their number, and not that of the rest.
    pub fn prune(&self) {
        let mut known = self.known.borrow_mut();
        let Some(dropped) = Dmabuf::dropped_since(&mut self.drop_cursor.borrow_mut()) else {
            known.retain(|_, (dmabuf, _)| dmabuf.strong_count() > 0);
            return;
        };
        for address in dropped {
            // A dma-buf that was never imported may have left its address to one that is.
            if known.get(&address).is_some_and(|(dmabuf, _)| dmabuf.strong_count() == 0) {
                known.remove(&address);
            }
        }
    }

    fn validate(
        &self,
        Dmabuf { size, format, modifier, planes }: &Dmabuf,
    ) -> std::result::Result<(), String> {
        let support =
            self.supported.iter().find(|(known, layout)| (known, layout.modifier) == (format, *modifier));
        let (_, support) =
            support.ok_or_else(|| format!("{format:?} with modifier {modifier:#x} is not offered"))?;
        if planes.len() != support.planes {
            return Err(format!("it has {} planes, and needs {}", planes.len(), support.planes));
        }
        if !support.fits(*size) {
            return Err(format!(
                "{}x{} is not within {}x{}",
                size.width, size.height, support.max.width, support.max.height
            ));
        }
        // A CPU driver reads wherever it is told to, so the one layout that we understand is checked.
        let rows = [(*size, format.bytes_per_pixel()), (halved(*size), 2)];
        for (plane, (size, depth)) in planes.iter().zip(rows).filter(|_| *modifier == Dmabuf::LINEAR) {
            let stride = u64::from(plane.stride);
            let row = size.width as u64 * depth as u64;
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

fn supported(device: &Device, format: PixelFormat) -> Vec<ModifierLayout> {
    use vk::FormatFeatureFlags as Feature;
    let reading = ExternalUsage {
        usage: USAGE,
        features: Feature::SAMPLED_IMAGE | Feature::SAMPLED_IMAGE_FILTER_LINEAR | Feature::TRANSFER_SRC,
        direction: vk::ExternalMemoryFeatureFlags::IMPORTABLE,
    };
    let mut lists = image_formats(format).iter().map(|&image| layouts(device, image, &reading));
    let first = lists.next().unwrap_or_default();
    let chroma = lists.next();
    let Some(chroma) = chroma else { return first };
    // Planes can be split only where the modifier adds none of its own, as compression does.
    let plain = |layout: &&ModifierLayout| layout.planes == 1;
    let both = first
        .iter()
        .filter(plain)
        .filter(|luma| chroma.iter().filter(plain).any(|other| other.modifier == luma.modifier));
    both.map(|layout| ModifierLayout { planes: 2, ..*layout }).collect()
}

struct Imported {
    device: Arc<Device>,
    image: vk::Image,
    memory: Option<ExternalMemory>,
}

impl Drop for Imported {
    fn drop(&mut self) {
        // SAFETY: the `Image` that held this has gone.
        unsafe { self.device.raw.destroy_image(self.image, None) };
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
    let mut external = vk::ExternalMemoryImageCreateInfo::default().handle_types(DMA_BUF);
    let info = Image::description(format, size, USAGE)
        .tiling(TILING)
        .push_next(&mut tiling)
        .push_next(&mut external);
    // SAFETY: `validate` checked the modifier, the plane count and the extent against the device.
    let image = unsafe { device.raw.create_image(&info, None) }.called("vkCreateImage")?;
    let mut owner = Imported { device: device.clone(), image, memory: None };
    let memory = owner.memory.insert(import_memory(device, image, &planes[0].fd)?).raw;
    // SAFETY: the memory is dedicated to this image, which is not bound yet.
    unsafe { device.raw.bind_image_memory(image, memory, 0) }.called("vkBindImageMemory")?;
    // SAFETY: the image is bound, is as described, and lives as long as its owner.
    let image = unsafe { Image::adopt_as(device, image, format, size, Rc::new(owner)) }?;
    // Its pixels are there already, and must not be discarded as those of an undefined layout may be.
    image.layout.set(vk::ImageLayout::GENERAL);
    Ok(image)
}

fn import_memory(device: &Arc<Device>, image: vk::Image, fd: &OwnedFd) -> Result<ExternalMemory> {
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
    unsafe { external.get_memory_fd_properties(DMA_BUF, fd.as_raw_fd(), &mut allowed) }
        .called("vkGetMemoryFdPropertiesKHR")?;
    let types = needs.memory_type_bits & allowed.memory_type_bits;
    if types == 0 {
        return Err(Error::Import("no memory type suits both it and the image".into()));
    }
    let copy = fd.as_fd().try_clone_to_owned()?;
    let mut source = vk::ImportMemoryFdInfoKHR::default().handle_type(DMA_BUF).fd(copy.as_raw_fd());
    // SAFETY: the size is the image's, and the types suit both it and the descriptor.
    let memory = unsafe { ExternalMemory::new(device, image, needs.memory_type_bits(types), &mut source) }?;
    // Only on success does the driver take the descriptor over.
    let _ = copy.into_raw_fd();
    Ok(memory)
}
