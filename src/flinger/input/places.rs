//! From places on displays and layers to places in layer stacks.

use crate::{
    control::LayerRef,
    flinger::{DisplayDevice, Flinger},
    geometry::{Affine, RectF},
    input::PanelPoint,
    wayland::seat::StackPoint,
};

/// The smallest step of a coordinate in the protocol.
const STEP: f64 = 1.0 / 256.0;

impl DisplayDevice {
    fn source(&self) -> RectF {
        self.projection().source.into()
    }

    fn panel_to_stack(&self) -> Affine {
        self.projection().stack_to_target().inverse()
    }

    /// The nearest place that it shows.
    fn place(&self, (x, y): (f64, f64)) -> StackPoint {
        let source = self.source();
        let at = (x.min(source.right - STEP).max(source.left), y.min(source.bottom - STEP).max(source.top));
        StackPoint {
            stack: self.settings.stack,
            at,
            scale: f64::from(self.upright_pixels().width) / source.width(),
        }
    }

    fn shows(&self, place: StackPoint) -> bool {
        let (source, (x, y)) = (self.source(), place.at);
        self.settings.stack == place.stack
            && (source.left..source.right).contains(&x)
            && (source.top..source.bottom).contains(&y)
    }

    fn mirrors(&self, other: &Self) -> bool {
        self.settings.stack == other.settings.stack
            && !self.source().outer().intersect(other.source().outer()).is_empty()
    }
}

impl Flinger {
    /// The displays that a mouse can reach, from left to right: no virtual one, and no mirror.
    fn desk(&self) -> Vec<&DisplayDevice> {
        let mut desk: Vec<&DisplayDevice> = Vec::new();
        for display in self.displays.iter().filter(|display| !display.is_virtual()) {
            if !desk.iter().any(|earlier| display.mirrors(earlier)) {
                desk.push(display);
            }
        }
        desk
    }

    /// The middle of the first display.
    pub(super) fn starting_place(&self) -> Option<StackPoint> {
        self.place_on_panel(None, PanelPoint { x: 0.5, y: 0.5 })
    }

    /// Where a mouse at `from` ends up when it is moved to `x` and `y`, which may lie beyond its display.
    pub(super) fn roam(&self, from: StackPoint, (x, y): (f64, f64)) -> Option<StackPoint> {
        let desk = self.desk();
        let Some(mut index) = desk.iter().position(|display| display.shows(from)) else {
            // Only a script or a virtual pointer can have put it there.
            let display = self.displays.iter().find(|display| display.shows(from));
            return display.map(|display| display.place((x, y))).or_else(|| self.keep_on_a_display(from));
        };
        let (mut x, y) = (x - desk[index].source().left, y - desk[index].source().top);
        while x < 0.0 && index > 0 {
            index -= 1;
            x += desk[index].source().width();
        }
        while x >= desk[index].source().width() && index + 1 < desk.len() {
            x -= desk[index].source().width();
            index += 1;
        }
        Some(desk[index].place((desk[index].source().left + x, desk[index].source().top + y)))
    }

    /// For when displays have changed.
    pub(super) fn keep_on_a_display(&self, place: StackPoint) -> Option<StackPoint> {
        let candidates = || self.desk().into_iter().chain(&self.displays);
        let display = candidates()
            .find(|display| display.shows(place))
            .or_else(|| candidates().find(|display| display.settings.stack == place.stack));
        display.map(|display| display.place(place.at)).or_else(|| self.starting_place())
    }

    /// On the display of that name, or else the first.
    pub(super) fn place_on_panel(&self, name: Option<&str>, at: PanelPoint) -> Option<StackPoint> {
        let display = if name.is_some() { self.find_display(name).ok()? } else { *self.desk().first()? };
        let panel = display.info.mode.size;
        Some(display.place(
            display.panel_to_stack().apply(at.x * f64::from(panel.width), at.y * f64::from(panel.height)),
        ))
    }

    /// `x` and `y` go from 0 to 1 across all the displays.
    pub(super) fn place_in_layout(&self, x: f64, y: f64) -> Option<StackPoint> {
        let desk = self.desk();
        let width: f64 = desk.iter().map(|display| display.source().width()).sum();
        let height = desk.iter().map(|display| display.source().height()).fold(0.0, f64::max);
        let corner = desk.first()?.place((f64::MIN, f64::MIN));
        self.roam(corner, (corner.at.0 + x * width, corner.at.1 + y * height))
    }

    /// `position` counts from a layer's corner, or is one in a screenshot of a display. Without it, the middle.
    pub(super) fn place_named(
        &self,
        position: Option<[f64; 2]>,
        layer: Option<&LayerRef>,
        display: Option<&str>,
    ) -> Result<StackPoint, String> {
        match (layer, display) {
            (Some(_), Some(_)) => Err("give a layer or a display, not both".into()),
            (Some(layer), None) => self.place_on_layer(layer, position),
            (None, name) => {
                let display = self.find_display(name)?;
                let size = display.upright_pixels();
                let (width, height) = (f64::from(size.width), f64::from(size.height));
                let [x, y] = position.unwrap_or([width / 2.0, height / 2.0]);
                if !(0.0..width).contains(&x) || !(0.0..height).contains(&y) {
                    return Err(format!(
                        "{x},{y} is outside {}, which is {width}x{height}",
                        display.info.name
                    ));
                }
                let to_stack = display.projection().transform.matrix(size).then(display.panel_to_stack());
                Ok(display.place(to_stack.apply(x, y)))
            }
        }
    }

    fn place_on_layer(&self, wanted: &LayerRef, position: Option<[f64; 2]>) -> Result<StackPoint, String> {
        let id = self.find_layer(wanted)?;
        let name = serde_json::json!(wanted);
        let (Some(layer), Some(stack), Some(to_layer)) =
            (self.scene.layer(id), self.scene.stack_of(id), self.scene.stack_to_layer(id))
        else {
            return Err(format!("the layer {name} is hidden"));
        };
        let at = match (position, self.scene.frame(layer)) {
            (Some([x, y]), _) => Affine::from(layer.anchor).apply(x, y),
            (None, Some(frame)) => ((frame.left + frame.right) / 2.0, (frame.top + frame.bottom) / 2.0),
            (None, None) => return Err(format!("the layer {name} has no size, and so no middle")),
        };
        let ((x, y), at) =
            (Affine::from(-layer.anchor).apply(at.0, at.1), to_layer.inverse().apply(at.0, at.1));
        let mut displays = self.desk().into_iter().chain(&self.displays);
        let display = displays.find(|display| display.shows(StackPoint { stack, at, scale: 1.0 }));
        display
            .map(|display| display.place(at))
            .ok_or_else(|| format!("no display shows {x},{y} of the layer {name}"))
    }
}
