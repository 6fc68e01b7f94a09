//! Display planes, and the surfaces that are made on them.

use std::{sync::Arc, time::Duration};

use anyhow::ensure;
use ash::{khr, vk};

use super::{Card, scan::ScreenMode};
use crate::{
    backend::swapchain::{Surface, SurfaceFactory},
    compose::vulkan::{Called, Instance},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Plane {
    pub index: u32,
    stack_index: u32,
    alpha: vk::DisplayPlaneAlphaFlagsKHR,
}

impl Plane {
    /// The plane, if it can cover a mode of this extent, unscaled, and ignore the alpha of the pixels.
    pub fn filling(
        extent: vk::Extent2D,
        index: u32,
        properties: &vk::DisplayPlanePropertiesKHR,
        able: &vk::DisplayPlaneCapabilitiesKHR,
    ) -> Option<Self> {
        let within = |least: vk::Extent2D, most: vk::Extent2D| {
            (least.width..=most.width).contains(&extent.width)
                && (least.height..=most.height).contains(&extent.height)
        };
        let fits = within(able.min_src_extent, able.max_src_extent)
            && within(able.min_dst_extent, able.max_dst_extent);
        let alpha = [vk::DisplayPlaneAlphaFlagsKHR::OPAQUE, vk::DisplayPlaneAlphaFlagsKHR::GLOBAL]
            .into_iter()
            .find(|&alpha| able.supported_alpha.contains(alpha))?;
        fits.then_some(Self { index, stack_index: properties.current_stack_index, alpha })
    }
}

pub struct PlaneSurfaceFactory {
    pub mode: ScreenMode,
    pub plane: Plane,
    pub card: Option<Arc<Card>>,
}

impl SurfaceFactory for PlaneSurfaceFactory {
    fn surface(&self, instance: &Arc<Instance>) -> anyhow::Result<Surface> {
        let size = self.mode.mode.size;
        let info = vk::DisplaySurfaceCreateInfoKHR::default()
            .display_mode(self.mode.raw)
            .plane_index(self.plane.index)
            .plane_stack_index(self.plane.stack_index)
            .transform(vk::SurfaceTransformFlagsKHR::IDENTITY)
            .alpha_mode(self.plane.alpha)
            .global_alpha(1.0)
            .image_extent(vk::Extent2D { width: size.width as u32, height: size.height as u32 });
        let api = khr::display::Instance::new(&instance.entry, &instance.raw);
        // SAFETY: the plane can show this mode in this way, and the surface keeps the display acquired.
        unsafe {
            let raw =
                api.create_display_plane_surface(&info, None).called("vkCreateDisplayPlaneSurfaceKHR")?;
            Ok(Surface::adopt(instance, raw, Arc::new(self.card.clone())))
        }
    }

    /// Without master, Mesa's present sleeps until it is back, and would hold the queue all that time.
    fn check(&self) -> anyhow::Result<()> {
        ensure!(self.card.as_ref().is_none_or(|card| card.is_master()), "another program is the DRM master");
        Ok(())
    }

    /// Mesa frees a swapchain without waiting for its flip, whose event then points into freed memory.
    fn settling_time(&self) -> Duration {
        Duration::from_nanos(3 * self.mode.mode.period() as u64)
    }
}

#[cfg(test)]
mod tests {
    use vk::DisplayPlaneAlphaFlagsKHR as Alpha;

    use super::*;

    fn alpha_of_plane(largest: u32, alpha: Alpha) -> Option<Alpha> {
        let square = |side| vk::Extent2D { width: side, height: side };
        let able = vk::DisplayPlaneCapabilitiesKHR::default()
            .max_src_extent(square(largest))
            .max_dst_extent(square(4096))
            .supported_alpha(alpha);
        Plane::filling(square(1000), 0, &Default::default(), &able).map(|plane| plane.alpha)
    }

    #[test]
    fn a_plane_must_cover_the_mode_and_be_able_to_ignore_alpha() {
        assert_eq!(alpha_of_plane(1000, Alpha::OPAQUE | Alpha::GLOBAL), Some(Alpha::OPAQUE));
        assert_eq!(alpha_of_plane(1000, Alpha::PER_PIXEL | Alpha::GLOBAL), Some(Alpha::GLOBAL));
        assert_eq!(alpha_of_plane(1000, Alpha::PER_PIXEL), None);
        assert_eq!(alpha_of_plane(256, Alpha::OPAQUE), None, "a cursor plane");
    }
}
