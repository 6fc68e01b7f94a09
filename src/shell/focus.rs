//! Keyboard focus.

use super::{Kind, Shell};
use crate::scene::LayerId;

impl Shell {
    /// A layer surface with exclusive keyboard interactivity, or else the visible window or layer surface
    /// that was activated last.
    pub fn focus(&self) -> Option<LayerId> {
        self.exclusive_keyboard_surface().or(self.focus_order.last().map(|&(_, layer)| layer))
    }

    /// Handles a click or a touch on a window or a layer surface. A kiosk does not raise the window, since
    /// nothing could bring back a smaller window that it then covered.
    pub fn handle_press(&mut self, layer: LayerId) {
        if self.kind == Kind::Floating {
            self.raise(layer);
        }
        self.activate(layer);
    }

    pub(super) fn activate(&mut self, layer: LayerId) {
        let activated = if let Some(window) = self.windows.get_mut(&layer) {
            &mut window.activated
        } else if let Some(surface) = self.layer_surfaces.get_mut(layer) {
            &mut surface.activated
        } else {
            return;
        };
        self.focus_order.remove(&(*activated, layer));
        self.activation_count += 1;
        *activated = self.activation_count;
        self.update_focus_order(layer);
    }

    /// Activates a window and its dialogs from back to front, so that the frontmost has focus.
    pub(super) fn activate_with_dialogs(&mut self, layer: LayerId) {
        let mut windows = self.subtree(layer);
        windows.retain(|layer| self.windows.get(layer).is_some_and(|window| window.size.is_some()));
        self.sort_by_rank(&mut windows);
        for window in windows {
            self.activate(window);
        }
    }

    /// Enters a window or a layer surface in [`Self::focus_order`] if it can take focus, or else removes it.
    pub(super) fn update_focus_order(&mut self, layer: LayerId) {
        let (activated, can_take_focus) = if let Some(window) = self.windows.get(&layer) {
            (window.activated, window.size.is_some() && self.is_visible(window))
        } else if let Some(surface) = self.layer_surfaces.get(layer) {
            (surface.activated, surface.accepts_keyboard() && surface.activated > 0)
        } else {
            return;
        };
        if can_take_focus {
            self.focus_order.insert((activated, layer));
        } else {
            self.focus_order.remove(&(activated, layer));
        }
    }
}
