//! Clients that draw in dma-bufs.

use std::{
    fs::File,
    os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd},
};

use wayland_client::protocol::wl_buffer::WlBuffer;
use wayland_protocols::wp::{
    linux_dmabuf::zv1::client::{
        zwp_linux_buffer_params_v1::{self as params, Flags, ZwpLinuxBufferParamsV1},
        zwp_linux_dmabuf_feedback_v1 as feedback,
        zwp_linux_dmabuf_v1::ZwpLinuxDmabufV1,
    },
    linux_drm_syncobj::v1::client::wp_linux_drm_syncobj_manager_v1::WpLinuxDrmSyncobjManagerV1,
};

use crate::{
    guest::{
        on_mesa_25,
        udmabuf::{self, ARGB, XRGB},
    },
    support::{
        client::{Client, Window, attach, events, heard, log, outcome, presented},
        compositor::{Compositor, Sandbox},
        picture::{BLUE, Colour, GREEN, RED, WHITE, close},
    },
};

const SIZE: (i32, i32) = (64, 48);
const STRIDE: u32 = 256;

fn start() -> (Compositor, Client, Window) {
    let sandbox = Sandbox::new();
    let compositor =
        Compositor::spawn(&sandbox, on_mesa_25(sandbox.compositor().args(["--headless", "--mode", "64x48"])));
    let mut client = compositor.client();
    let window = client.window("gpu");
    (compositor, client, window)
}

/// Each plane is its index and its offset.
fn describe(client: &Client, fd: BorrowedFd, planes: &[(u32, u32)], modifier: u32) -> ZwpLinuxBufferParamsV1 {
    let params = client.bind::<ZwpLinuxDmabufV1>().create_params(&client.handle, log());
    planes.iter().for_each(|&(index, offset)| params.add(fd, index, offset, STRIDE, 0, modifier));
    params
}

fn wrap(
    client: &Client,
    fd: BorrowedFd,
    planes: &[(u32, u32)],
    (width, height): (i32, i32),
    format: &[u8; 4],
) -> WlBuffer {
    describe(client, fd, planes, 0).create_immed(
        width,
        height,
        u32::from_le_bytes(*format),
        Flags::empty(),
        &client.handle,
        log(),
    )
}

fn filled(colour: Colour) -> OwnedFd {
    udmabuf::dmabuf(&colour.to_le_bytes().repeat(64 * 48)).0
}

fn ioctl<T>(fd: BorrowedFd, request: libc::Ioctl, argument: &mut T) {
    // SAFETY: each request's number is made from the size of its argument.
    let result = unsafe { libc::ioctl(fd.as_raw_fd(), request, std::ptr::from_mut(argument)) };
    assert_eq!(result, 0, "{}", std::io::Error::last_os_error());
}

/// Makes it look as if a GPU were writing to the buffer, until the file returned is dropped.
fn begin_writing(dmabuf: BorrowedFd) -> File {
    const DMA_BUF_SYNC_WRITE: u32 = 2;
    let timeline = File::open("/sys/kernel/debug/sync/sw_sync").expect("this test needs sw_sync");
    // A value, a name of 32 bytes, and the new fence.
    let mut create = [1, 0, 0, 0, 0, 0, 0, 0, 0, 0_u32];
    ioctl(timeline.as_fd(), libc::_IOWR::<[u32; 10]>(b'W'.into(), 0), &mut create);
    // SAFETY: the descriptor is new.
    let _fence = unsafe { OwnedFd::from_raw_fd(create[9] as i32) };
    ioctl(dmabuf, libc::_IOW::<[u32; 2]>(b'b'.into(), 3), &mut [DMA_BUF_SYNC_WRITE, create[9]]);
    timeline
}

#[test]
fn mesa_22_cannot_import_dmabufs_and_so_offers_none() {
    let globals = Compositor::start(&[]).client().globals();
    assert!(
        globals.iter().all(|(name, _)| !name.contains("dmabuf") && !name.contains("syncobj")),
        "{globals:?}"
    );
}

#[test]
fn rgb_buffers_are_shown_exactly_blended_and_released_when_replaced() {
    let (compositor, mut client, window) = start();
    let picture = |x: i32, y: i32| 0xff00_0000 | (x << 18 | y << 10 | (x ^ y)) as u32;
    let first = udmabuf::buffer(&client, SIZE, XRGB, |x, y| picture(x, y) & 0x00ff_ffff);
    attach(&window.surface, &first);
    client.commit(&window.surface);
    let shot = compositor.screenshot();
    assert!((0..64 * 48).all(|index| shot.pixels[index as usize] == picture(index % 64, index / 64)));
    client.roundtrip();
    assert!(!heard(&first), "it is read in place");

    let (child, _role) = client.subsurface(&window.surface, 8, 8);
    attach(&child, &udmabuf::buffer(&client, (16, 16), ARGB, |_, _| 0x8040_0000));
    child.commit();
    attach(&window.surface, &wrap(&client, filled(0x00c8_0000).as_fd(), &[(0, 0)], SIZE, b"XB24"));
    client.commit(&window.surface);
    let shot = compositor.screenshot();
    assert_eq!((shot.at(0, 0), shot.bounds_of(0xff40_0064)), (0xff00_00c8, Some([8, 8, 16, 16])));
    client.until(|| heard(&first));
}

