//! Input goes to whatever the scene shows at that place.

mod injection;
mod places;
mod script;

use super::Flinger;
use crate::{
    input::InputEvent,
    timing::{MICROSECOND, MILLISECOND, Nanos},
    wayland::seat::{InputSource, StackPoint, VirtualEvent},
};

#[derive(Default)]
pub(super) struct Input {
    injections: injection::Injections,
    /// Whether there has been any since idleness was last looked at.
    pub active: bool,
    pub virtual_events: Vec<(InputSource, VirtualEvent)>,
    /// Where a device that gives positions last wanted the pointer.
    last_wanted: Option<StackPoint>,
}

impl Flinger {
    pub(super) fn serve_input(&mut self) {
        for (source, event) in std::mem::take(&mut self.input.virtual_events) {
            match event {
                VirtualEvent::Plain(event) => self.handle_input(&source, event),
                VirtualEvent::ToPanel(name, at) => {
                    self.point_to(&source, self.place_on_panel(Some(&name), at))
                }
                VirtualEvent::ToLayout(x, y) => self.point_to(&source, self.place_in_layout(x, y)),
            }
        }
        self.serve_injections();

        self.wayland.lift_orphaned_fingers(self.input_time());
        // A lock that ends may move the pointer, and a display may change under it.
        let place = self.wayland.serve_constraints(&self.scene).or(self.wayland.pointer_place());
        let place = place.and_then(|place| self.keep_on_a_display(place));
        if place != self.wayland.pointer_place() || self.wayland.pointer_needs_refresh() {
            self.put_pointer(place, None);
        }
        let active = std::mem::take(&mut self.input.active);
        let is_shown = |layer| self.displays.iter().any(|display| display.shown.contains(&layer));
        self.wayland.serve_idle(self.clock.now(), active, is_shown);
    }

    pub(super) fn next_input_wake(&self) -> Option<Nanos> {
        let unserved = (self.input.active || !self.input.virtual_events.is_empty()).then(|| self.clock.now());
        [unserved, self.next_injection_wake(), self.wayland.next_idle_wake()].into_iter().flatten().min()
    }

    pub(super) fn on_input(&mut self, event: InputEvent) {
        self.handle_input(&InputSource::Hardware, event);
    }

    /// Layers may have moved under a pointer that has not.
    pub(super) fn update_pointer_focus(&mut self) {
        if let place @ Some(_) = self.wayland.pointer_place() {
            self.put_pointer(place, None);
        }
    }

    fn handle_input(&mut self, source: &InputSource, event: InputEvent) {
        let time = self.input_time();
        self.input.active |= event != InputEvent::PointerGone;
        match event {
            InputEvent::Key { code, pressed } => self.wayland.key(source, code, pressed, time),
            InputEvent::PointerBy { right, down, raw } => self.point_by(source, (right, down), Some(raw)),
            InputEvent::PointerTo(at) => self.point_to(source, self.place_on_panel(None, at)),
            InputEvent::PointerGone => self.remove_mouse(source),
            InputEvent::Button { code, pressed } => {
                self.ensure_pointer(source);
                self.wayland.pointer_button(source, code, pressed, time);
                self.update_pointer_focus();
            }
            InputEvent::Scroll(scroll) => {
                self.ensure_pointer(source);
                self.wayland.pointer_scroll(scroll, time);
            }
            InputEvent::Gesture(gesture) => {
                self.ensure_pointer(source);
                self.wayland.gesture(gesture, time);
            }
            InputEvent::TouchDown { finger, at } => {
                self.wayland.remove_mice(|_| true);
                if let Some(place) = self.place_on_panel(None, at) {
                    self.wayland.touch_down(&self.scene, source, finger, place, time);
                }
            }
            InputEvent::TouchMotion { finger, at } => {
                if let Some(place) = self.place_on_panel(None, at) {
                    self.wayland.touch_motion(&self.scene, source, finger, place, time);
                }
            }
            InputEvent::TouchUp { finger } => self.wayland.touch_up(source, finger, time),
            InputEvent::TouchCancel => self.wayland.touch_cancel(time),
        }
    }

    fn input_time(&self) -> u32 {
        (self.clock.now() / MILLISECOND) as u32
    }

    /// A click can be the first thing that a mouse says.
    fn ensure_pointer(&mut self, source: &InputSource) {
        if self.wayland.pointer_place().is_none() {
            self.point_by(source, (0.0, 0.0), None);
        }
    }

    fn point_by(&mut self, source: &InputSource, by: (f64, f64), raw: Option<(f64, f64)>) {
        let Some(from) = self.wayland.pointer_place().or_else(|| self.starting_place()) else { return };
        let to = self
            .wayland
            .constrain(&self.scene, StackPoint { at: (from.at.0 + by.0, from.at.1 + by.1), ..from });
        self.note_mouse(source);
        self.put_pointer(self.roam(from, to.at), raw.map(|raw| [by, raw]));
    }

    fn point_to(&mut self, source: &InputSource, place: Option<StackPoint>) {
        let Some(place) = place else { return };
        // A program that has locked the pointer hears only of relative motion, so make some up.
        let before = self.input.last_wanted.replace(place).filter(|_| self.wayland.is_pointer_locked());
        let by = before.map(|before| [(place.at.0 - before.at.0, place.at.1 - before.at.1); 2]);
        self.note_mouse(source);
        self.put_pointer(Some(self.wayland.constrain(&self.scene, place)), by);
    }

    /// The control socket is no mouse: what it does leaves no cursor in screenshots.
    fn note_mouse(&mut self, source: &InputSource) {
        self.input.active = true;
        if *source != InputSource::Control {
            self.wayland.add_mouse(source);
        }
    }

    /// A virtual pointer leaves the pointer where it is, since scripts make a new one for each step.
    fn remove_mouse(&mut self, source: &InputSource) {
        for code in self.wayland.buttons_held_by(source) {
            self.handle_input(source, InputEvent::Button { code, pressed: false });
        }
        self.wayland.remove_mice(|mouse| mouse == source);
        if *source == InputSource::Hardware {
            self.put_pointer(None, None);
        }
    }

    fn put_pointer(&mut self, place: Option<StackPoint>, by: Option<[(f64, f64); 2]>) {
        match place {
            Some(place) => {
                self.wayland.point_at(&self.scene, place, by, (self.clock.now() / MICROSECOND) as u64)
            }
            None => self.wayland.pointer_gone(self.input_time()),
        }
    }
}
