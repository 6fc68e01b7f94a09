//! `zwlr_layer_shell_v1`: panels. Smithay's would cut off a client that commits a surface after
//! destroying its layer surface, which is how toolkits hide one.

use smithay::{
    reexports::{
        wayland_protocols::xdg::shell::server::xdg_popup::XdgPopup,
        wayland_protocols_wlr::layer_shell::v1::server::{
            zwlr_layer_shell_v1::{self as shell, Layer, ZwlrLayerShellV1},
            zwlr_layer_surface_v1::{self as panel, Anchor, KeyboardInteractivity, ZwlrLayerSurfaceV1},
        },
        wayland_server::{Client, DataInit, Dispatch, DisplayHandle, Resource, WEnum, backend::ClientId},
    },
    utils::SERIAL_COUNTER,
    wayland::{
        compositor::{get_role, give_role},
        shell::wlr_layer::LAYER_SURFACE_ROLE,
    },
};

use crate::{
    geometry::Size,
    scene::{LayerId, Parent, StackId, Transaction},
    shell::{Keyboard, Level, PanelSpec, Sides},
    wayland::{
        State,
        connection::client::is_privileged,
        core::surface::{Role, layer_of},
        global::plain_global,
    },
};

pub(in crate::wayland) fn advertise(handle: &DisplayHandle) {
    handle.create_global::<State, ZwlrLayerShellV1, ()>(4, ());
}

pub(in crate::wayland) struct Panel {
    resource: ZwlrLayerSurfaceV1,
    pub namespace: String,
    /// `None` once it has been closed.
    output: Option<String>,
    pending: PanelSpec,
    /// The size in the last configure event since it was made or unmapped.
    configured: Option<Size>,
}

fn to_level(layer: WEnum<Layer>) -> Option<Level> {
    match layer.into_result().ok()? {
        Layer::Background => Some(Level::Background),
        Layer::Bottom => Some(Level::Bottom),
        Layer::Top => Some(Level::Top),
        Layer::Overlay => Some(Level::Overlay),
        _ => None,
    }
}

impl State {
    fn panel(&self, layer: LayerId) -> Option<&Panel> {
        match &self.surfaces.get(&layer)?.role {
            Role::Panel(panel) => Some(panel),
            _ => None,
        }
    }

    fn panel_mut(&mut self, layer: LayerId) -> Option<&mut Panel> {
        match &mut self.surfaces.get_mut(&layer)?.role {
            Role::Panel(panel) => Some(panel),
            _ => None,
        }
    }

    /// Closes a panel whose output has gone.
    fn stack_of_panel(&mut self, layer: LayerId) -> Option<StackId> {
        let stack = self.output_named(self.panel(layer)?.output.as_ref()?).map(|output| output.screen.stack);
        if stack.is_none() {
            let panel = self.panel_mut(layer)?;
            panel.output = None;
            panel.resource.closed();
        }
        stack
    }

    pub(in crate::wayland) fn commit_panel(&mut self, layer: LayerId, transaction: &mut Transaction) {
        let size = self.surfaces.get(&layer).and_then(|surface| surface.size());
        let unmaps = size.is_none() && self.shell.placement(layer).is_some();
        let Some((stack, panel)) = self.stack_of_panel(layer).zip(self.panel_mut(layer)) else { return };
        let spec @ PanelSpec { anchors, size: wanted, .. } = panel.pending;
        if wanted.width == 0 && !(anchors.left && anchors.right)
            || wanted.height == 0 && !(anchors.top && anchors.bottom)
        {
            let message = "a side of zero needs an anchor at both of its ends";
            return panel.resource.post_error(panel::Error::InvalidSize, message);
        }
        transaction.change(layer).name = panel.configured.is_none().then(|| panel.namespace.clone());
        if unmaps {
            // To come back, it starts again with a commit that has no buffer.
            panel.configured = None;
            self.dismiss_popups_of(layer);
            self.shell.remove_panel(layer);
        }
        if unmaps || self.shell.set_panel(layer, stack, spec, size) {
            self.rearrange(transaction);
        }
    }

    pub(super) fn follow_outputs_with_panels(&mut self, transaction: &mut Transaction) {
        for (layer, _) in self.shell.panel_requests() {
            match self.stack_of_panel(layer) {
                Some(stack) => self.shell.move_panel(layer, stack),
                None => {
                    self.dismiss_popups_of(layer);
                    self.shell.remove_panel(layer);
                    transaction.change(layer).parent = Some(Parent::None);
                }
            }
        }
    }

    pub(super) fn configure_panels(&mut self, transaction: &mut Transaction) {
        for (layer, size) in self.shell.panel_requests() {
            if let Some(panel) = self.panel_mut(layer).filter(|panel| panel.configured != Some(size)) {
                panel.configured = Some(size);
                panel.resource.configure(
                    SERIAL_COUNTER.next_serial().into(),
                    size.width as u32,
                    size.height as u32,
                );
            }
            self.place_popups_of(layer, transaction);
        }
    }

