//! `wp_fractional_scale_manager_v1`, and the integer scale of `wl_surface.preferred_buffer_scale`.

use smithay::{
    utils::Transform,
    wayland::{
        compositor::{send_surface_state, with_states},
        fractional_scale::{FractionalScaleHandler, with_fractional_scale},
    },
};

use crate::{scene::LayerId, wayland::State};

smithay::delegate_fractional_scale!(State);

impl FractionalScaleHandler for State {}

impl State {
    fn has_mixed_scales(&self) -> bool {
        self.outputs.windows(2).any(|pair| pair[0].info.scale != pair[1].info.scale)
    }

    /// The highest scale among the outputs that show the surface's stack.
    fn scale_for(&self, layer: LayerId) -> Option<f64> {
        let mut infos = self.outputs.iter().map(|output| &output.info);
        if !self.has_mixed_scales() {
            return infos.next().map(|info| info.scale);
        }
        let stack = self.shell.stack_of(self.root_of(layer));
        infos.filter(|info| info.stack == stack).map(|info| info.scale).reduce(f64::max)
    }

    pub(super) fn update_scale(&mut self, layer: LayerId) {
        let Some((scale, surface)) = self.scale_for(layer).zip(self.surfaces.get_mut(&layer)) else { return };
        if surface.scale.replace(scale) != Some(scale) {
            with_states(&surface.wl, |states| {
                with_fractional_scale(states, |fractional| fractional.set_preferred_scale(scale));
                send_surface_state(&surface.wl, states, scale.ceil() as i32, Transform::Normal);
            });
        }
    }

    pub(in crate::wayland) fn update_all_scales(&mut self) {
        for layer in self.surfaces.keys().copied().collect::<Vec<_>>() {
            self.update_scale(layer);
        }
    }

    /// Updates a surface that may be on another stack now, with its popups and subsurfaces.
    pub(in crate::wayland) fn update_scales_from(&mut self, root: LayerId) {
        if !self.has_mixed_scales() {
            return;
        }
        let mut unvisited = self.descendant_popups(root);
        unvisited.push(root);
        while let Some(layer) = unvisited.pop() {
            self.update_scale(layer);
            unvisited.extend(self.children_of(layer));
        }
    }
}
