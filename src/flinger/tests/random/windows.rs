//! Surfaces and their roles, with enough sense in the requests for large trees of them to grow.

use proptest::{prelude::RngExt, test_runner::TestRng};
use wayland_client::protocol::{
    wl_pointer, wl_seat::WlSeat, wl_subcompositor::WlSubcompositor, wl_subsurface::WlSubsurface,
    wl_surface::WlSurface,
};
use wayland_protocols::{
    ext::foreign_toplevel_list::v1::client::ext_foreign_toplevel_list_v1::ExtForeignToplevelListV1,
    wp::{
        alpha_modifier::v1::client::wp_alpha_modifier_v1::WpAlphaModifierV1,
        fifo::v1::client::wp_fifo_manager_v1::WpFifoManagerV1,
        fractional_scale::v1::client::wp_fractional_scale_manager_v1::WpFractionalScaleManagerV1,
        single_pixel_buffer::v1::client::wp_single_pixel_buffer_manager_v1::WpSinglePixelBufferManagerV1,
        viewporter::client::wp_viewporter::WpViewporter,
    },
    xdg::activation::v1::client::xdg_activation_v1::XdgActivationV1,
    xdg::shell::client::{xdg_popup::XdgPopup, xdg_surface::XdgSurface, xdg_toplevel::XdgToplevel},
};

use wayland_protocols_wlr::{
    foreign_toplevel::v1::client::{
        zwlr_foreign_toplevel_handle_v1::ZwlrForeignToplevelHandleV1,
        zwlr_foreign_toplevel_manager_v1::{self as task_bar, ZwlrForeignToplevelManagerV1},
    },
    layer_shell::v1::client::{
        zwlr_layer_shell_v1::ZwlrLayerShellV1, zwlr_layer_surface_v1::ZwlrLayerSurfaceV1,
    },
};

use super::{assert_alone_and_unharmed, lengthened, pick, seeded};
use crate::{
    backend::Event,
    flinger::tests::rig::{PERIOD, Rig},
    geometry::Size,
    input::{InputEvent, PanelPoint},
    scene::Style,
    shell::{Kind, Rule},
    support::{
        client::{Client, acknowledge, events, log},
        picture::{GREEN, RED},
    },
};

struct Monkey<'a> {
    random: &'a mut TestRng,
    client: Client,
    pointer: wl_pointer::WlPointer,
    surfaces: Vec<WlSurface>,
    subsurfaces: Vec<WlSubsurface>,
    shells: Vec<(XdgSurface, WlSurface)>,
    toplevels: Vec<XdgToplevel>,
    popups: Vec<XdgPopup>,
    panels: Vec<(ZwlrLayerSurfaceV1, WlSurface)>,
    task_bar: ZwlrForeignToplevelManagerV1,
    tasks: Vec<ZwlrForeignToplevelHandleV1>,
}

fn take<T>(random: &mut TestRng, items: &mut Vec<T>) -> Option<T> {
    (!items.is_empty()).then(|| items.swap_remove(random.random_range(0..items.len())))
}

