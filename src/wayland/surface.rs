use smithay::{
    reexports::wayland_server::protocol::wl_surface::WlSurface,
    utils::{Logical, Rectangle},
    wayland::compositor::with_states,
};

use super::{
    ClientInfo, Commit, Feedback, Server, State,
    popup::Popup,
    subcompositor::{Children, Subsurface},
    toplevel::Toplevel,
};
use crate::{
    geometry::{Point, Rect, Size},
    scene::{LayerId, Mapping, Parent, Transaction},
    timing::Nanos,
};

/// A `wl_surface` as its client last committed it, which may be ahead of its layer in the scene.
pub(super) struct Surface {
    pub wl: WlSurface,
    pub client: ClientInfo,
    pub role: Role,
    pub buffer_size: Option<Size>,
    pub mapping: Mapping,
    pub commits: u64,
    pub children: Children,
    /// The corner of the xdg window geometry.
    pub anchor: Point,
    pub next: NextCommit,
    pub has_fifo: bool,
    pub has_timer: bool,
}

pub(super) enum Role {
    None,
    Subsurface(Box<Subsurface>),
    Toplevel(Toplevel),
    Popup(Popup),
}

/// What the timing protocols have asked of the next commit.
#[derive(Default)]
pub(super) struct NextCommit {
    pub feedbacks: Vec<Feedback>,
    pub sets_barrier: bool,
    pub waits_for_barrier: bool,
    pub not_before: Option<Nanos>,
}

impl Surface {
    pub fn new(wl: WlSurface, layer: LayerId, client: ClientInfo) -> Self {
        Self {
            wl,
            client,
            role: Role::None,
            buffer_size: None,
            mapping: Mapping::default(),
            commits: 0,
            children: Children::new(layer),
            anchor: Point::default(),
            next: NextCommit::default(),
            has_fifo: false,
            has_timer: false,
        }
    }

    pub fn size(&self) -> Option<Size> {
        self.buffer_size.map(|size| self.mapping.layer_size(size))
    }
}

pub(super) fn layer_of(surface: &WlSurface) -> LayerId {
    with_states(surface, |states| *states.data_map.get_or_insert_threadsafe(LayerId::unique))
}

pub(super) fn to_rect(rect: Rectangle<i32, Logical>) -> Rect {
    Rect::new(rect.loc.x, rect.loc.y, rect.size.w, rect.size.h)
}

impl State {
    /// Takes a surface off the screen at once, as the loss of its role demands.
    pub(super) fn drop_role(&mut self, layer: LayerId) -> Transaction {
        if let Some(surface) = self.surfaces.get_mut(&layer) {
            surface.role = Role::None;
        }
        let mut transaction = Transaction::default();
        transaction.change(layer).parent = Some(Parent::None);
        transaction
    }

    pub(super) fn submit(&mut self, commit: impl Into<Commit>) {
        let commit = commit.into();
        if !commit.transaction.is_empty() {
            self.outbox.push(commit);
        }
    }
}

/// What the protocol knows about a layer and the scene does not.
pub struct SurfaceInfo {
    pub role: &'static str,
    pub client: ClientInfo,
    pub title: Option<String>,
    pub app_id: Option<String>,
    pub focused: bool,
}

impl Server {
    pub fn describe(&self, layer: LayerId) -> Option<SurfaceInfo> {
        let surface = self.state.surfaces.get(&layer)?;
        let (role, (app_id, title)) = match &surface.role {
            Role::None => ("surface", (None, None)),
            Role::Subsurface(_) => ("subsurface", (None, None)),
            Role::Toplevel(toplevel) => ("window", toplevel.app_id_and_title()),
            Role::Popup(_) => ("popup", (None, None)),
        };
        let focused = self.state.seat.get_keyboard().and_then(|keyboard| keyboard.current_focus());
        Some(SurfaceInfo {
            role,
            client: surface.client,
            title,
            app_id,
            focused: focused.as_ref() == Some(&surface.wl),
        })
    }
}
