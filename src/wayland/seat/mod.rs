//! `wl_seat`. It has its keyboard and pointer from the start, with or without devices behind them.

mod cursor;
mod data_device;

use anyhow::Context;
use smithay::{
    backend::input::{Axis, AxisSource, ButtonState, KeyState},
    input::{
        Seat, SeatHandler, SeatState,
        keyboard::{FilterResult, XkbConfig, keysyms},
        pointer::{AxisFrame, ButtonEvent, CursorImageStatus, MotionEvent},
        touch,
    },
    reexports::wayland_server::{DisplayHandle, Resource, protocol::wl_surface::WlSurface},
    utils::{Logical, SERIAL_COUNTER},
    wayland::selection::data_device::{DataDeviceState, set_data_device_focus},
};

use super::{Server, State};
use crate::{
    geometry::Point,
    input::{Scroll, ScrollSource},
    scene::{LayerId, StackId},
};

/// xkb numbers keys this much higher than the kernel does.
const XKB_OFFSET: u32 = 8;
const PIXELS_PER_NOTCH: f64 = 15.0;
const REPEAT_DELAY_MS: i32 = 500;
const REPEATS_PER_SECOND: i32 = 25;

smithay::delegate_seat!(State);

pub(super) fn advertise(handle: &DisplayHandle, seats: &mut SeatState<State>) -> anyhow::Result<Seat<State>> {
    let mut seat = seats.new_wl_seat(handle, "seat0");
    seat.add_pointer();
    seat.add_keyboard(XkbConfig::default(), REPEAT_DELAY_MS, REPEATS_PER_SECOND).context(
        "cannot load the keyboard layout; check XKB_DEFAULT_LAYOUT, and that xkb-data is installed",
    )?;
    Ok(seat)
}

pub(super) struct Protocols {
    data_device: DataDeviceState,
    cursor: cursor::Cursor,
}

impl Protocols {
    pub fn advertise(handle: &DisplayHandle) -> Self {
        Self { data_device: DataDeviceState::new::<State>(handle), cursor: Default::default() }
    }
}

impl SeatHandler for State {
    type KeyboardFocus = WlSurface;
    type PointerFocus = WlSurface;
    type TouchFocus = WlSurface;

    fn seat_state(&mut self) -> &mut SeatState<Self> {
        &mut self.seats
    }

    fn cursor_image(&mut self, _: &Seat<Self>, image: CursorImageStatus) {
        self.set_cursor_image(image);
    }
}

/// A place in a layer stack, and the layer that takes input there with its top left corner.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hit {
    pub stack: StackId,
    pub at: (f64, f64),
    pub layer: Option<(LayerId, Point)>,
}

impl State {
    fn focus_for(&self, hit: &Hit) -> Option<(WlSurface, smithay::utils::Point<f64, Logical>)> {
        let (layer, corner) = hit.layer?;
        Some((self.surfaces.get(&layer)?.wl.clone(), (f64::from(corner.x), f64::from(corner.y)).into()))
    }

    pub(super) fn give_keyboard_to(&mut self, layer: Option<LayerId>) {
        let surface = layer.and_then(|layer| self.surfaces.get(&layer)).map(|surface| surface.wl.clone());
        if let Some(keyboard) =
            self.seat.get_keyboard().filter(|keyboard| keyboard.current_focus() != surface)
        {
            // The protocol wants the selection to arrive before the keyboard does.
            set_data_device_focus(&self.handle, &self.seat, surface.as_ref().and_then(Resource::client));
            keyboard.set_focus(self, surface, SERIAL_COUNTER.next_serial());
        }
    }
}

