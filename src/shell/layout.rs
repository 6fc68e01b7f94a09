//! The size that each window is asked for, and the place that it gets.

use super::{Kind, Shell, SizeMode, Window, layer_surfaces::WorkArea};
use crate::{
    geometry::{Point, Rect, Size},
    scene::{LayerId, Parent, StackId, Transaction},
};

/// While there has never been a display, windows are laid out for this one.
const FALLBACK_SCREEN: (StackId, Size) = (StackId(0), Size { width: 1920, height: 1080 });
/// How far a new floating window lies from one that it would otherwise hide.
const CASCADE: Point = Point { x: 32, y: 32 };

/// Where a window or a panel is, after its style.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Placement {
    pub stack: StackId,
    pub rect: Rect,
}

pub(super) struct Placed {
    pub seen: Placement,
    /// What the scene was last told. It leaves out the window's own style, which lands in its own time.
    sent: (Parent, Point, u64),
}

/// What a window's program is asked to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Configure {
    /// `None` leaves the size to the program.
    pub size: Option<Size>,
    pub bounds: Size,
    pub maximized: bool,
    pub fullscreen: bool,
    /// It floats, but its size is not for the program or the user to change.
    pub tiled: bool,
    pub resizing: bool,
    pub focused: bool,
}

impl Shell {
    pub fn placement(&self, layer: LayerId) -> Option<Placement> {
        match self.window(layer) {
            Some(window) => window.placed.as_ref().map(|placed| placed.seen),
            None => self.layer_surface(layer)?.placement(),
        }
    }

    /// The stack that a window or a panel is on, or will appear on.
    pub fn stack_of(&self, layer: LayerId) -> StackId {
        let own = self
            .layer_surface(layer)
            .map(|surface| surface.stack)
            .or_else(|| self.window(layer)?.overrides().stack);
        own.unwrap_or_else(|| self.requested_stack_of(layer))
    }

    /// The same, but for the window's own style.
    fn requested_stack_of(&self, layer: LayerId) -> StackId {
        let wanted = self.ancestry(layer).find_map(|up| {
            let size_override = up.overrides().stack.filter(|_| up.layer != layer);
            size_override.or(up.requested.stack.filter(|stack| self.screens.contains_key(stack)))
        });
        wanted.or(self.screens.keys().next().copied()).unwrap_or(FALLBACK_SCREEN.0)
    }

    /// The part of its stack that a window or a panel, and its menus, should keep to.
    pub fn bounds_of(&self, layer: LayerId) -> Rect {
        match self.window(layer) {
            Some(window) => self.area(window, self.size_mode(window)),
            None => self.work_area(self.stack_of(layer)).whole,
        }
    }

    /// A stack that no display shows is taken to be like the first that one does.
    fn work_area(&self, stack: StackId) -> WorkArea {
        let work_area = self.work_areas.get(&stack).or(self.work_areas.values().next());
        work_area.copied().unwrap_or(WorkArea::empty(FALLBACK_SCREEN.1))
    }

    pub(super) fn area(&self, window: &Window, mode: SizeMode) -> Rect {
        let work_area = self.work_area(self.stack_of(window.layer));
        if mode == SizeMode::Fullscreen && self.kind == Kind::Floating {
            work_area.fullscreen
        } else {
            work_area.usable
        }
    }

    pub(super) fn size_mode(&self, window: &Window) -> SizeMode {
        match self.kind {
            _ if window.overrides().size.is_some() => SizeMode::Normal,
            _ if window.requested.fullscreen => SizeMode::Fullscreen,
            Kind::Kiosk if window.parent.is_none() => SizeMode::Maximized,
            Kind::Floating if window.requested.maximized => SizeMode::Maximized,
            _ => SizeMode::Normal,
        }
    }

    pub fn has_size_override(&self, layer: LayerId) -> bool {
        self.window(layer).is_some_and(|window| window.overrides().size.is_some())
    }

    pub fn configures(&self) -> Vec<(LayerId, Configure)> {
        let focus = self.focus();
        self.windows.values().map(|window| (window.layer, self.configure(window, focus))).collect()
    }

    fn configure(&self, window: &Window, focus: Option<LayerId>) -> Configure {
        let (mode, size_override, kiosk) =
            (self.size_mode(window), window.overrides().size, self.kind == Kind::Kiosk);
        let bounds = self.area(window, mode).size();
        Configure {
            size: if mode == SizeMode::Normal {
                size_override.or(window.requested.size)
            } else {
                Some(bounds)
            },
            bounds,
            // Not fullscreen unless it asks: browsers hide their toolbars when fullscreen.
            maximized: !window.requested.fullscreen
                && (mode == SizeMode::Maximized || kiosk && size_override.is_some()),
            fullscreen: window.requested.fullscreen,
            tiled: !kiosk && size_override.is_some(),
            resizing: window.resizing.is_some() && self.dragged() == Some(window.layer),
            // One that is about to appear will have focus; in a kiosk it draws itself so from the start.
            focused: focus == Some(window.layer) || kiosk && window.size.is_none() && self.is_visible(window),
        }
    }

