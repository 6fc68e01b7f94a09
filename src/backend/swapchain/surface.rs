use std::{any::Any, sync::Arc, time::Duration};

use anyhow::{Context, ensure};
use ash::{khr, vk};

use crate::{
    compose::vulkan::{Called, Device, FORMAT, Image, Instance},
    geometry::Size,
};

const COLOR_SPACE: vk::ColorSpaceKHR = vk::ColorSpaceKHR::SRGB_NONLINEAR;

/// Makes surfaces, as often as they are lost, for a window or for a display's plane in one mode.
pub trait SurfaceFactory: Send {
    fn surface(&self, instance: &Arc<Instance>) -> anyhow::Result<Surface>;

    /// Fails if a present is known to block now.
    fn check(&self) -> anyhow::Result<()> {
        Ok(())
    }

    /// How long after a present its swapchain has to stay, unless the frame is known to have been shown.
    fn settling_time(&self) -> Duration {
        Duration::ZERO
    }
}

pub struct Surface {
    raw: vk::SurfaceKHR,
    api: khr::surface::Instance,
    _instance: Arc<Instance>,
    _native: Arc<dyn Any + Send + Sync>,
}

impl Surface {
    /// # Safety
    /// `raw` is a surface of `instance` that has no other owner, and `native` keeps alive what it is made on.
    pub unsafe fn adopt(
        instance: &Arc<Instance>,
        raw: vk::SurfaceKHR,
        native: Arc<dyn Any + Send + Sync>,
    ) -> Self {
        let api = khr::surface::Instance::new(&instance.entry, &instance.raw);
        Self { raw, api, _instance: instance.clone(), _native: native }
    }

    /// A swapchain that the renderer can draw into, as near to `size` and `images` as the surface allows.
    pub(super) fn swapchain_info(
        &self,
        device: &Device,
        size: Size,
        images: u32,
    ) -> anyhow::Result<vk::SwapchainCreateInfoKHR<'static>> {
        let gpu = device.adapter.raw;
        let name = &device.adapter.name;
        // SAFETY: the surface and the device are of one instance, and the device has this family.
        let supported = unsafe { self.api.get_physical_device_surface_support(gpu, device.family, self.raw) }
            .called("vkGetPhysicalDeviceSurfaceSupportKHR")?;
        ensure!(supported, "{name} cannot present there");
        // SAFETY: the device supports the surface.
        let (offer, formats) = unsafe {
            (
                self.api.get_physical_device_surface_capabilities(gpu, self.raw),
                self.api.get_physical_device_surface_formats(gpu, self.raw),
            )
        };
        let offer = offer.called("vkGetPhysicalDeviceSurfaceCapabilitiesKHR")?;
        let formats = formats.called("vkGetPhysicalDeviceSurfaceFormatsKHR")?;
        let info = choose(&offer, &formats, size, images)?;
        let vk::Extent2D { width, height } = info.image_extent;
        let limit = device.adapter.max_image_side();
        ensure!(
            [width, height].iter().all(|side| (1..=limit as u32).contains(side)),
            "{name} cannot draw on a surface of {width}x{height}"
        );
        Ok(info.surface(self.raw))
    }
}

fn choose(
    offer: &vk::SurfaceCapabilitiesKHR,
    formats: &[vk::SurfaceFormatKHR],
    size: Size,
    images: u32,
) -> anyhow::Result<vk::SwapchainCreateInfoKHR<'static>> {
    ensure!(
        formats.iter().any(|offered| (offered.format, offered.color_space) == (FORMAT, COLOR_SPACE)),
        "the surface lacks the format {FORMAT:?}; it has {:?}",
        formats.iter().map(|offered| offered.format).collect::<Vec<_>>()
    );
    let lacking = Image::TARGET_USAGE & !offer.supported_usage_flags;
    ensure!(lacking.is_empty(), "the surface's images lack the usage {lacking:?}");
    let alpha = [vk::CompositeAlphaFlagsKHR::OPAQUE, vk::CompositeAlphaFlagsKHR::INHERIT]
        .into_iter()
        .find(|&alpha| offer.supported_composite_alpha.contains(alpha))
        .context("the surface cannot be opaque")?;
    let (least, most) = (offer.min_image_extent, offer.max_image_extent);
    let extent = match offer.current_extent.width {
        // The surface takes its size from the swapchain.
        u32::MAX => vk::Extent2D {
            width: (size.width as u32).max(least.width).min(most.width),
            height: (size.height as u32).max(least.height).min(most.height),
        },
        _ => offer.current_extent,
    };
    let upright = vk::SurfaceTransformFlagsKHR::IDENTITY;
    let transform =
        if offer.supported_transforms.contains(upright) { upright } else { offer.current_transform };
    let most_images = if offer.max_image_count == 0 { u32::MAX } else { offer.max_image_count };
    Ok(vk::SwapchainCreateInfoKHR::default()
        .min_image_count(images.max(offer.min_image_count).min(most_images))
        .image_format(FORMAT)
        .image_color_space(COLOR_SPACE)
        .image_extent(extent)
        .image_array_layers(1)
        .image_usage(Image::TARGET_USAGE)
        .pre_transform(transform)
        .composite_alpha(alpha)
        .present_mode(vk::PresentModeKHR::FIFO)
        // Only damage is repainted, so covered pixels must be kept too.
        .clipped(false))
}

impl Drop for Surface {
    fn drop(&mut self) {
        // SAFETY: each swapchain holds an `Arc` of its surface, so none is left.
        unsafe { self.api.destroy_surface(self.raw, None) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORMATS: [vk::SurfaceFormatKHR; 1] =
        [vk::SurfaceFormatKHR { format: FORMAT, color_space: COLOR_SPACE }];
    const SIZE: Size = Size { width: 5000, height: 30 };

    fn offer() -> vk::SurfaceCapabilitiesKHR {
        let square = |side| vk::Extent2D { width: side, height: side };
        vk::SurfaceCapabilitiesKHR::default()
            .min_image_count(4)
            .current_extent(square(u32::MAX))
            .max_image_extent(square(4096))
            .supported_usage_flags(Image::TARGET_USAGE)
            .supported_composite_alpha(vk::CompositeAlphaFlagsKHR::OPAQUE)
    }

    #[test]
    fn the_size_and_the_image_count_give_way_to_the_surface() {
        let info = choose(&offer(), &FORMATS, SIZE, 2).unwrap();
        assert_eq!((info.image_extent.width, info.image_extent.height, info.min_image_count), (4096, 30, 4));
    }

    #[test]
    fn a_surface_that_cannot_be_drawn_on_says_what_it_lacks() {
        let refusal = |offer, formats: &[_]| choose(&offer, formats, SIZE, 2).unwrap_err().to_string();
        let other = [FORMATS[0].format(vk::Format::R5G6B5_UNORM_PACK16)];
        assert!(refusal(offer(), &other).contains("lacks the format B8G8R8A8_UNORM"));
        let no_copies = offer().supported_usage_flags(vk::ImageUsageFlags::COLOR_ATTACHMENT);
        assert!(refusal(no_copies, &FORMATS).contains("lack the usage TRANSFER_DST"));
    }
}