impl Monkey<'_> {
    fn number(&mut self) -> i32 {
        let small = self.random.random_range(-20..70);
        [i32::MIN, i32::MAX].get(self.random.random_range(0..30)).copied().unwrap_or(small)
    }

    /// Mostly a new surface, since an old one often has a role, and taking a second ends the connection.
    fn candidate(&mut self) -> Option<WlSurface> {
        if self.random.random_bool(0.9) {
            self.surfaces.push(self.client.surface());
            return self.surfaces.last().cloned();
        }
        pick(self.random, &self.surfaces)
    }

    fn new_shell(&mut self) -> Option<(XdgSurface, WlSurface)> {
        let surface = self.candidate()?;
        self.shells.push((self.client.wm.get_xdg_surface(&surface, &self.client.handle, log()), surface));
        self.shells.last().cloned()
    }

    fn create(&mut self) -> Option<()> {
        let (x, y, handle) = (self.number(), self.number(), self.client.handle.clone());
        let surface = match self.random.random_range(0..5) {
            0 => {
                let (parent, child) = (pick(self.random, &self.surfaces)?, self.candidate()?);
                self.subsurfaces.push(self.client.bind::<WlSubcompositor>().get_subsurface(
                    &child,
                    &parent,
                    &handle,
                    log(),
                ));
                child
            }
            1 => {
                let (xdg, surface) = self.new_shell()?;
                self.toplevels.push(xdg.get_toplevel(&handle, log()));
                surface
            }
            2 => {
                let ((xdg, surface), (parent, _)) = (self.new_shell()?, pick(self.random, &self.shells)?);
                let positioner = self.client.wm.create_positioner(&handle, log());
                positioner.set_size(x.max(1), y.max(1));
                positioner.set_anchor_rect(y, x, x.max(1), 1);
                positioner.set_constraint_adjustment(self.random.random_range(0..64).try_into().ok()?);
                positioner.set_reactive();
                let panel = pick(self.random, &self.panels).filter(|_| self.random.random());
                let popup = xdg.get_popup(panel.is_none().then_some(&parent), &positioner, &handle, log());
                panel.into_iter().for_each(|(panel, _)| panel.get_popup(&popup));
                if self.random.random() {
                    popup.grab(&self.client.bind(), 0);
                }
                self.popups.push(popup);
                surface
            }
            3 => {
                let (surface, layer) = (self.candidate()?, self.random.random_range(0..4).try_into().ok()?);
                let shell = self.client.bind::<ZwlrLayerShellV1>();
                let panel = shell.get_layer_surface(&surface, None, layer, "panel".into(), &handle, log());
                panel.set_size(x.max(1) as u32, y as u32 | 1);
                self.panels.push((panel, surface.clone()));
                surface
            }
            _ => {
                let entered = |event| {
                    if let wl_pointer::Event::Enter { serial, .. } = event { Some(serial) } else { None }
                };
                let (serial, cursor) =
                    (events(&self.pointer).into_iter().rev().find_map(entered)?, self.candidate()?);
                self.pointer.set_cursor(serial, Some(&cursor), x, y);
                cursor
            }
        };
        surface.commit();
        Some(())
    }

    fn change(&mut self) -> Option<()> {
        let (x, y, surface) = (self.number(), self.number(), pick(self.random, &self.surfaces)?);
        let handle = &self.client.handle;
        match self.random.random_range(0..26) {
            0 => surface.attach(None, 0, 0),
            1 => surface.offset(x, y),
            2 => pick(self.random, &self.subsurfaces)?.set_position(x, y),
            3 => pick(self.random, &self.subsurfaces)?.set_desync(),
            4 => pick(self.random, &self.subsurfaces)?.set_sync(),
            5 => pick(self.random, &self.toplevels)?.set_parent(pick(self.random, &self.toplevels).as_ref()),
            6 => pick(self.random, &self.toplevels)?.set_fullscreen(None),
            7 => pick(self.random, &self.shells)?.0.set_window_geometry(x, y, y, x),
            8 => self
                .client
                .bind::<WpViewporter>()
                .get_viewport(&surface, handle, log())
                .set_destination(x.max(1), y.max(1)),
            9 => {
                let fifo = self.client.bind::<WpFifoManagerV1>().get_fifo(&surface, handle, log());
                fifo.set_barrier();
                fifo.wait_barrier();
                fifo.destroy();
            }
            10 => {
                let alpha = self.client.bind::<WpAlphaModifierV1>().get_surface(&surface, handle, log());
                alpha.set_multiplier(x as u32);
                surface.commit();
                alpha.destroy();
            }
            11 => self
                .client
                .bind::<WpFractionalScaleManagerV1>()
                .get_fractional_scale(&surface, handle, log())
                .destroy(),
            12 => {
                let (pixels, [x, y]) =
                    (self.client.bind::<WpSinglePixelBufferManagerV1>(), [x as u32, y as u32]);
                surface.attach(Some(&pixels.create_u32_rgba_buffer(x, y, x, y, handle, log())), 0, 0);
            }
            _ => drop(self.client.paint(
                &surface,
                (x.clamp(1, 70), y.clamp(1, 70)),
                [GREEN, 0x8000_4000][x as usize % 2],
            )),
        }
        self.shells.iter().for_each(|(xdg, _)| acknowledge(xdg));
        self.client.frame(&surface);
        self.client.feedback(&surface);
        surface.commit();
        Some(())
    }

    /// Requests to the shell.
    fn arrange(&mut self) -> Option<()> {
        let (x, y, seat) = (self.number(), self.number(), self.client.bind());
        let made =
            |event| if let task_bar::Event::Toplevel { toplevel } = event { Some(toplevel) } else { None };
        self.tasks.extend(events(&self.task_bar).into_iter().filter_map(made));
        let pressed =
            |event| if let wl_pointer::Event::Button { serial, .. } = event { Some(serial) } else { None };
        let (window, task) = (pick(self.random, &self.toplevels), pick(self.random, &self.tasks));
        match self.random.random_range(0..14) {
            0 => window?.set_maximized(),
            1 => window?.unset_maximized(),
            2 => window?.set_title(x.to_string()),
            3 => window?.set_min_size(x, y),
            4 => window?._move(&seat, events(&self.pointer).into_iter().rev().find_map(pressed)?),
            5 => {
                let edges = self.random.random_range(0..11).try_into().ok()?;
                window?.resize(&seat, events(&self.pointer).into_iter().rev().find_map(pressed)?, edges);
            }
            6 => task?.set_minimized(),
            7 => task?.activate(&seat),
            8 => self
                .client
                .bind::<XdgActivationV1>()
                .get_activation_token(&self.client.handle, log())
                .commit(),
            9 => drop(self.client.bind::<ExtForeignToplevelListV1>()),
            _ => {
                let (panel, surface) = pick(self.random, &self.panels)?;
                panel.set_anchor(self.random.random_range(0..16).try_into().ok()?);
                panel.set_margin(x, y, self.number(), self.number());
                panel.set_exclusive_zone(self.number());
                panel.set_keyboard_interactivity(self.random.random_range(0..3).try_into().ok()?);
                surface.commit();
            }
        }
        Some(())
    }

    fn destroy(&mut self) -> Option<()> {
        match self.random.random_range(0..6) {
            0 => take(self.random, &mut self.surfaces)?.destroy(),
            1 => take(self.random, &mut self.subsurfaces)?.destroy(),
            2 => take(self.random, &mut self.toplevels)?.destroy(),
            3 => take(self.random, &mut self.panels)?.0.destroy(),
            4 => take(self.random, &mut self.tasks)?.destroy(),
            _ => take(self.random, &mut self.popups)?.destroy(),
        }
        Some(())
    }
}

