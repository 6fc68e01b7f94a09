//! Where windows go, and who has focus.
//!
//! The shell is a kiosk: a window fills its display, a dialog is centred over its parent, and the newest
//! has focus. A window that will not take the size it is given is centred.

use std::collections::BTreeMap;

use crate::{
    geometry::{Point, Rect, Size},
    scene::{LayerId, Parent, StackId, Transaction},
};

struct Window {
    layer: LayerId,
    parent: Option<LayerId>,
    /// The stack that its program asked for.
    wanted_stack: Option<StackId>,
    fullscreen: bool,
    /// Known while it is mapped.
    size: Option<Size>,
    /// What the scene was last told.
    placed: Option<Placement>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Placement {
    pub stack: StackId,
    pub rect: Rect,
    rank: u64,
}

/// What a window's program is asked to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    /// `None` leaves the size to the program.
    pub size: Option<Size>,
    pub bounds: Size,
    pub fullscreen: bool,
    pub focused: bool,
}

#[derive(Default)]
pub struct Shell {
    /// Back to front, apart from dialogs, which [`Self::stacking`] lifts above their parents.
    windows: Vec<Window>,
    screens: BTreeMap<StackId, Size>,
}

impl Shell {
    /// While there has never been a display, windows are laid out for this one.
    const FALLBACK_SCREEN: (StackId, Size) = (StackId(0), Size { width: 1920, height: 1080 });

    /// With no screen at all, the windows stay as they are for when one returns.
    pub fn set_screens(&mut self, screens: BTreeMap<StackId, Size>) {
        if !screens.is_empty() {
            self.screens = screens;
        }
    }

    pub fn add(&mut self, layer: LayerId) {
        self.windows.push(Window {
            layer,
            parent: None,
            wanted_stack: None,
            fullscreen: false,
            size: None,
            placed: None,
        });
    }

    /// Its dialogs pass to its own parent.
    pub fn remove(&mut self, layer: LayerId) {
        let Some(index) = self.index(layer) else { return };
        let heir = self.windows.remove(index).parent;
        self.windows
            .iter_mut()
            .filter(|window| window.parent == Some(layer))
            .for_each(|dialog| dialog.parent = heir);
    }

    /// A parent that would close a loop is ignored.
    pub fn set_parent(&mut self, layer: LayerId, parent: Option<LayerId>) {
        let sound = |&parent: &LayerId| {
            self.index(parent).is_some() && self.lineage(parent).all(|up| up.layer != layer)
        };
        let parent = parent.filter(sound);
        if let Some(index) = self.index(layer) {
            self.windows[index].parent = parent;
        }
    }

    pub fn set_fullscreen(&mut self, layer: LayerId, fullscreen: bool, stack: Option<StackId>) {
        if let Some(index) = self.index(layer) {
            let window = &mut self.windows[index];
            window.fullscreen = fullscreen;
            window.wanted_stack = stack.or(window.wanted_stack);
        }
    }

    /// `None` unmaps the window; a window that becomes mapped comes to the front.
    /// Returns whether anything changed.
    pub fn set_size(&mut self, layer: LayerId, size: Option<Size>) -> bool {
        let Some(index) = self.index(layer) else { return false };
        let before = std::mem::replace(&mut self.windows[index].size, size);
        if before.is_none() && size.is_some() {
            self.windows[index..].rotate_left(1);
        }
        before != size
    }

    pub fn focus(&self) -> Option<LayerId> {
        self.stacking().last().map(|&index| self.windows[index].layer)
    }

    pub fn placement(&self, layer: LayerId) -> Option<Placement> {
        self.windows[self.index(layer)?].placed
    }

    /// The stack that a window is on or will appear on, and its size.
    pub fn screen_of(&self, layer: LayerId) -> (StackId, Size) {
        let wanted = self.lineage(layer).find_map(|window| self.screens.get_key_value(&window.wanted_stack?));
        wanted
            .or(self.screens.first_key_value())
            .map_or(Self::FALLBACK_SCREEN, |(&stack, &size)| (stack, size))
    }

    pub fn requests(&self) -> Vec<(LayerId, Request)> {
        let focus = self.focus();
        let request = |window: &Window| {
            let (_, bounds) = self.screen_of(window.layer);
            Request {
                size: (window.fullscreen || window.parent.is_none()).then_some(bounds),
                bounds,
                fullscreen: window.fullscreen,
                // One that is about to appear will have focus, and may as well draw itself so.
                focused: window.size.is_none() || focus == Some(window.layer),
            }
        };
        self.windows.iter().map(|window| (window.layer, request(window))).collect()
    }

    /// Adds to `transaction` whatever has moved since the last call.
    pub fn arrange(&mut self, transaction: &mut Transaction) {
        for window in self.windows.iter_mut().filter(|window| window.size.is_none()) {
            window.placed = None;
        }
        for (rank, index) in self.stacking().into_iter().enumerate() {
            let window = &self.windows[index];
            let ((stack, screen), size) = (self.screen_of(window.layer), window.size.unwrap_or_default());
            let parent =
                window.parent.filter(|_| !window.fullscreen).and_then(|parent| self.placement(parent));
            let corner = centred(size, parent.map_or(screen.rect(), |parent| parent.rect), screen);
            let placement = Placement { stack, rect: Rect::at(corner, size), rank: rank as u64 };
            if window.placed != Some(placement) {
                let change = transaction.change(window.layer);
                change.parent = Some(Parent::Stack(stack));
                change.position = Some(corner);
                change.rank = Some(placement.rank);
                self.windows[index].placed = Some(placement);
            }
        }
    }

    /// The mapped windows from back to front, with no dialog behind its parent.
    fn stacking(&self) -> Vec<usize> {
        let mut mapped: Vec<_> =
            (0..self.windows.len()).filter(|&index| self.windows[index].size.is_some()).collect();
        mapped.sort_by_cached_key(|&index| {
            let layer = self.windows[index].layer;
            (self.lineage(layer).filter_map(|up| self.index(up.layer)).max(), self.lineage(layer).count())
        });
        mapped
    }

    fn index(&self, layer: LayerId) -> Option<usize> {
        self.windows.iter().position(|window| window.layer == layer)
    }

    fn lineage(&self, layer: LayerId) -> impl Iterator<Item = &Window> {
        let window = |layer| self.index(layer).map(|index| &self.windows[index]);
        std::iter::successors(window(layer), move |child| window(child.parent?))
    }
}

/// Centred over `over`, then pushed onto the screen; if it is too large, its top left corner shows.
fn centred(size: Size, over: Rect, screen: Size) -> Point {
    let along =
        |start: i32, end: i32, length: i32, room: i32| ((start + end - length) / 2).min(room - length).max(0);
    Point::new(
        along(over.left, over.right, size.width, screen.width),
        along(over.top, over.bottom, size.height, screen.height),
    )
}
