//! Keyboard focus: the shell's choice, unless a popup's grab or an X11 launcher overrides it.

use smithay::reexports::wayland_server::protocol::wl_surface::WlSurface;

use crate::{
    scene::LayerId,
    timing::ClientKey,
    wayland::{State, core::surface::layer_of},
};

#[derive(Default)]
pub(in crate::wayland) struct Focus {
    /// The window or layer surface that the shell last chose.
    chosen: Option<LayerId>,
    /// The client that the user last clicked or touched.
    pressed: Option<ClientKey>,
}

impl State {
    pub(in crate::wayland) fn client_of(&self, layer: LayerId) -> Option<ClientKey> {
        self.surfaces.get(&layer).map(|surface| surface.client.key)
    }

    /// Whether the user is working with this client, so that it may take keyboard focus or pass it on.
    pub(in crate::wayland) fn is_active_client(&self, client: ClientKey) -> bool {
        let pressed = self.focus.pressed.filter(|_| self.shell.exclusive_keyboard_surface().is_none());
        pressed == Some(client) || self.shell.focus().and_then(|layer| self.client_of(layer)) == Some(client)
    }

    /// Gives focus to the pressed surface, and dismisses other clients' popups. Call it before the press is
    /// sent.
    pub(in crate::wayland) fn handle_press(&mut self, surface: Option<&WlSurface>) {
        let layer = surface.map(layer_of);
        let client = layer.and_then(|layer| self.client_of(layer));
        if self.grabs.first().is_some_and(|&holder| self.client_of(holder) != client) {
            self.dismiss_grabs();
        }
        if let Some((surface, root)) = surface.zip(layer.map(|layer| self.root_of(layer))) {
            self.shell.handle_press(root);
            self.arrange_and_submit();
            self.drag_with_modifier(root, surface);
        }
        self.focus.pressed = client;
    }

    pub(in crate::wayland) fn update_focus(&mut self) {
        let chosen = self.shell.focus();
        if std::mem::replace(&mut self.focus.chosen, chosen) != chosen {
            self.focus.pressed = None;
            if self.grabs.first().is_some_and(|&holder| Some(self.root_of(holder)) != chosen) {
                self.dismiss_grabs();
            }
        }
        let launcher =
            self.xwayland.focus_override().filter(|_| self.shell.exclusive_keyboard_surface().is_none());
        let layer = self.grabbing_popup().or(launcher).or(chosen);
        self.xwayland.set_focus(layer);
        self.set_keyboard_focus(layer);
    }
}
