//! X11 windows, as the shell and the scene know them.
//!
//! A window must be sized and mapped before Xwayland makes a surface for it. Until then the shell knows
//! it by the id of a layer that does not exist.

use smithay::{
    reexports::wayland_server::{Resource, protocol::wl_surface::WlSurface},
    utils::{SERIAL_COUNTER, Serial},
};

use crate::{
    geometry::{Point, Rect, Size},
    scene::{LayerId, Parent, StackId, Transaction},
    shell::{ABOVE_LAYER_SURFACES, Configure, Kind, Sides, WindowRequest},
    wayland::{
        Commit, State,
        core::surface::{Role, layer_of},
        xdg::popup::POPUP_Z,
    },
    xwayland::channel::{Command, WindowConfig, WindowProperties, clamp_size},
};

pub struct Window {
    properties: WindowProperties,
    layer: LayerId,
    /// The protocol id of a surface that has been announced in X11, and has yet to arrive in Wayland.
    expected: Option<u32>,
    /// The size that it has when it fills nothing.
    own_size: Size,
    sent: Option<WindowConfig>,
    /// For a menu, the window that it opens from.
    owner: Option<u32>,
}

impl State {
    pub(super) fn add_x11(&mut self, id: u32, properties: WindowProperties) {
        self.remove_x11(id);
        let layer = LayerId::unique();
        let is_managed =
            |id: &u32| self.x11.windows.get(id).is_some_and(|other| !other.properties.override_redirect);
        let owner = properties.parent.filter(is_managed).or(self.x11.focus.filter(is_managed));
        if !properties.override_redirect {
            self.shell.add(layer);
            self.shell.handle_request(layer, WindowRequest::Maximized(properties.maximized));
            self.shell.handle_request(layer, WindowRequest::Fullscreen(properties.fullscreen));
            if properties.positioned {
                self.move_x11(layer, properties.rect.origin());
            }
        }
        let own_size = properties.rect.size();
        let window =
            Window { properties: properties.clone(), layer, expected: None, own_size, sent: None, owner };
        self.x11.windows.insert(id, window);
        self.apply_description(id, None);
    }

    pub(super) fn describe_x11(&mut self, id: u32, properties: WindowProperties) {
        if let Some(window) = self.x11.windows.get_mut(&id) {
            let before = std::mem::replace(&mut window.properties, properties);
            self.apply_description(id, Some(before));
        }
    }

    fn apply_description(&mut self, id: u32, before: Option<WindowProperties>) {
        let Some(Window { properties, layer, .. }) = self.x11.windows.get(&id) else { return };
        let mut transaction = Transaction::default();
        if properties.override_redirect {
            self.place_x11_menu(id, &mut transaction);
        } else {
            let parent = properties.parent.and_then(|parent| self.x11.windows.get(&parent));
            // X11 has no way to refuse, so a dialog that is nested too deep stays a window of its own.
            let _ = self.shell.set_parent(*layer, parent.map(|parent| parent.layer));
            self.shell.set_limits(*layer, properties.limits);
            let restyled = self.shell.set_names(*layer, properties.names.clone(), &mut transaction);
            let shape = |properties: &WindowProperties| (properties.parent, properties.limits);
            if restyled || before.as_ref().map(shape) != Some(shape(properties)) {
                self.arrange(&mut transaction);
            } else {
                self.list_windows();
            }
        }
        self.submit(transaction);
    }

    pub(super) fn remove_x11(&mut self, id: u32) {
        if let Some(window) = self.x11.windows.remove(&id) {
            self.shell.remove(window.layer);
            self.remove_role(window.layer);
        }
    }

    /// The two connections keep no order between them, so the surface may be there already, or not.
    pub(super) fn expect_x11_surface(&mut self, id: u32, surface: u32) {
        self.unpair_x11(id);
        self.x11.windows.get_mut(&id).into_iter().for_each(|window| window.expected = Some(surface));
        let xwayland = self.x11.xwayland.as_ref();
        if let Some(wl) =
            xwayland.and_then(|client| client.object_from_protocol_id(&self.handle, surface).ok())
        {
            self.pair_x11_surface(&wl);
        }
    }