#[test]
fn nv12_is_decoded_by_its_height_whatever_order_its_planes_come_in() {
    let (compositor, mut client, window) = start();
    // Pure red and pure blue, in BT.601 and in BT.709.
    for (height, [luma, cb, cr], colour) in [(48, [81, 90, 240], RED), (720, [32, 240, 118], BLUE)] {
        let luma_len = (STRIDE * height) as usize;
        let (fd, _) = udmabuf::dmabuf(&[vec![luma; luma_len], [cb, cr].repeat(luma_len / 4)].concat());
        attach(
            &window.surface,
            &wrap(&client, fd.as_fd(), &[(1, STRIDE * height), (0, 0)], (64, height as i32), b"NV12"),
        );
        client.commit(&window.surface);
        let shot = compositor.screenshot();
        assert_eq!(shot.count(|found| !close(found, colour, 2)), 0, "{shot:?}");
    }
}

#[test]
fn feedback_names_a_render_node_and_a_buffer_that_cannot_be_read_fails_softly() {
    let (compositor, mut client, _window) = start();
    let told = client.bind::<ZwpLinuxDmabufV1>().get_default_feedback(&client.handle, log());
    client.roundtrip();
    let node = rustix::fs::stat("/dev/dri/renderD128").unwrap().st_rdev.to_ne_bytes();
    assert!(
        events(&told)
            .iter()
            .any(|event| matches!(event, feedback::Event::MainDevice { device } if *device == node))
    );

    let fd = filled(RED);
    for (planes, modifier, format) in
        [(&[(0, 0)][..], 7, b"XR24"), (&[(0, 0)], 0, b"NV12"), (&[(0, 0), (1, 8192)], 0, b"NV12")]
    {
        let request = describe(&client, fd.as_fd(), planes, modifier);
        request.create(SIZE.0, SIZE.1, u32::from_le_bytes(*format), Flags::empty());
        client.roundtrip();
        assert!(matches!(events(&request)[..], [params::Event::Failed]));
    }
    assert_eq!(compositor.log().matches("refused a client's dma-buf").count(), 1, "one line for each client");
}

#[test]
fn an_unsignalled_fence_holds_up_only_its_own_layer() {
    let (compositor, mut client, window) = start();
    let (child, role) = client.subsurface(&window.surface, 0, 0);
    role.set_desync();
    client.fill(&window, RED);
    let fd = filled(BLUE);
    let gpu = begin_writing(fd.as_fd());
    attach(&window.surface, &wrap(&client, fd.as_fd(), &[(0, 0)], SIZE, b"XR24"));
    let held = client.commit(&window.surface);
    for colour in [WHITE, GREEN] {
        client.paint(&child, (8, 8), colour);
        let passing = client.commit(&child);
        client.until(|| outcome(&passing).is_some());
        presented(&passing);
    }
    let shot = compositor.screenshot();
    assert_eq!((shot.at(0, 0), shot.centre(), outcome(&held)), (GREEN, RED, None));
    drop(gpu);
    client.until(|| outcome(&held).is_some());
    assert_eq!(compositor.screenshot().centre(), BLUE);
}

#[test]
fn explicit_sync_waits_for_the_acquire_point_and_signals_the_release_point() {
    use drm_ffi::syncobj;
    let nodes = ["/dev/dri/renderD128", "/dev/dri/renderD129"].iter().flat_map(File::open);
    let created = |node: File| Some((syncobj::create(node.as_fd(), false).ok()?.handle, node));
    let (handle, node) =
        nodes.filter_map(created).next().expect("this test needs a render node with syncobjs");
    // SAFETY: the descriptor is new.
    let exported =
        unsafe { OwnedFd::from_raw_fd(syncobj::handle_to_fd(node.as_fd(), handle, false).unwrap().fd) };
    let reached = || {
        let mut point = [0];
        syncobj::query(node.as_fd(), &[handle], &mut point, false).unwrap();
        point[0]
    };

    let (compositor, mut client, window) = start();
    client.fill(&window, RED);
    let manager: WpLinuxDrmSyncobjManagerV1 = client.bind();
    let timeline = manager.import_timeline(exported.as_fd(), &client.handle, log());
    let points = manager.get_surface(&window.surface, &client.handle, log());
    attach(&window.surface, &udmabuf::buffer(&client, SIZE, XRGB, |_, _| BLUE));
    points.set_acquire_point(&timeline, 0, 1);
    points.set_release_point(&timeline, 0, 2);
    let held = client.commit(&window.surface);
    assert_eq!(compositor.screenshot().centre(), RED);
    syncobj::timeline_signal(node.as_fd(), &[handle], &[1]).unwrap();
    client.until(|| outcome(&held).is_some());
    assert_eq!((compositor.screenshot().centre(), reached()), (BLUE, 1));
    points.destroy();
    client.fill(&window, GREEN);
    client.until(|| reached() == 2);
}
