//! Blending and stretching in compute shaders, for devices that are the CPU.
//!
//! Their rounding is not the rasterizer's. So whether they take a layer depends on that layer and the device
//! alone, and never on what else is in the frame: a pixel must not change for being repainted.

mod alias;
mod kernels;
mod work;

use std::ptr;

use ash::vk;

pub use alias::Alias;
use kernels::Kernel;
pub use kernels::Kernels;
use work::{Entry, Header, Patch};

use super::{
    Adapter, Image, Result,
    frame::{
        draw::{Draws, Input},
        record::{COMPUTE, Recorder},
    },
    pipelines::uniforms::UNIFORM_ALIGNMENT,
};
use crate::{
    geometry::{Affine, Point},
    plan::{Blend, Draw, Lookup, Pass},
};

/// How shaders reach pixels.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Access {
    Words,
    Texels,
}

impl Access {
    /// The quicker of the two on a software adapter. `None` if the list of work does not fit a uniform buffer.
    pub fn on(adapter: &Adapter, has_wide_integers: bool) -> Option<Self> {
        // The lavapipe that predates descriptor indexing reads a storage buffer one lane at a time.
        let has_quick_buffers = has_wide_integers && adapter.offers(ash::ext::descriptor_indexing::NAME);
        let fits = adapter.properties.limits.max_uniform_buffer_range as usize
            >= work::MOST_ENTRIES * size_of::<Entry>();
        fits.then_some(if has_quick_buffers { Self::Words } else { Self::Texels })
    }

    /// The descriptor types of the target, the source, and the list of work.
    fn bindings(self) -> [vk::DescriptorType; 3] {
        let pixels = match self {
            Self::Words => vk::DescriptorType::STORAGE_BUFFER,
            Self::Texels => vk::DescriptorType::STORAGE_TEXEL_BUFFER,
        };
        [pixels, pixels, vk::DescriptorType::UNIFORM_BUFFER]
    }
}

/// What a draw does, of the things that a compute shader can.
#[derive(Clone, Copy, PartialEq)]
enum Operation {
    /// It lays its pixels, unscaled, over the target.
    Blend,
    /// It is large and opaque, and is scaled but not turned.
    Stretch,
}

impl Operation {
    fn of(draw: &Draw) -> Option<Self> {
        let pixels = draw.draw_source.pixels().filter(|_| draw.tint.is_none())?;
        let Affine { xy, yx, .. } = pixels.to_buffer;
        match (pixels.lookup, draw.blend) {
            (Lookup::Interpolated, Blend::Over) => pixels.to_buffer.as_offset().map(|_| Self::Blend),
            (Lookup::Across(_), Blend::Replace) => (xy == 0.0 && yx == 0.0).then_some(Self::Stretch),
            _ => None,
        }
    }
}

/// How a draw is computed.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    operation: Operation,
    kernel: &'a Kernel,
    input: &'a Input<'a>,
    from: &'a Alias,
}

impl<'a> Task<'a> {
    /// The task for a draw, or `None` if the rasterizer is to do it.
    pub fn of(draw: &Draw, input: &'a Option<Input<'a>>, kernels: &'a Kernels) -> Option<Self> {
        let operation = Operation::of(draw)?;
        let input = input.as_ref()?;
        let kernel = match operation {
            // The lavapipe that needs texels can still rasterize in fixed point, which is quicker for large layers.
            Operation::Blend if kernels.blend.access == Access::Texels && !input.is_small => return None,
            Operation::Blend => &kernels.blend,
            Operation::Stretch => kernels.stretch.as_ref()?,
        };
        Some(Self { operation, kernel, input, from: input.image.alias()? })
    }

    /// Whether one dispatch can do both.
    pub fn joins(self, next: Self) -> bool {
        [self.operation, next.operation] == [Operation::Blend; 2] && ptr::eq(self.from, next.from)
    }

    /// The header of the list of work, for a target whose first pixel is at `corner`.
    fn header(self, to: &Alias, corner: Point) -> Header {
        let Affine { xx, yy, tx, ty, .. } = Affine::from(corner).then(self.input.pixels.to_buffer);
        let size = self.input.image.size;
        [
            [to.pitch, self.from.pitch, size.width - 1, size.height - 1],
            bytemuck::cast([xx, yy, tx, ty].map(|value| value as f32)),
        ]
    }
}

/// The most staging memory that [`Recorder::compute`] will take, and that the render passes between lose to alignment.
pub fn staged_len(pass: &Pass) -> usize {
    let draws = pass.draws.iter().filter(|draw| Operation::of(draw).is_some());
    let rects = draws.flat_map(|draw| draw.region.rects()).flat_map(work::strips);
    rects.map(|rect| work::most_entries(rect) * size_of::<Entry>() + 2 * UNIFORM_ALIGNMENT).sum()
}

impl Recorder<'_> {
    /// Dispatches a run of draws. `task` is that of the first of `draws`, and joins those of the rest.
    #[profiling::function]
    pub fn compute(
        &mut self,
        draws: &Draws,
        task: Task,
        (target, to, corner): (&Image, &Alias, Point),
    ) -> Result<()> {
        let mut patches = Vec::new();
        for (draw, input) in draws {
            let offset =
                input.and_then(|input| input.pixels.to_buffer.as_offset()).unwrap_or_default() + corner;
            let rects = draw.region.rects().flat_map(work::strips);
            patches.extend(rects.map(|rect| Patch { rect: rect.translate(-corner), offset }));
        }
        let pipeline = task.kernel.pipeline(vk::PipelineCache::null())?;
        let mut rest = &patches[..];
        while let Some(patches) = work::take_dispatch(&mut rest) {
            let (groups, entries) = work::list(task.header(to, corner), patches, task.from.pitch);
            let range = size_of_val(&entries[..]);
            let (offset, bytes) = self.stage(range, UNIFORM_ALIGNMENT);
            bytes.copy_from_slice(bytemuck::cast_slice(&entries));
            let list = vk::DescriptorBufferInfo { buffer: self.staging.raw, offset, range: range as u64 };
            self.transition_to(
                COMPUTE,
                [task.input.image, target].map(|image| (image, vk::ImageLayout::GENERAL)).into_iter(),
            );
            self.dispatch(pipeline, task.kernel, [to, task.from], list, groups);
        }
        Ok(())
    }

    fn dispatch(
        &self,
        pipeline: vk::Pipeline,
        kernel: &Kernel,
        [to, from]: [&Alias; 2],
        list: vk::DescriptorBufferInfo,
        groups: u32,
    ) {
        let kinds = kernel.access.bindings();
        let layout = kernel.program.layout;
        let list = [list];
        let write = |index: usize| {
            vk::WriteDescriptorSet::default().dst_binding(index as u32).descriptor_type(kinds[index])
        };
        let writes = [to.describe(write(0)), from.describe(write(1)), write(2).buffer_info(&list)];
        let device = self.device;
        let compute = vk::PipelineBindPoint::COMPUTE;
        // SAFETY: outside a render pass. The plan keeps every rectangle inside the target and every blend inside
        // its source, a stretch clamps, and a pitch is a whole number of the four pixels written at once.
        unsafe {
            device.raw.cmd_bind_pipeline(self.commands, compute, pipeline);
            device.push_descriptor.cmd_push_descriptor_set(self.commands, compute, layout, 0, &writes);
            device.raw.cmd_dispatch(self.commands, groups, 1, 1);
        }
    }
}
