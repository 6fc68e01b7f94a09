//! Where windows and panels go, and who has focus.
//!
//! The shell is told what programs, rules and the user want. [`Shell::arrange`] then tells the scene where
//! things are, and [`Shell::configures`] says what to ask of each program. A window is always placed by the
//! size that it has, not the one that it was asked for, so it moves together with its new buffer.

mod drag;
mod focus;
mod layer_surfaces;
mod layout;
mod rules;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, rc::Rc};

pub use layer_surfaces::{ABOVE_LAYER_SURFACES, KeyboardInteractivity, LayerSurfaceState, ShellLayer};
pub use layout::{Configure, Placement};
pub use rules::{Names, Rule};

use crate::{
    geometry::{Point, Rect, Size},
    limits::DIALOG_DEPTH,
    scene::{LayerId, Parent, StackId, Style},
};

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize, serde::Serialize, clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// Each window fills its display
    #[default]
    Kiosk,
    /// Windows keep their own size, and can be moved, resized and maximized
    Floating,
}

/// Something for each side of a rectangle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sides<T> {
    pub left: T,
    pub top: T,
    pub right: T,
    pub bottom: T,
}

/// The sizes that a program can take. Zero is no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SizeLimits {
    pub min: Size,
    pub max: Size,
}

impl SizeLimits {
    pub fn clamp(self, size: Size) -> Size {
        let along =
            |length: i32, min: i32, max| if max > 0 { length.min(max) } else { length }.max(min).max(1);
        Size::new(
            along(size.width, self.min.width, self.max.width),
            along(size.height, self.min.height, self.max.height),
        )
    }
}

/// What a program, or a task bar on its behalf, can ask for a window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WindowRequest {
    Maximized(bool),
    Fullscreen(bool),
    Minimized(bool),
    Stack(StackId),
    Corner(Point),
    /// It has picked a size itself, and needs none from the shell.
    OwnSize,
    Focus,
}

/// What decides a window's size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum SizeMode {
    #[default]
    Normal,
    Maximized,
    Fullscreen,
}

/// The part of a window's style, from transactions or else rules, that the shell must know.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Overrides {
    size: Option<Size>,
    position: Option<Point>,
    stack: Option<StackId>,
    hidden: bool,
}

#[derive(Default)]
struct RequestedState {
    stack: Option<StackId>,
    maximized: bool,
    fullscreen: bool,
    minimized: bool,
    /// Its place and size when floating; it is asked for that size only until it has answered.
    corner: Option<Point>,
    size: Option<Size>,
}

struct Window {
    layer: LayerId,
    parent: Option<LayerId>,
    names: Names,
    style: Style,
    rule: Rc<Style>,
    requested: RequestedState,
    limits: SizeLimits,
    /// Known while it is mapped.
    size: Option<Size>,
    /// What its buffer was drawn for.
    drawn_mode: SizeMode,
    /// The edges being dragged, and where it was: the other edges stay there.
    resizing: Option<(Sides<bool>, Rect)>,
    /// When it last came to the front, and took focus, by [`Shell::clock`].
    raised: u64,
    activated: u64,
    placed: Option<layout::Placed>,
}

impl Window {
    fn overrides(&self) -> Overrides {
        let (style, rule) = (&self.style, &self.rule);
        Overrides {
            size: style.size.or(rule.size),
            position: style
                .position
                .or(rule.position)
                .map(|(x, y)| Point::new(x.round() as i32, y.round() as i32)),
            stack: match style.parent.or(rule.parent) {
                Some(Parent::Stack(stack)) => Some(stack),
                _ => None,
            },
            hidden: style.visible.or(rule.visible) == Some(false),
        }
    }
}

#[derive(Default)]
pub struct Shell {
    kind: Kind,
    rules: Vec<Rule>,
    windows: BTreeMap<LayerId, Window>,
    layer_surfaces: Vec<layer_surfaces::LayerSurface>,
    screens: BTreeMap<StackId, Size>,
    work_areas: BTreeMap<StackId, layer_surfaces::WorkArea>,
    /// Counts the times that anything has been raised or given focus.
    clock: u64,
    drag: Option<drag::Drag>,
}

impl Shell {
    pub fn kind(&self) -> Kind {
        self.kind
    }

    pub fn set_kind(&mut self, kind: Kind) {
        if std::mem::replace(&mut self.kind, kind) != kind {
            self.drag = None;
            for window in self.windows.values_mut() {
                (window.requested.corner, window.requested.size, window.resizing) = (None, None, None);
            }
        }
    }

    /// With no screen at all, the windows stay as they are for when one returns.
    pub fn set_screens(&mut self, screens: BTreeMap<StackId, Size>) {
        if !screens.is_empty() {
            self.screens = screens;
        }
    }

    pub fn add(&mut self, layer: LayerId) {
        self.windows.insert(
            layer,
            Window {
                layer,
                parent: None,
                names: Names::default(),
                style: Style::default(),
                rule: Rc::default(),
                requested: RequestedState::default(),
                limits: SizeLimits::default(),
                size: None,
                drawn_mode: SizeMode::Normal,
                resizing: None,
                raised: 0,
                activated: 0,
                placed: None,
            },
        );
    }

    /// Its dialogs pass to its own parent.
    pub fn remove(&mut self, layer: LayerId) {
        if let Some(window) = self.windows.remove(&layer) {
            self.reparent_dialogs(layer, window.parent);
        }
    }

