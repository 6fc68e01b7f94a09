//! Moving and resizing floating windows by hand.

use super::{Kind, Shell, Sides, SizeMode, Window, WindowRequest};
use crate::{
    geometry::{Point, Rect, Size},
    scene::{LayerId, StackId},
};

/// How far a maximized window must be pulled before it follows.
const UNMAXIMIZE_DISTANCE: i32 = 8;

#[derive(Clone, Copy)]
pub(super) struct Drag {
    layer: LayerId,
    /// Where the hand and the window were at the start.
    from: Point,
    rect: Rect,
    /// `None` moves the whole window.
    edges: Option<Sides<bool>>,
}

impl Window {
    pub(super) fn keep_far_edges(&mut self) {
        if let Some(((edges, was), size)) = self.resizing.zip(self.size) {
            self.requested.corner = Some(Point::new(
                if edges.left { was.right - size.width } else { was.left },
                if edges.top { was.bottom - size.height } else { was.top },
            ));
        }
    }
}

impl Shell {
    pub(super) fn dragged(&self) -> Option<LayerId> {
        self.drag.map(|drag| drag.layer)
    }

    /// Returns false if the window cannot be dragged so.
    pub fn begin_drag(&mut self, layer: LayerId, edges: Option<Sides<bool>>, from: Point) -> bool {
        let Some((window, placement)) = self.window(layer).zip(self.placement(layer)) else { return false };
        let (overrides, mode) = (window.overrides(), self.size_mode(window));
        let free = match edges {
            None => overrides.position.is_none() && mode != SizeMode::Fullscreen,
            Some(_) => overrides.size.is_none() && mode == SizeMode::Normal,
        };
        let allowed = free && self.kind == Kind::Floating && self.drag.is_none();
        if let Some(window) = self.window_mut(layer).filter(|_| allowed) {
            window.resizing = edges.map(|edges| (edges, placement.rect));
            self.drag = Some(Drag { layer, from, rect: placement.rect, edges });
        }
        allowed
    }

    /// `stack` is given if the hand can cross to another display.
    pub fn drag_to(&mut self, stack: Option<StackId>, at: Point) {
        let Some(mut drag) = self.drag else { return };
        let Some(window) = self.window_mut(drag.layer) else { return };
        let by = at - drag.from;
        if let Some(edges) = drag.edges {
            let grown = |near: bool, far: bool, by: i32| by * (i32::from(far) - i32::from(near));
            let size = drag.rect.size();
            window.requested.size = Some(window.limits.clamp(Size::new(
                size.width + grown(edges.left, edges.right, by.x),
                size.height + grown(edges.top, edges.bottom, by.y),
            )));
            return;
        }
        // A click on a title bar is a drag of no length.
        if window.requested.maximized && by.x.abs().max(by.y.abs()) < UNMAXIMIZE_DISTANCE {
            return;
        }
        // A maximized window comes loose with the middle of its title bar under the hand.
        if std::mem::take(&mut window.requested.maximized) {
            let size = window.requested.size.unwrap_or(drag.rect.size());
            let top = drag.rect.top.max(drag.from.y - size.height / 2);
            drag.rect = Rect::at(Point::new(drag.from.x - size.width / 2, top), size);
        }
        window.requested.stack = stack.or(window.requested.stack);
        let top = self.bounds_of(drag.layer).top;
        let corner = drag.rect.origin() + by;
        // Its title bar must stay within reach.
        self.handle_request(drag.layer, WindowRequest::Corner(Point::new(corner.x, corner.y.max(top))));
        self.drag = Some(drag);
    }

    pub fn end_drag(&mut self) {
        self.drag = None;
    }
}
