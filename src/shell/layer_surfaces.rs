//! Panels: bars, wallpapers and on-screen keyboards, which hang on the edges of a display and may
//! keep windows off a strip of it.

use std::{cmp::Reverse, collections::BTreeMap};

use super::{Placement, Shell, Sides};
use crate::{
    geometry::{Point, Rect, Size},
    scene::{LayerId, Parent, StackId, Transaction},
};

/// Far from zero, so that transactions have room to stack windows between the levels.
const SHELL_LAYER_STEP: i32 = 1_000_000;
pub const ABOVE_LAYER_SURFACES: i32 = 3 * SHELL_LAYER_STEP;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum ShellLayer {
    #[default]
    Background = -2,
    Bottom = -1,
    Top = 1,
    Overlay = 2,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum KeyboardInteractivity {
    #[default]
    Never,
    OnDemand,
    Exclusive,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LayerSurfaceState {
    pub shell_layer: ShellLayer,
    pub anchors: Sides<bool>,
    pub margins: Sides<i32>,
    /// A side of zero stretches between its two anchors.
    pub size: Size,
    /// The depth of the strip that it keeps free. Below zero, it ignores the strips of others too.
    pub exclusive_zone: i32,
    pub keyboard: KeyboardInteractivity,
}

pub(super) struct LayerSurface {
    layer: LayerId,
    pub stack: StackId,
    spec: LayerSurfaceState,
    /// Known while it is mapped.
    size: Option<Size>,
    pub activated: u64,
    /// What it has to lie in, inside its margins.
    bounds: Rect,
    sent: Option<(StackId, Point, i32)>,
}

/// What panels leave of a screen.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct WorkArea {
    pub whole: Rect,
    /// Clear of the panels that stay in front of a fullscreen window.
    pub fullscreen: Rect,
    pub usable: Rect,
}

impl WorkArea {
    pub fn empty(size: Size) -> Self {
        Self { whole: size.rect(), fullscreen: size.rect(), usable: size.rect() }
    }
}

impl LayerSurfaceState {
    /// A margin counts only on an anchored side.
    fn margins(&self) -> Sides<i32> {
        let (Sides { left, top, right, bottom }, margins) = (self.anchors, self.margins);
        let on = |anchored, margin| if anchored { margin } else { 0 };
        Sides {
            left: on(left, margins.left),
            top: on(top, margins.top),
            right: on(right, margins.right),
            bottom: on(bottom, margins.bottom),
        }
    }

    /// The strip that it keeps free. In a corner or between two opposite edges, it has none.
    fn exclusive_edges(&self) -> Option<Sides<i32>> {
        let (Sides { left, top, right, bottom }, mut exclusive_edges) = (self.anchors, Sides::default());
        let (side, margin) = match (left != right, top != bottom) {
            _ if self.exclusive_zone <= 0 => return None,
            (true, false) if left => (&mut exclusive_edges.left, self.margins.left),
            (true, false) => (&mut exclusive_edges.right, self.margins.right),
            (false, true) if top => (&mut exclusive_edges.top, self.margins.top),
            (false, true) => (&mut exclusive_edges.bottom, self.margins.bottom),
            _ => return None,
        };
        *side = self.exclusive_zone.saturating_add(margin).max(0);
        Some(exclusive_edges)
    }
}

impl LayerSurface {
    /// By the size that it is asked for, whatever its buffer's.
    pub fn placement(&self) -> Option<Placement> {
        let (size, bounds, anchors) = (self.configure(), self.bounds, self.spec.anchors);
        let along = |near, far, start: i32, end: i32, length: i32| match (near, far) {
            (true, false) => start,
            (false, true) => end - length,
            _ => (start + end - length) / 2,
        };
        let corner = Point::new(
            along(anchors.left, anchors.right, bounds.left, bounds.right, size.width),
            along(anchors.top, anchors.bottom, bounds.top, bounds.bottom, size.height),
        );
        Some(Placement { stack: self.stack, rect: Rect::at(corner, self.size?) })
    }

    fn configure(&self) -> Size {
        let (wanted, work_area) = (self.spec.size, self.bounds.size());
        let along = |wanted, work_area: i32| if wanted > 0 { wanted } else { work_area.max(1) };
        Size::new(along(wanted.width, work_area.width), along(wanted.height, work_area.height))
    }

    /// When it last asked for the keyboard, if it takes it.
    pub fn focus_key(&self) -> Option<(u64, LayerId)> {
        (self.size.is_some() && self.spec.keyboard != KeyboardInteractivity::Never && self.activated > 0)
            .then_some((self.activated, self.layer))
    }

    fn has_exclusive_keyboard(&self) -> bool {
        self.size.is_some()
            && self.spec.keyboard == KeyboardInteractivity::Exclusive
            && self.spec.shell_layer >= ShellLayer::Top
    }
}

impl Shell {
    pub(super) fn layer_surface(&self, layer: LayerId) -> Option<&LayerSurface> {
        self.layer_surfaces.iter().find(|surface| surface.layer == layer)
    }

    pub(super) fn layer_surface_mut(&mut self, layer: LayerId) -> Option<&mut LayerSurface> {
        self.layer_surfaces.iter_mut().find(|surface| surface.layer == layer)
    }

    /// Adds a panel, or takes note of its commit. Returns whether anything changed.
    pub fn set_layer_surface(
        &mut self,
        layer: LayerId,
        stack: StackId,
        spec: LayerSurfaceState,
        size: Option<Size>,
    ) -> bool {
        let Some(surface) = self.layer_surface_mut(layer) else {
            let bounds = Rect::default();
            self.layer_surfaces.push(LayerSurface {
                layer,
                stack,
                spec,
                size: None,
                activated: 0,
                bounds,
                sent: None,
            });
            self.set_layer_surface(layer, stack, spec, size);
            return true;
        };
        let before = (surface.stack, surface.spec, surface.size);
        let listens = |spec: LayerSurfaceState, size: Option<Size>| {
            size.is_some() && spec.keyboard != KeyboardInteractivity::Never
        };
        let takes_keyboard = !listens(surface.spec, surface.size) && listens(spec, size);
        (surface.stack, surface.spec, surface.size) = (stack, spec, size);
        if spec.keyboard == KeyboardInteractivity::Never {
            surface.activated = 0;
        } else if takes_keyboard
            && (spec.shell_layer >= ShellLayer::Top || spec.keyboard == KeyboardInteractivity::Exclusive)
        {
            self.activate(layer);
        }
        before != (stack, spec, size)
    }

    pub fn move_layer_surface(&mut self, layer: LayerId, stack: StackId) {
        self.layer_surface_mut(layer).into_iter().for_each(|surface| surface.stack = stack);
    }

    pub fn remove_layer_surface(&mut self, layer: LayerId) {
        self.layer_surfaces.retain(|surface| surface.layer != layer);
    }

    /// The size that each panel is asked for.
    pub fn layer_surface_sizes(&self) -> Vec<(LayerId, Size)> {
        self.layer_surfaces.iter().map(|surface| (surface.layer, surface.configure())).collect()
    }

    pub fn is_behind_windows(&self, layer: LayerId) -> bool {
        self.layer_surface(layer).is_some_and(|surface| surface.spec.shell_layer < ShellLayer::Top)
    }

    pub fn exclusive_keyboard_surface(&self) -> Option<LayerId> {
        let demanding = self.layer_surfaces.iter().filter(|surface| surface.has_exclusive_keyboard());
        demanding
            .max_by_key(|surface| (surface.spec.shell_layer, surface.activated))
            .map(|surface| surface.layer)
    }

    /// Strips are taken from the outside in, by the frontmost level first, and there by the oldest panel.
    pub(super) fn lay_out_layer_surfaces(&mut self) -> BTreeMap<StackId, WorkArea> {
        let mut work_areas: BTreeMap<_, _> =
            self.screens.iter().map(|(&stack, &size)| (stack, WorkArea::empty(size))).collect();
        let mut order: Vec<_> = self.layer_surfaces.iter_mut().collect();
        order.sort_by_key(|surface| {
            (surface.spec.exclusive_edges().is_none(), Reverse(surface.spec.shell_layer))
        });
        for surface in order {
            let Some(work_area) = work_areas.get_mut(&surface.stack) else { continue };
            surface.bounds = inside(
                if surface.spec.exclusive_zone < 0 { work_area.whole } else { work_area.usable },
                surface.spec.margins(),
            );
            if let Some(exclusive_edges) = surface.spec.exclusive_edges().filter(|_| surface.size.is_some()) {
                // A window cannot be asked for a size of zero.
                work_area.usable = Some(inside(work_area.usable, exclusive_edges))
                    .filter(|rest| !rest.is_empty())
                    .unwrap_or(work_area.usable);
                if surface.spec.shell_layer == ShellLayer::Overlay {
                    work_area.fullscreen = work_area.usable;
                }
            }
        }
        work_areas
    }

    /// On the `covered` stacks a fullscreen window is in front, and bars go behind it.
    pub(super) fn place_layer_surfaces(&mut self, covered: &[StackId], transaction: &mut Transaction) {
        for surface in &mut self.layer_surfaces {
            let yields = covered.contains(&surface.stack) && !surface.has_exclusive_keyboard();
            let z = match surface.spec.shell_layer {
                ShellLayer::Top if yields => 1 - SHELL_LAYER_STEP,
                shell_layer => shell_layer as i32 * SHELL_LAYER_STEP,
            };
            let place = surface.placement().map(|placement| (placement.stack, placement.rect.origin(), z));
            if std::mem::replace(&mut surface.sent, place) != place
                && let Some((stack, corner, z)) = place
            {
                let change = transaction.change(surface.layer);
                (change.parent, change.position) = (Some(Parent::Stack(stack)), Some(corner));
                change.z = Some(z);
            }
        }
    }
}

fn inside(rect: Rect, by: Sides<i32>) -> Rect {
    Rect::from_edges(
        rect.left.saturating_add(by.left),
        rect.top.saturating_add(by.top),
        rect.right.saturating_sub(by.right),
        rect.bottom.saturating_sub(by.bottom),
    )
}
