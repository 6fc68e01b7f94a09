//! Unscaled blends of premultiplied BGRA, in integers.
//!
//! A pixel must not change for being repainted, whoever draws it. So these round exactly as
//! `shaders/blend.wgsl` and llvmpipe's rasterizer do.

use super::BYTES_PER_PIXEL;

const EVEN_BYTES: u32 = 0x00ff_00ff;
const HALVES: u32 = 0x0080_0080;

/// Lays a row of pixels over another.
pub fn blend_row(below: &mut [u8], above: &[u8]) {
    let above = above.as_chunks::<BYTES_PER_PIXEL>().0;
    for (below, above) in below.as_chunks_mut().0.iter_mut().zip(above) {
        *below = over(u32::from_le_bytes(*above), u32::from_le_bytes(*below), divide_exactly).to_le_bytes();
    }
}

/// Lays one colour over a row.
pub fn blend_color(below: &mut [u8], above: u32) {
    for below in below.as_chunks_mut().0 {
        *below = over(above, u32::from_le_bytes(*below), divide_as_llvmpipe).to_le_bytes();
    }
}

/// Works on two channels at once, each in one half of a word.
#[inline(always)]
fn over(above: u32, below: u32, divide_by_255: impl Fn(u32) -> u32) -> u32 {
    let share = 255 - (above >> 24);
    let mix = |above: u32, below: u32| {
        let sum = (above & EVEN_BYTES) + divide_by_255((below & EVEN_BYTES).wrapping_mul(share));
        // A channel that has passed 255 is clamped.
        (sum | (0x0100_0100 - ((sum >> 8) & 0x0001_0001))) & EVEN_BYTES
    };
    mix(above, below) | (mix(above >> 8, below >> 8) << 8)
}

fn divide_exactly(products: u32) -> u32 {
    let rounded = products + HALVES;
    ((rounded + ((rounded >> 8) & EVEN_BYTES)) >> 8) & EVEN_BYTES
}

/// It is one too low for a few products.
fn divide_as_llvmpipe(products: u32) -> u32 {
    ((products + ((products >> 8) & EVEN_BYTES) + HALVES) >> 8) & EVEN_BYTES
}
