//! `wl_subcompositor`. A synchronized child's commits are put by, and join its parent's transaction.

use smithay::{
    reexports::wayland_server::{
        Client, DataInit, Dispatch, DisplayHandle, Resource,
        backend::ClientId,
        protocol::{
            wl_subcompositor::{self, WlSubcompositor},
            wl_subsurface::{self, WlSubsurface},
        },
    },
    wayland::compositor::{SUBSURFACE_ROLE, get_role, give_role},
};

use super::{
    stacking::Stacking,
    surface::{Role, layer_of},
};
use crate::{
    geometry::{Point, Rect},
    limits::DEPTH,
    scene::{LayerId, Parent, Transaction},
    wayland::{Commit, State, global::simple_global},
};

pub(in crate::wayland) struct Subsurface {
    parent: LayerId,
    position: Point,
    synchronized: bool,
    cached: Commit,
}

/// A surface's subsurfaces.
pub(in crate::wayland) struct Children {
    order: Stacking,
    reordered: bool,
    /// Their new places, which take effect with the surface's next commit.
    pub pending: Transaction,
}

impl Children {
    pub fn new(owner: LayerId) -> Self {
        Self { order: Stacking::new(owner), reordered: false, pending: Transaction::default() }
    }

    fn assign_z(&mut self, transaction: &mut Transaction) {
        if std::mem::take(&mut self.reordered) {
            self.order.heights().for_each(|(child, z)| transaction.change(child).z = Some(z));
        }
    }
}

impl State {
    fn subsurface(&self, layer: LayerId) -> Option<&Subsurface> {
        match &self.surfaces.get(&layer)?.role {
            Role::Subsurface(subsurface) => Some(subsurface),
            _ => None,
        }
    }

    fn subsurface_mut(&mut self, layer: LayerId) -> Option<&mut Subsurface> {
        match &mut self.surfaces.get_mut(&layer)?.role {
            Role::Subsurface(subsurface) => Some(subsurface),
            _ => None,
        }
    }

    /// The surface, its parent if it is a subsurface, and so on.
    pub(in crate::wayland) fn ancestry(&self, layer: LayerId) -> impl Iterator<Item = LayerId> {
        std::iter::successors(Some(layer), |&child| Some(self.subsurface(child)?.parent))
    }

    pub(super) fn is_synchronized(&self, layer: LayerId) -> bool {
        self.ancestry(layer)
            .any(|layer| self.subsurface(layer).is_some_and(|subsurface| subsurface.synchronized))
    }

    pub(super) fn children_of(&self, layer: LayerId) -> impl Iterator<Item = LayerId> {
        self.surfaces.get(&layer).into_iter().flat_map(|surface| surface.children.order.children())
    }

    /// How many levels a surface and its subsurfaces make.
    fn levels_from(&self, layer: LayerId) -> usize {
        let below = |level: &Vec<LayerId>| {
            let next: Vec<_> = level.iter().flat_map(|&layer| self.children_of(layer)).collect();
            (!next.is_empty()).then_some(next)
        };
        std::iter::successors(Some(vec![layer]), below).count()
    }

    /// Puts `commit` by if the surface is synchronized; else returns it with all that waited for it.
    pub(super) fn cache_or_release(&mut self, layer: LayerId, mut commit: Commit) -> Option<Commit> {
        self.surfaces.get_mut(&layer)?.children.assign_z(&mut commit.transaction);
        if let Some(subsurface) = self.subsurface_mut(layer) {
            subsurface.cached.merge(commit);
            return (!self.is_synchronized(layer)).then(|| self.release_cached(layer, Commit::default()));
        }
        Some(self.release_cached(layer, commit))
    }

    fn release_cached(&mut self, layer: LayerId, mut commit: Commit) -> Commit {
        if let Some(subsurface) = self.subsurface_mut(layer) {
            commit.merge(std::mem::take(&mut subsurface.cached));
        }
        let synchronized = |child: &LayerId| self.subsurface(*child).is_some_and(|child| child.synchronized);
        let mut waiting: Vec<_> = self.children_of(layer).filter(synchronized).collect();
        while let Some(child) = waiting.pop() {
            if let Some(subsurface) =
                self.subsurface_mut(child).filter(|child| !child.cached.frames.is_empty())
            {
                commit.merge(std::mem::take(&mut subsurface.cached));
            }
            waiting.extend(self.children_of(child));
        }
        commit
    }

    /// The box around a surface and its mapped subsurfaces.
    pub(in crate::wayland) fn extent(&self, layer: LayerId) -> Rect {
        let (mut extent, mut waiting) = (Rect::default(), vec![(layer, Point::default())]);
        while let Some((layer, corner)) = waiting.pop() {
            if let Some(size) = self.surfaces.get(&layer).and_then(|surface| surface.size()) {
                extent = extent.enclose(Rect::at(corner, size));
                let placed = |child| Some((child, corner + self.subsurface(child)?.position));
                waiting.extend(self.children_of(layer).filter_map(placed));
            }
        }
        extent
    }

