//! The commands of one frame: uploads, then copies and a render pass for each image, then delivery.

use ash::vk::{self, AccessFlags as Access, ImageLayout as Layout, PipelineStageFlags as Stage};
use smallvec::SmallVec;

use super::draw;
use crate::{
    compose::{
        cpu::read_as_bgra,
        vulkan::{
            BYTES_PER_PIXEL, Delivery, Device, HostBuffer, Image, Result, ShadowCopies, Target,
            memory::image::{COLOR_SUBRESOURCE, extent},
            pipelines::Pipelines,
            textures::{PreparedTexture, fits_atlas, pictures::PictureImages},
        },
    },
    geometry::{Point, Rect, Region},
    plan::{Draw, LayerBuffer, Origin, Pass, Plan},
};

const SUBRESOURCE: vk::ImageSubresourceLayers = vk::ImageSubresourceLayers {
    aspect_mask: vk::ImageAspectFlags::COLOR,
    mip_level: 0,
    base_array_layer: 0,
    layer_count: 1,
};

const READING: Layout = Layout::TRANSFER_SRC_OPTIMAL;
const WRITING: Layout = Layout::TRANSFER_DST_OPTIMAL;

/// The stages on one side of a barrier, and their accesses.
type Scope = (Stage, Access);

const fn either(a: Scope, b: Scope) -> Scope {
    (Stage::from_raw(a.0.as_raw() | b.0.as_raw()), Access::from_raw(a.1.as_raw() | b.1.as_raw()))
}

const TRANSFERS: Scope =
    either((Stage::TRANSFER, Access::TRANSFER_READ), (Stage::TRANSFER, Access::TRANSFER_WRITE));
pub const DRAWS: Scope = either(
    (Stage::FRAGMENT_SHADER, Access::SHADER_READ),
    either(
        (Stage::COLOR_ATTACHMENT_OUTPUT, Access::COLOR_ATTACHMENT_READ),
        (Stage::COLOR_ATTACHMENT_OUTPUT, Access::COLOR_ATTACHMENT_WRITE),
    ),
);
pub const COMPUTE: Scope =
    either((Stage::COMPUTE_SHADER, Access::SHADER_READ), (Stage::COMPUTE_SHADER, Access::SHADER_WRITE));
const ANY: Scope = either(TRANSFERS, either(DRAWS, COMPUTE));
const NOTHING: Scope = (Stage::BOTTOM_OF_PIPE, Access::NONE);

/// The most staging memory that [`Recorder`] will take.
pub fn staged_len(plan: &Plan, textures: &[Option<PreparedTexture>]) -> usize {
    let passes = plan.pictures.iter().flat_map(|picture| &picture.passes).chain([&plan.main]);
    textures.iter().flatten().map(PreparedTexture::upload_len).chain(passes.map(draw::staged_len)).sum()
}

/// `commands` is recording. The submission keeps alive every image and buffer that is passed in.
pub struct Recorder<'a> {
    pub device: &'a Device,
    pub commands: vk::CommandBuffer,
    pub staging: &'a mut HostBuffer,
    pub staged: usize,
    pub sources: &'a [LayerBuffer<'a>],
    /// One for each of the plan's sources.
    pub textures: &'a [Option<PreparedTexture>],
    /// One for each of the plan's pictures.
    pub pictures: &'a [Option<PictureImages>],
}

