//! Shared memory, and how a buffer covers its surface.

use wayland_client::protocol::{
    wl_output::Transform,
    wl_shm::{Error, Format},
};
use wayland_protocols::wp::viewporter::client::wp_viewporter::WpViewporter;

use crate::{
    flinger::tests::rig::{Rig, SIZE},
    support::{
        client::{attach, heard, log},
        picture::{BLACK, BLUE, Colour, GREEN, RED, WHITE},
    },
};

/// Red, green, blue and white, in reading order.
fn quarters(size: (i32, i32)) -> impl Fn(i32, i32) -> Colour {
    move |x, y| [RED, GREEN, BLUE, WHITE][(y / (size.1 / 2) * 2 + x / (size.0 / 2)) as usize]
}

#[test]
fn every_format_shows_the_same_orange_at_an_odd_offset_and_stride() {
    let rig = Rig::new();
    let (mut client, window) = rig.window(BLUE);
    for (format, pixel, depth) in [
        (Format::Argb8888, 0xffff_8200_u32, 4),
        (Format::Xrgb8888, 0x00ff_8200, 4),
        (Format::Abgr8888, 0xff00_82ff, 4),
        (Format::Xbgr8888, 0x0000_82ff, 4),
        (Format::Rgb565, 0xfc00, 2),
        (Format::Argb2101010, 0xfff8_2800, 4),
        (Format::Xrgb2101010, 0x3ff8_2800, 4),
        (Format::Abgr2101010, 0xc008_2bff, 4),
        (Format::Xbgr2101010, 0x0008_2bff, 4),
    ] {
        let row = [&pixel.to_le_bytes()[..depth].repeat(10)[..], &[0x55; 3]].concat();
        let (pool, _) = client.pool(&[&[0x55; 7][..], &row.repeat(6)].concat());
        attach(
            &window.surface,
            &pool.create_buffer(7, 10, 6, row.len() as i32, format, &client.handle, log()),
        );
        client.commit(&window.surface);
        let glass = rig.settled_glass();
        assert_eq!(
            (glass.bounds_of(0xffff_8200), glass.distinct_colours()),
            (Some([27, 21, 10, 6]), 2),
            "{format:?}"
        );
    }
}

#[test]
fn each_buffer_transform_is_undone() {
    let rig = Rig::new();
    let (mut client, window) = rig.window(BLACK);
    for (transform, top_left, top_right) in [
        (Transform::Normal, RED, GREEN),
        (Transform::_90, BLUE, RED),
        (Transform::_180, WHITE, BLUE),
        (Transform::_270, GREEN, WHITE),
        (Transform::Flipped, GREEN, RED),
        (Transform::Flipped90, RED, BLUE),
        (Transform::Flipped180, BLUE, WHITE),
        (Transform::Flipped270, WHITE, GREEN),
    ] {
        let size =
            if transform as u32 % 2 == 1 { (SIZE.1 * 2, SIZE.0 * 2) } else { (SIZE.0 * 2, SIZE.1 * 2) };
        window.surface.set_buffer_transform(transform);
        window.surface.set_buffer_scale(2);
        attach(&window.surface, &client.buffer(size, quarters(size)));
        client.commit(&window.surface);
        let glass = rig.settled_glass();
        assert_eq!(
            [top_left, top_right].map(|colour| glass.bounds_of(colour)),
            [Some([0, 0, 32, 24]), Some([32, 0, 32, 24])]
        );
    }
}

#[test]
fn a_viewport_crops_and_stretches_without_bleeding() {
    let rig = Rig::new();
    let (mut client, window) = rig.window(BLACK);
    let viewport = client.bind::<WpViewporter>().get_viewport(&window.surface, &client.handle, log());
    attach(&window.surface, &client.buffer((8, 8), quarters((8, 8))));
    viewport.set_source(4.0, 0.0, 4.0, 4.0);
    viewport.set_destination(SIZE.0, SIZE.1);
    client.commit(&window.surface);
    assert_eq!(rig.settled_glass().count(|colour| colour != GREEN), 0);
    viewport.set_source(5.0, 0.0, 4.0, 4.0);
    window.surface.commit();
    assert_eq!(client.error().object_interface, "wp_viewport");
}

#[test]
fn damage_in_surface_coordinates_goes_through_the_scale_and_transform() {
    let rig = Rig::new();
    let (mut client, window) = rig.window(BLACK);
    window.surface.set_buffer_scale(2);
    window.surface.set_buffer_transform(Transform::_90);
    for colour in [RED, BLUE] {
        window.surface.attach(Some(&client.buffer((SIZE.1 * 2, SIZE.0 * 2), |_, _| colour)), 0, 0);
        window.surface.damage(4, 6, 10, 12);
        client.commit(&window.surface);
        rig.settle();
    }
    assert_eq!(rig.screenshot().bounds_of(BLUE), Some([4, 6, 10, 12]));
}

#[test]
fn alpha_is_premultiplied() {
    let rig = Rig::new();
    let _below = rig.window(0xff00_00c8);
    let _above = rig.window(0x8040_0000);
    assert_eq!(rig.glass().centre(), 0xff40_0064);
}

#[test]
fn a_buffer_on_two_surfaces_is_released_when_both_are_done_with_it() {
    let rig = Rig::new();
    let (mut client, window) = rig.window(BLACK);
    let (unmapped, buffer) = (client.surface(), client.buffer(SIZE, |_, _| RED));
    for surface in [&unmapped, &window.surface] {
        attach(surface, &buffer);
        client.commit(surface);
    }
    rig.settle();
    client.roundtrip();
    assert!(!heard(&buffer));
    unmapped.destroy();
    client.roundtrip();
    rig.settle();
    client.roundtrip();
    assert!(heard(&buffer));
}

#[test]
fn a_pool_can_grow() {
    let rig = Rig::new();
    let (mut client, window) = rig.window(BLACK);
    let (pool, mut file) = client.pool(&[0; 4096]);
    std::io::Write::write_all(&mut file, &GREEN.to_le_bytes().repeat(64 * 48)).unwrap();
    pool.resize(4096 + 64 * 48 * 4);
    attach(&window.surface, &pool.create_buffer(4096, 64, 48, 256, Format::Xrgb8888, &client.handle, log()));
    client.commit(&window.surface);
    assert_eq!(rig.settled_glass().count(|colour| colour != GREEN), 0);
}

#[test]
fn a_buffer_that_does_not_fit_is_refused() {
    let rig = Rig::new();
    for [offset, width, height, stride] in [[0, 8, 1, 31], [1, 8, 8, 32]] {
        let mut client = rig.client();
        client.pool(&[0; 256]).0.create_buffer(
            offset,
            width,
            height,
            stride,
            Format::Argb8888,
            &client.handle,
            log(),
        );
        assert_eq!(client.error().code, Error::InvalidStride as u32);
    }
    let mut client = rig.client();
    client.pool(&[0; 256]).0.resize(0);
    assert_eq!(client.error().code, Error::InvalidFd as u32);
}
