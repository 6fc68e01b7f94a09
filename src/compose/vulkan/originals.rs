//! The pixels of shared-memory buffers that have been handed back.
//!
//! A texture goes with its device, or when memory is short, and by then the client may have drawn
//! something else in the buffer, and may never commit again.

use rustc_hash::FxHashMap;

use super::{BYTES_PER_PIXEL, convert::read_as_bgra};
use crate::{
    buffer::{Memory, PixelFormat, Storage},
    geometry::{Rect, Size},
    plan::LayerBuffer,
    scene::LayerId,
};

#[derive(Default)]
pub(super) struct Originals(FxHashMap<LayerId, Original>);

/// Tightly packed BGRA.
struct Original {
    bytes: Vec<u8>,
    size: Size,
    /// Of the layer's damage history.
    version: u64,
}

impl Original {
    fn blank(size: Size, version: u64) -> Option<Self> {
        let (mut bytes, len) = (Vec::new(), size.area() * BYTES_PER_PIXEL);
        bytes.try_reserve_exact(len).ok()?;
        // A row at a time, because that is a `memcpy` however this is compiled.
        let row = vec![0; size.width as usize * BYTES_PER_PIXEL];
        (0..size.height).for_each(|_| bytes.extend_from_slice(&row));
        Some(Self { bytes, size, version })
    }

    fn fill(&mut self, rect: Rect, memory: &dyn Memory, format: PixelFormat) {
        let stride = self.stride();
        let offset = |x: i32, y: i32| y as usize * stride + x as usize * BYTES_PER_PIXEL;
        let span = offset(rect.left, rect.top)..offset(rect.right, rect.bottom - 1);
        read_as_bgra(memory, format, rect, &mut self.bytes[span], stride);
    }
}

impl Memory for Original {
    fn stride(&self) -> usize {
        self.size.width as usize * BYTES_PER_PIXEL
    }

    fn read(&self, offset: usize, into: &mut [u8]) {
        into.copy_from_slice(&self.bytes[offset..][..into.len()]);
    }
}

impl Originals {
    /// Copies what has changed, if there is room.
    #[profiling::function]
    pub fn take_in(&mut self, source: &LayerBuffer) {
        let (size, version) = (source.buffer.size, source.damage.version());
        let memory = match &source.buffer.storage {
            Storage::Memory(memory) if memory.unchanging().is_none() => memory,
            _ => return self.forget(source.layer),
        };
        if memory.is_released() {
            return;
        }
        let old = self.0.remove(&source.layer).filter(|old| old.size == size);
        let changed = old.as_ref().and_then(|old| source.damage.since(old.version));
        let Some(mut original) = old.or_else(|| Original::blank(size, version)) else { return };
        for rect in changed.unwrap_or_else(|| size.rect().into()).rects() {
            original.fill(rect, &**memory, source.buffer.format);
        }
        self.0.insert(source.layer, Original { version, ..original });
    }

    /// Has `write` fill in the pixels of a texture that is about to go, unless newer ones are here.
    pub fn rescue(&mut self, layer: LayerId, size: Size, version: u64, write: impl FnOnce(&mut [u8])) {
        if self.0.get(&layer).is_none_or(|known| known.version < version)
            && let Some(mut original) = Original::blank(size, version)
        {
            write(&mut original.bytes);
            self.0.insert(layer, original);
        }
    }

    pub fn is_current(&self, source: &LayerBuffer) -> bool {
        self.0.get(&source.layer).is_some_and(|original| original.version == source.damage.version())
    }

    /// Where to read a source's pixels. `None` for a dma-buf.
    pub fn pixels<'a>(&'a self, source: &'a LayerBuffer) -> Option<(&'a dyn Memory, PixelFormat)> {
        let Storage::Memory(memory) = &source.buffer.storage else { return None };
        Some(match self.0.get(&source.layer).filter(|it| it.version == source.damage.version()) {
            Some(original) => (original, PixelFormat::Argb8888),
            None => (&**memory, source.buffer.format),
        })
    }

    pub fn forget(&mut self, layer: LayerId) {
        if !self.0.is_empty() {
            self.0.remove(&layer);
        }
    }
}