    pub(super) fn remove_subsurface(&mut self, layer: LayerId) {
        let ancestors: Vec<_> = self.ancestry(layer).skip(1).collect();
        let Some(subsurface) = self.subsurface_mut(layer) else { return };
        let cached = std::mem::take(&mut subsurface.cached);
        let mut detach = self.drop_role(layer);
        detach.change(layer).position = Some(Point::default());
        if let Some(parent) = ancestors.first().and_then(|parent| self.surfaces.get_mut(parent)) {
            parent.children.order.remove(layer);
            parent.children.pending.yield_to(&detach);
        }
        for ancestor in ancestors {
            if let Some(ancestor) = self.subsurface_mut(ancestor) {
                ancestor.cached.transaction.yield_to(&detach);
            }
        }
        self.submit(detach);
        self.submit(cached);
    }

    fn add_subsurface(
        &mut self,
        layer: LayerId,
        parent: LayerId,
    ) -> Result<(), (wl_subcompositor::Error, String)> {
        use wl_subcompositor::Error::{BadParent, BadSurface};
        if self.ancestry(parent).any(|ancestor| ancestor == layer) {
            return Err((BadParent, "a surface cannot be its own ancestor".into()));
        }
        DEPTH
            .check(self.ancestry(parent).count() + self.levels_from(layer))
            .map_err(|why| (BadParent, why))?;
        let free = |surface: &&mut super::surface::Surface| {
            matches!(surface.role, Role::None)
                && (get_role(&surface.wl) == Some(SUBSURFACE_ROLE)
                    || give_role(&surface.wl, SUBSURFACE_ROLE).is_ok())
        };
        let surface =
            self.surfaces.get_mut(&layer).filter(free).ok_or((BadSurface, "it already has a role".into()))?;
        let subsurface =
            Subsurface { parent, position: Point::default(), synchronized: true, cached: Commit::default() };
        surface.role = Role::Subsurface(Box::new(subsurface));
        if let Some(children) = self.surfaces.get_mut(&parent).map(|parent| &mut parent.children) {
            children.order.add_in_front(layer);
            children.reordered = true;
            children.pending.change(layer).parent = Some(Parent::Layer(parent));
        }
        Ok(())
    }

    fn siblings(&mut self, layer: LayerId) -> Option<&mut Children> {
        let parent = self.subsurface(layer)?.parent;
        Some(&mut self.surfaces.get_mut(&parent)?.children)
    }

    fn restack(&mut self, resource: &WlSubsurface, layer: LayerId, reference: LayerId, above: bool) {
        let Some(siblings) = self.siblings(layer) else { return };
        if reference == layer || !siblings.order.contains(reference) {
            return resource
                .post_error(wl_subsurface::Error::BadSurface, "that is neither a sibling nor the parent");
        }
        siblings.order.place(layer, reference, above);
        siblings.reordered = true;
    }

    fn set_synchronized(&mut self, layer: LayerId, synchronized: bool) {
        let was = self.is_synchronized(layer);
        let Some(subsurface) = self.subsurface_mut(layer) else { return };
        subsurface.synchronized = synchronized;
        if was && !self.is_synchronized(layer) {
            let commit = self.release_cached(layer, Commit::default());
            self.submit(commit);
        }
    }
}

simple_global!(WlSubcompositor);

impl Dispatch<WlSubcompositor, ()> for State {
    fn request(
        state: &mut Self,
        _: &Client,
        resource: &WlSubcompositor,
        request: wl_subcompositor::Request,
        _: &(),
        _: &DisplayHandle,
        init: &mut DataInit<Self>,
    ) {
        if let wl_subcompositor::Request::GetSubsurface { id, surface, parent } = request {
            let layer = layer_of(&surface);
            init.init(id, layer);
            if let Err((code, message)) = state.add_subsurface(layer, layer_of(&parent)) {
                resource.post_error(code, message);
            }
        }
    }
}

impl Dispatch<WlSubsurface, LayerId> for State {
    fn request(
        state: &mut Self,
        _: &Client,
        resource: &WlSubsurface,
        request: wl_subsurface::Request,
        &layer: &LayerId,
        _: &DisplayHandle,
        _: &mut DataInit<Self>,
    ) {
        use wl_subsurface::Request;
        match request {
            Request::SetPosition { x, y } => {
                let position = Point::new(x, y);
                state.subsurface_mut(layer).into_iter().for_each(|subsurface| subsurface.position = position);
                if let Some(siblings) = state.siblings(layer) {
                    siblings.pending.change(layer).position = Some(position);
                }
            }
            Request::PlaceAbove { sibling } => state.restack(resource, layer, layer_of(&sibling), true),
            Request::PlaceBelow { sibling } => state.restack(resource, layer, layer_of(&sibling), false),
            Request::SetSync => state.set_synchronized(layer, true),
            Request::SetDesync => state.set_synchronized(layer, false),
            _ => {}
        }
    }

    fn destroyed(state: &mut Self, _: ClientId, _: &WlSubsurface, &layer: &LayerId) {
        state.remove_subsurface(layer);
    }
}
