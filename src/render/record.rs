//! The commands of one frame: uploads, copies, one render pass, delivery.

use ash::vk::{self, AccessFlags as Access, ImageLayout as Layout, PipelineStageFlags as Stage};
use smallvec::SmallVec;

use super::{
    BYTES_PER_PIXEL, Delivery, Device, HostBuffer, Image, Target,
    convert::read_as_bgra,
    image::{COLOUR, extent},
    pipelines::{BINDINGS, Pipelines, Quad},
    textures::Prepared,
};
use crate::{
    geometry::{Point, Rect, Region},
    plan::{Plan, Source},
    scene::Storage,
};

const SUBRESOURCE: vk::ImageSubresourceLayers = vk::ImageSubresourceLayers {
    aspect_mask: vk::ImageAspectFlags::COLOR,
    mip_level: 0,
    base_array_layer: 0,
    layer_count: 1,
};

const READING: Layout = Layout::TRANSFER_SRC_OPTIMAL;
const WRITING: Layout = Layout::TRANSFER_DST_OPTIMAL;
const SAMPLING: Layout = Layout::SHADER_READ_ONLY_OPTIMAL;
const DRAWING: Layout = Layout::COLOR_ATTACHMENT_OPTIMAL;

/// The stages on one side of a barrier, and their accesses.
type Scope = (Stage, Access);

const fn either(a: Scope, b: Scope) -> Scope {
    (Stage::from_raw(a.0.as_raw() | b.0.as_raw()), Access::from_raw(a.1.as_raw() | b.1.as_raw()))
}

const TRANSFERS: Scope =
    either((Stage::TRANSFER, Access::TRANSFER_READ), (Stage::TRANSFER, Access::TRANSFER_WRITE));
const DRAWS: Scope = either(
    (Stage::FRAGMENT_SHADER, Access::SHADER_READ),
    either(
        (Stage::COLOR_ATTACHMENT_OUTPUT, Access::COLOR_ATTACHMENT_READ),
        (Stage::COLOR_ATTACHMENT_OUTPUT, Access::COLOR_ATTACHMENT_WRITE),
    ),
);
const ANY: Scope = either(TRANSFERS, DRAWS);
const NOTHING: Scope = (Stage::BOTTOM_OF_PIPE, Access::NONE);

/// The staging bytes that [`Recorder`] will need.
pub(super) fn staged_len(plan: &Plan, textures: &[Prepared]) -> usize {
    let quads: usize = plan.draws.iter().map(|draw| draw.region.rect_count()).sum();
    textures.iter().map(Prepared::upload_len).sum::<usize>() + quads * size_of::<Quad>()
}

/// `commands` is recording. The submission keeps alive every image and buffer that is passed in.
pub(super) struct Recorder<'a> {
    pub device: &'a Device,
    pub commands: vk::CommandBuffer,
    pub staging: &'a mut HostBuffer,
    pub staged: usize,
    /// One for each of the plan's sources.
    pub textures: &'a [Prepared],
}

