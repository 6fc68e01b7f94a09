//! Real dma-bufs, made from memory.

use std::{
    fs::File,
    io::{self, Write},
    os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd},
};

use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, memfd_create};
use wayland_client::protocol::wl_buffer::WlBuffer;
use wayland_protocols::wp::linux_dmabuf::zv1::client::{
    zwp_linux_buffer_params_v1::Flags, zwp_linux_dmabuf_v1::ZwpLinuxDmabufV1,
};

use crate::support::{
    client::{Client, log},
    picture::Colour,
};

pub const ARGB: u32 = u32::from_le_bytes(*b"AR24");
pub const XRGB: u32 = u32::from_le_bytes(*b"XR24");

#[repr(C)]
struct Create {
    memfd: u32,
    flags: u32,
    offset: u64,
    size: u64,
}

/// A dma-buf that starts with `bytes`, and the file through which they can be changed.
pub fn dmabuf(bytes: &[u8]) -> (OwnedFd, File) {
    const CLOEXEC: u32 = 1;
    let mut file =
        File::from(memfd_create("dmabuf", MemfdFlags::ALLOW_SEALING | MemfdFlags::CLOEXEC).unwrap());
    let size = bytes.len().next_multiple_of(4096) as u64;
    file.set_len(size).unwrap();
    file.write_all(bytes).unwrap();
    fcntl_add_seals(&file, SealFlags::SHRINK).unwrap();
    let device = File::open("/dev/udmabuf").expect("this test needs /dev/udmabuf");
    let create = Create { memfd: file.as_raw_fd() as u32, flags: CLOEXEC, offset: 0, size };
    // SAFETY: UDMABUF_CREATE only reads the structure.
    let fd = unsafe { libc::ioctl(device.as_raw_fd(), libc::_IOW::<Create>(b'u'.into(), 0x42), &create) };
    assert!(fd >= 0, "UDMABUF_CREATE: {}", io::Error::last_os_error());
    // SAFETY: the descriptor is new.
    (unsafe { OwnedFd::from_raw_fd(fd) }, file)
}

/// A linear buffer in [`ARGB`] or [`XRGB`]. Its rows are padded as GPUs like them.
pub fn buffer(
    client: &Client,
    (width, height): (i32, i32),
    format: u32,
    colour: impl Fn(i32, i32) -> Colour,
) -> WlBuffer {
    let row = (width as u32).next_multiple_of(64) as i32;
    let pixel = |index: i32| if index % row < width { colour(index % row, index / row) } else { 0 };
    let (fd, _) = dmabuf(&(0..row * height).flat_map(|index| pixel(index).to_le_bytes()).collect::<Vec<_>>());
    let params = client.bind::<ZwpLinuxDmabufV1>().create_params(&client.handle, log());
    params.add(fd.as_fd(), 0, 0, row as u32 * 4, 0, 0);
    let buffer = params.create_immed(width, height, format, Flags::empty(), &client.handle, log());
    params.destroy();
    buffer
}
