//! Scale hints, single pixels and alpha.

use wayland_client::protocol::wl_surface;
use wayland_protocols::wp::{
    alpha_modifier::v1::client::wp_alpha_modifier_v1::WpAlphaModifierV1,
    fractional_scale::v1::client::{
        wp_fractional_scale_manager_v1::WpFractionalScaleManagerV1, wp_fractional_scale_v1,
    },
    single_pixel_buffer::v1::client::wp_single_pixel_buffer_manager_v1::WpSinglePixelBufferManagerV1,
    viewporter::client::wp_viewporter::WpViewporter,
};

use super::{Rig, SIZE};
use crate::support::{
    client::{attach, events, heard, log},
    picture::{BLUE, GREEN, RED, close},
};

#[test]
fn a_single_pixel_is_stretched_over_a_window_and_released() {
    let rig = Rig::new();
    let (mut client, window) = rig.window(RED);
    let pixels = client.bind::<WpSinglePixelBufferManagerV1>();
    client
        .bind::<WpViewporter>()
        .get_viewport(&window.surface, &client.handle, log())
        .set_destination(SIZE.0, SIZE.1);
    for (green, blue, colour) in [(u32::MAX, 0, GREEN), (0, u32::MAX, BLUE)] {
        let pixel = pixels.create_u32_rgba_buffer(0, green, blue, u32::MAX, &client.handle, log());
        attach(&window.surface, &pixel);
        client.commit(&window.surface);
        assert!(heard(&pixel));
        assert_eq!(rig.settled_glass().count(|other| other != colour), 0);
    }
}

#[test]
fn an_alpha_multiplier_lets_an_opaque_window_show_what_is_behind() {
    let rig = Rig::new();
    let (_back, (mut client, window)) = (rig.window(RED), rig.window(BLUE));
    let alpha = client.bind::<WpAlphaModifierV1>().get_surface(&window.surface, &client.handle, log());
    alpha.set_multiplier(u32::MAX / 4);
    client.commit(&window.surface);
    assert!(close(rig.settled_glass().centre(), 0xffbf_0040, 1), "{:?}", rig.glass());
    alpha.destroy();
    client.commit(&window.surface);
    assert_eq!(rig.settled_glass().centre(), BLUE);
}

#[test]
fn a_surface_hears_the_scale_of_its_display_at_once_and_whenever_it_changes() {
    let rig = Rig::new();
    rig.panels().plug("B", 50);
    rig.ctl(serde_json::json!({"command": "set-display", "display": "A", "scale": 1.25}));
    let (mut client, window) = rig.window(RED);
    let (child, _role) = client.subsurface(&window.surface, 0, 0);
    let scale =
        client.bind::<WpFractionalScaleManagerV1>().get_fractional_scale(&child, &client.handle, log());
    // The newest output is B.
    window.toplevel.set_fullscreen(Some(&client.bind()));
    client.roundtrip();
    let fraction =
        |event| if let wp_fractional_scale_v1::Event::PreferredScale { scale } = event { scale } else { 0 };
    assert_eq!(events(&scale).into_iter().map(fraction).collect::<Vec<_>>(), [150, 120]);
    let whole = |event| {
        if let wl_surface::Event::PreferredBufferScale { factor } = event { Some(factor) } else { None }
    };
    assert_eq!(events(&child).into_iter().filter_map(whole).collect::<Vec<_>>(), [2, 1]);
}

#[test]
fn a_window_that_grows_as_agreed_but_leaves_its_old_geometry_is_placed_by_its_buffer() {
    let rig = Rig::new();
    let (mut client, window) = rig.window(RED);
    window.xdg.set_window_geometry(0, 0, 20, 10);
    client.fill(&window, BLUE);
    assert_eq!(rig.settled_glass().bounds_of(BLUE), Some([0, 0, SIZE.0, SIZE.1]));
}