    pub(in crate::wayland) fn remove_panel(&mut self, layer: LayerId) {
        if self.panel(layer).is_some() {
            self.shell.remove_panel(layer);
            self.retire(layer);
        }
    }

    fn adopt_popup(&mut self, layer: LayerId, popup: &XdgPopup) {
        if let Some(popup) = self.xdg_shell.get_popup(popup) {
            self.set_popup_parent(layer_of(popup.wl_surface()), layer);
        }
    }
}

plain_global!(ZwlrLayerShellV1, if is_privileged);

impl Dispatch<ZwlrLayerShellV1, ()> for State {
    fn request(
        state: &mut Self,
        _: &Client,
        manager: &ZwlrLayerShellV1,
        request: shell::Request,
        _: &(),
        _: &DisplayHandle,
        init: &mut DataInit<Self>,
    ) {
        let shell::Request::GetLayerSurface { id, surface, output, layer: level, namespace } = request else {
            return;
        };
        let layer = layer_of(&surface);
        let resource = init.init(id, layer);
        let Some(level) = to_level(level) else {
            return manager.post_error(shell::Error::InvalidLayer, "there is no such layer");
        };
        let stack = state.shell.focus().map(|focus| state.shell.stack_of(focus));
        let output = match output {
            Some(wl) => state.outputs.iter().find(|output| output.wl.owns(&wl)),
            None => state
                .outputs
                .iter()
                .find(|output| Some(output.screen.stack) == stack)
                .or(state.outputs.first()),
        };
        let output = output.map(|output| output.screen.name.clone());
        if output.is_none() {
            resource.closed();
        }
        let pending = PanelSpec { level, ..PanelSpec::default() };
        let panel = Panel { resource, namespace, output, pending, configured: None };
        let free =
            get_role(&surface) == Some(LAYER_SURFACE_ROLE) || give_role(&surface, LAYER_SURFACE_ROLE).is_ok();
        if !free || !state.give_role(layer, Role::Panel(Box::new(panel))) {
            manager.post_error(shell::Error::Role, "the surface already has a role");
        } else if state.has_buffer(&surface) {
            manager.post_error(shell::Error::AlreadyConstructed, "the surface already has a buffer");
        }
    }
}

impl Dispatch<ZwlrLayerSurfaceV1, LayerId> for State {
    fn request(
        state: &mut Self,
        _: &Client,
        resource: &ZwlrLayerSurfaceV1,
        request: panel::Request,
        &layer: &LayerId,
        _: &DisplayHandle,
        _: &mut DataInit<Self>,
    ) {
        use panel::{Error, Request};
        let Some(spec) = state.panel_mut(layer).map(|panel| &mut panel.pending) else { return };
        match request {
            Request::SetSize { width, height } => {
                let [width, height] = [width, height].map(|side| side.try_into().unwrap_or(i32::MAX));
                spec.size = Size::new(width, height);
            }
            Request::SetAnchor { anchor: WEnum::Value(anchor) } => {
                let [left, top, right, bottom] = [Anchor::Left, Anchor::Top, Anchor::Right, Anchor::Bottom]
                    .map(|edge| anchor.contains(edge));
                spec.anchors = Sides { left, top, right, bottom };
            }
            Request::SetAnchor { .. } => resource.post_error(Error::InvalidAnchor, "there is no such edge"),
            Request::SetExclusiveZone { zone } => spec.zone = zone,
            Request::SetMargin { top, right, bottom, left } => {
                spec.margins = Sides { left, top, right, bottom }
            }
            Request::SetKeyboardInteractivity { keyboard_interactivity } => match keyboard_interactivity {
                WEnum::Value(KeyboardInteractivity::None) => spec.keyboard = Keyboard::Never,
                WEnum::Value(KeyboardInteractivity::OnDemand) if resource.version() >= 4 => {
                    spec.keyboard = Keyboard::OnDemand
                }
                WEnum::Value(KeyboardInteractivity::Exclusive) => spec.keyboard = Keyboard::Exclusive,
                // It used to be a boolean.
                _ if resource.version() < 4 => spec.keyboard = Keyboard::Exclusive,
                _ => {
                    resource.post_error(Error::InvalidKeyboardInteractivity, "there is no such interactivity")
                }
            },
            Request::SetLayer { layer } => match to_level(layer) {
                Some(level) => spec.level = level,
                None => resource.post_error(shell::Error::InvalidLayer, "there is no such layer"),
            },
            Request::GetPopup { popup } => state.adopt_popup(layer, &popup),
            // Nothing here waits for a panel to acknowledge its size.
            _ => {}
        }
    }

    fn destroyed(state: &mut Self, _: ClientId, _: &ZwlrLayerSurfaceV1, &layer: &LayerId) {
        state.remove_panel(layer);
    }
}
