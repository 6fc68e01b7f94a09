//! Every shared-memory format becomes BGRA as it is uploaded, so every layer can take the copy path.

use super::BYTES_PER_PIXEL;
use crate::{
    buffer::{Memory, PixelFormat},
    geometry::Rect,
};

/// Writes `rect` of a client's buffer to `out`, in rows `out_stride` apart. Unused alpha is left undefined.
pub fn read_as_bgra(memory: &dyn Memory, format: PixelFormat, rect: Rect, out: &mut [u8], out_stride: usize) {
    let width = rect.size().width as usize;
    let depth = format.bytes_per_pixel();
    let stride = memory.stride();
    let start = rect.top as usize * stride + rect.left as usize * depth;
    let rows = out
        .chunks_mut(out_stride)
        .map(|row| &mut row[..width * BYTES_PER_PIXEL])
        .zip((start..).step_by(stride));
    let Some(convert) = converter(format) else {
        if stride == width * depth && stride == out_stride {
            return memory.read(start, out);
        }
        for (row, offset) in rows {
            memory.read(offset, row);
        }
        return;
    };
    // Staging memory may be slow to read, so nothing is converted in place.
    let mut raw = vec![0; width * depth];
    for (row, offset) in rows {
        memory.read(offset, &mut raw);
        convert(&raw, row);
    }
}

type Converter = fn(&[u8], &mut [u8]);

fn converter(format: PixelFormat) -> Option<Converter> {
    use PixelFormat::*;
    Some(match format {
        Argb8888 | Xrgb8888 | Nv12 => return None,
        Abgr8888 | Xbgr8888 => {
            |from, to| each(from, to, |pixel| swap_red_and_blue(u32::from_le_bytes(pixel)))
        }
        Rgb565 => |from, to| each(from, to, |pixel| from_565(u16::from_le_bytes(pixel).into())),
        Argb2101010 | Xrgb2101010 => {
            |from, to| each(from, to, |pixel| from_2101010(u32::from_le_bytes(pixel)))
        }
        Abgr2101010 | Xbgr2101010 => {
            |from, to| each(from, to, |pixel| swap_red_and_blue(from_2101010(u32::from_le_bytes(pixel))))
        }
    })
}

fn each<const DEPTH: usize>(from: &[u8], to: &mut [u8], argb: impl Fn([u8; DEPTH]) -> u32) {
    for (from, to) in from.as_chunks().0.iter().zip(to.as_chunks_mut().0) {
        *to = argb(*from).to_le_bytes();
    }
}

fn swap_red_and_blue(pixel: u32) -> u32 {
    pixel & 0xff00_ff00 | (pixel & 0x00ff_00ff).rotate_left(16)
}

/// The channel of `BITS` bits at `shift`, rounded to eight.
fn channel<const BITS: u32>(pixel: u32, shift: u32) -> u32 {
    let max = (1 << BITS) - 1;
    ((pixel >> shift & max) * 255 + max / 2) / max
}

fn from_565(pixel: u32) -> u32 {
    0xff << 24 | channel::<5>(pixel, 11) << 16 | channel::<6>(pixel, 5) << 8 | channel::<5>(pixel, 0)
}

fn from_2101010(pixel: u32) -> u32 {
    channel::<2>(pixel, 30) << 24
        | channel::<10>(pixel, 20) << 16
        | channel::<10>(pixel, 10) << 8
        | channel::<10>(pixel, 0)
}
