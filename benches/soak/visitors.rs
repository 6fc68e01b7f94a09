//! Clients that come, use some part of the compositor, and go.

use wayland_client::protocol::{
    wl_data_device_manager::WlDataDeviceManager, wl_output::WlOutput, wl_seat::WlSeat,
};
use wayland_protocols::{
    ext::{
        foreign_toplevel_list::v1::client::ext_foreign_toplevel_list_v1::ExtForeignToplevelListV1,
        image_capture_source::v1::client::ext_output_image_capture_source_manager_v1::ExtOutputImageCaptureSourceManagerV1,
        image_copy_capture::v1::client::ext_image_copy_capture_manager_v1::{
            ExtImageCopyCaptureManagerV1, Options,
        },
    },
    wp::{
        fractional_scale::v1::client::wp_fractional_scale_manager_v1::WpFractionalScaleManagerV1,
        idle_inhibit::zv1::client::zwp_idle_inhibit_manager_v1::ZwpIdleInhibitManagerV1,
        viewporter::client::wp_viewporter::WpViewporter,
    },
    xdg::{
        activation::v1::client::xdg_activation_v1::XdgActivationV1,
        decoration::zv1::client::zxdg_decoration_manager_v1::ZxdgDecorationManagerV1,
    },
};
use wayland_protocols_wlr::{
    foreign_toplevel::v1::client::zwlr_foreign_toplevel_manager_v1::ZwlrForeignToplevelManagerV1,
    layer_shell::v1::client::{
        zwlr_layer_shell_v1::{Layer, ZwlrLayerShellV1},
        zwlr_layer_surface_v1,
    },
    output_management::v1::client::zwlr_output_manager_v1::ZwlrOutputManagerV1,
};

use crate::support::{
    client::{Client, Window, acknowledge, events, heard, log, outcome},
    picture::{BLUE, Colour, GREEN, RED},
};

const SMALL: (i32, i32) = (24, 24);
const TRANSLUCENT: Colour = 0x8080_0000;
const HABITS: [fn(&mut Client, &Window); 5] = [nest, pop_up, put_up_a_panel, use_the_seat, watch_others];

/// Every other visitor closes its window. The rest just hang up, with a frame on its way.
pub fn visit(mut client: Client, number: u32) {
    let window = client.window(&format!("visitor-{number}"));
    show(&mut client, &window, GREEN);
    HABITS[number as usize % HABITS.len()](&mut client, &window);
    show(&mut client, &window, BLUE);
    client.frame(&window.surface);
    client.fill(&window, RED);
    if number.is_multiple_of(2) {
        close(window);
        client.roundtrip();
    }
}

pub fn open_and_close_a_window(client: &mut Client) {
    let window = client.window("dialog");
    show(client, &window, RED);
    close(window);
    client.roundtrip();
}

/// Leaves no buffer behind.
pub fn show(client: &mut Client, window: &Window, colour: Colour) {
    acknowledge(&window.xdg);
    let buffer = client.paint(&window.surface, window.size(), colour);
    let feedback = client.commit(&window.surface);
    client.until(|| outcome(&feedback).is_some());
    buffer.destroy();
}

pub fn close(window: Window) {
    window.toplevel.destroy();
    window.xdg.destroy();
    window.surface.destroy();
}

fn nest(client: &mut Client, window: &Window) {
    let (child, _) = client.subsurface(&window.surface, 8, 8);
    client.paint(&child, SMALL, TRANSLUCENT);
    client.bind::<WpViewporter>().get_viewport(&child, &client.handle, log()).set_destination(32, 32);
    client.bind::<WpFractionalScaleManagerV1>().get_fractional_scale(&child, &client.handle, log());
    child.commit();
}

fn pop_up(client: &mut Client, window: &Window) {
    let (surface, positioner) = (client.surface(), client.wm.create_positioner(&client.handle, log()));
    positioner.set_size(SMALL.0, SMALL.1);
    positioner.set_anchor_rect(40, 40, 1, 1);
    let xdg = client.wm.get_xdg_surface(&surface, &client.handle, log());
    xdg.get_popup(Some(&window.xdg), &positioner, &client.handle, log());
    surface.commit();
    client.until(|| heard(&xdg));
    acknowledge(&xdg);
    client.paint(&surface, SMALL, RED);
    surface.commit();
}

fn put_up_a_panel(client: &mut Client, _: &Window) {
    let (surface, shell) = (client.surface(), client.bind::<ZwlrLayerShellV1>());
    let panel = shell.get_layer_surface(&surface, None, Layer::Overlay, "bar".into(), &client.handle, log());
    panel.set_size(SMALL.0 as u32, SMALL.1 as u32);
    surface.commit();
    client.until(|| heard(&panel));
    if let Some(zwlr_layer_surface_v1::Event::Configure { serial, .. }) = events(&panel).pop() {
        panel.ack_configure(serial);
    }
    client.paint(&surface, SMALL, RED);
    surface.commit();
}

fn use_the_seat(client: &mut Client, window: &Window) {
    let (seat, data, handle) =
        (client.bind::<WlSeat>(), client.bind::<WlDataDeviceManager>(), &client.handle);
    seat.get_keyboard(handle, log());
    seat.get_pointer(handle, log());
    let source = data.create_data_source(handle, log());
    source.offer("text/plain".into());
    data.get_data_device(&seat, handle, log()).set_selection(Some(&source), 0);
    client.bind::<ZwpIdleInhibitManagerV1>().create_inhibitor(&window.surface, handle, log());
    client.bind::<XdgActivationV1>().get_activation_token(handle, log()).commit();
    let bare = client.wm.get_xdg_surface(&client.surface(), handle, log()).get_toplevel(handle, log());
    client.bind::<ZxdgDecorationManagerV1>().get_toplevel_decoration(&bare, handle, log());
}

fn watch_others(client: &mut Client, _: &Window) {
    client.bind::<ExtForeignToplevelListV1>();
    client.bind::<ZwlrForeignToplevelManagerV1>();
    client.bind::<ZwlrOutputManagerV1>();
    let (sources, handle) = (client.bind::<ExtOutputImageCaptureSourceManagerV1>(), &client.handle);
    let source = sources.create_source(&client.bind::<WlOutput>(), handle, log());
    client.bind::<ExtImageCopyCaptureManagerV1>().create_session(&source, Options::empty(), handle, log());
}
