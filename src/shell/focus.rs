//! Who has the keyboard, and who is in front.

use super::{Kind, Shell, Window};
use crate::scene::LayerId;

impl Shell {
    /// A panel that demands the keyboard, or else whatever was activated last and can still be seen.
    pub fn focus(&self) -> Option<LayerId> {
        let windows = self.windows.values().filter(|window| window.size.is_some() && self.is_visible(window));
        let windows = windows.map(|window| (window.activated, window.layer));
        let layer_surfaces = self.layer_surfaces.iter().filter_map(|surface| surface.focus_key());
        self.exclusive_keyboard_surface()
            .or_else(|| windows.chain(layer_surfaces).max().map(|(_, layer)| layer))
    }

    /// The user has pressed on a window or a panel. A kiosk does not raise it, since nothing could
    /// bring back a smaller window that it then covered. Returns whether anything changed.
    pub fn pressed(&mut self, layer: LayerId) -> bool {
        let before = (self.focus(), self.stacking());
        if self.kind == Kind::Floating {
            self.raise(layer);
        }
        self.activate(layer);
        before != (self.focus(), self.stacking())
    }

    pub(super) fn is_visible(&self, window: &Window) -> bool {
        !window.overrides().hidden && !self.is_minimized(window.layer)
    }

    pub fn is_minimized(&self, layer: LayerId) -> bool {
        self.ancestry(layer).any(|up| up.requested.minimized)
    }

    /// A dialog is minimized with its parents, so they come back with it.
    pub(super) fn unminimize(&mut self, layer: LayerId) {
        for layer in self.ancestry(layer).map(|up| up.layer).collect::<Vec<_>>() {
            self.window_mut(layer).into_iter().for_each(|window| window.requested.minimized = false);
        }
    }

    pub fn restore_minimized(&mut self) {
        self.windows.values_mut().for_each(|window| window.requested.minimized = false);
    }

    pub(super) fn activate(&mut self, layer: LayerId) {
        self.clock += 1;
        let now = self.clock;
        self.window_mut(layer).into_iter().for_each(|window| window.activated = now);
        self.layer_surface_mut(layer).into_iter().for_each(|surface| surface.activated = now);
    }

    /// The window, and then each of its dialogs, so that the frontmost has focus.
    pub(super) fn activate_family(&mut self, layer: LayerId) {
        for member in self.stacking() {
            if self.ancestry(member).any(|up| up.layer == layer) {
                self.activate(member);
            }
        }
    }

    /// A dialog brings its parents with it.
    pub(super) fn raise(&mut self, layer: LayerId) {
        let ancestry: Vec<_> = self.ancestry(layer).map(|up| up.layer).collect();
        ancestry.into_iter().rev().for_each(|layer| self.bring_to_front(layer));
    }

    pub(super) fn bring_to_front(&mut self, layer: LayerId) {
        self.clock += 1;
        self.windows.get_mut(&layer).into_iter().for_each(|window| window.raised = self.clock);
    }

    /// The mapped windows from back to front, with no dialog behind its parent.
    pub fn stacking(&self) -> Vec<LayerId> {
        let mapped = self.windows.values().filter(|window| window.size.is_some());
        let mut mapped: Vec<_> = mapped.map(|window| window.layer).collect();
        mapped.sort_by_cached_key(|&layer| {
            let mut raised = self.ancestry(layer).map(|up| up.raised);
            (self.ancestry(layer).map(|up| up.raised).max(), self.ancestry(layer).count(), raised.next())
        });
        mapped
    }
}
