//! The size that each window is asked for, and the place that it gets.

use super::{Fill, Kind, Shell, Window, layer_surfaces::Room};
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
    told: (Parent, Point, u64),
}

/// What a window's program is asked to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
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
            None => self.panel(layer)?.placement(),
        }
    }

    /// The stack that a window or a panel is on, or will appear on.
    pub fn stack_of(&self, layer: LayerId) -> StackId {
        let own = self.panel(layer).map(|panel| panel.stack).or_else(|| self.window(layer)?.pins().stack);
        own.unwrap_or_else(|| self.home_of(layer))
    }

    /// The same, but for the window's own style.
    fn home_of(&self, layer: LayerId) -> StackId {
        let wanted = self.lineage(layer).find_map(|up| {
            let pinned = up.pins().stack.filter(|_| up.layer != layer);
            pinned.or(up.wants.stack.filter(|stack| self.screens.contains_key(stack)))
        });
        wanted.or(self.screens.keys().next().copied()).unwrap_or(FALLBACK_SCREEN.0)
    }

    /// The part of its stack that a window or a panel, and its menus, should keep to.
    pub fn bounds_of(&self, layer: LayerId) -> Rect {
        match self.window(layer) {
            Some(window) => self.area(window, self.fill(window)),
            None => self.room(self.stack_of(layer)).whole,
        }
    }

    /// A stack that no display shows is taken to be like the first that one does.
    fn room(&self, stack: StackId) -> Room {
        let room = self.rooms.get(&stack).or(self.rooms.values().next());
        room.copied().unwrap_or(Room::empty(FALLBACK_SCREEN.1))
    }

    pub(super) fn area(&self, window: &Window, fill: Fill) -> Rect {
        let room = self.room(self.stack_of(window.layer));
        if fill == Fill::Fullscreen && self.kind == Kind::Floating { room.fullscreen } else { room.usable }
    }

    pub(super) fn fill(&self, window: &Window) -> Fill {
        match self.kind {
            _ if window.pins().size.is_some() => Fill::Own,
            _ if window.wants.fullscreen => Fill::Fullscreen,
            Kind::Kiosk if window.parent.is_none() => Fill::Maximized,
            Kind::Floating if window.wants.maximized => Fill::Maximized,
            _ => Fill::Own,
        }
    }

    pub fn has_pinned_size(&self, layer: LayerId) -> bool {
        self.window(layer).is_some_and(|window| window.pins().size.is_some())
    }

    pub fn requests(&self) -> Vec<(LayerId, Request)> {
        let focus = self.focus();
        self.windows.values().map(|window| (window.layer, self.request(window, focus))).collect()
    }

    fn request(&self, window: &Window, focus: Option<LayerId>) -> Request {
        let (fill, pinned, kiosk) = (self.fill(window), window.pins().size, self.kind == Kind::Kiosk);
        let bounds = self.area(window, fill).size();
        Request {
            size: if fill == Fill::Own { pinned.or(window.wants.size) } else { Some(bounds) },
            bounds,
            // Not fullscreen unless it asks: browsers hide their toolbars when fullscreen.
            maximized: !window.wants.fullscreen && (fill == Fill::Maximized || kiosk && pinned.is_some()),
            fullscreen: window.wants.fullscreen,
            tiled: !kiosk && pinned.is_some(),
            resizing: window.resizing.is_some() && self.dragged() == Some(window.layer),
            // One that is about to appear will have focus; in a kiosk it draws itself so from the start.
            focused: focus == Some(window.layer)
                || kiosk && window.size.is_none() && self.can_be_seen(window),
        }
    }

    /// Where a window is, or will be when it appears with this size.
    pub fn foreseen(&self, layer: LayerId, size: Size) -> Option<Placement> {
        let window = self.window(layer)?;
        let corner =
            || window.pins().position.unwrap_or_else(|| self.corner(window, size, self.fill(window)));
        self.placement(layer)
            .or_else(|| Some(Placement { stack: self.stack_of(layer), rect: Rect::at(corner(), size) }))
    }

    /// Adds to `transaction` whatever has moved since the last call.
    pub fn arrange(&mut self, transaction: &mut Transaction) {
        let rooms = self.lay_out_panels();
        let before = std::mem::replace(&mut self.rooms, rooms);
        for window in self.windows.values_mut() {
            window.placed.take_if(|_| window.size.is_none());
            // A floating window must not be left under a new panel, or beyond a smaller screen.
            if let Some((Placed { seen, .. }, corner)) =
                window.placed.as_ref().zip(window.wants.corner.as_mut())
                && let Some(room) = self.rooms.get(&seen.stack).or(self.rooms.values().next())
                && before.get(&seen.stack).is_some_and(|old| old != room)
            {
                *corner = pushed(*corner, seen.rect.size(), room.usable);
            }
        }
        let stacking = self.stacking();
        for (rank, &layer) in (0..).zip(&stacking) {
            self.place(layer, rank, transaction);
        }
        let covered: Vec<_> =
            self.rooms.keys().copied().filter(|&stack| self.is_covered(stack, &stacking)).collect();
        self.place_panels(&covered, transaction);
    }

    /// Whether a fullscreen window hides the stack's bars.
    fn is_covered(&self, stack: StackId, stacking: &[LayerId]) -> bool {
        let mut windows = stacking.iter().filter_map(|&layer| self.window(layer));
        let front = windows.rfind(|window| self.can_be_seen(window) && self.stack_of(window.layer) == stack);
        self.kind == Kind::Floating
            && front.is_some_and(|front| self.lineage(front.layer).any(|up| up.drawn == Fill::Fullscreen))
    }

    fn place(&mut self, layer: LayerId, rank: u64, transaction: &mut Transaction) {
        let Some(window) = self.window(layer) else { return };
        let size = window.size.unwrap_or_default();
        let corner = self.corner(window, size, window.drawn);
        let settled =
            self.kind == Kind::Floating && (window.drawn, self.fill(window)) == (Fill::Own, Fill::Own);
        let parent = if self.is_minimized(layer) { Parent::None } else { Parent::Stack(self.home_of(layer)) };
        let rect = Rect::at(window.pins().position.unwrap_or(corner), size);
        let placed =
            Placed { seen: Placement { stack: self.stack_of(layer), rect }, told: (parent, corner, rank) };

        let Some(window) = self.window_mut(layer) else { return };
        if settled {
            window.wants.corner = Some(corner);
        }
        if window.placed.as_ref().is_none_or(|old| old.told != placed.told) {
            let change = transaction.change(layer);
            (change.parent, change.position, change.rank) = (Some(parent), Some(corner), Some(rank));
        }
        window.placed = Some(placed);
    }

    fn corner(&self, window: &Window, size: Size, fill: Fill) -> Point {
        let (area, floats) = (self.area(window, fill), self.kind == Kind::Floating && fill == Fill::Own);
        let parent = window.parent.filter(|_| fill == Fill::Own).and_then(|parent| self.placement(parent));
        match (window.wants.corner, parent) {
            (Some(corner), _) if floats => corner,
            (_, Some(parent)) => pushed(centred(size, parent.rect), size, area),
            _ if floats => self.cascaded(window, size, area),
            _ => pushed(centred(size, area), size, area),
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
        let middle = pushed(centred(size, area), size, area);
        let next =
            |&corner: &Point| Some(pushed(corner + CASCADE, size, area)).filter(|&next| next != corner);
        let free = |&corner: &Point| !others.clone().any(|other| near(corner, other));
        std::iter::successors(Some(middle), next).find(free).unwrap_or(middle)
    }
}

fn centred(size: Size, over: Rect) -> Point {
    Point::new((over.left + over.right - size.width) / 2, (over.top + over.bottom - size.height) / 2)
}

/// Moved into `area`; if it is too large, its top left corner shows.
fn pushed(corner: Point, size: Size, area: Rect) -> Point {
    Point::new(
        corner.x.min(area.right - size.width).max(area.left),
        corner.y.min(area.bottom - size.height).max(area.top),
    )
}
