//! `xdg_wm_base`: its requests, and what toplevels and popups have in common.

use smithay::{
    reexports::{
        wayland_protocols::xdg::shell::server::xdg_toplevel::WmCapabilities,
        wayland_server::{
            DisplayHandle,
            protocol::{wl_output::WlOutput, wl_seat::WlSeat},
        },
    },
    utils::Serial,
    wayland::{
        compositor::with_states,
        shell::xdg::{
            PopupSurface, PositionerState, SurfaceCachedState, ToplevelSurface, XdgShellHandler,
            XdgShellState,
        },
    },
};

use super::{
    State,
    surface::{layer_of, to_rect},
};
use crate::{
    geometry::Size,
    scene::{LayerId, Transaction},
};

smithay::delegate_xdg_shell!(State);

pub(super) fn advertise(handle: &DisplayHandle) -> XdgShellState {
    XdgShellState::new_with_capabilities::<State>(handle, [WmCapabilities::Fullscreen])
}

impl State {
    /// Anchors the layer at the corner of its window geometry, and returns that geometry's size.
    pub(super) fn commit_geometry(&mut self, layer: LayerId, transaction: &mut Transaction) -> Option<Size> {
        let extent = self.extent(layer);
        let surface = self.surfaces.get_mut(&layer).filter(|surface| surface.buffer_size.is_some())?;
        let declared = with_states(&surface.wl, |states| {
            states.cached_state.get::<SurfaceCachedState>().current().geometry
        });
        let geometry = declared
            .map(|rect| to_rect(rect).intersect(extent))
            .filter(|rect| !rect.is_empty())
            .unwrap_or(extent);
        if std::mem::replace(&mut surface.anchor, geometry.origin()) != geometry.origin() {
            transaction.change(layer).anchor = Some(geometry.origin());
            self.place_popups_of(layer, transaction);
        }
        Some(geometry.size())
    }
}

impl XdgShellHandler for State {
    fn xdg_shell_state(&mut self) -> &mut XdgShellState {
        &mut self.xdg_shell
    }

    fn new_toplevel(&mut self, toplevel: ToplevelSurface) {
        self.add_toplevel(toplevel);
    }

    fn toplevel_destroyed(&mut self, toplevel: ToplevelSurface) {
        self.remove_toplevel(layer_of(toplevel.wl_surface()));
    }

    fn app_id_changed(&mut self, toplevel: ToplevelSurface) {
        self.rename_toplevel(layer_of(toplevel.wl_surface()));
    }

    fn parent_changed(&mut self, toplevel: ToplevelSurface) {
        self.shell.set_parent(layer_of(toplevel.wl_surface()), toplevel.parent().as_ref().map(layer_of));
        self.rearrange_now();
    }

    fn fullscreen_request(&mut self, toplevel: ToplevelSurface, output: Option<WlOutput>) {
        let stack = output.and_then(|output| self.stack_of_output(&output));
        self.shell.set_fullscreen(layer_of(toplevel.wl_surface()), true, stack);
        self.answer_state_request(&toplevel);
    }

    fn unfullscreen_request(&mut self, toplevel: ToplevelSurface) {
        self.shell.set_fullscreen(layer_of(toplevel.wl_surface()), false, None);
        self.answer_state_request(&toplevel);
    }

    fn maximize_request(&mut self, toplevel: ToplevelSurface) {
        self.answer_state_request(&toplevel);
    }

    fn unmaximize_request(&mut self, toplevel: ToplevelSurface) {
        self.answer_state_request(&toplevel);
    }

    fn new_popup(&mut self, popup: PopupSurface, _: PositionerState) {
        self.add_popup(popup);
    }

    fn popup_destroyed(&mut self, popup: PopupSurface) {
        self.remove_popup(layer_of(popup.wl_surface()));
    }

    fn grab(&mut self, popup: PopupSurface, _: WlSeat, _: Serial) {
        self.grab_for_popup(&popup);
    }

    fn reposition_request(&mut self, popup: PopupSurface, positioner: PositionerState, token: u32) {
        popup.with_pending_state(|state| state.positioner = positioner);
        self.constrain_popup(&popup);
        popup.send_repositioned(token);
    }
}
