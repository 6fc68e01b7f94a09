use std::{marker::PhantomData, ptr::NonNull};

use super::{BYTES_PER_PIXEL, convert::read_as_bgra};
use crate::{
    buffer::{Memory, PixelFormat},
    color::Color,
    geometry::{Point, Rect, Size},
};

/// Rows of BGRA in memory that no submission is using.
pub struct Rows<'a> {
    start: NonNull<u8>,
    stride: usize,
    size: Size,
    _owner: PhantomData<&'a ()>,
}

impl Rows<'_> {
    /// # Safety
    /// `size.height` rows of `size.width` pixels lie `stride` bytes apart from `start` on, aligned to a
    /// pixel, and nothing else touches them while this lives.
    pub unsafe fn new(start: NonNull<u8>, stride: usize, size: Size) -> Self {
        Self { start, stride, size, _owner: PhantomData }
    }

    /// From the first pixel of `rect` to its last.
    fn span(&mut self, rect: Rect) -> &mut [u8] {
        assert!(!rect.is_empty() && rect.intersect(self.size.rect()) == rect);
        let offset = |x: i32, y: i32| y as usize * self.stride + x as usize * BYTES_PER_PIXEL;
        let (first, end) = (offset(rect.left, rect.top), offset(rect.right, rect.bottom - 1));
        // SAFETY: the rectangle lies inside the rows, which are ours alone.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr().add(first), end - first) }
    }

    fn rows(&mut self, rect: Rect) -> impl Iterator<Item = &mut [u8]> {
        let (stride, len) = (self.stride, rect.size().width as usize * BYTES_PER_PIXEL);
        self.span(rect).chunks_mut(stride).map(move |row| &mut row[..len])
    }

    /// Fills `rect` from a client's buffer, in which those pixels lie `offset` further on.
    pub fn read(&mut self, rect: Rect, memory: &dyn Memory, format: PixelFormat, offset: Point) {
        let stride = self.stride;
        read_as_bgra(memory, format, rect.translate(offset), self.span(rect), stride);
    }

    pub fn copy(&mut self, rect: Rect, from: &mut Rows, offset: Point) {
        self.rows(rect)
            .zip(from.rows(rect.translate(offset)))
            .for_each(|(to, from)| to.copy_from_slice(from));
    }

    pub fn fill(&mut self, rect: Rect, color: Color) {
        let [red, green, blue, alpha] = color.0.map(|channel| (channel * 255.0).round_ties_even() as u8);
        let pixel = u32::from_ne_bytes([blue, green, red, alpha]);
        self.rows(rect).for_each(|row| bytemuck::cast_slice_mut(row).fill(pixel));
    }
}