impl<'a> Recorder<'a> {
    /// Orders what follows, in the scope `next`, after all earlier work, and brings `images` into their layouts.
    pub fn transition_to<'i>(&self, next: Scope, images: impl Iterator<Item = (&'i Image, Layout)>) {
        let transitions: SmallVec<[_; 4]> = images
            .map(|(image, layout)| (image, if image.is_mapped() { Layout::GENERAL } else { layout }))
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
    pub fn stage(&mut self, len: usize, alignment: usize) -> (u64, &mut [u8]) {
        let start = self.staged.next_multiple_of(alignment);
        self.staged = start + len;
        (start as u64, &mut self.staging.bytes_mut()[start..start + len])
    }

    #[profiling::function]
    pub fn upload(&mut self, shadows: &ShadowCopies) {
        let stale = self.textures.iter().flatten().filter(|texture| !texture.stale.is_empty());
        if stale.clone().next().is_some() {
            self.transition_to(TRANSFERS, stale.map(|texture| (&*texture.image, WRITING)));
        }
        for (source, texture) in self.sources.iter().zip(self.textures) {
            let Some(texture) = texture.as_ref().filter(|texture| !texture.stale.is_empty()) else {
                continue;
            };
            let Some((memory, format)) = shadows.pixels(source.layer, source.buffer, source.damage.version())
            else {
                continue;
            };
            texture.staged_at.set(Some(self.staged.next_multiple_of(BYTES_PER_PIXEL)));
            let mut regions = SmallVec::<[_; 4]>::new();
            for rect in texture.stale.rects() {
                let (offset, bytes) = self.stage(rect.size().area() * BYTES_PER_PIXEL, BYTES_PER_PIXEL);
                read_as_bgra(memory, format, rect, bytes, rect.size().width as usize * BYTES_PER_PIXEL);
                regions.push(buffer_region(rect.translate(texture.origin)).buffer_offset(offset));
            }
            let from = self.staging.raw;
            let to = texture.image.raw;
            let layout = texture.image.layout.get();
            // SAFETY: damage is clipped to the buffer, whose size the texture has; offsets are whole pixels.
            unsafe { self.device.raw.cmd_copy_buffer_to_image(self.commands, from, to, layout, &regions) };
        }
    }

    /// `copied` says that the main pass's copies and fills have been made already.
    pub fn compose(
        &mut self,
        plan: &Plan,
        target: &Target,
        copied: bool,
        pipelines: &Pipelines,
    ) -> Result<()> {
        let dmabuf_claim = self.textures.iter().flatten().filter(|texture| texture.dmabuf_claim.is_some());
        let mut dmabuf_claim: SmallVec<[_; 4]> = dmabuf_claim.flat_map(PreparedTexture::images).collect();
        // One buffer may be on several layers.
        dmabuf_claim.sort_unstable_by_key(|image| image.raw);
        dmabuf_claim.dedup_by_key(|image| image.raw);
        // A target that has never been drawn has never been given away either.
        let exported = matches!(target.delivery, Delivery::Foreign { .. }) && target.image.holds_pixels();
        self.acquire(dmabuf_claim.iter().copied().chain(exported.then_some(&*target.image)));
        for (picture, images) in plan.pictures.iter().zip(self.pictures) {
            let mut previous = None;
            for (pass, image) in picture.passes.iter().zip(images.iter().flat_map(|it| &it.passes)) {
                self.pass(pass, image, previous.replace(&**image), false, pipelines)?;
            }
        }
        self.pass(&plan.main, &target.image, None, copied, pipelines)?;
        self.release(dmabuf_claim.into_iter());
        self.deliver(target, &plan.main.repaint);
        Ok(())
    }

    fn pass(
        &mut self,
        pass: &Pass,
        target: &Image,
        previous: Option<&'a Image>,
        copied: bool,
        pipelines: &Pipelines,
    ) -> Result<()> {
        let sources = self.sources;
        let textures = self.textures;
        let pictures = self.pictures;
        let whole = |image: &'a Image| (image, None, Point::default(), false);
        let input = |draw: &Draw| {
            let pixels = draw.draw_source.pixels()?;
            let (image, chroma, origin, is_small) = match pixels.origin {
                Origin::Source(index) => textures[index].as_ref().map(|texture| {
                    (&*texture.image, texture.chroma.as_deref(), texture.origin, fits_atlas(&sources[index]))
                })?,
                Origin::Picture(index) => whole(&pictures[index].as_ref()?.result),
                Origin::PreviousPass => whole(previous?),
            };
            Some(draw::Input { image, chroma, is_small, pixels: pixels.placed_at(origin) })
        };
        let inputs: Vec<_> = pass.draws.iter().map(input).collect();
        if !copied {
            self.copy(pass, target);
        }
        self.draw(pass, if copied { &[] } else { &pass.fills }, target, pipelines, &inputs)
    }

    #[profiling::function]
    fn copy(&self, pass: &Pass, target: &Image) {
        if pass.copies.is_empty() {
            return;
        }
        let copies = pass.copies.iter().filter_map(|copy| Some((copy, self.textures[copy.source].as_ref()?)));
        self.transition_to(
            TRANSFERS,
            copies.clone().map(|(_, from)| (&*from.image, READING)).chain([(target, WRITING)]),
        );
        for (copy, PreparedTexture { image: from, origin, .. }) in copies {
            let region = |rect: Rect| vk::ImageCopy {
                src_subresource: SUBRESOURCE,
                src_offset: offset(rect.origin() + copy.offset + *origin),
                dst_subresource: SUBRESOURCE,
                dst_offset: offset(rect.origin() - pass.area.origin()),
                extent: extent(rect.size()),
            };
            let regions: SmallVec<[_; 4]> = copy.region.rects().map(region).collect();
            // SAFETY: the plan keeps every copy inside both images, and no two copies overlap.
            unsafe {
                self.device.raw.cmd_copy_image(
                    self.commands,
                    from.raw,
                    from.layout.get(),
                    target.raw,
                    target.layout.get(),
                    &regions,
                );
            }
        }
    }

    /// Lets the host read and write whatever this frame has.
    pub fn host_barrier(&self) {
        self.barrier(ANY, (Stage::HOST, Access::HOST_READ | Access::HOST_WRITE), &[]);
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
                self.transition_to(NOTHING, [(&*target.image, Layout::PRESENT_SRC_KHR)].into_iter())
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
        self.transition_to(TRANSFERS, [(image, READING)].into_iter());
        // SAFETY: the buffer is as large as the image, and the regions lie inside it.
        unsafe {
            self.device.raw.cmd_copy_image_to_buffer(
                self.commands,
                image.raw,
                image.layout.get(),
                pixels.raw,
                &regions,
            )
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
        .subresource_range(COLOR_SUBRESOURCE)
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
