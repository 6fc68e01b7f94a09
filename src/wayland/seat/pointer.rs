//! `wl_pointer` and `zwp_relative_pointer_v1`.
//!
//! Smithay finds a surface's coordinates by subtracting its corner from the pointer's location. A layer
//! can have any affine transform, so each event is given the corner that makes that come out right.

use smithay::{
    backend::input::{Axis, AxisSource, ButtonState},
    input::pointer::{AxisFrame, ButtonEvent, ClickGrab, MotionEvent, PointerHandle, RelativeMotionEvent},
    reexports::wayland_server::{
        Client, DisplayHandle, Resource,
        protocol::{wl_pointer, wl_surface::WlSurface},
    },
    utils::SERIAL_COUNTER,
    wayland::{
        compositor::{add_destruction_hook, with_states},
        relative_pointer::RelativePointerManagerState,
    },
};

use super::{InputSource, Location, Server, StackPoint, State, layer_of};
use crate::{
    input::{Scroll, ScrollSource},
    limits::HELD_KEYS,
    scene::Scene,
};

smithay::delegate_relative_pointer!(State);

pub(super) fn advertise(handle: &DisplayHandle) {
    RelativePointerManagerState::new::<State>(handle);
}

#[derive(Default)]
pub(super) struct Pointer {
    pub place: Option<StackPoint>,
    /// The surface under the pointer at the last motion, and the position in that surface.
    pub over: Option<(WlSurface, Location)>,
    /// Set when a new grab has yet to be sent the pointer's position.
    pub regrabbed: bool,
    buttons: Vec<(InputSource, u32)>,
    /// The cursor position hint of the client that has locked the pointer.
    pub hint: Option<(WlSurface, Location)>,
}

/// The surface that has the implicit grab of a button press, with its corner at the time of the press.
fn implicit_grab(pointer: &PointerHandle<State>) -> Option<(WlSurface, Location)> {
    let implicit = pointer.with_grab(|_, grab| grab.is::<ClickGrab<State>>())?;
    pointer.grab_start_data().filter(|_| implicit)?.focus
}

/// The pointer must leave a surface while the event can still name it.
fn leave_before_destruction(surface: &WlSurface) {
    struct Hooked;
    if with_states(surface, |states| states.data_map.insert_if_missing_threadsafe(|| Hooked)) {
        add_destruction_hook::<State, _>(surface, |state, surface| {
            let Some(pointer) = state.seat.get_pointer() else { return };
            if pointer.current_focus().as_ref() == Some(surface) {
                let location = pointer.current_location();
                let serial = SERIAL_COUNTER.next_serial();
                pointer.motion(state, None, &MotionEvent { location, serial, time: 0 });
            }
        });
    }
}

impl State {
    /// Sends `enter` to a new `wl_pointer`. Smithay sends it only to those that exist when the pointer
    /// enters.
    pub(super) fn init_new_pointer(&mut self, client: &Client) {
        let Some(pointer) = self.seat.get_pointer() else { return };
        let newest = pointer.client_pointers(client).last();
        if let (Some(newest), Some(serial), Some((surface, at))) =
            (newest, pointer.last_enter(), &self.input.pointer.over)
            && surface.client().as_ref() == Some(client)
        {
            newest.enter(serial.into(), surface, at.x, at.y);
            if newest.version() >= wl_pointer::EVT_FRAME_SINCE {
                newest.frame();
            }
        }
    }

    /// Returns whether an event was sent.
    fn send_motion(
        &mut self,
        pointer: &PointerHandle<Self>,
        scene: &Scene,
        place: StackPoint,
        time: u32,
    ) -> bool {
        let serial = SERIAL_COUNTER.next_serial();
        let location = Location::from(place.at);
        let mut owner = implicit_grab(pointer);
        let is_gone =
            |surface: &WlSurface| !surface.is_alive() || scene.stack_to_layer(layer_of(surface)).is_none();
        let moved = self.input.pointer.place.replace(place) != Some(place);
        // Pressing, sliding into the menu that opens and letting go is one way to choose from it.
        let menu =
            self.grabbing_popup().filter(|&menu| moved && scene.hit(place.stack, place.at) == Some(menu));
        let loses_grab =
            |surface: &WlSurface| is_gone(surface) || menu.is_some_and(|menu| menu != layer_of(surface));
        if owner.take_if(|(surface, _)| loses_grab(surface)).is_some() {
            pointer.unset_grab(self, serial, time);
        }
        if moved {
            self.input.contact = Some(place);
        }
        let over = match &owner {
            Some((surface, _)) => match place.within(scene, surface) {
                Some(at) => Some((surface.clone(), at)),
                // The pointer is on another stack, where the surface has no coordinates.
                None => return false,
            },
            None => self.surface_at(scene, place),
        };
        let wrong_focus = !pointer.is_grabbed()
            && pointer.current_focus().as_ref() != over.as_ref().map(|(surface, _)| surface);
        let regrabbed = std::mem::take(&mut self.input.pointer.regrabbed);
        if !(moved || wrong_focus || regrabbed || self.input.pointer.over != over) {
            return false;
        }
        self.input.pointer.over.clone_from(&over);
        if let Some((surface, _)) = &over {
            leave_before_destruction(surface);
        }
        // An implicit grab keeps the corner that it began with, so the location is adjusted instead.
        let (apparent, focus) = match (owner, over) {
            (Some((_, corner)), Some((_, at))) => (corner + at, None),
            (_, over) => (location, over.map(|(surface, at)| (surface, location - at))),
        };
        pointer.motion(self, focus, &MotionEvent { location: apparent, serial, time });
        pointer.set_location(location);
        true
    }
}

