//! Fractional scales, from a client's buffer to the glass.

use serde_json::json;
use wayland_client::protocol::wl_surface::WlSurface;
use wayland_protocols::wp::viewporter::client::wp_viewporter::WpViewporter;

use crate::{
    flinger::tests::rig::Rig,
    shell::Kind,
    support::{
        client::{Client, attach, log},
        picture::{BLACK, Colour, RED, WHITE},
    },
    wayland::tests::windows::menu,
};

const SCALES: [f64; 5] = [1.1, 1.25, 1.5, 1.75, 2.25];

/// Draws a chequerboard of single pixels, as a client does that heeds `scale`. Returns how many have `colour`.
fn draw_chequerboard(
    client: &mut Client,
    surface: &WlSurface,
    size: (i32, i32),
    scale: f64,
    colour: Colour,
) -> usize {
    let [width, height] = [size.0, size.1].map(|units| (f64::from(units) * scale).round() as i32);
    let viewport = client.bind::<WpViewporter>().get_viewport(surface, &client.handle, log());
    viewport.set_destination(size.0, size.1);
    attach(surface, &client.buffer((width, height), |x, y| if (x + y) % 2 == 0 { colour } else { BLACK }));
    client.commit(surface);
    (width as usize * height as usize).div_ceil(2)
}

fn scaled_rig(shell: Kind, scale: f64) -> Rig {
    let rig = Rig::new();
    rig.flinger().wayland.set_shell(shell);
    rig.ctl(json!({"command": "set-display", "display": "A", "mode": "128x96", "scale": scale}));
    rig
}

#[test]
fn a_window_that_fills_a_kiosk_is_not_resampled() {
    for scale in SCALES {
        let rig = scaled_rig(Kind::Kiosk, scale);
        let mut client = rig.client();
        let window = client.window("app");

        draw_chequerboard(&mut client, &window.surface, window.size(), scale, WHITE);
        let glass = rig.settled_glass();
        assert_eq!(glass.count(|colour| colour != WHITE && colour != BLACK), 0, "at {scale}");
        assert!(glass.count(|colour| colour == WHITE) >= 127 * 95 / 2, "at {scale}");
    }
}

#[test]
fn a_floating_window_and_its_popup_keep_every_pixel_at_every_position() {
    for scale in SCALES {
        let rig = scaled_rig(Kind::Floating, scale);
        let mut client = rig.client();
        let window = client.window("app");

        let white = draw_chequerboard(&mut client, &window.surface, (21, 13), scale, WHITE);
        rig.settle();
        rig.ctl(json!({"command": "move-window", "layer": "app", "position": [0, 0]}));
        let (popup, _) = menu(&mut client, &window, (2, 14), false);
        let red = draw_chequerboard(&mut client, &popup, (20, 10), scale, RED);
        for x in 0..6 {
            rig.ctl(json!({"command": "move-window", "layer": "app", "position": [x, x + 1]}));
            let glass = rig.settled_glass();
            let counts = [WHITE, RED].map(|wanted| glass.count(|colour| colour == wanted));
            assert_eq!(counts, [white, red], "at {scale}, moved by {x}");
            assert_eq!(glass, rig.screenshot());
        }
    }
}
