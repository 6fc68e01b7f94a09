//! From places on displays and layers to places in layer stacks.

use super::PanelPoint;
use crate::{
    control::LayerRef,
    geometry::{Affine, RectF},
    output::{Output, Outputs},
    scene::{LayerId, Scene},
    wayland::seat::StackPoint,
};

/// The smallest step of a coordinate in the protocol.
const STEP: f64 = 1.0 / 256.0;

impl Output {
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
        let source = self.source();
        let (x, y) = place.at;
        self.settings.stack == place.stack
            && (source.left..source.right).contains(&x)
            && (source.top..source.bottom).contains(&y)
    }

    fn mirrors(&self, other: &Self) -> bool {
        self.settings.stack == other.settings.stack
            && !self.source().outer().intersect(other.source().outer()).is_empty()
    }
}

/// The displays as the pointer finds them.
pub(super) struct Layout<'a> {
    pub outputs: &'a Outputs,
}

impl Layout<'_> {
    /// The displays that a mouse can reach, from left to right: no virtual one, and no mirror.
    fn reachable(&self) -> Vec<&Output> {
        let mut reachable: Vec<&Output> = Vec::new();
        for display in self.outputs.iter().filter(|display| !display.is_virtual()) {
            if !reachable.iter().any(|earlier| display.mirrors(earlier)) {
                reachable.push(display);
            }
        }
        reachable
    }

    /// The middle of the first display.
    pub fn starting_place(&self) -> Option<StackPoint> {
        self.on_panel(None, PanelPoint { x: 0.5, y: 0.5 })
    }

    /// Where a mouse at `from` ends up when it is moved to `x` and `y`, which may lie beyond its display.
    pub fn move_across(&self, from: StackPoint, (x, y): (f64, f64)) -> Option<StackPoint> {
        let reachable = self.reachable();
        let Some(mut index) = reachable.iter().position(|display| display.shows(from)) else {
            // Only a script or a virtual pointer can have put it there.
            let display = self.outputs.iter().find(|display| display.shows(from));
            return display.map(|display| display.place((x, y))).or_else(|| self.keep_on_a_display(from));
        };
        let mut x = x - reachable[index].source().left;
        let y = y - reachable[index].source().top;
        while x < 0.0 && index > 0 {
            index -= 1;
            x += reachable[index].source().width();
        }
        while x >= reachable[index].source().width() && index + 1 < reachable.len() {
            x -= reachable[index].source().width();
            index += 1;
        }
        Some(reachable[index].place((reachable[index].source().left + x, reachable[index].source().top + y)))
    }

    /// For when displays have changed.
    pub fn keep_on_a_display(&self, place: StackPoint) -> Option<StackPoint> {
        let candidates = || self.reachable().into_iter().chain(self.outputs.iter());
        let display = candidates()
            .find(|display| display.shows(place))
            .or_else(|| candidates().find(|display| display.settings.stack == place.stack));
        display.map(|display| display.place(place.at)).or_else(|| self.starting_place())
    }

    /// On the display of that name, or else the first.
    pub fn on_panel(&self, name: Option<&str>, at: PanelPoint) -> Option<StackPoint> {
        let display =
            if name.is_some() { self.outputs.find(name).ok()? } else { *self.reachable().first()? };
        let panel = display.info.mode.size;
        Some(display.place(
            display.panel_to_stack().apply(at.x * f64::from(panel.width), at.y * f64::from(panel.height)),
        ))
    }

    /// `x` and `y` go from 0 to 1 across all the displays.
    pub fn across_displays(&self, x: f64, y: f64) -> Option<StackPoint> {
        let reachable = self.reachable();
        let width: f64 = reachable.iter().map(|display| display.source().width()).sum();
        let height = reachable.iter().map(|display| display.source().height()).fold(0.0, f64::max);
        let corner = reachable.first()?.place((f64::MIN, f64::MIN));
        self.move_across(corner, (corner.at.0 + x * width, corner.at.1 + y * height))
    }

    /// `position` is one in a screenshot of the display. Without it, the middle.
    pub fn on_display(&self, name: Option<&str>, position: Option<[f64; 2]>) -> Result<StackPoint, String> {
        let display = self.outputs.find(name)?;
        let size = display.upright_pixels();
        let (width, height) = (f64::from(size.width), f64::from(size.height));
        let [x, y] = position.unwrap_or([width / 2.0, height / 2.0]);
        if !(0.0..width).contains(&x) || !(0.0..height).contains(&y) {
            return Err(format!("{x},{y} is outside {}, which is {width}x{height}", display.info.name));
        }
        let to_stack = display.projection().transform.matrix(size).then(display.panel_to_stack());
        Ok(display.place(to_stack.apply(x, y)))
    }

    /// `position` counts from the layer's corner. Without it, the middle. Errors call the layer `wanted`.
    pub fn on_layer(
        &self,
        scene: &Scene,
        id: LayerId,
        wanted: &LayerRef,
        position: Option<[f64; 2]>,
    ) -> Result<StackPoint, String> {
        let name = serde_json::json!(wanted);
        let (Some(layer), Some(stack), Some(to_layer)) =
            (scene.layer(id), scene.stack_of(id), scene.stack_to_layer(id))
        else {
            return Err(format!("the layer {name} is hidden"));
        };
        let at = match (position, scene.frame(layer)) {
            (Some([x, y]), _) => Affine::from(layer.anchor).apply(x, y),
            (None, Some(frame)) => ((frame.left + frame.right) / 2.0, (frame.top + frame.bottom) / 2.0),
            (None, None) => return Err(format!("the layer {name} has no size, and so no middle")),
        };
        let (x, y) = Affine::from(-layer.anchor).apply(at.0, at.1);
        let at = to_layer.inverse().apply(at.0, at.1);
        let mut displays = self.reachable().into_iter().chain(self.outputs.iter());
        let display = displays.find(|display| display.shows(StackPoint { stack, at, scale: 1.0 }));
        display
            .map(|display| display.place(at))
            .ok_or_else(|| format!("no display shows {x},{y} of the layer {name}"))
    }
}
