//! `xdg_toplevel`: windows, placed by the shell.

use smithay::{
    reexports::wayland_protocols::xdg::shell::server::xdg_toplevel::State as WindowState,
    wayland::{
        compositor::with_states,
        shell::xdg::{ToplevelSurface, XdgToplevelSurfaceData},
    },
};

use super::{
    State,
    surface::{Role, layer_of},
};
use crate::{
    geometry::Size,
    scene::{LayerId, Transaction},
    shell::Request,
};

pub(super) struct Toplevel {
    xdg: ToplevelSurface,
}

impl Toplevel {
    pub fn app_id_and_title(&self) -> (Option<String>, Option<String>) {
        with_states(self.xdg.wl_surface(), |states| {
            let data = states.data_map.get::<XdgToplevelSurfaceData>().and_then(|data| data.lock().ok());
            data.map_or((None, None), |data| (data.app_id.clone(), data.title.clone()))
        })
    }

    fn propose(&self, request: Request) {
        let logical = |size: Size| (size.width, size.height).into();
        self.xdg.with_pending_state(|state| {
            state.size = request.size.map(logical);
            state.bounds = Some(logical(request.bounds));
            // Maximized, not fullscreen, unless it asks: browsers hide their toolbars when fullscreen.
            for (flag, on) in [
                (WindowState::Maximized, request.size.is_some() && !request.fullscreen),
                (WindowState::Fullscreen, request.fullscreen),
                (WindowState::Activated, request.focused),
            ] {
                _ = if on { state.states.set(flag) } else { state.states.unset(flag) };
            }
        });
    }
}

impl State {
    fn toplevel(&self, layer: LayerId) -> Option<&Toplevel> {
        match &self.surfaces.get(&layer)?.role {
            Role::Toplevel(toplevel) => Some(toplevel),
            _ => None,
        }
    }

    pub(super) fn add_toplevel(&mut self, xdg: ToplevelSurface) {
        let layer = layer_of(xdg.wl_surface());
        if let Some(surface) =
            self.surfaces.get_mut(&layer).filter(|surface| matches!(surface.role, Role::None))
        {
            surface.role = Role::Toplevel(Toplevel { xdg });
            self.shell.add(layer);
        }
    }

    pub(super) fn remove_toplevel(&mut self, layer: LayerId) {
        if self.toplevel(layer).is_some() {
            self.dismiss_popups_of(layer);
            self.shell.remove(layer);
            let mut transaction = self.drop_role(layer);
            transaction.change(layer).name = Some(String::new());
            self.rearrange(&mut transaction);
            self.submit(transaction);
        }
    }

    pub(super) fn rename_toplevel(&mut self, layer: LayerId) {
        let mut transaction = Transaction::default();
        transaction.change(layer).name =
            self.toplevel(layer).and_then(|toplevel| toplevel.app_id_and_title().0);
        self.submit(transaction);
    }

    /// Returns false if the client has broken the protocol.
    pub(super) fn commit_toplevel(&mut self, layer: LayerId, transaction: &mut Transaction) -> bool {
        let Some(xdg) = self.toplevel(layer).map(|toplevel| toplevel.xdg.clone()) else { return false };
        let was_mapped = self.shell.placement(layer).is_some();
        let size = self.commit_geometry(layer, transaction);
        if size.is_some() && !xdg.ensure_configured() {
            return false;
        }
        match (was_mapped, size) {
            (false, Some(_)) => self.dismiss_grabs(),
            (true, None) => self.dismiss_popups_of(layer),
            _ => {}
        }
        if self.shell.set_size(layer, size) || !xdg.is_initial_configure_sent() {
            if was_mapped && size.is_none() {
                // To come back, it starts again with a commit that has no buffer.
                xdg.reset_initial_configure_sent();
            }
            self.rearrange(transaction);
        }
        if !was_mapped && !xdg.is_initial_configure_sent() {
            xdg.send_configure();
        }
        true
    }

    /// Asks the shell what has changed, and tells the scene and the clients.
    pub(super) fn rearrange(&mut self, transaction: &mut Transaction) {
        self.shell.arrange(transaction);
        for (layer, request) in self.shell.requests() {
            if let Some(toplevel) = self.toplevel(layer) {
                toplevel.propose(request);
                if toplevel.xdg.is_initial_configure_sent() {
                    toplevel.xdg.send_pending_configure();
                }
            }
        }
        self.reconstrain_popups();
        self.update_focus();
    }

    pub(super) fn rearrange_now(&mut self) {
        let mut transaction = Transaction::default();
        self.rearrange(&mut transaction);
        self.submit(transaction);
    }

    /// The protocol promises a configure event even where the answer is no.
    pub(super) fn answer_state_request(&mut self, xdg: &ToplevelSurface) {
        let state = |xdg: &ToplevelSurface| xdg.with_pending_state(|state| state.clone());
        let before = state(xdg);
        self.rearrange_now();
        if xdg.is_initial_configure_sent() && state(xdg) == before {
            xdg.send_configure();
        }
    }
}
