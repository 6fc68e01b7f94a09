//! YUV4MPEG2 in 4:2:0. It cannot name its colours, and readers take them for limited-range BT.601.

use crate::{compose::vulkan::BYTES_PER_PIXEL, geometry::Size};

const MARK: &[u8] = b"FRAME\n";

/// `rate` is frames a second, as a fraction.
pub fn header(size: Size, (frames, seconds): (u64, u64)) -> String {
    format!(
        "YUV4MPEG2 W{} H{} F{frames}:{seconds} Ip A1:1 C420jpeg XCOLORRANGE=LIMITED\n",
        size.width, size.height
    )
}

pub fn frame_len(size: Size) -> usize {
    MARK.len() + size.area() + 2 * (size.width as usize).div_ceil(2) * (size.height as usize).div_ceil(2)
}

/// `frame` is [`frame_len`] long.
#[profiling::function]
pub fn encode(size: Size, bgra: &[u8], frame: &mut [u8]) {
    let (width, pixels) = (size.width as usize, bgra.as_chunks::<BYTES_PER_PIXEL>().0);
    let (mark, planes) = frame.split_at_mut(MARK.len());
    let (luma, chroma) = planes.split_at_mut(size.area());
    let (blue, red) = chroma.split_at_mut(chroma.len() / 2);
    mark.copy_from_slice(MARK);
    for (luma, pixel) in luma.iter_mut().zip(pixels) {
        let [b, g, r, _] = u32::from_le_bytes(*pixel).to_le_bytes().map(u32::from);
        *luma = ((16_829 * r + 33_039 * g + 6_416 * b + (33 << 15)) >> 16) as u8;
    }
    let chroma_rows = blue.chunks_exact_mut(width.div_ceil(2)).zip(red.chunks_exact_mut(width.div_ceil(2)));
    for (rows, (blue, red)) in pixels.chunks(2 * width).zip(chroma_rows) {
        // An odd last row or column counts twice.
        let (upper, lower) = (&rows[..width], &rows[rows.len() - width..]);
        for ((upper, lower), (blue, red)) in
            upper.chunks(2).zip(lower.chunks(2)).zip(blue.iter_mut().zip(red))
        {
            let square = [upper[0], upper[upper.len() - 1], lower[0], lower[lower.len() - 1]];
            let [b, g, r] =
                [0, 1, 2].map(|channel| square.iter().map(|pixel| i32::from(pixel[channel])).sum::<i32>());
            *blue = ((28_784 * b - 9_714 * r - 19_070 * g + (257 << 17)) >> 18) as u8;
            *red = ((28_784 * r - 24_103 * g - 4_681 * b + (257 << 17)) >> 18) as u8;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_colour_bars_have_their_standard_values_at_odd_sizes_too() {
        let bars = [
            ([255, 255, 255], [235, 128, 128]),
            ([0, 0, 0], [16, 128, 128]),
            ([0, 0, 255], [81, 90, 240]),
            ([0, 255, 0], [145, 54, 34]),
            ([255, 0, 0], [41, 240, 110]),
        ];
        for ([b, g, r], [y, u, v]) in bars {
            let mut frame = vec![0; frame_len(Size::new(3, 3))];
            encode(Size::new(3, 3), &[b, g, r, 7].repeat(9), &mut frame);
            assert_eq!(frame, [MARK, &[y; 9], &[u; 4], &[v; 4]].concat());
        }
    }
}
