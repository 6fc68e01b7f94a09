//! Where a device keeps its images, and all that follows from that.
//!
//! | | [`Residency::Device`] | [`Residency::Host`] |
//! |---|---|---|
//! | Images | Optimal tiling, in video memory | Linear, mapped, in the process's memory |
//! | Uploads, copies, fills and small blends | Recorded and submitted | Made by the calling thread, if the device is idle |
//! | A released buffer's pixels | In a shadow copy | In its texture alone |
//! | Textures, when memory is short | Evicted | Kept |
//! | Textures, when the device is lost | Lost | Saved to shadow copies |

use ash::vk;

use super::{
    Adapter, FORMAT, Instance, ShadowCopies,
    compute::Access,
    frame::{host_access::HostAccess, record::Recorder},
    memory::MemoryUsage,
    renderer::{GPU, LLVMPIPE},
    textures::Textures,
};
use crate::{
    plan::{Capabilities, LayerBuffer},
    scene::LayerId,
};

/// Where a device keeps its images. It is chosen once, and only this file matches on it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Residency {
    /// A GPU.
    Device,
    /// A device that is the CPU. With `compute`, compute shaders take some draws from the rasterizer.
    /// With `blends_small_layers` too, the calling thread takes a frame that has only small, plain blends.
    Host { compute: Option<Access>, blends_small_layers: bool },
}

impl Residency {
    pub fn choose(instance: &Instance, adapter: &Adapter, has_wide_integers: bool) -> Self {
        if adapter.is_software() && draws_linear_images(instance, adapter) {
            let compute = Access::on(adapter, has_wide_integers);
            // The calling thread rounds as the compute shader does, and so can stand in for that alone.
            Self::Host { compute, blends_small_layers: compute.is_some() }
        } else {
            Self::Device
        }
    }

    pub fn capabilities(self) -> Capabilities {
        match self {
            Self::Device => GPU,
            Self::Host { .. } => LLVMPIPE,
        }
    }

    /// How compute shaders reach pixels, if they are used.
    pub fn compute(self) -> Option<Access> {
        match self {
            Self::Device => None,
            Self::Host { compute, .. } => compute,
        }
    }

    pub fn blends_on_the_host(self) -> bool {
        matches!(self, Self::Host { blends_small_layers: true, .. })
    }

    /// The memory for textures and for targets of our own.
    pub fn image_memory(self) -> MemoryUsage {
        match self {
            Self::Device => MemoryUsage::DeviceOnly,
            Self::Host { .. } => MemoryUsage::Shared,
        }
    }

    /// The memory for the buffers that targets are read back to.
    pub fn read_back_memory(self) -> MemoryUsage {
        match self {
            Self::Device => MemoryUsage::ReadBack,
            Self::Host { .. } => MemoryUsage::Shared,
        }
    }

    /// Access to the images for the calling thread, if they are mapped.
    ///
    /// # Safety
    /// No submission is in flight, and none is made before the last use of the result.
    pub(super) unsafe fn host_access(self) -> Option<HostAccess> {
        match self {
            Self::Device => None,
            // SAFETY: the caller promises that the device is idle.
            Self::Host { .. } => Some(unsafe { HostAccess::new() }),
        }
    }

    /// Records the last commands of a submission.
    pub(super) fn end_commands(self, recorder: &Recorder) {
        match self {
            Self::Device => {}
            Self::Host { .. } => recorder.host_barrier(),
        }
    }

    /// Whether a texture may be the only copy of a released buffer.
    pub(super) fn textures_are_durable(self) -> bool {
        matches!(self, Self::Host { .. })
    }

    /// Call before `sources` are uploaded, so that a client's memory is read only once.
    pub(super) fn before_upload(self, sources: &[LayerBuffer], shadows: &mut ShadowCopies) {
        if !self.textures_are_durable() {
            for source in sources {
                update_shadow_copy(shadows, source);
            }
        }
    }

    /// Call once the texture of `source` is up to date, or its upload has been submitted.
    pub(super) fn after_upload(self, source: &LayerBuffer, shadows: &mut ShadowCopies) {
        // A copy whose buffer has been released stays: if the texture goes, nothing else has those pixels.
        if self.textures_are_durable() && source.buffer.is_held() {
            shadows.remove(source.layer);
        }
    }

    /// Frees those textures that can be made again, unless `keep` wants them.
    pub(super) fn evict(self, textures: &mut Textures, keep: impl Fn(LayerId, bool) -> bool) {
        if !self.textures_are_durable() {
            textures.retain(keep);
        }
    }
}

pub(super) fn update_shadow_copy(shadows: &mut ShadowCopies, source: &LayerBuffer) {
    shadows.update(source.layer, source.buffer, source.damage.version(), |old| source.damage.since(old));
}

fn draws_linear_images(instance: &Instance, adapter: &Adapter) -> bool {
    use vk::FormatFeatureFlags as Feature;
    // SAFETY: the adapter is this instance's.
    let format = unsafe { instance.raw.get_physical_device_format_properties(adapter.raw, FORMAT) };
    format.linear_tiling_features.contains(
        Feature::COLOR_ATTACHMENT_BLEND
            | Feature::SAMPLED_IMAGE_FILTER_LINEAR
            | Feature::TRANSFER_SRC
            | Feature::TRANSFER_DST,
    )
}
