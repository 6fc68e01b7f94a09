//! `wp_fractional_scale_manager_v1`, and the whole scale that `wl_surface` suggests beside it.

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
    /// The finest of the displays that show the surface's stack.
    fn scale_for(&self, layer: LayerId) -> Option<f64> {
        let screens = self.outputs.iter().map(|output| &output.screen);
        let first = screens.clone().next()?.scale;
        if screens.clone().all(|screen| screen.scale == first) {
            return Some(first);
        }
        let stack = self.shell.stack_of(self.root_of(layer));
        screens.filter(|screen| screen.stack == stack).map(|screen| screen.scale).reduce(f64::max)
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

    pub(in crate::wayland) fn update_scales(&mut self) {
        let stale = self.surfaces.iter().filter(|(layer, surface)| surface.scale != self.scale_for(**layer));
        stale
            .map(|(&layer, _)| layer)
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|layer| self.update_scale(layer));
    }
}
