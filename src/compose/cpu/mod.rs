//! Pixel work that the calling thread does itself: format conversion, copies, fills and small blends.
//!
//! It works on rows of 8-bit BGRA in ordinary memory, and does not know who owns them. Where the Vulkan
//! device is the CPU, the Vulkan composer passes in its mapped images.

mod blend;
mod convert;
mod rows;

pub use convert::read_as_bgra;
pub use rows::Rows;

use crate::{
    buffer::{Memory, PixelFormat},
    geometry::{Point, Region},
    plan::Pass,
};

/// The size of a pixel of BGRA, the format of every target and of every texture that is not a dma-buf.
pub const BYTES_PER_PIXEL: usize = 4;

/// Where the pixels of a layer's buffer can be read.
pub enum SourcePixels<'a> {
    /// Already converted. The buffer's top left pixel is at `origin` in the rows.
    Bgra { rows: Rows<'a>, origin: Point },
    /// In a client's memory or a shadow copy.
    Raw { memory: &'a dyn Memory, format: PixelFormat },
}

/// Fills `region` of `target` from `source`, in which the same pixels lie `offset` further on.
pub fn copy_region(target: &mut Rows, region: &Region, source: &mut SourcePixels, offset: Point) {
    for rect in region.rects() {
        match source {
            SourcePixels::Bgra { rows, origin } => target.copy(rect, rows, offset + *origin),
            SourcePixels::Raw { memory, format } => target.read(rect, *memory, *format, offset),
        }
    }
}

/// Makes the copies and fills of a plan's main pass, and none of its draws. `source` is given an index into
/// the plan's sources; a copy for which it has no pixels is skipped.
#[profiling::function]
pub fn copy_and_fill<'a>(target: &mut Rows, pass: &Pass, source: impl Fn(usize) -> Option<SourcePixels<'a>>) {
    for copy in &pass.copies {
        if let Some(mut pixels) = source(copy.source) {
            copy_region(target, &copy.region, &mut pixels, copy.offset);
        }
    }
    for (color, region) in &pass.fills {
        for rect in region.rects() {
            target.fill(rect, *color);
        }
    }
}
