//! Pixels that a plane can show.

use std::{io, os::fd::AsFd, rc::Rc};

use drm::{Device as _, DriverCapability, control::Device as _};

use super::Node;
use crate::{
    buffer::{Dmabuf, PixelFormat},
    geometry::Size,
};

/// All that a driver goes by in accepting a framebuffer for a plane.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Layout {
    pub size: Size,
    pub format: PixelFormat,
    pub modifier: u64,
    pub strides: [u32; 4],
    pub offsets: [u32; 4],
}

/// Dropping one that is on screen blocks, and switches its plane off. So each commit holds those that it
/// shows, and one that only its maker holds is free to be drawn in.
pub(super) struct Framebuffer {
    node: Rc<Node>,
    pub id: u32,
    pub layout: Layout,
}

impl Framebuffer {
    /// The framebuffer keeps the memory alive, so the handles may be closed afterwards.
    pub fn new(node: &Rc<Node>, layout: Layout, handles: [u32; 4]) -> io::Result<Rc<Self>> {
        let Layout { size, format, modifier, strides, offsets } = layout;
        let explicit = modifier != Dmabuf::LINEAR
            || node.get_driver_capability(DriverCapability::AddFB2Modifiers).is_ok_and(|has| has != 0);
        let flags = if explicit { drm_ffi::DRM_MODE_FB_MODIFIERS } else { 0 };
        let modifiers = handles.map(|handle| if handle == 0 { 0 } else { modifier });
        let fd = node.as_fd();
        let width = size.width as u32;
        let height = size.height as u32;
        let made = drm_ffi::mode::add_fb2(
            fd,
            width,
            height,
            format.fourcc(),
            &handles,
            &strides,
            &offsets,
            &modifiers,
            flags,
        )?;
        Ok(Rc::new(Self { node: node.clone(), id: made.fb_id, layout }))
    }

    /// `format` is the buffer's own, or that without its alpha.
    pub fn import(node: &Rc<Node>, dmabuf: &Dmabuf, format: PixelFormat) -> io::Result<Rc<Self>> {
        let size = dmabuf.size;
        let modifier = dmabuf.modifier;
        let mut layout = Layout { size, format, modifier, strides: [0; 4], offsets: [0; 4] };
        let mut handles = [0; 4];
        let mut import = || {
            for (index, plane) in (0..4).zip(&dmabuf.planes) {
                layout.strides[index] = plane.stride;
                layout.offsets[index] = plane.offset;
                handles[index] = node.prime_fd_to_buffer(plane.fd.as_fd())?.into();
            }
            Self::new(node, layout, handles)
        };
        let framebuffer = import();
        // Planes in the same memory have the same handle, which is not counted.
        for (index, &handle) in handles.iter().enumerate() {
            if handle != 0 && !handles[..index].contains(&handle) {
                let _ = drm_ffi::gem::close(node.as_fd(), handle);
            }
        }
        framebuffer
    }
}

impl Drop for Framebuffer {
    fn drop(&mut self) {
        // It fails only once the card has gone.
        let _ = drm_ffi::mode::rm_fb(self.node.as_fd(), self.id);
    }
}
