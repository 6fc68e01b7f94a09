//! Dumb buffers: the CPU writes them, and every driver can show them.

use std::{
    io,
    os::fd::AsFd,
    ptr::{self, NonNull},
    rc::Rc,
};

use drm_ffi::mode::dumbbuffer;
use rustix::mm::{MapFlags, ProtFlags, mmap, munmap};

use super::{
    Node,
    framebuffer::{Framebuffer, Layout},
};
use crate::{
    buffer::{Dmabuf, PixelFormat},
    compose::vulkan::BYTES_PER_PIXEL,
    geometry::{Rect, Region, Size},
    scene::{DamageHistory, LayerId},
};

/// One version of a picture.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Content {
    /// `None` for the composed frame.
    pub layer: Option<LayerId>,
    pub size: Size,
    pub version: u64,
}

impl Content {
    /// How the picture has changed since it was `self`. `None` if it is another picture, or anything may have.
    pub fn changes_to(self, new: Self, history: &DamageHistory) -> Option<Region> {
        let same = (self.layer, self.size) == (new.layer, new.size);
        history.since(self.version).filter(|_| same).map(|changes| changes.clip(new.size.rect()))
    }
}

/// The dumb buffers of one plane. Each knows what it holds, so only what has changed is copied to it.
pub(super) struct DumbPool {
    node: Rc<Node>,
    pub size: Size,
    format: PixelFormat,
    buffers: Vec<Dumb>,
}

impl DumbPool {
    pub fn new(node: &Rc<Node>, size: Size, format: PixelFormat) -> Self {
        Self { node: node.clone(), size, format, buffers: Vec::new() }
    }

    /// A framebuffer to use in a test commit.
    pub fn sample(&mut self) -> io::Result<Rc<Framebuffer>> {
        if self.buffers.is_empty() {
            self.buffers.push(Dumb::new(&self.node, self.size, self.format)?);
        }
        Ok(self.buffers[0].framebuffer.clone())
    }

    pub fn holding(&self, content: Content) -> Option<Rc<Framebuffer>> {
        self.buffers.iter().find(|dumb| dumb.holds == Some(content)).map(|dumb| dumb.framebuffer.clone())
    }

    /// Returns a buffer with `content`, which is no larger than it, in its top left corner.
    /// `read` fills a slice with the bytes from an offset on, in rows `stride` apart.
    #[profiling::function]
    pub fn fill(
        &mut self,
        content: Content,
        history: &DamageHistory,
        stride: usize,
        read: impl Fn(usize, &mut [u8]),
    ) -> io::Result<Rc<Framebuffer>> {
        if let Some(framebuffer) = self.holding(content) {
            return Ok(framebuffer);
        }
        let free = self.buffers.iter().position(|dumb| Rc::strong_count(&dumb.framebuffer) == 1);
        let index = free.unwrap_or(self.buffers.len());
        if free.is_none() {
            self.buffers.push(Dumb::new(&self.node, self.size, self.format)?);
        }
        let dumb = &mut self.buffers[index];
        let old = dumb.holds.replace(content);
        if let Some(old) = old.filter(|old| old.size != content.size) {
            dumb.write(old.size.rect(), |_, row| row.fill(0));
        }
        let stale = old.and_then(|old| old.changes_to(content, history));
        for rect in stale.unwrap_or_else(|| content.size.rect().into()).rects() {
            dumb.write(rect, |y, row| read(y * stride + rect.left as usize * BYTES_PER_PIXEL, row));
        }
        Ok(dumb.framebuffer.clone())
    }

    pub fn states(&self) -> impl Iterator<Item = &'static str> {
        self.buffers
            .iter()
            .map(|dumb| if Rc::strong_count(&dumb.framebuffer) == 1 { "free" } else { "acquired" })
    }
}

struct Dumb {
    framebuffer: Rc<Framebuffer>,
    bytes: NonNull<[u8]>,
    holds: Option<Content>,
}

impl Dumb {
    fn new(node: &Rc<Node>, size: Size, format: PixelFormat) -> io::Result<Self> {
        let made = dumbbuffer::create(node.as_fd(), size.width as u32, size.height as u32, 32, 0)?;
        let layout = Layout {
            size,
            format,
            modifier: Dmabuf::LINEAR,
            strides: [made.pitch, 0, 0, 0],
            offsets: [0; 4],
        };
        let dumb = Framebuffer::new(node, layout, [made.handle, 0, 0, 0]).and_then(|framebuffer| {
            let offset = dumbbuffer::map(node.as_fd(), made.handle, 0, 0)?.offset;
            let len = made.size as usize;
            let access = ProtFlags::READ | ProtFlags::WRITE;
            // SAFETY: a new mapping at an address of the kernel's choosing disturbs nothing.
            let start = unsafe { mmap(ptr::null_mut(), len, access, MapFlags::SHARED, node, offset) }?;
            let start = NonNull::new(start.cast()).ok_or(io::ErrorKind::OutOfMemory)?;
            Ok(Self { framebuffer, bytes: NonNull::slice_from_raw_parts(start, len), holds: None })
        });
        // The framebuffer and the mapping each keep the memory.
        let _ = dumbbuffer::destroy(node.as_fd(), made.handle);
        dumb
    }

    /// Passes each row of `rect` to `fill`, with its y. The memory may be very slow to read.
    fn write(&mut self, rect: Rect, fill: impl Fn(usize, &mut [u8])) {
        // SAFETY: the mapping lives as long as `self`, and nothing else writes to it.
        let bytes = unsafe { self.bytes.as_mut() };
        let rows = bytes.chunks_mut(self.framebuffer.layout.strides[0] as usize).enumerate();
        for (y, row) in rows.take(rect.bottom as usize).skip(rect.top as usize) {
            fill(y, &mut row[rect.left as usize * BYTES_PER_PIXEL..rect.right as usize * BYTES_PER_PIXEL]);
        }
    }
}

impl Drop for Dumb {
    fn drop(&mut self) {
        // SAFETY: this is the mapping made in `new`, and no borrow of it is left.
        let _ = unsafe { munmap(self.bytes.as_ptr().cast(), self.bytes.len()) };
    }
}
