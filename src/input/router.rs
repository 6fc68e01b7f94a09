//! Input goes to whatever the scene shows at that place.

use super::{InputEvent, layout::Layout};
use crate::{
    output::Outputs,
    scene::Scene,
    timing::{MICROSECOND, MILLISECOND, Nanos},
    wayland::{
        self,
        seat::{InputSource, StackPoint, VirtualEvent},
    },
};

/// What input is routed by, and sent to.
pub struct Context<'a> {
    pub scene: &'a Scene,
    pub outputs: &'a Outputs,
    pub wayland: &'a mut wayland::Server,
    pub now: Nanos,
}

impl<'a> Context<'a> {
    pub(super) fn layout(&self) -> Layout<'a> {
        Layout { outputs: self.outputs }
    }

    /// The timestamp of an event.
    pub(super) fn milliseconds(&self) -> u32 {
        (self.now / MILLISECOND) as u32
    }

    /// `by` is how far the device says that it went, with acceleration and without.
    fn put_pointer(&mut self, place: Option<StackPoint>, by: Option<[(f64, f64); 2]>) {
        match place {
            Some(place) => {
                self.wayland.pointer_motion(self.scene, place, by, (self.now / MICROSECOND) as u64)
            }
            None => self.wayland.pointer_gone(self.milliseconds()),
        }
    }

    /// Call it when layers may have moved under a pointer that has not.
    pub fn update_pointer_focus(&mut self) {
        if let Some(place) = self.wayland.pointer_position() {
            self.put_pointer(Some(place), None);
        }
    }

    /// Call it when grabs, constraints, touched surfaces, the keyboard focus or the displays may have changed.
    pub fn update_seat(&mut self) {
        self.wayland.lift_orphaned_fingers(self.milliseconds());
        // A lock that ends may move the pointer, and a display may change under it.
        let place = self.wayland.update_constraints(self.scene).or(self.wayland.pointer_position());
        let place = place.and_then(|place| self.layout().keep_on_a_display(place));
        if place != self.wayland.pointer_position() || self.wayland.pointer_needs_refresh() {
            self.put_pointer(place, None);
        }
    }
}

#[derive(Default)]
pub struct Router {
    /// Whether there has been any input since [`Self::update_idle`].
    has_activity: bool,
    /// Where a device that gives positions last wanted the pointer.
    last_wanted: Option<StackPoint>,
}

impl Router {
    pub fn note_activity(&mut self) {
        self.has_activity = true;
    }

    /// Whether [`Self::update_idle`] has input to hear of.
    pub fn has_activity(&self) -> bool {
        self.has_activity
    }

    /// Tells clients that the user has become idle, or is back. Returns when the next of them will be told.
    pub fn update_idle(&mut self, context: &mut Context) -> Option<Nanos> {
        let outputs = context.outputs;
        context
            .wayland
            .update_idle(context.now, std::mem::take(&mut self.has_activity), |layer| outputs.show(layer));
        context.wayland.next_idle_wake()
    }

    pub fn route_virtual(&mut self, source: &InputSource, event: VirtualEvent, context: &mut Context) {
        match event {
            VirtualEvent::Input(event) => self.route(source, event, context),
            VirtualEvent::ToPanel(name, at) => {
                self.point_to(source, context.layout().on_panel(Some(&name), at), context)
            }
            VirtualEvent::ToLayout(x, y) => {
                self.point_to(source, context.layout().across_displays(x, y), context)
            }
        }
    }

    pub fn route(&mut self, source: &InputSource, event: InputEvent, context: &mut Context) {
        let time = context.milliseconds();
        self.has_activity |= event != InputEvent::PointerGone;
        match event {
            InputEvent::Key { code, pressed } => context.wayland.key(source, code, pressed, time),
            InputEvent::PointerBy { right, down, raw } => {
                self.point_by(source, (right, down), Some(raw), context)
            }
            InputEvent::PointerTo(at) => self.point_to(source, context.layout().on_panel(None, at), context),
            InputEvent::PointerGone => self.remove_mouse(source, context),
            InputEvent::Button { code, pressed } => {
                self.ensure_pointer(source, context);
                context.wayland.pointer_button(source, code, pressed, time);
                context.update_pointer_focus();
            }
            InputEvent::Scroll(scroll) => {
                self.ensure_pointer(source, context);
                context.wayland.pointer_scroll(scroll, time);
            }
            InputEvent::Gesture(gesture) => {
                self.ensure_pointer(source, context);
                context.wayland.gesture(gesture, time);
            }
            InputEvent::TouchDown { finger, at } => {
                context.wayland.remove_mice(|_| true);
                if let Some(place) = context.layout().on_panel(None, at) {
                    context.wayland.touch_down(context.scene, source, finger, place, time);
                }
            }
            InputEvent::TouchMotion { finger, at } => {
                if let Some(place) = context.layout().on_panel(None, at) {
                    context.wayland.touch_motion(context.scene, source, finger, place, time);
                }
            }
            InputEvent::TouchUp { finger } => context.wayland.touch_up(source, finger, time),
            InputEvent::TouchCancel => context.wayland.touch_cancel(time),
        }
    }

    /// A click can be the first thing that a mouse says.
    fn ensure_pointer(&mut self, source: &InputSource, context: &mut Context) {
        if context.wayland.pointer_position().is_none() {
            self.point_by(source, (0.0, 0.0), None, context);
        }
    }

    fn point_by(
        &mut self,
        source: &InputSource,
        by: (f64, f64),
        raw: Option<(f64, f64)>,
        context: &mut Context,
    ) {
        let layout = context.layout();
        let Some(from) = context.wayland.pointer_position().or_else(|| layout.starting_place()) else {
            return;
        };
        let wanted = StackPoint { at: (from.at.0 + by.0, from.at.1 + by.1), ..from };
        let to = context.wayland.constrain(context.scene, wanted);
        self.note_mouse(source, context);
        context.put_pointer(layout.move_across(from, to.at), raw.map(|raw| [by, raw]));
    }

    pub(super) fn point_to(
        &mut self,
        source: &InputSource,
        place: Option<StackPoint>,
        context: &mut Context,
    ) {
        let Some(place) = place else { return };
        // A program that has locked the pointer hears only of relative motion, so some is made up.
        let before = self.last_wanted.replace(place).filter(|_| context.wayland.is_pointer_locked());
        let by = before.map(|before| [(place.at.0 - before.at.0, place.at.1 - before.at.1); 2]);
        self.note_mouse(source, context);
        context.put_pointer(Some(context.wayland.constrain(context.scene, place)), by);
    }

    /// The control socket is no mouse: what it does leaves no cursor in screenshots.
    fn note_mouse(&mut self, source: &InputSource, context: &mut Context) {
        self.has_activity = true;
        if *source != InputSource::Control {
            context.wayland.add_mouse(source);
        }
    }

    /// A virtual pointer leaves the pointer where it is, since scripts make a new one for each step.
    fn remove_mouse(&mut self, source: &InputSource, context: &mut Context) {
        for code in context.wayland.buttons_held_by(source) {
            self.route(source, InputEvent::Button { code, pressed: false }, context);
        }
        context.wayland.remove_mice(|mouse| mouse == source);
        if *source == InputSource::Hardware {
            context.put_pointer(None, None);
        }
    }
}