    /// For a window that is known before its layer is.
    pub fn change_layer(&mut self, old: LayerId, new: LayerId) {
        if let Some(window) = self.windows.remove(&old) {
            self.windows.insert(new, Window { layer: new, size: None, placed: None, ..window });
            self.reparent_dialogs(old, Some(new));
        }
    }

    fn reparent_dialogs(&mut self, from: LayerId, to: Option<LayerId>) {
        let dialogs = self.windows.values_mut().filter(|window| window.parent == Some(from));
        dialogs.for_each(|dialog| dialog.parent = to);
    }

    pub fn is_window(&self, layer: LayerId) -> bool {
        self.windows.contains_key(&layer)
    }

    pub fn parent(&self, layer: LayerId) -> Option<LayerId> {
        self.window(layer)?.parent
    }

    pub fn dialogs_of(&self, layer: LayerId) -> impl Iterator<Item = LayerId> {
        self.windows.values().filter(move |window| window.parent == Some(layer)).map(|dialog| dialog.layer)
    }

    /// A parent that would close a loop is ignored.
    pub fn set_parent(&mut self, layer: LayerId, parent: Option<LayerId>) -> Result<(), String> {
        let is_valid =
            |&parent: &LayerId| self.is_window(parent) && self.ancestry(parent).all(|up| up.layer != layer);
        let parent = parent.filter(is_valid);
        if let Some(parent) = parent.filter(|&parent| self.parent(layer) != Some(parent)) {
            let below = |&other: &LayerId| self.ancestry(other).position(|up| up.layer == layer);
            let deepest = self.windows.keys().filter_map(below).max().unwrap_or(0);
            DIALOG_DEPTH.check(self.ancestry(parent).count() + deepest)?;
        }
        self.window_mut(layer).into_iter().for_each(|window| window.parent = parent);
        Ok(())
    }

    pub fn set_limits(&mut self, layer: LayerId, limits: SizeLimits) {
        if let Some(window) = self.window_mut(layer) {
            window.limits = limits;
        }
    }

    /// Its corner has moved within its surface, which is to stay where it is if it floats.
    /// Returns whether it does.
    pub fn shift(&mut self, layer: LayerId, by: Point) -> bool {
        let corner = self.window_mut(layer).and_then(|window| window.requested.corner.as_mut());
        corner.map(|corner| *corner = *corner + by).is_some()
    }

    /// What transactions have set on a window. Returns whether that matters to the shell.
    pub fn set_style(&mut self, layer: LayerId, style: &Style) -> bool {
        let Some(window) = self.window_mut(layer) else { return false };
        let before = window.overrides();
        window.style = style.clone();
        let changed = window.overrides() != before;
        if before.hidden && !window.overrides().hidden {
            self.activate(layer);
        }
        changed
    }

    pub fn handle_request(&mut self, layer: LayerId, request: WindowRequest) {
        let floating = self.kind == Kind::Floating;
        let Some(window) = self.window_mut(layer) else { return };
        let requested = &mut window.requested;
        if floating
            && window.drawn_mode == SizeMode::Normal
            && matches!(request, WindowRequest::Maximized(true) | WindowRequest::Fullscreen(true))
        {
            requested.size = requested.size.or(window.size);
        }
        match request {
            WindowRequest::Maximized(on) => requested.maximized = on,
            WindowRequest::Fullscreen(on) => requested.fullscreen = on,
            WindowRequest::Minimized(true) => requested.minimized = true,
            WindowRequest::Stack(stack) => requested.stack = Some(stack),
            WindowRequest::Corner(corner) => requested.corner = Some(corner),
            WindowRequest::OwnSize => requested.size = None,
            WindowRequest::Focus | WindowRequest::Minimized(false) => {
                self.unminimize(layer);
                self.raise(layer);
                self.activate_family(layer);
            }
        }
    }

    /// Takes note of a commit: `None` unmaps the window, and `answered` says that it was drawn for the
    /// latest request. A window that becomes mapped comes to the front. Returns whether anything changed.
    pub fn set_size(&mut self, layer: LayerId, size: Option<Size>, answered: bool) -> bool {
        let (mode, dragged) =
            (self.window(layer).map(|window| self.size_mode(window)), self.dragged() == Some(layer));
        let Some((window, mode)) = self.window_mut(layer).zip(mode) else { return false };
        let before = (window.size, window.drawn_mode, window.requested.size);
        let appears = window.size.is_none() && size.is_some();
        window.requested.minimized &= size.is_some() || window.size.is_none();
        window.size = size;
        window.keep_far_edges();
        if answered || appears {
            window.drawn_mode = mode;
        }
        if answered && !dragged && mode == SizeMode::Normal {
            (window.requested.size, window.resizing) = (None, None);
        }
        let changed = before != (window.size, window.drawn_mode, window.requested.size);
        if appears {
            self.bring_to_front(layer);
            self.activate_family(layer);
        }
        changed
    }

    fn window(&self, layer: LayerId) -> Option<&Window> {
        self.windows.get(&layer)
    }

    fn window_mut(&mut self, layer: LayerId) -> Option<&mut Window> {
        self.windows.get_mut(&layer)
    }

    /// The window itself, then its parent, and so on.
    fn ancestry(&self, layer: LayerId) -> impl Iterator<Item = &Window> {
        std::iter::successors(self.window(layer), move |child| self.window(child.parent?))
    }
}
