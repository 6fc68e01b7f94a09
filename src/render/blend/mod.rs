//! Blending in a compute shader, for devices that are the CPU.
//!
//! Its rounding is not the rasterizer's. So whether it takes a layer depends on that layer and the device
//! alone, and never on what else is in the frame: a pixel must not change for being repainted.

mod alias;
mod pipeline;
mod work;

use ash::vk;

pub(super) use alias::Alias;
use pipeline::BINDINGS;
pub(super) use pipeline::Blender;
use work::{Entry, Patch};

use super::{
    Adapter, Image, Result,
    draw::{Draws, Input},
    record::{COMPUTE, Recorder},
};
use crate::{
    geometry::Point,
    plan::{Blend, Draw, Lookup, Pass},
};

/// The largest `minStorageBufferOffsetAlignment` that Vulkan allows.
const ALIGNMENT: usize = 256;

/// Which layers it is the quicker way for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reach {
    Nothing,
    SmallLayers,
    AllLayers,
}

impl Reach {
    pub fn on(adapter: &Adapter, has_wide_integers: bool) -> Self {
        if !(adapter.is_software() && has_wide_integers) {
            Self::Nothing
        } else if adapter.offers(ash::ext::descriptor_indexing::NAME) {
            Self::AllLayers
        } else {
            // The lavapipe that predates descriptor indexing can still rasterize in fixed point.
            Self::SmallLayers
        }
    }
}

/// Whether the draw only lays its pixels, unscaled, over the target.
fn is_plain(draw: &Draw) -> bool {
    let pixels = draw.ink.pixels().filter(|pixels| pixels.lookup == Lookup::Interpolated);
    draw.blend == Blend::Over
        && draw.tint.is_none()
        && pixels.is_some_and(|it| it.to_buffer.as_offset().is_some())
}

/// The most staging memory that [`Recorder::blend`] will take, and that the render passes between lose to alignment.
pub(super) fn staged_len(pass: &Pass) -> usize {
    let rects = pass.draws.iter().filter(|draw| is_plain(draw)).flat_map(|draw| draw.region.rects());
    rects.map(|rect| work::most_entries(rect) * size_of::<Entry>() + 2 * ALIGNMENT).sum()
}

/// What the compute shader is to read for this draw, unless that is for the rasterizer.
pub(super) fn source<'a>(draw: &Draw, input: &Option<Input<'a>>, reach: Reach) -> Option<&'a Alias> {
    let input = input.as_ref().filter(|input| input.is_small || reach == Reach::AllLayers)?;
    input.image.alias().filter(|_| is_plain(draw))
}

impl Recorder<'_> {
    /// All of `draws` read the image that `from` is.
    #[profiling::function]
    pub fn blend(
        &mut self,
        draws: &Draws,
        from: &Alias,
        (target, to, corner): (&Image, &Alias, Point),
        blender: &Blender,
    ) -> Result<()> {
        let placed = draws
            .iter()
            .filter_map(|(draw, input)| Some((draw, input.as_ref()?.pixels.to_buffer.as_offset()?)));
        let patches: Vec<_> = placed
            .flat_map(|(draw, offset)| {
                draw.region
                    .rects()
                    .map(move |rect| Patch { rect: rect.translate(-corner), offset: offset + corner })
            })
            .collect();
        let (pipeline, mut rest) = (blender.pipeline(vk::PipelineCache::null())?, &patches[..]);
        while let Some(patches) = work::take_dispatch(&mut rest) {
            let (groups, entries) = work::list(patches, to.pitch, from.pitch);
            let range = size_of_val(&entries[..]);
            let (offset, bytes) = self.stage(range, ALIGNMENT);
            bytes.copy_from_slice(bytemuck::cast_slice(&entries));
            let list = vk::DescriptorBufferInfo { buffer: self.staging.raw, offset, range: range as u64 };
            let images =
                draws.iter().take(1).filter_map(|(_, input)| Some(input.as_ref()?.image)).chain([target]);
            self.enter(COMPUTE, images.map(|image| (image, vk::ImageLayout::GENERAL)));
            self.dispatch(pipeline, blender.program.layout, [to.whole(), from.whole(), list], groups);
        }
        Ok(())
    }

    fn dispatch(
        &self,
        pipeline: vk::Pipeline,
        layout: vk::PipelineLayout,
        buffers: [vk::DescriptorBufferInfo; BINDINGS.len()],
        groups: u32,
    ) {
        let writes: [_; BINDINGS.len()] = std::array::from_fn(|index| {
            vk::WriteDescriptorSet::default()
                .dst_binding(index as u32)
                .descriptor_type(BINDINGS[index])
                .buffer_info(&buffers[index..=index])
        });
        let (device, compute) = (self.device, vk::PipelineBindPoint::COMPUTE);
        // SAFETY: outside a render pass. The plan keeps every rectangle inside both images, and a pitch is a
        // whole number of the four pixels that the shader writes at once.
        unsafe {
            device.raw.cmd_bind_pipeline(self.commands, compute, pipeline);
            device.push_descriptor.cmd_push_descriptor_set(self.commands, compute, layout, 0, &writes);
            device.raw.cmd_dispatch(self.commands, groups, 1, 1);
        }
    }
}