#[test]
fn no_order_of_requests_harms_a_bystander_or_leaves_anything_behind() {
    let (rig, mut random) = (Rig::new(), seeded());
    let (mut bystander, window) = rig.window(RED);
    let mut requests = 0;
    let style = Style { size: Some(Size::new(9, 9)), position: Some((3.0, 3.0)), ..Style::NONE };
    rig.flinger().wayland.set_rules(vec![Rule { title: Some("*7".into()), style, app_id: None }]);
    for round in 0..lengthened(150) {
        rig.flinger().wayland.set_shell([Kind::Floating, Kind::Kiosk][round % 2]);
        bystander.roundtrip();
        let client = rig.client();
        let task_bar = client.bind();
        let pointer = client.bind::<WlSeat>().get_pointer(&client.handle, log());
        let (surfaces, subsurfaces, shells, toplevels, popups, panels, tasks) = Default::default();
        let mut monkey = Monkey {
            random: &mut random,
            client,
            pointer,
            surfaces,
            subsurfaces,
            shells,
            toplevels,
            popups,
            panels,
            task_bar,
            tasks,
        };
        for _ in 0..80 {
            match monkey.random.random_range(0..17) {
                0..3 => drop(monkey.create()),
                3..9 => drop(monkey.change()),
                9 => drop(monkey.destroy()),
                10 => rig.send(Event::Input(InputEvent::PointerTo(PanelPoint {
                    x: monkey.random.random(),
                    y: 0.5,
                }))),
                11..15 => drop(monkey.arrange()),
                15 => rig
                    .send(Event::Input(InputEvent::Button { code: 0x110, pressed: monkey.random.random() })),
                _ => rig.advance(PERIOD),
            }
            requests += 1;
            if !monkey.client.try_roundtrip() {
                break;
            }
        }
    }
    assert!(requests > 3000, "most clients were cut off at once: {requests}");
    assert_alone_and_unharmed(&rig, &mut bystander, &window);
}
