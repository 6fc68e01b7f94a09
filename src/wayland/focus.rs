//! Which surface has the keyboard.

use smithay::reexports::wayland_server::{Resource, protocol::wl_surface::WlSurface};

use super::State;

impl State {
    /// A press outside the program whose menu is open closes that menu.
    pub(super) fn pressed_on(&mut self, surface: Option<&WlSurface>) {
        let holder = self.grabs.first().and_then(|layer| self.surfaces.get(layer));
        if holder
            .is_some_and(|holder| surface.is_none_or(|surface| !surface.id().same_client_as(&holder.wl.id())))
        {
            self.dismiss_grabs();
        }
    }

    pub(super) fn update_focus(&mut self) {
        self.give_keyboard_to(self.grabbing_popup().or_else(|| self.shell.focus()));
    }
}