    pub(in crate::wayland) fn pair_x11_surface(&mut self, wl: &WlSurface) {
        let expecting =
            self.x11.windows.iter().find(|(_, window)| window.expected == Some(wl.id().protocol_id()));
        let Some((&id, _)) = expecting.filter(|_| wl.client() == self.x11.xwayland) else { return };
        let layer = layer_of(wl);
        if self.give_role(layer, Role::X11(id))
            && let Some((window, surface)) = self.x11.windows.get_mut(&id).zip(self.surfaces.get_mut(&layer))
        {
            (window.expected, surface.client.pid) = (None, window.properties.pid);
            self.shell.change_layer(std::mem::replace(&mut window.layer, layer), layer);
            self.recall_style(layer);
            let mut commit = Commit::default();
            self.shell.introduce(layer, &mut commit.transaction);
            self.commit_x11(id, &mut commit);
            self.submit(commit);
        }
    }

    pub(in crate::wayland) fn unpair_x11(&mut self, id: u32) {
        if let Some(window) =
            self.x11.windows.get_mut(&id).filter(|window| self.surfaces.contains_key(&window.layer))
        {
            let layer = std::mem::replace(&mut window.layer, LayerId::unique());
            self.shell.change_layer(layer, window.layer);
            self.remove_role(layer);
        }
    }

    pub(in crate::wayland) fn commit_x11(&mut self, id: u32, commit: &mut Commit) {
        let Some(window) = self.x11.windows.get(&id) else { return };
        let Some((layer, surface)) =
            self.surfaces.get_mut(&window.layer).map(|surface| (window.layer, surface))
        else {
            return;
        };
        let size = surface.size();
        let appears = std::mem::replace(&mut surface.geometry, size).is_none();
        if window.properties.override_redirect {
            if appears {
                self.place_x11_menu(id, &mut commit.transaction);
                self.update_focus();
            }
            return;
        }
        // X11 has nothing to acknowledge with, but nor can a window refuse a size.
        let answered = size == window.sent.map(|sent| sent.rect.size());
        if answered {
            surface.blockers.answer(layer, SERIAL_COUNTER.next_serial(), commit);
        }
        if self.shell.set_size(layer, size, answered) {
            self.arrange(&mut commit.transaction);
        }
    }

    /// A menu is a child of its window, and so follows whatever transactions do to that.
    fn place_x11_menu(&self, id: u32, transaction: &mut Transaction) {
        let Some(menu) = self.x11.windows.get(&id) else { return };
        let (corner, owner) =
            (menu.properties.rect.origin(), menu.owner.and_then(|owner| self.x11.windows.get(&owner)));
        let (parent, position, z) =
            match owner.and_then(|owner| Some((owner.layer, owner.sent?.rect.origin()))) {
                Some((owner, origin)) => (Parent::Layer(owner), corner - origin, POPUP_Z),
                None => {
                    let (stack, corner) = self.find_x11_point(corner);
                    (Parent::Stack(stack), corner, ABOVE_LAYER_SURFACES)
                }
            };
        let change = transaction.change(menu.layer);
        (change.parent, change.position, change.z) = (Some(parent), Some(position), Some(z));
        change.overhangs = Some(true);
    }

    /// In X11 all displays lie side by side on one root window.
    fn find_x11_point(&self, point: Point) -> (StackId, Point) {
        let output = self.outputs.iter().rfind(|output| output.left <= point.x).or(self.outputs.first());
        output.map_or((StackId(0), point), |output| (output.screen.stack, point - Point::new(output.left, 0)))
    }

    fn move_x11(&mut self, layer: LayerId, to: Point) {
        if self.shell.kind() == Kind::Floating {
            let (stack, corner) = self.find_x11_point(to);
            self.shell.handle_request(layer, WindowRequest::Stack(stack));
            self.shell.handle_request(layer, WindowRequest::Corner(corner));
        }
    }

