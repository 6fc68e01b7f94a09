//! Interactive move and resize of floating windows, with the pointer or a touch point.

use super::{Kind, Placement, Shell, Sides, Window, WindowRequest, window::SizeMode};
use crate::{
    geometry::{Point, Rect, Size},
    scene::{LayerId, StackId},
};

/// How far a maximized window must be dragged before it follows. A click on a title bar is a drag too.
const UNMAXIMIZE_DISTANCE: i32 = 8;

#[derive(Clone, Copy)]
pub(super) struct Drag {
    layer: LayerId,
    /// Where the pointer was at the start.
    from: Point,
    /// Where the window was at the start.
    rect: Rect,
    /// The edges being resized. `None` moves the whole window.
    edges: Option<Sides<bool>>,
}

impl Window {
    /// During a resize, moves the window so that the edges which are not being dragged stay where they were.
    pub(super) fn keep_far_edges(&mut self) {
        if let Some(((edges, start), size)) = self.resizing.zip(self.size) {
            self.requested.position = Some(Point::new(
                if edges.left { start.right - size.width } else { start.left },
                if edges.top { start.bottom - size.height } else { start.top },
            ));
        }
    }
}

impl Shell {
    pub(super) fn dragged(&self) -> Option<LayerId> {
        self.drag.map(|drag| drag.layer)
    }

    /// Whether a layer is a window of the floating shell.
    pub fn is_floating(&self, layer: LayerId) -> bool {
        self.kind == Kind::Floating && self.is_window(layer)
    }

    /// Starts to resize a window by `edges`, or else to move it. Returns false if that is not allowed.
    pub fn begin_drag(&mut self, layer: LayerId, edges: Option<Sides<bool>>, from: Point) -> bool {
        let Some((window, placement)) = self.windows.get(&layer).zip(self.placement(layer)) else {
            return false;
        };
        let mode = self.size_mode(window);
        let is_free = match edges {
            None => window.overrides.position.is_none() && mode != SizeMode::Fullscreen,
            Some(_) => window.overrides.size.is_none() && mode == SizeMode::Normal,
        };
        if !is_free || self.kind != Kind::Floating || self.drag.is_some() {
            return false;
        }
        if let Some(window) = self.windows.get_mut(&layer) {
            window.resizing = edges.map(|edges| (edges, placement.rect));
        }
        self.drag = Some(Drag { layer, from, rect: placement.rect, edges });
        self.dirty.insert(layer);
        true
    }

    /// Starts to resize a window by the corner that is nearest to `from`.
    pub fn begin_corner_resize(&mut self, layer: LayerId, from: Point) -> bool {
        let Some(Placement { rect, .. }) = self.placement(layer) else { return false };
        let left = 2 * from.x < rect.left + rect.right;
        let top = 2 * from.y < rect.top + rect.bottom;
        self.begin_drag(layer, Some(Sides { left, top, right: !left, bottom: !top }), from)
    }

    /// `stack` is given if the device can cross to another display, as the pointer can.
    pub fn drag_to(&mut self, stack: Option<StackId>, to: Point) {
        let Some(drag) = self.drag else { return };
        match drag.edges {
            Some(edges) => self.resize_by(drag, edges, to - drag.from),
            None => self.move_by(drag, stack, to - drag.from),
        }
    }

    fn resize_by(&mut self, drag: Drag, edges: Sides<bool>, by: Point) {
        let Some(window) = self.windows.get_mut(&drag.layer) else { return };
        let growth = |near: bool, far: bool, by: i32| by * (i32::from(far) - i32::from(near));
        let size = drag.rect.size();
        window.requested.size = Some(window.limits.clamp(Size::new(
            size.width + growth(edges.left, edges.right, by.x),
            size.height + growth(edges.top, edges.bottom, by.y),
        )));
        self.dirty.insert(drag.layer);
    }

    fn move_by(&mut self, mut drag: Drag, stack: Option<StackId>, by: Point) {
        let Some(window) = self.windows.get_mut(&drag.layer) else { return };
        if window.requested.maximized {
            if by.x.abs().max(by.y.abs()) < UNMAXIMIZE_DISTANCE {
                return;
            }
            // The window is restored with the middle of its title bar under the pointer.
            window.requested.maximized = false;
            let size = window.requested.size.unwrap_or(drag.rect.size());
            let top = drag.rect.top.max(drag.from.y - size.height / 2);
            drag.rect = Rect::at(Point::new(drag.from.x - size.width / 2, top), size);
            self.drag = Some(drag);
        }
        window.requested.stack = stack.or(window.requested.stack);
        let mut position = drag.rect.origin() + by;
        // The title bar must stay within reach.
        position.y = position.y.max(self.bounds_of(drag.layer).top);
        self.handle_request(drag.layer, WindowRequest::Position(position));
    }

    pub fn end_drag(&mut self) {
        if let Some(drag) = self.drag.take() {
            self.dirty.insert(drag.layer);
        }
    }
}
