//! Interactive move and resize: the grabs that take the pointer or a touch point from the client.

use smithay::{
    backend::input::ButtonState,
    input::{
        pointer::{self, PointerGrab, PointerInnerHandle},
        touch::{self, TouchGrab, TouchInnerHandle},
    },
    reexports::wayland_server::protocol::wl_surface::WlSurface,
    utils::{SERIAL_COUNTER, Serial},
};

use crate::{
    geometry::Point,
    input::BTN_RIGHT,
    scene::LayerId,
    shell::Sides,
    wayland::{
        State,
        core::surface::layer_of,
        seat::{Location, pixel},
    },
};

type Target = Option<(WlSurface, Location)>;

/// What a grab has seen. The seat is locked while a grab runs, so this is passed to the shell afterwards.
#[derive(Default)]
pub(in crate::wayland) struct GrabUpdate {
    is_pointer: bool,
    moved_to: Option<Point>,
    released: bool,
}

impl State {
    /// Starts a drag that a client asks for, if a press on its window is still held. X11 requests have no
    /// serial.
    pub(in crate::wayland) fn drag_on_request(
        &mut self,
        window: LayerId,
        edges: Option<Sides<bool>>,
        serial: Option<Serial>,
    ) {
        self.apply_grab_update();
        let on_window = |state: &Self, target: &Target| {
            target.as_ref().is_some_and(|(surface, _)| state.root_of(layer_of(surface)) == window)
        };
        if let Some(pointer) = self.seat.get_pointer()
            && serial.is_none_or(|serial| pointer.has_grab(serial))
            && let Some(start) = pointer.grab_start_data().filter(|start| on_window(self, &start.focus))
            && self.shell.begin_drag(window, edges, pixel(start.location))
        {
            let grab = PointerMoveResizeGrab { start, modified: None };
            pointer.set_grab(self, grab, SERIAL_COUNTER.next_serial(), pointer::Focus::Clear);
            self.grab_update.is_pointer = true;
        } else if let Some(touch) = self.seat.get_touch()
            && serial.is_none_or(|serial| touch.has_grab(serial))
            && let Some(start) = touch.grab_start_data().filter(|start| on_window(self, &start.focus))
            && self.shell.begin_drag(window, edges, pixel(start.location))
        {
            touch.set_grab(self, TouchMoveResizeGrab(start), SERIAL_COUNTER.next_serial());
            self.grab_update.is_pointer = false;
        }
    }

    /// With the logo key held, the press that is about to come starts a drag and never reaches the window.
    pub(super) fn drag_with_modifier(&mut self, window: LayerId, pressed: &WlSurface) {
        if self.shell.is_floating(window)
            && self.is_logo_held()
            && let Some(pointer) = self.seat.get_pointer()
            && !pointer.is_grabbed()
            && pointer.current_focus().as_ref() == Some(pressed)
        {
            self.apply_grab_update();
            let start =
                pointer::GrabStartData { focus: None, button: 0, location: pointer.current_location() };
            let grab = PointerMoveResizeGrab { start, modified: Some(window) };
            pointer.set_grab(self, grab, SERIAL_COUNTER.next_serial(), pointer::Focus::Clear);
        }
    }

    pub(in crate::wayland) fn apply_grab_update(&mut self) {
        let moved_to = self.grab_update.moved_to.take();
        let released = std::mem::take(&mut self.grab_update.released);
        if let Some(at) = moved_to {
            self.shell.drag_to(self.pointer_stack().filter(|_| self.grab_update.is_pointer), at);
        }
        if released {
            self.shell.end_drag();
        }
        if moved_to.is_some() || released {
            self.arrange_and_submit();
        }
    }
}

struct PointerMoveResizeGrab {
    start: pointer::GrabStartData<State>,
    /// The window that is pressed with the logo key held, until the button is known.
    modified: Option<LayerId>,
}

/// Defines methods that pass their event on to the focused surface.
macro_rules! forward {
    ($handle:ident: $($method:ident($($name:ident: $kind:ty),*);)*) => {
        $(fn $method(&mut self, state: &mut State, handle: &mut $handle<State>, $($name: $kind),*) {
            handle.$method(state, $($name),*);
        })*
    };
}

impl PointerGrab<State> for PointerMoveResizeGrab {
    fn motion(
        &mut self,
        state: &mut State,
        handle: &mut PointerInnerHandle<State>,
        _: Target,
        event: &pointer::MotionEvent,
    ) {
        handle.motion(state, None, event);
        state.grab_update.moved_to = Some(pixel(event.location));
    }

    fn button(
        &mut self,
        state: &mut State,
        handle: &mut PointerInnerHandle<State>,
        event: &pointer::ButtonEvent,
    ) {
        if let Some(window) = self.modified.take_if(|_| event.state == ButtonState::Pressed) {
            let at = pixel(self.start.location);
            state.grab_update.is_pointer |= match event.button {
                BTN_RIGHT => state.shell.begin_corner_resize(window, at),
                _ => state.shell.begin_drag(window, None, at),
            };
        }
        if handle.current_pressed().is_empty() {
            handle.unset_grab(self, state, event.serial, event.time, true);
        }
    }

    fn start_data(&self) -> &pointer::GrabStartData<State> {
        &self.start
    }

    fn unset(&mut self, state: &mut State) {
        state.grab_update.released = true;
    }

    forward! { PointerInnerHandle:
        relative_motion(target: Target, event: &pointer::RelativeMotionEvent);
        axis(frame: pointer::AxisFrame);
        frame();
        gesture_swipe_begin(event: &pointer::GestureSwipeBeginEvent);
        gesture_swipe_update(event: &pointer::GestureSwipeUpdateEvent);
        gesture_swipe_end(event: &pointer::GestureSwipeEndEvent);
        gesture_pinch_begin(event: &pointer::GesturePinchBeginEvent);
        gesture_pinch_update(event: &pointer::GesturePinchUpdateEvent);
        gesture_pinch_end(event: &pointer::GesturePinchEndEvent);
        gesture_hold_begin(event: &pointer::GestureHoldBeginEvent);
        gesture_hold_end(event: &pointer::GestureHoldEndEvent);
    }
}

struct TouchMoveResizeGrab(touch::GrabStartData<State>);

impl TouchGrab<State> for TouchMoveResizeGrab {
    fn motion(
        &mut self,
        state: &mut State,
        handle: &mut TouchInnerHandle<State>,
        target: Target,
        event: &touch::MotionEvent,
        serial: Serial,
    ) {
        if event.slot == self.0.slot {
            state.grab_update.moved_to = Some(pixel(event.location));
        } else {
            handle.motion(state, target, event, serial);
        }
    }

    fn up(
        &mut self,
        state: &mut State,
        handle: &mut TouchInnerHandle<State>,
        event: &touch::UpEvent,
        serial: Serial,
    ) {
        handle.up(state, event, serial);
        if event.slot == self.0.slot {
            handle.unset_grab(self, state);
        }
    }

    fn cancel(&mut self, state: &mut State, handle: &mut TouchInnerHandle<State>, serial: Serial) {
        handle.cancel(state, serial);
        handle.unset_grab(self, state);
    }

    fn start_data(&self) -> &touch::GrabStartData<State> {
        &self.0
    }

    fn unset(&mut self, state: &mut State) {
        state.grab_update.released = true;
    }

    forward! { TouchInnerHandle:
        down(target: Target, event: &touch::DownEvent, serial: Serial);
        frame(serial: Serial);
        shape(event: &touch::ShapeEvent, serial: Serial);
        orientation(event: &touch::OrientationEvent, serial: Serial);
    }
}
