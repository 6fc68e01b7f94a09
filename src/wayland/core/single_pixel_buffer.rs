//! `wp_single_pixel_buffer_manager_v1`.

use smithay::{
    reexports::wayland_server::protocol::wl_buffer::WlBuffer,
    wayland::single_pixel_buffer::get_single_pixel_buffer,
};

use crate::{buffer::Buffer, wayland::State};

smithay::delegate_single_pixel_buffer!(State);

/// The colour is copied, so the client has its buffer back at once.
pub(super) fn acquire(buffer: &WlBuffer) -> Option<Buffer> {
    let colour = get_single_pixel_buffer(buffer).ok()?.rgba32f();
    buffer.release();
    Some(Buffer::solid(colour))
}