impl Server {
    /// `None` until the pointer has moved, and once the last mouse has gone.
    pub fn pointer_position(&self) -> Option<StackPoint> {
        self.state.input.pointer.place
    }

    pub fn pointer_needs_refresh(&self) -> bool {
        self.state.input.pointer.regrabbed
    }

    /// Moves the pointer. `by` is the device's relative motion, with acceleration and without.
    pub fn pointer_motion(
        &mut self,
        scene: &Scene,
        place: StackPoint,
        by: Option<[(f64, f64); 2]>,
        microseconds: u64,
    ) {
        let state = &mut self.state;
        let Some(pointer) = state.seat.get_pointer() else { return };
        if let Some([delta, delta_unaccel]) = by.map(|by| by.map(Location::from)) {
            pointer.relative_motion(
                state,
                None,
                &RelativeMotionEvent { delta, delta_unaccel, utime: microseconds },
            );
        }
        if state.send_motion(&pointer, scene, place, (microseconds / 1000) as u32) || by.is_some() {
            pointer.frame(state);
        }
        state.update_cursor();
        state.update_drag_icon();
        state.update_constraint(scene);
    }

    /// Takes the pointer off every surface.
    pub fn pointer_gone(&mut self, time: u32) {
        let state = &mut self.state;
        let serial = SERIAL_COUNTER.next_serial();
        let Some(pointer) = state.seat.get_pointer() else { return };
        state.input.pointer.place = None;
        state.input.pointer.over = None;
        pointer.motion(state, None, &MotionEvent { location: pointer.current_location(), serial, time });
        state.update_cursor();
    }

    pub fn buttons_held_by(&self, source: &InputSource) -> Vec<u32> {
        let held = self.state.input.pointer.buttons.iter();
        held.filter(|(owner, _)| owner == source).map(|(_, button)| *button).collect()
    }

    /// Of a button that several sources hold, only the first press and the last release count.
    pub fn pointer_button(&mut self, source: &InputSource, button: u32, pressed: bool, time: u32) {
        let buttons = &mut self.state.input.pointer.buttons;
        let entry = (source.clone(), button);
        let is_down = |buttons: &[(InputSource, u32)]| buttons.iter().any(|(_, held)| *held == button);
        let was_down = is_down(buttons);
        buttons.retain(|held| *held != entry);
        let has_room = buttons.len() < HELD_KEYS.count() || !matches!(source, InputSource::Client(_));
        if pressed && has_room {
            buttons.push(entry);
        }
        let changed = was_down != is_down(buttons);
        let Some(pointer) = self.state.seat.get_pointer().filter(|_| changed) else { return };
        if pressed {
            self.state.input.contact = self.state.input.pointer.place;
            self.state.handle_press(pointer.current_focus().as_ref());
        }
        let state = if pressed { ButtonState::Pressed } else { ButtonState::Released };
        pointer.button(
            &mut self.state,
            &ButtonEvent { serial: SERIAL_COUNTER.next_serial(), time, button, state },
        );
        pointer.frame(&mut self.state);
    }

    pub fn pointer_scroll(&mut self, scroll: Scroll, time: u32) {
        let Some(pointer) = self.state.seat.get_pointer() else { return };
        let mut frame = AxisFrame::new(time).source(match scroll.source {
            ScrollSource::Wheel => AxisSource::Wheel,
            ScrollSource::Finger => AxisSource::Finger,
            ScrollSource::Continuous => AxisSource::Continuous,
        });
        let axes = [
            (Axis::Horizontal, scroll.right, scroll.notches.0),
            (Axis::Vertical, scroll.down, scroll.notches.1),
        ];
        for (axis, pixels, notches) in axes {
            frame = match pixels {
                None => frame,
                Some(0.0) => frame.stop(axis),
                Some(pixels) if notches == 0.0 => frame.value(axis, pixels),
                Some(pixels) => frame.value(axis, pixels).v120(axis, (notches * 120.0).round() as i32),
            };
        }
        pointer.axis(&mut self.state, frame);
        pointer.frame(&mut self.state);
    }
}
