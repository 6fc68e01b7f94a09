//! Requests in orders that no toolkit would send.

use proptest::{
    prelude::RngExt,
    test_runner::{RngAlgorithm, TestRng},
};
use wayland_client::protocol::{
    wl_pointer, wl_seat::WlSeat, wl_subcompositor::WlSubcompositor, wl_subsurface::WlSubsurface,
    wl_surface::WlSurface,
};
use wayland_protocols::{
    wp::{
        fifo::v1::client::wp_fifo_manager_v1::WpFifoManagerV1,
        viewporter::client::wp_viewporter::WpViewporter,
    },
    xdg::shell::client::{xdg_popup::XdgPopup, xdg_surface::XdgSurface, xdg_toplevel::XdgToplevel},
};

use super::rig::{PERIOD, Rig};
use crate::{
    display::Event,
    input::{InputEvent, PanelPoint},
    support::{
        client::{Client, acknowledge, events, log},
        picture::{BLUE, GREEN, RED},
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
}

fn pick<T: Clone>(random: &mut TestRng, items: &[T]) -> Option<T> {
    items.get(random.random_range(0..items.len().max(1))).cloned()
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
        let surface = match self.random.random_range(0..4) {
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
                let popup = xdg.get_popup(Some(&parent), &positioner, &handle, log());
                if self.random.random() {
                    popup.grab(&self.client.bind(), 0);
                }
                self.popups.push(popup);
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
        match self.random.random_range(0..22) {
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

    fn destroy(&mut self) -> Option<()> {
        match self.random.random_range(0..4) {
            0 => take(self.random, &mut self.surfaces)?.destroy(),
            1 => take(self.random, &mut self.subsurfaces)?.destroy(),
            2 => take(self.random, &mut self.toplevels)?.destroy(),
            _ => take(self.random, &mut self.popups)?.destroy(),
        }
        Some(())
    }
}

#[test]
fn no_order_of_requests_harms_a_bystander_or_leaves_anything_behind() {
    let (rig, mut random) = (Rig::new(), TestRng::from_seed(RngAlgorithm::ChaCha, &[1; 32]));
    let (mut bystander, window) = rig.window(RED);
    let mut requests = 0;
    for _ in 0..150 {
        let client = rig.client();
        let pointer = client.bind::<WlSeat>().get_pointer(&client.handle, log());
        let (surfaces, subsurfaces, shells, toplevels, popups) = Default::default();
        let mut monkey =
            Monkey { random: &mut random, client, pointer, surfaces, subsurfaces, shells, toplevels, popups };
        for _ in 0..80 {
            match monkey.random.random_range(0..12) {
                0..3 => drop(monkey.create()),
                3..9 => drop(monkey.change()),
                9 => drop(monkey.destroy()),
                10 => rig.send(Event::Input(InputEvent::PointerTo(PanelPoint {
                    x: monkey.random.random(),
                    y: 0.5,
                }))),
                _ => rig.advance(PERIOD),
            }
            requests += 1;
            if !monkey.client.try_roundtrip() {
                break;
            }
        }
    }
    assert!(requests > 3000, "most clients were cut off at once: {requests}");
    rig.send(Event::Input(InputEvent::PointerGone));
    bystander.roundtrip();
    bystander.fill(&window, BLUE);
    assert_eq!(rig.settled_glass().count(|colour| colour != BLUE), 0);
    let dump = rig.report("dump");
    // The window and the arrow.
    assert_eq!((&dump["layers_in_scene"], &dump["transactions_held"]), (&2.into(), &0.into()));
    assert!(rig.is_idle());
}
