//! Blending in a compute shader, for devices that are the CPU.
//!
//! Its rounding is not the rasterizer's. So whether it takes a layer depends on that layer and the device
//! alone, and never on what else is in the frame: a pixel must not change for being repainted.

mod alias;
mod pipeline;
mod work;

use ash::vk;

pub(super) use alias::Alias;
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

/// The largest `minUniformBufferOffsetAlignment` that Vulkan allows.
const ALIGNMENT: usize = 256;

/// How the shader reaches pixels.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Access {
    Words,
    Texels,
}

impl Access {
    /// The quicker of the two. `None` for a GPU, whose rasterizer is quicker than either.
    pub fn on(adapter: &Adapter, has_wide_integers: bool) -> Option<Self> {
        // The lavapipe that predates descriptor indexing reads a storage buffer one lane at a time.
        let has_quick_buffers = has_wide_integers && adapter.offers(ash::ext::descriptor_indexing::NAME);
        let fits = adapter.properties.limits.max_uniform_buffer_range as usize
            >= work::MOST_ENTRIES * size_of::<Entry>();
        (adapter.is_software() && fits).then_some(if has_quick_buffers { Self::Words } else { Self::Texels })
    }

    /// Those of the target, the source, and the list of work.
    fn bindings(self) -> [vk::DescriptorType; 3] {
        let pixels = match self {
            Self::Words => vk::DescriptorType::STORAGE_BUFFER,
            Self::Texels => vk::DescriptorType::STORAGE_TEXEL_BUFFER,
        };
        [pixels, pixels, vk::DescriptorType::UNIFORM_BUFFER]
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
    rects
        .flat_map(work::strips)
        .map(|rect| work::most_entries(rect) * size_of::<Entry>() + 2 * ALIGNMENT)
        .sum()
}

/// What the compute shader is to read for this draw, unless that is for the rasterizer.
pub(super) fn source<'a>(draw: &Draw, input: &Option<Input<'a>>, blender: &Blender) -> Option<&'a Alias> {
    // The lavapipe that needs texels can still rasterize in fixed point, which is quicker for large layers.
    let input = input.as_ref().filter(|input| input.is_small || blender.access == Access::Words)?;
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
                    .flat_map(work::strips)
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
            self.dispatch(pipeline, blender, [to, from], list, groups);
        }
        Ok(())
    }

    fn dispatch(
        &self,
        pipeline: vk::Pipeline,
        blender: &Blender,
        [to, from]: [&Alias; 2],
        list: vk::DescriptorBufferInfo,
        groups: u32,
    ) {
        let (kinds, layout, list) = (blender.access.bindings(), blender.program.layout, [list]);
        let write = |index: usize| {
            vk::WriteDescriptorSet::default().dst_binding(index as u32).descriptor_type(kinds[index])
        };
        let writes = [to.describe(write(0)), from.describe(write(1)), write(2).buffer_info(&list)];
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