impl Recorder<'_> {
    /// Orders what follows, in the scope `next`, after all earlier work, and brings `images` into their layouts.
    fn enter<'i>(&self, next: Scope, images: impl Iterator<Item = (&'i Image, Layout)>) {
        let transitions: SmallVec<[_; 4]> = images
            .filter(|(image, layout)| image.layout.get() != *layout)
            .map(|(image, layout)| transition(image, layout).src_access_mask(ANY.1).dst_access_mask(next.1))
            .collect();
        self.barrier(ANY, next, &transitions);
    }

    fn barrier(&self, before: Scope, after: Scope, images: &[vk::ImageMemoryBarrier]) {
        let memory = [vk::MemoryBarrier::default().src_access_mask(before.1).dst_access_mask(after.1)];
        let none = vk::DependencyFlags::empty();
        // SAFETY: outside a render pass, and each scope pairs accesses with stages that make them.
        unsafe {
            self.device.raw.cmd_pipeline_barrier(self.commands, before.0, after.0, none, &memory, &[], images)
        };
    }

    /// Returns the offset of `len` fresh bytes of staging memory, and the bytes.
    fn stage(&mut self, len: usize) -> (u64, &mut [u8]) {
        let start = self.staged;
        self.staged += len;
        (start as u64, &mut self.staging.bytes_mut()[start..start + len])
    }

    #[profiling::function]
    pub fn upload(&mut self, sources: &[Source]) {
        let stale = self.textures.iter().filter(|texture| !texture.stale.is_empty());
        if stale.clone().next().is_some() {
            self.enter(TRANSFERS, stale.map(|texture| (&*texture.image, WRITING)));
        }
        for (source, texture) in sources.iter().zip(self.textures) {
            let Storage::Memory(memory) = &source.buffer.storage else { continue };
            let mut regions = SmallVec::<[_; 4]>::new();
            for rect in texture.stale.rects() {
                let (offset, bytes) = self.stage(rect.size().area() * BYTES_PER_PIXEL);
                read_as_bgra(&**memory, source.buffer.format, rect, bytes);
                regions.push(buffer_region(rect).buffer_offset(offset));
            }
            if !regions.is_empty() {
                let (from, to) = (self.staging.raw, texture.image.raw);
                // SAFETY: damage is clipped to the buffer, whose size the texture has; offsets are whole pixels.
                unsafe {
                    self.device.raw.cmd_copy_buffer_to_image(self.commands, from, to, WRITING, &regions)
                };
            }
        }
    }

    pub fn compose(&mut self, plan: &Plan, target: &Target, pipelines: &Pipelines) {
        let borrowed = self.textures.iter().filter(|texture| texture.borrowed.is_some());
        let mut borrowed: SmallVec<[_; 4]> = borrowed.flat_map(Prepared::images).collect();
        // One buffer may be on several layers.
        borrowed.sort_unstable_by_key(|image| image.raw);
        borrowed.dedup_by_key(|image| image.raw);
        // A target that has never been drawn has never been given away either.
        let exported = matches!(target.delivery, Delivery::Foreign { .. }) && target.image.holds_pixels();
        self.acquire(borrowed.iter().copied().chain(exported.then_some(&*target.image)));
        self.copy(plan, &target.image);
        self.draw(plan, &target.image, pipelines);
        self.release(borrowed.into_iter());
        self.deliver(target, &plan.repaint);
    }

    #[profiling::function]
    fn copy(&self, plan: &Plan, target: &Image) {
        if plan.copies.is_empty() {
            return;
        }
        let sources = plan.copies.iter().map(|copy| (&*self.textures[copy.source].image, READING));
        self.enter(TRANSFERS, sources.chain([(target, WRITING)]));
        for copy in &plan.copies {
            let region = |rect: Rect| vk::ImageCopy {
                src_subresource: SUBRESOURCE,
                src_offset: offset(rect.origin() + copy.offset),
                dst_subresource: SUBRESOURCE,
                dst_offset: offset(rect.origin()),
                extent: extent(rect.size()),
            };
            let regions: SmallVec<[_; 4]> = copy.region.rects().map(region).collect();
            let from = self.textures[copy.source].image.raw;
            // SAFETY: the plan keeps every copy inside both images, and no two copies overlap.
            unsafe {
                self.device.raw.cmd_copy_image(self.commands, from, READING, target.raw, WRITING, &regions);
            }
        }
    }

    #[profiling::function]
    fn draw(&mut self, plan: &Plan, target: &Image, pipelines: &Pipelines) {
        if plan.black.is_empty() && plan.draws.is_empty() {
            return;
        }
        let sources = plan
            .draws
            .iter()
            .flat_map(|draw| self.textures[draw.source].images())
            .map(|image| (image, SAMPLING));
        self.enter(DRAWS, sources.chain([(target, DRAWING)]));
        self.begin_pass(target, plan.repaint.rects().fold(Rect::default(), Rect::enclose));
        self.clear(&plan.black);
        let (mut first, mut bound) = (0, None);
        for draw in &plan.draws {
            let texture = &self.textures[draw.source];
            for rect in draw.region.rects() {
                let quad = Quad::new(draw, rect, target.size, texture.image.size);
                self.stage(size_of::<Quad>()).1.copy_from_slice(bytemuck::bytes_of(&quad));
            }
            let pipeline = pipelines.pipeline(draw.blend, plan.sources[draw.source].buffer);
            if bound.replace(pipeline) != Some(pipeline) {
                // SAFETY: the pipeline was made for the format of the pass.
                unsafe {
                    self.device.raw.cmd_bind_pipeline(
                        self.commands,
                        vk::PipelineBindPoint::GRAPHICS,
                        pipeline,
                    )
                };
            }
            self.bind_texture(pipelines.layout, texture, pipelines.sampler(draw));
            let count = draw.region.rect_count() as u32;
            // SAFETY: pipeline, texture and quads are bound, and these instances were just written.
            unsafe { self.device.raw.cmd_draw(self.commands, 4, count, 0, first) };
            first += count;
        }
        // SAFETY: ends the pass begun above.
        unsafe { self.device.raw.cmd_end_rendering(self.commands) };
    }

    fn begin_pass(&self, target: &Image, area: Rect) {
        let attachments = [vk::RenderingAttachmentInfo::default()
            .image_view(target.view)
            .image_layout(DRAWING)
            .load_op(vk::AttachmentLoadOp::LOAD)
            .store_op(vk::AttachmentStoreOp::STORE)];
        let info = vk::RenderingInfo::default()
            .render_area(rect_2d(area))
            .layer_count(1)
            .color_attachments(&attachments);
        let viewport = vk::Viewport::default()
            .width(target.size.width as f32)
            .height(target.size.height as f32)
            .max_depth(1.0);
        let device = &self.device.raw;
        // SAFETY: the area lies inside the target, and the staging buffer is longer than what is staged.
        unsafe {
            device.cmd_begin_rendering(self.commands, &info);
            device.cmd_set_viewport(self.commands, 0, &[viewport]);
            device.cmd_set_scissor(self.commands, 0, &[rect_2d(area)]);
            device.cmd_bind_vertex_buffers(self.commands, 0, &[self.staging.raw], &[self.staged as u64]);
        }
    }

    fn clear(&self, region: &Region) {
        if region.is_empty() {
            return;
        }
        let rects: Vec<_> =
            region.rects().map(|rect| vk::ClearRect::default().rect(rect_2d(rect)).layer_count(1)).collect();
        let colour = vk::ClearValue { color: vk::ClearColorValue { float32: [0.0, 0.0, 0.0, 1.0] } };
        let black =
            vk::ClearAttachment::default().aspect_mask(vk::ImageAspectFlags::COLOR).clear_value(colour);
        // SAFETY: inside the pass, whose area encloses all that the plan repaints.
        unsafe { self.device.raw.cmd_clear_attachments(self.commands, &[black], &rects) };
    }

    fn bind_texture(&self, layout: vk::PipelineLayout, texture: &Prepared, sampler: vk::Sampler) {
        let describe = |image: &Image| {
            [vk::DescriptorImageInfo { sampler, image_view: image.view, image_layout: SAMPLING }]
        };
        let (first, chroma) = (describe(&texture.image), texture.chroma.as_deref().map(describe));
        let write = |(&(index, kind), image)| {
            vk::WriteDescriptorSet::default().dst_binding(index).descriptor_type(kind).image_info(image)
        };
        let images = [&first[..], &first].into_iter().chain(chroma.as_ref().map(|chroma| &chroma[..]));
        let writes: SmallVec<[_; 3]> = BINDINGS.iter().zip(images).map(write).collect();
        let graphics = vk::PipelineBindPoint::GRAPHICS;
        // SAFETY: the writes match the layout's one push descriptor set.
        unsafe {
            self.device.push_descriptor.cmd_push_descriptor_set(self.commands, graphics, layout, 0, &writes)
        };
    }

    /// Takes back from their other users the images that are shared outside this device.
    fn acquire<'i>(&self, shared: impl Iterator<Item = &'i Image>) {
        let acquire = |image| {
            transition(image, Layout::GENERAL)
                .src_queue_family_index(vk::QUEUE_FAMILY_FOREIGN_EXT)
                .dst_queue_family_index(self.device.family)
                .dst_access_mask(ANY.1)
        };
        let barriers: SmallVec<[_; 4]> = shared.map(acquire).collect();
        if !barriers.is_empty() {
            self.barrier(ANY, ANY, &barriers);
        }
    }

    fn release<'i>(&self, shared: impl Iterator<Item = &'i Image>) {
        let release = |image| {
            transition(image, Layout::GENERAL)
                .src_queue_family_index(self.device.family)
                .dst_queue_family_index(vk::QUEUE_FAMILY_FOREIGN_EXT)
                .src_access_mask(ANY.1)
        };
        let barriers: SmallVec<[_; 4]> = shared.map(release).collect();
        if !barriers.is_empty() {
            self.barrier(ANY, ANY, &barriers);
        }
    }

    fn deliver(&self, target: &Target, repainted: &Region) {
        match &target.delivery {
            Delivery::Stay => {}
            Delivery::ReadBack(_) if repainted.is_empty() => {}
            Delivery::ReadBack(pixels) => self.read_back(&target.image, pixels, repainted),
            Delivery::Present { .. } => {
                self.enter(NOTHING, [(&*target.image, Layout::PRESENT_SRC_KHR)].into_iter())
            }
            Delivery::Foreign { .. } => self.release([&*target.image].into_iter()),
        }
    }

    fn read_back(&self, image: &Image, pixels: &HostBuffer, region: &Region) {
        let width = image.size.width as usize;
        let in_place = |rect: Rect| {
            let start = (rect.top as usize * width + rect.left as usize) * BYTES_PER_PIXEL;
            buffer_region(rect).buffer_offset(start as u64).buffer_row_length(width as u32)
        };
        let regions: Vec<_> = region.rects().map(in_place).collect();
        self.enter(TRANSFERS, [(image, READING)].into_iter());
        // SAFETY: the buffer is as large as the image, and the regions lie inside it.
        unsafe {
            self.device.raw.cmd_copy_image_to_buffer(self.commands, image.raw, READING, pixels.raw, &regions)
        };
        self.barrier(TRANSFERS, (Stage::HOST, Access::HOST_READ), &[]);
    }
}

fn transition(image: &Image, to: Layout) -> vk::ImageMemoryBarrier<'static> {
    vk::ImageMemoryBarrier::default()
        .image(image.raw)
        .old_layout(image.layout.replace(to))
        .new_layout(to)
        .src_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
        .dst_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
        .subresource_range(COLOUR)
}

fn buffer_region(rect: Rect) -> vk::BufferImageCopy {
    vk::BufferImageCopy::default()
        .image_subresource(SUBRESOURCE)
        .image_offset(offset(rect.origin()))
        .image_extent(extent(rect.size()))
}

fn offset(point: Point) -> vk::Offset3D {
    vk::Offset3D { x: point.x, y: point.y, z: 0 }
}

fn rect_2d(rect: Rect) -> vk::Rect2D {
    let vk::Extent3D { width, height, .. } = extent(rect.size());
    vk::Rect2D { offset: vk::Offset2D { x: rect.left, y: rect.top }, extent: vk::Extent2D { width, height } }
}