/// Times are in milliseconds.
impl Server {
    /// Returns the virtual terminal that the key asks for, in which case no client hears of it.
    pub fn key(&mut self, code: u32, pressed: bool, time: u32) -> Option<i32> {
        let keyboard = self.state.seat.get_keyboard()?;
        let (code, state) =
            ((code + XKB_OFFSET).into(), if pressed { KeyState::Pressed } else { KeyState::Released });
        keyboard.input(
            &mut self.state,
            code,
            state,
            SERIAL_COUNTER.next_serial(),
            time,
            |_, _, key| match key.modified_sym().raw() {
                symbol @ keysyms::KEY_XF86Switch_VT_1..=keysyms::KEY_XF86Switch_VT_12 if pressed => {
                    FilterResult::Intercept((symbol - keysyms::KEY_XF86Switch_VT_1 + 1) as i32)
                }
                _ => FilterResult::Forward,
            },
        )
    }

    pub fn pointer_motion(&mut self, hit: &Hit, time: u32) {
        let (state, serial) = (&mut self.state, SERIAL_COUNTER.next_serial());
        let Some(pointer) = state.seat.get_pointer() else { return };
        pointer.motion(state, state.focus_for(hit), &MotionEvent { location: hit.at.into(), serial, time });
        pointer.frame(state);
        state.move_cursor(Some((hit.stack, Point::new(hit.at.0 as i32, hit.at.1 as i32))));
    }

    /// Takes the cursor off the screen, and the pointer off every surface.
    pub fn pointer_gone(&mut self, time: u32) {
        let (state, serial) = (&mut self.state, SERIAL_COUNTER.next_serial());
        let Some(pointer) = state.seat.get_pointer() else { return };
        pointer.motion(state, None, &MotionEvent { location: pointer.current_location(), serial, time });
        pointer.frame(state);
        state.move_cursor(None);
    }

    pub fn pointer_button(&mut self, button: u32, pressed: bool, time: u32) {
        let Some(pointer) = self.state.seat.get_pointer() else { return };
        if pressed {
            self.state.pressed_on(pointer.current_focus().as_ref());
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
        for (axis, amount) in [(Axis::Horizontal, scroll.right), (Axis::Vertical, scroll.down)] {
            frame = match (amount, scroll.source) {
                (None, _) | (Some(0.0), ScrollSource::Wheel) => frame,
                (Some(0.0), _) => frame.stop(axis),
                (Some(notches), ScrollSource::Wheel) => {
                    frame.value(axis, notches * PIXELS_PER_NOTCH).v120(axis, (notches * 120.0).round() as i32)
                }
                (Some(pixels), _) => frame.value(axis, pixels),
            };
        }
        pointer.axis(&mut self.state, frame);
        pointer.frame(&mut self.state);
    }

    /// Once given, touch stays: clients cope badly with a seat that loses and regains it.
    pub fn offer_touch(&mut self) {
        if self.state.seat.get_touch().is_none() {
            self.state.seat.add_touch();
        }
    }

    pub fn touch_down(&mut self, finger: u32, hit: &Hit, time: u32) {
        let (state, serial) = (&mut self.state, SERIAL_COUNTER.next_serial());
        let (Some(touch), focus) = (state.seat.get_touch(), state.focus_for(hit)) else { return };
        state.pressed_on(focus.as_ref().map(|(surface, _)| surface));
        touch.down(
            state,
            focus,
            &touch::DownEvent { slot: Some(finger).into(), location: hit.at.into(), serial, time },
        );
        touch.frame(state);
    }

    pub fn touch_motion(&mut self, finger: u32, hit: &Hit, time: u32) {
        let state = &mut self.state;
        let Some(touch) = state.seat.get_touch() else { return };
        touch.motion(
            state,
            state.focus_for(hit),
            &touch::MotionEvent { slot: Some(finger).into(), location: hit.at.into(), time },
        );
        touch.frame(state);
    }

    pub fn touch_up(&mut self, finger: u32, time: u32) {
        let Some(touch) = self.state.seat.get_touch() else { return };
        touch.up(
            &mut self.state,
            &touch::UpEvent { slot: Some(finger).into(), serial: SERIAL_COUNTER.next_serial(), time },
        );
        touch.frame(&mut self.state);
    }

    pub fn touch_cancel(&mut self) {
        if let Some(touch) = self.state.seat.get_touch() {
            touch.cancel(&mut self.state);
        }
    }
}
