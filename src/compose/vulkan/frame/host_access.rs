//! Uploads, copies and fills made by the calling thread, straight into mapped images.
//!
//! Where the device is the CPU anyway, a submission costs three wake-ups of other threads and a second
//! copy of every pixel. Most frames need no shader, and so can do without one.

use std::ptr::NonNull;

use crate::{
    buffer::Storage,
    compose::vulkan::{
        BYTES_PER_PIXEL, Delivery, Image, Target, originals::Originals, rows::Rows, textures::PreparedTexture,
    },
    geometry::{Point, Rect, Region},
    plan::{LayerBuffer, Plan},
};

/// Proof that the device is using no image.
pub struct HostAccess(());

impl HostAccess {
    /// # Safety
    /// No submission is in flight, and none is made before the last call on this.
    pub unsafe fn new() -> Self {
        Self(())
    }

    fn rows<'i>(&self, image: &'i Image) -> Option<Rows<'i>> {
        // SAFETY: the device is idle, and no method here holds the rows of one image twice.
        unsafe { image.rows() }
    }

    #[profiling::function]
    pub fn upload(
        &self,
        sources: &[LayerBuffer],
        originals: &Originals,
        textures: &mut [Option<PreparedTexture>],
    ) {
        for (source, texture) in sources.iter().zip(textures) {
            if let Some(texture) = texture.as_mut().filter(|texture| !texture.stale.is_empty())
                && let Some((memory, format)) = originals.pixels(source)
                && let Some(mut rows) = self.rows(&texture.image)
            {
                let (stale, origin) = (std::mem::take(&mut texture.stale), texture.origin);
                stale.rects().for_each(|rect| rows.read(rect.translate(origin), memory, format, -origin));
            }
        }
    }

    /// Copies a part of an image to tightly packed rows.
    pub fn download(&self, image: &Image, part: Rect, into: &mut [u8]) {
        let Some(mut from) = self.rows(image) else { return };
        let size = part.size();
        assert_eq!(into.len(), size.area() * BYTES_PER_PIXEL);
        // SAFETY: the rows are just those bytes, which are borrowed; a copy needs no alignment.
        let mut to =
            unsafe { Rows::new(NonNull::from(into).cast(), size.width as usize * BYTES_PER_PIXEL, size) };
        to.copy(size.rect(), &mut from, part.origin());
    }

    /// It cannot reach a swapchain's image, or a dma-buf.
    pub fn can_copy(&self, plan: &Plan, target: &Target) -> bool {
        let is_memory = |source: usize| matches!(plan.sources[source].buffer.storage, Storage::Memory(_));
        self.rows(&target.image).is_some() && plan.main.copies.iter().all(|copy| is_memory(copy.source))
    }

    /// Makes the main pass's copies and fills.
    #[profiling::function]
    pub fn copy(&self, plan: &Plan, textures: &[Option<PreparedTexture>], target: &Target) {
        let Some(mut rows) = self.rows(&target.image) else { return };
        for copy in &plan.main.copies {
            let buffer = plan.sources[copy.source].buffer;
            match (
                textures[copy.source]
                    .as_ref()
                    .and_then(|texture| Some((self.rows(&texture.image)?, texture.origin))),
                &buffer.storage,
            ) {
                (Some((mut from, origin)), _) => {
                    copy.region.rects().for_each(|rect| rows.copy(rect, &mut from, copy.offset + origin))
                }
                (None, Storage::Memory(memory)) => copy
                    .region
                    .rects()
                    .for_each(|rect| rows.read(rect, &**memory, buffer.format, copy.offset)),
                (None, Storage::Dmabuf { .. }) => {}
            }
        }
        for (color, region) in &plan.main.fills {
            region.rects().for_each(|rect| rows.fill(rect, *color));
        }
    }

    /// False if only a submission can deliver it.
    pub fn deliver(&self, target: &Target, repainted: &Region) -> bool {
        let Delivery::ReadBack(pixels) = &target.delivery else {
            return matches!(target.delivery, Delivery::Stay);
        };
        let Some(mut from) = self.rows(&target.image) else { return false };
        // SAFETY: the device is idle, and a target's owner reads its pixels only between its frames.
        let Some(mut to) = (unsafe { pixels.rows(target.image.size) }) else { return false };
        repainted.rects().for_each(|rect| to.copy(rect, &mut from, Point::default()));
        true
    }
}