    /// Where a window is, or will be when it appears with this size.
    pub fn expected_placement(&self, layer: LayerId, size: Size) -> Option<Placement> {
        let window = self.window(layer)?;
        let corner = || {
            window.overrides().position.unwrap_or_else(|| self.corner(window, size, self.size_mode(window)))
        };
        self.placement(layer)
            .or_else(|| Some(Placement { stack: self.stack_of(layer), rect: Rect::at(corner(), size) }))
    }

    /// Adds to `transaction` whatever has moved since the last call.
    pub fn arrange(&mut self, transaction: &mut Transaction) {
        let work_areas = self.lay_out_layer_surfaces();
        let before = std::mem::replace(&mut self.work_areas, work_areas);
        for window in self.windows.values_mut() {
            window.placed.take_if(|_| window.size.is_none());
            // A floating window must not be left under a new panel, or beyond a smaller screen.
            if let Some((Placed { seen, .. }, corner)) =
                window.placed.as_ref().zip(window.requested.corner.as_mut())
                && let Some(work_area) = self.work_areas.get(&seen.stack).or(self.work_areas.values().next())
                && before.get(&seen.stack).is_some_and(|old| old != work_area)
            {
                *corner = clamp_into(*corner, seen.rect.size(), work_area.usable);
            }
        }
        let stacking = self.stacking();
        for (rank, &layer) in (0..).zip(&stacking) {
            self.place(layer, rank, transaction);
        }
        let covered: Vec<_> =
            self.work_areas.keys().copied().filter(|&stack| self.is_covered(stack, &stacking)).collect();
        self.place_layer_surfaces(&covered, transaction);
    }

    /// Whether a fullscreen window hides the stack's bars.
    fn is_covered(&self, stack: StackId, stacking: &[LayerId]) -> bool {
        let mut windows = stacking.iter().filter_map(|&layer| self.window(layer));
        let front = windows.rfind(|window| self.is_visible(window) && self.stack_of(window.layer) == stack);
        self.kind == Kind::Floating
            && front.is_some_and(|front| {
                self.ancestry(front.layer).any(|up| up.drawn_mode == SizeMode::Fullscreen)
            })
    }

    fn place(&mut self, layer: LayerId, rank: u64, transaction: &mut Transaction) {
        let Some(window) = self.window(layer) else { return };
        let size = window.size.unwrap_or_default();
        let corner = self.corner(window, size, window.drawn_mode);
        let settled = self.kind == Kind::Floating
            && (window.drawn_mode, self.size_mode(window)) == (SizeMode::Normal, SizeMode::Normal);
        let parent = if self.is_minimized(layer) {
            Parent::None
        } else {
            Parent::Stack(self.requested_stack_of(layer))
        };
        let rect = Rect::at(window.overrides().position.unwrap_or(corner), size);
        let placed =
            Placed { seen: Placement { stack: self.stack_of(layer), rect }, sent: (parent, corner, rank) };

        let Some(window) = self.window_mut(layer) else { return };
        if settled {
            window.requested.corner = Some(corner);
        }
        if window.placed.as_ref().is_none_or(|old| old.sent != placed.sent) {
            let change = transaction.change(layer);
            (change.parent, change.position, change.rank) = (Some(parent), Some(corner), Some(rank));
        }
        window.placed = Some(placed);
    }

    fn corner(&self, window: &Window, size: Size, mode: SizeMode) -> Point {
        let (area, floats) =
            (self.area(window, mode), self.kind == Kind::Floating && mode == SizeMode::Normal);
        let parent =
            window.parent.filter(|_| mode == SizeMode::Normal).and_then(|parent| self.placement(parent));
        match (window.requested.corner, parent) {
            (Some(corner), _) if floats => corner,
            (_, Some(parent)) => clamp_into(centred(size, parent.rect), size, area),
            _ if floats => self.cascaded(window, size, area),
            _ => clamp_into(centred(size, area), size, area),
        }
    }

    /// The first place, from the middle down to the right, whose corner is not near another window's.
    fn cascaded(&self, window: &Window, size: Size, area: Rect) -> Point {
        let stack = self.stack_of(window.layer);
        let others = self.windows.values().filter(|other| other.layer != window.layer);
        let others =
            others.filter_map(|other| Some(other.placed.as_ref()?.seen)).filter(|seen| seen.stack == stack);
        let near = |corner: Point, other: Placement| {
            let gap = other.rect.origin() - corner;
            gap.x.abs() < CASCADE.x / 2 && gap.y.abs() < CASCADE.y / 2
        };
        let middle = clamp_into(centred(size, area), size, area);
        let next =
            |&corner: &Point| Some(clamp_into(corner + CASCADE, size, area)).filter(|&next| next != corner);
        let free = |&corner: &Point| !others.clone().any(|other| near(corner, other));
        std::iter::successors(Some(middle), next).find(free).unwrap_or(middle)
    }
}

fn centred(size: Size, over: Rect) -> Point {
    Point::new((over.left + over.right - size.width) / 2, (over.top + over.bottom - size.height) / 2)
}

/// Moved into `area`; if it is too large, its top left corner shows.
fn clamp_into(corner: Point, size: Size, area: Rect) -> Point {
    Point::new(
        corner.x.min(area.right - size.width).max(area.left),
        corner.y.min(area.bottom - size.height).max(area.top),
    )
}
