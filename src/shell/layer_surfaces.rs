//! Panels: bars, wallpapers and on-screen keyboards, which hang on the edges of a display and may
//! keep windows off a strip of it.

use std::{cmp::Reverse, collections::BTreeMap};

use super::{Placement, Shell, Sides};
use crate::{
    geometry::{Point, Rect, Size},
    scene::{LayerId, Parent, StackId, Transaction},
};

/// Far from zero, so that transactions have room to stack windows between the levels.
const LEVEL_STEP: i32 = 1_000_000;
pub const ABOVE_PANELS: i32 = 3 * LEVEL_STEP;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    #[default]
    Background = -2,
    Bottom = -1,
    Top = 1,
    Overlay = 2,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Keyboard {
    #[default]
    Never,
    OnDemand,
    Exclusive,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PanelSpec {
    pub level: Level,
    pub anchors: Sides<bool>,
    pub margins: Sides<i32>,
    /// A side of zero stretches between its two anchors.
    pub size: Size,
    /// The depth of the strip that it keeps free. Below zero, it ignores the strips of others too.
    pub zone: i32,
    pub keyboard: Keyboard,
}

pub(super) struct Panel {
    layer: LayerId,
    pub stack: StackId,
    spec: PanelSpec,
    /// Known while it is mapped.
    size: Option<Size>,
    pub activated: u64,
    /// What it has to lie in, inside its margins.
    bounds: Rect,
    told: Option<(StackId, Point, i32)>,
}

/// What panels leave of a screen.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Room {
    pub whole: Rect,
    /// Clear of the panels that stay in front of a fullscreen window.
    pub fullscreen: Rect,
    pub usable: Rect,
}

impl Room {
    pub fn empty(size: Size) -> Self {
        Self { whole: size.rect(), fullscreen: size.rect(), usable: size.rect() }
    }
}

impl PanelSpec {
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
    fn strip(&self) -> Option<Sides<i32>> {
        let (Sides { left, top, right, bottom }, mut strip) = (self.anchors, Sides::default());
        let (side, margin) = match (left != right, top != bottom) {
            _ if self.zone <= 0 => return None,
            (true, false) if left => (&mut strip.left, self.margins.left),
            (true, false) => (&mut strip.right, self.margins.right),
            (false, true) if top => (&mut strip.top, self.margins.top),
            (false, true) => (&mut strip.bottom, self.margins.bottom),
            _ => return None,
        };
        *side = self.zone.saturating_add(margin).max(0);
        Some(strip)
    }
}

impl Panel {
    /// By the size that it is asked for, whatever its buffer's.
    pub fn placement(&self) -> Option<Placement> {
        let (size, bounds, anchors) = (self.request(), self.bounds, self.spec.anchors);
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

    fn request(&self) -> Size {
        let (wanted, room) = (self.spec.size, self.bounds.size());
        let along = |wanted, room: i32| if wanted > 0 { wanted } else { room.max(1) };
        Size::new(along(wanted.width, room.width), along(wanted.height, room.height))
    }

    /// When it last asked for the keyboard, if it takes it.
    pub fn claim(&self) -> Option<(u64, LayerId)> {
        (self.size.is_some() && self.spec.keyboard != Keyboard::Never && self.activated > 0)
            .then_some((self.activated, self.layer))
    }

    fn demands_keyboard(&self) -> bool {
        self.size.is_some() && self.spec.keyboard == Keyboard::Exclusive && self.spec.level >= Level::Top
    }
}

impl Shell {
    pub(super) fn panel(&self, layer: LayerId) -> Option<&Panel> {
        self.panels.iter().find(|panel| panel.layer == layer)
    }

    pub(super) fn panel_mut(&mut self, layer: LayerId) -> Option<&mut Panel> {
        self.panels.iter_mut().find(|panel| panel.layer == layer)
    }

    /// Adds a panel, or takes note of its commit. Returns whether anything changed.
    pub fn set_panel(&mut self, layer: LayerId, stack: StackId, spec: PanelSpec, size: Option<Size>) -> bool {
        let Some(panel) = self.panel_mut(layer) else {
            let bounds = Rect::default();
            self.panels.push(Panel { layer, stack, spec, size: None, activated: 0, bounds, told: None });
            self.set_panel(layer, stack, spec, size);
            return true;
        };
        let before = (panel.stack, panel.spec, panel.size);
        let listens =
            |spec: PanelSpec, size: Option<Size>| size.is_some() && spec.keyboard != Keyboard::Never;
        let takes_keyboard = !listens(panel.spec, panel.size) && listens(spec, size);
        (panel.stack, panel.spec, panel.size) = (stack, spec, size);
        if spec.keyboard == Keyboard::Never {
            panel.activated = 0;
        } else if takes_keyboard && (spec.level >= Level::Top || spec.keyboard == Keyboard::Exclusive) {
            self.activate(layer);
        }
        before != (stack, spec, size)
    }

    pub fn move_panel(&mut self, layer: LayerId, stack: StackId) {
        self.panel_mut(layer).into_iter().for_each(|panel| panel.stack = stack);
    }

    pub fn remove_panel(&mut self, layer: LayerId) {
        self.panels.retain(|panel| panel.layer != layer);
    }

    /// The size that each panel is asked for.
    pub fn panel_requests(&self) -> Vec<(LayerId, Size)> {
        self.panels.iter().map(|panel| (panel.layer, panel.request())).collect()
    }

    pub fn is_behind_windows(&self, layer: LayerId) -> bool {
        self.panel(layer).is_some_and(|panel| panel.spec.level < Level::Top)
    }

    pub fn demanding_panel(&self) -> Option<LayerId> {
        let demanding = self.panels.iter().filter(|panel| panel.demands_keyboard());
        demanding.max_by_key(|panel| (panel.spec.level, panel.activated)).map(|panel| panel.layer)
    }

    /// Strips are taken from the outside in, by the frontmost level first, and there by the oldest panel.
    pub(super) fn lay_out_panels(&mut self) -> BTreeMap<StackId, Room> {
        let mut rooms: BTreeMap<_, _> =
            self.screens.iter().map(|(&stack, &size)| (stack, Room::empty(size))).collect();
        let mut order: Vec<_> = self.panels.iter_mut().collect();
        order.sort_by_key(|panel| (panel.spec.strip().is_none(), Reverse(panel.spec.level)));
        for panel in order {
            let Some(room) = rooms.get_mut(&panel.stack) else { continue };
            panel.bounds =
                inside(if panel.spec.zone < 0 { room.whole } else { room.usable }, panel.spec.margins());
            if let Some(strip) = panel.spec.strip().filter(|_| panel.size.is_some()) {
                // A window cannot be asked for a size of zero.
                room.usable =
                    Some(inside(room.usable, strip)).filter(|rest| !rest.is_empty()).unwrap_or(room.usable);
                if panel.spec.level == Level::Overlay {
                    room.fullscreen = room.usable;
                }
            }
        }
        rooms
    }

    /// On the `covered` stacks a fullscreen window is in front, and bars go behind it.
    pub(super) fn place_panels(&mut self, covered: &[StackId], transaction: &mut Transaction) {
        for panel in &mut self.panels {
            let yields = covered.contains(&panel.stack) && !panel.demands_keyboard();
            let z = match panel.spec.level {
                Level::Top if yields => 1 - LEVEL_STEP,
                level => level as i32 * LEVEL_STEP,
            };
            let place = panel.placement().map(|placement| (placement.stack, placement.rect.origin(), z));
            if std::mem::replace(&mut panel.told, place) != place
                && let Some((stack, corner, z)) = place
            {
                let change = transaction.change(panel.layer);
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
