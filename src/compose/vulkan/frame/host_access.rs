//! Opens mapped images to [`cpu`], so that the calling thread makes a frame's uploads, copies and fills.
//!
//! Where the device is the CPU anyway, a submission costs three wake-ups of other threads and a second
//! copy of every pixel. Most frames need no shader, and so can do without one.

use super::submission::Submission;
use crate::{
    buffer::Storage,
    compose::{
        cpu::{self, BYTES_PER_PIXEL, Rows, SourcePixels},
        vulkan::{Delivery, Image, ShadowCopies, Target, textures::PreparedTexture},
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

    /// Carries out the target's [`Delivery`]. Returns false if only a submission can.
    pub fn deliver(&self, target: &Target, repainted: &Region) -> bool {
        let Delivery::ReadBack(pixels) = &target.delivery else {
            return matches!(target.delivery, Delivery::Stay);
        };
        let Some(rows) = self.rows(&target.image) else { return false };
        // SAFETY: the device is idle, and a target's owner reads its pixels only between its frames.
        let Some(mut to) = (unsafe { pixels.rows(target.image.size) }) else { return false };
        let origin = Point::default();
        cpu::copy_region(&mut to, repainted, &mut SourcePixels::Bgra { rows, origin }, origin);
        true
    }
}