    /// Returns a serial if it gives a mapped window a new size.
    pub(in crate::wayland) fn configure_x11(
        &mut self,
        layer: LayerId,
        configure: Configure,
    ) -> Option<Serial> {
        let (&id, window) = self.x11.windows.iter_mut().find(|(_, window)| window.layer == layer)?;
        let WindowProperties { auxiliary, limits, .. } = window.properties;
        let (fills, pinned) =
            (configure.maximized || configure.fullscreen, self.shell.has_size_override(layer));
        let size = clamp_size(match configure.size {
            Some(size) if pinned || configure.fullscreen => size,
            Some(size) if !(fills && auxiliary) => limits.clamp(size),
            _ => window.own_size,
        });
        if !fills {
            window.own_size = size;
        }
        let place = self.shell.expected_placement(layer, size)?;
        let output = self.outputs.iter().find(|output| output.screen.stack == place.stack);
        let corner = place.rect.origin() + Point::new(output.map_or(0, |output| output.left), 0);
        let Configure { maximized, fullscreen, focused, .. } = configure;
        let hidden = self.shell.is_minimized(layer);
        let config = WindowConfig { rect: Rect::at(corner, size), maximized, fullscreen, hidden, focused };
        let before = window.sent.replace(config);
        if before != Some(config) {
            self.x11.command(Command::Configure(id, config));
        }
        let resized = before.is_some_and(|before| before.rect.size() != size);
        (resized && self.shell.placement(layer).is_some()).then(|| SERIAL_COUNTER.next_serial())
    }

    pub(super) fn reshape_x11(&mut self, id: u32, [x, y, width, height]: [Option<i32>; 4]) {
        let Some(window) = self.x11.windows.get_mut(&id) else { return };
        let (layer, sent, own) = (window.layer, window.sent, window.own_size);
        if width.or(height).is_some() {
            window.own_size = Size::new(width.unwrap_or(own.width), height.unwrap_or(own.height));
            self.shell.handle_request(layer, WindowRequest::OwnSize);
        }
        if let Some(sent) = sent.filter(|_| x.or(y).is_some()) {
            self.move_x11(layer, Point::new(x.unwrap_or(sent.rect.left), y.unwrap_or(sent.rect.top)));
        }
        self.arrange_and_submit();
        if let Some(unchanged) =
            self.x11.windows.get(&id).and_then(|window| window.sent).filter(|&now| Some(now) == sent)
        {
            self.x11.command(Command::Configure(id, unchanged));
        }
    }

    pub(super) fn grant_x11(&mut self, id: u32, request: WindowRequest) {
        let Some(layer) = self.x11.windows.get(&id).map(|window| window.layer) else { return };
        let allowed = match request {
            WindowRequest::Focus => {
                self.client_of(layer).is_some_and(|xwayland| self.is_active_client(xwayland))
            }
            WindowRequest::Minimized(_) => self.has_task_bar(),
            _ => true,
        };
        if allowed {
            self.handle_request(layer, request);
        }
    }

    pub(super) fn drag_x11(&mut self, id: u32, edges: Option<Sides<bool>>) {
        if let Some(window) = self.x11.windows.get(&id) {
            self.drag_on_request(window.layer, edges, None);
        }
    }

    pub(in crate::wayland) fn close_x11(&self, id: u32) {
        self.x11.command(Command::Close(id));
    }

    fn x11_id(&self, layer: LayerId) -> Option<u32> {
        match self.surfaces.get(&layer)?.role {
            Role::X11(id) => Some(id),
            _ => None,
        }
    }

    pub(in crate::wayland) fn restack_x11(&mut self) {
        let stacking: Vec<_> =
            self.shell.stacking().into_iter().filter_map(|layer| self.x11_id(layer)).collect();
        if stacking != self.x11.stacking {
            self.x11.stacking = stacking.clone();
            self.x11.command(Command::Restack(stacking));
        }
    }

    pub(in crate::wayland) fn focus_x11(&mut self, layer: Option<LayerId>) {
        let focus = layer.and_then(|layer| self.x11_id(layer));
        if std::mem::replace(&mut self.x11.focus, focus) != focus {
            self.x11.focus_is_set = false;
            self.x11.command(Command::Focus(focus));
        }
    }

    /// A launcher such as dmenu: it has no window to open from, and X11 alone cannot give it the keyboard.
    pub(in crate::wayland) fn x11_keyboard_taker(&self) -> Option<LayerId> {
        let takes = |window: &&Window| {
            let shown = self.surfaces.get(&window.layer).is_some_and(|surface| surface.size().is_some());
            shown
                && window.properties.override_redirect
                && !window.properties.auxiliary
                && window.owner.is_none()
        };
        self.x11.windows.values().filter(takes).map(|window| window.layer).max()
    }
}
