//! Input goes to whatever the scene shows at that place.

use super::{DisplayDevice, Flinger};
use crate::{
    control::{ConnectionId, injection::Injection},
    geometry::Point,
    input::{InputEvent, PanelPoint},
    scene::StackId,
    timing::{MILLISECOND, Nanos},
    wayland::seat::Hit,
};

#[derive(Default)]
pub(super) struct Input {
    /// Where clients were last told that the pointer is.
    pointer: Option<Hit>,
}

impl Flinger {
    pub(super) fn serve_input(&mut self) {}

    pub(super) fn next_input_wake(&self) -> Option<Nanos> {
        None
    }

    pub(super) fn inject(&mut self, _: ConnectionId, injection: Injection) {
        match injection {}
    }

    pub(super) fn on_input(&mut self, event: InputEvent) {
        let time = self.input_time();
        match event {
            InputEvent::Key { code, pressed } => {
                self.wayland
                    .key(code, pressed, time)
                    .into_iter()
                    .for_each(|number| self.backend.switch_terminal(number));
            }
            InputEvent::PointerBy { right, down } => self.point_at(self.pointer_moved_by(right, down)),
            InputEvent::PointerTo(at) => self.point_at(self.hit_on_panel(at)),
            InputEvent::PointerGone => self.point_at(None),
            InputEvent::Button { code, pressed } => {
                // A click can be the first thing that a mouse says.
                if self.input.pointer.is_none() {
                    self.point_at(self.pointer_moved_by(0.0, 0.0));
                }
                self.wayland.pointer_button(code, pressed, time);
            }
            InputEvent::Scroll(scroll) => self.wayland.pointer_scroll(scroll, time),
            InputEvent::TouchDeviceAdded => self.wayland.offer_touch(),
            InputEvent::TouchDown { finger, at } => {
                self.point_at(None);
                self.hit_on_panel(at).into_iter().for_each(|hit| self.wayland.touch_down(finger, &hit, time));
            }
            InputEvent::TouchMotion { finger, at } => {
                self.hit_on_panel(at)
                    .into_iter()
                    .for_each(|hit| self.wayland.touch_motion(finger, &hit, time));
            }
            InputEvent::TouchUp { finger } => self.wayland.touch_up(finger, time),
            InputEvent::TouchCancel => self.wayland.touch_cancel(),
        }
    }

    /// Layers may have moved under a pointer that has not.
    pub(super) fn update_pointer_focus(&mut self) {
        if self.input.pointer.is_some() {
            self.point_at(self.pointer_moved_by(0.0, 0.0));
        }
    }

    fn input_time(&self) -> u32 {
        (self.clock.now() / MILLISECOND) as u32
    }

    fn point_at(&mut self, hit: Option<Hit>) {
        if std::mem::replace(&mut self.input.pointer, hit) != hit {
            match hit {
                Some(hit) => self.wayland.pointer_motion(&hit, self.input_time()),
                None => self.wayland.pointer_gone(self.input_time()),
            }
        }
    }

    /// Displays lie side by side, and a pointer that has never moved starts in the middle of the first.
    fn pointer_moved_by(&self, right: f64, down: f64) -> Option<Hit> {
        let width = |index: usize| extent(&self.displays[index]).0;
        let on = |stack: StackId| self.displays.iter().position(|display| display.settings.stack == stack);
        let middle = extent(self.displays.first()?);
        let known = self.input.pointer.and_then(|pointer| Some((on(pointer.stack)?, pointer.at)));
        let (mut index, (mut x, y)) = known.unwrap_or((0, (middle.0 / 2.0, middle.1 / 2.0)));
        x += right;
        while x < 0.0 && index > 0 {
            index -= 1;
            x += width(index);
        }
        while x >= width(index) && index + 1 < self.displays.len() {
            x -= width(index);
            index += 1;
        }
        Some(self.hit(&self.displays[index], x, y + down))
    }

    fn hit_on_panel(&self, at: PanelPoint) -> Option<Hit> {
        let display = self.displays.first()?;
        let (panel, to_stack) = (display.info.mode.size, display.projection().stack_to_target().inverse());
        let (x, y) = to_stack.apply(at.x * f64::from(panel.width), at.y * f64::from(panel.height));
        Some(self.hit(display, x, y))
    }

    fn hit(&self, display: &DisplayDevice, x: f64, y: f64) -> Hit {
        // The smallest step of a coordinate in the protocol.
        const STEP: f64 = 1.0 / 256.0;
        let ((width, height), stack) = (extent(display), display.settings.stack);
        let at = (x.clamp(0.0, width - STEP), y.clamp(0.0, height - STEP));
        Hit { stack, at, layer: self.scene.layer_at(stack, Point::new(at.0 as i32, at.1 as i32)) }
    }
}

fn extent(display: &DisplayDevice) -> (f64, f64) {
    let size = display.projection().source.size();
    (size.width.max(1).into(), size.height.max(1).into())
}
