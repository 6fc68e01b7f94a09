//! Opens mapped images to [`cpu`], so that the calling thread makes a frame's uploads, copies, fills and
//! small blends.

//!
//! Where the device is the CPU anyway, a submission costs three wake-ups of other threads and a second
//! copy of every pixel. Most frames need no shader, and so can do without one.

use super::submission::Submission;
use crate::{
    buffer::Storage,
    color::Color,
    compose::{
        cpu::{self, BYTES_PER_PIXEL, Rows, SourcePixels},
        vulkan::{
            Delivery, Image, ShadowCopies, Target,
            textures::{MAX_ATLAS_SIDE, PreparedTexture, fits_atlas},
        },
    },
    geometry::{Point, Rect, Region},
    plan::{Blend, Draw, DrawSource, LayerBuffer, Lookup, Origin, Pixels, Plan},
};

/// A draw that costs less than the submission that it would need.
enum SmallBlend<'a> {
    Color(Color),
    /// Each pixel's own lies that far on in the image.
    Pixels(&'a Image, Point),
}

impl<'a> SmallBlend<'a> {
    fn of(draw: &Draw, plan: &Plan, textures: &'a [Option<PreparedTexture>]) -> Option<Self> {
        if draw.blend != Blend::Over || draw.tint.is_some() || draw.clip.is_some() {
            return None;
        }
        match draw.draw_source {
            DrawSource::Color(color) if draw.region.area() <= (MAX_ATLAS_SIDE * MAX_ATLAS_SIDE) as usize => {
                Some(Self::Color(color))
            }
            DrawSource::Pixels(Pixels {
                origin: Origin::Source(index),
                lookup: Lookup::Interpolated,
                to_buffer,
                ..
            }) => {
                let source = &plan.sources[index];
                let is_small = fits_atlas(source) && matches!(source.buffer.storage, Storage::Memory(_));
                let texture = textures[index].as_ref().filter(|_| is_small)?;
                Some(Self::Pixels(&texture.image, to_buffer.as_offset()? + texture.origin))
            }
            _ => None,
        }
    }
}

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

    /// Brings each mapped texture up to date, which leaves nothing stale for a submission to upload.
    #[profiling::function]
    pub fn upload(
        &self,
        sources: &[LayerBuffer],
        shadows: &ShadowCopies,
        textures: &mut [Option<PreparedTexture>],
    ) {
        for (source, texture) in sources.iter().zip(textures) {
            if let Some(texture) = texture
                && !texture.stale.is_empty()
                && let Some((memory, format)) =
                    shadows.pixels(source.layer, source.buffer, source.damage.version())
                && let Some(mut rows) = self.rows(&texture.image)
            {
                for rect in std::mem::take(&mut texture.stale).rects() {
                    rows.read(rect.translate(texture.origin), memory, format, -texture.origin);
                }
            }
        }
    }

    /// Makes the uploads of a submission that a lost device may not have run, from its staging memory.
    pub fn replay_uploads(&self, submission: &Submission) {
        for texture in submission.textures.iter().flatten() {
            let Some(offset) = texture.staged_at.get() else { continue };
            let Some(mut rows) = self.rows(&texture.image) else { continue };
            let mut staged = &submission.staging.bytes()[offset..];
            for rect in texture.stale.rects() {
                let (pixels, rest) = staged.split_at(rect.size().area() * BYTES_PER_PIXEL);
                rows.write_packed(rect.translate(texture.origin), pixels);
                staged = rest;
            }
        }
    }

    /// Copies a part of an image to tightly packed rows.
    pub fn download(&self, image: &Image, part: Rect, into: &mut [u8]) {
        if let Some(mut from) = self.rows(image) {
            let size = part.size();
            Rows::packed(into, size).copy(size.rect(), &mut from, part.origin());
        }
    }

    /// Whether it can make the main pass's copies. It cannot reach a swapchain's image, or a dma-buf.
    pub fn can_copy(&self, plan: &Plan, target: &Target) -> bool {
        let is_memory = |source: usize| matches!(plan.sources[source].buffer.storage, Storage::Memory(_));
        self.rows(&target.image).is_some() && plan.main.copies.iter().all(|copy| is_memory(copy.source))
    }

    /// Makes the main pass's copies and fills. A source without a texture is read in its client's memory.
    pub fn copy_and_fill(&self, plan: &Plan, textures: &[Option<PreparedTexture>], target: &Target) {
        let Some(mut rows) = self.rows(&target.image) else { return };
        cpu::copy_and_fill(&mut rows, &plan.main, |index| {
            if let Some(texture) = &textures[index]
                && let Some(rows) = self.rows(&texture.image)
            {
                return Some(SourcePixels::Bgra { rows, origin: texture.origin });
            }
            let buffer = plan.sources[index].buffer;
            match &buffer.storage {
                Storage::Memory(memory) => {
                    Some(SourcePixels::Raw { memory: &**memory, format: buffer.format })
                }
                Storage::Dmabuf { .. } => None,
            }
        });
    }

    /// Makes the main pass's draws if every one is a small blend, and none otherwise. Returns whether it did.
    #[profiling::function]
    pub fn blend(&self, plan: &Plan, textures: &[Option<PreparedTexture>], target: &Image) -> bool {
        let is_mapped = |blend: &SmallBlend| match blend {
            SmallBlend::Color(_) => true,
            SmallBlend::Pixels(image, _) => self.rows(image).is_some(),
        };
        let blends: Option<Vec<_>> = plan
            .main
            .draws
            .iter()
            .map(|draw| SmallBlend::of(draw, plan, textures).filter(is_mapped))
            .collect();
        let Some((blends, mut rows)) = blends.zip(self.rows(target)) else { return false };
        for (draw, blend) in plan.main.draws.iter().zip(blends) {
            for rect in draw.region.rects() {
                match blend {
                    SmallBlend::Color(color) => rows.blend_color(rect, color),
                    SmallBlend::Pixels(image, offset) => {
                        if let Some(mut from) = self.rows(image) {
                            rows.blend(rect, &mut from, offset);
                        }
                    }
                }
            }
        }
        true
    }

    /// Whether [`Self::deliver`] can do without a submission.
    pub fn can_deliver(&self, target: &Target) -> bool {
        match &target.delivery {
            Delivery::Stay => true,
            // SAFETY: the device is idle, and the rows are dropped untouched.
            Delivery::ReadBack(pixels) => unsafe { pixels.rows(target.image.size) }.is_some(),
            Delivery::Present { .. } | Delivery::Foreign { .. } => false,
        }
    }

    /// Carries out the target's [`Delivery`], for a target that [`Self::can_copy`] and [`Self::can_deliver`] allow.
    pub fn deliver(&self, target: &Target, repainted: &Region) {
        let Delivery::ReadBack(pixels) = &target.delivery else { return };
        let Some(rows) = self.rows(&target.image) else { return };
        // SAFETY: the device is idle, and a target's owner reads its pixels only between its frames.
        let Some(mut to) = (unsafe { pixels.rows(target.image.size) }) else { return };
        let origin = Point::default();
        cpu::copy_region(&mut to, repainted, &mut SourcePixels::Bgra { rows, origin }, origin);
    }
}
