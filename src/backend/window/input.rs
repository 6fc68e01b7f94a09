//! winit's input events, in the kernel's terms.

use winit::{
    dpi::PhysicalPosition,
    event::{MouseButton, MouseScrollDelta, Touch, TouchPhase, WindowEvent},
    platform::scancode::PhysicalKeyExtScancode,
};

use crate::{
    geometry::Size,
    input::{
        BTN_EXTRA, BTN_LEFT, BTN_MIDDLE, BTN_RIGHT, BTN_SIDE, InputEvent, PanelPoint, Scroll, ScrollSource,
    },
};

/// The number that X11 gives to `BTN_SIDE`. The rest follow in order.
const X11_SIDE: u32 = 8;

#[derive(Default)]
pub struct Input {
    keys: Vec<u32>,
    buttons: Vec<u32>,
    /// Whether the pointer is over the window.
    inside: bool,
}

/// Records a press or a release, and returns whether that changes anything.
fn update_held(held: &mut Vec<u32>, code: u32, pressed: bool) -> bool {
    let was_pressed = held.contains(&code);
    held.retain(|&other| other != code);
    if pressed {
        held.push(code);
    }
    was_pressed != pressed
}

fn point(at: PhysicalPosition<f64>, size: Size) -> PanelPoint {
    PanelPoint { x: at.x / f64::from(size.width), y: at.y / f64::from(size.height) }
}

impl Input {
    pub fn translate(
        &mut self,
        event: WindowEvent,
        size: Size,
        wayland: bool,
        mut emit: impl FnMut(InputEvent),
    ) {
        match event {
            // Clients repeat keys for themselves, and a key that was down before we had focus is not for them.
            WindowEvent::KeyboardInput { event, is_synthetic: false, .. } => {
                let code = event.physical_key.to_scancode();
                let pressed = event.state.is_pressed();
                if let Some(code) =
                    code.filter(|&code| !event.repeat && update_held(&mut self.keys, code, pressed))
                {
                    emit(InputEvent::Key { code, pressed });
                }
            }
            WindowEvent::Focused(false) => {
                for code in self.keys.drain(..).rev() {
                    emit(InputEvent::Key { code, pressed: false });
                }
            }
            // On X11, winit also reports a pointer that is elsewhere when the window gains focus.
            WindowEvent::CursorMoved { position, .. } if self.inside || !self.buttons.is_empty() => {
                emit(InputEvent::PointerTo(point(position, size)))
            }
            WindowEvent::CursorEntered { .. } => self.inside = true,
            WindowEvent::CursorLeft { .. } => {
                self.inside = false;
                // X11 goes on reporting a drag. Wayland sends nothing more, not even the releases.
                if wayland {
                    for code in self.buttons.drain(..) {
                        emit(InputEvent::Button { code, pressed: false });
                    }
                }
                self.leave_unless_dragging(emit);
            }
            WindowEvent::MouseInput { state, button, .. } => {
                let code = button_code(button, wayland);
                let pressed = state.is_pressed();
                if update_held(&mut self.buttons, code, pressed) {
                    emit(InputEvent::Button { code, pressed });
                    self.leave_unless_dragging(emit);
                }
            }
            WindowEvent::MouseWheel { delta, phase, .. } => {
                if let Some(event) = scroll(delta, phase) {
                    emit(event);
                }
            }
            WindowEvent::Touch(touch) => emit(finger(touch, size)),
            _ => {}
        }
    }

    fn leave_unless_dragging(&self, mut emit: impl FnMut(InputEvent)) {
        if !self.inside && self.buttons.is_empty() {
            emit(InputEvent::PointerGone);
        }
    }
}

fn button_code(button: MouseButton, wayland: bool) -> u32 {
    match button {
        MouseButton::Left => BTN_LEFT,
        MouseButton::Right => BTN_RIGHT,
        MouseButton::Middle => BTN_MIDDLE,
        MouseButton::Back => BTN_SIDE,
        MouseButton::Forward => BTN_EXTRA,
        MouseButton::Other(code) if wayland => code.into(),
        MouseButton::Other(number) => BTN_SIDE - X11_SIDE + u32::from(number),
    }
}

/// winit gives the way that the content moves, which is the opposite of ours.
fn scroll(delta: MouseScrollDelta, phase: TouchPhase) -> Option<InputEvent> {
    let along = |by: f64| if phase == TouchPhase::Ended { Some(0.0) } else { (by != 0.0).then_some(-by) };
    let scroll = match delta {
        MouseScrollDelta::LineDelta(x, y) => Scroll::wheel(f64::from(-x), f64::from(-y)),
        MouseScrollDelta::PixelDelta(by) => Scroll {
            source: ScrollSource::Finger,
            right: along(by.x),
            down: along(by.y),
            notches: (0.0, 0.0),
        },
    };
    scroll.right.or(scroll.down).map(|_| InputEvent::Scroll(scroll))
}

fn finger(touch: Touch, size: Size) -> InputEvent {
    let finger = touch.id as u32;
    let at = point(touch.location, size);
    match touch.phase {
        TouchPhase::Started => InputEvent::TouchDown { finger, at },
        TouchPhase::Moved => InputEvent::TouchMotion { finger, at },
        TouchPhase::Ended => InputEvent::TouchUp { finger },
        TouchPhase::Cancelled => InputEvent::TouchCancel,
    }
}

#[cfg(test)]
mod tests {
    use winit::event::{DeviceId, ElementState};

    use super::*;

    fn translate(wayland: bool, events: impl IntoIterator<Item = WindowEvent>) -> Vec<InputEvent> {
        let mut input = Input::default();
        let mut out = Vec::new();
        for event in events {
            input.translate(event, Size::new(200, 100), wayland, |event| out.push(event));
        }
        out
    }

    #[test]
    fn a_touch_is_placed_by_the_size_of_the_window() {
        let device_id = DeviceId::dummy();
        let location = PhysicalPosition::new(50.0, 50.0);
        let touch = |phase| WindowEvent::Touch(Touch { device_id, phase, location, force: None, id: 7 });
        let down = InputEvent::TouchDown { finger: 7, at: PanelPoint { x: 0.25, y: 0.5 } };
        assert_eq!(
            translate(true, [TouchPhase::Started, TouchPhase::Ended].map(touch)),
            [down, InputEvent::TouchUp { finger: 7 }]
        );
    }

    #[test]
    fn a_button_is_released_once_and_before_the_pointer_goes() {
        let device_id = DeviceId::dummy();
        let left = |state| WindowEvent::MouseInput { device_id, state, button: MouseButton::Left };
        let button = |pressed| InputEvent::Button { code: BTN_LEFT, pressed };
        for wayland in [true, false] {
            let drag = [
                left(ElementState::Pressed),
                WindowEvent::CursorLeft { device_id },
                left(ElementState::Released),
            ];
            assert_eq!(translate(wayland, drag), [button(true), button(false), InputEvent::PointerGone]);
        }
    }

    #[test]
    fn lifting_the_fingers_stops_both_axes() {
        let still = MouseScrollDelta::PixelDelta(PhysicalPosition::new(0.0, 0.0));
        let stop =
            Scroll { source: ScrollSource::Finger, right: Some(0.0), down: Some(0.0), notches: (0.0, 0.0) };
        assert_eq!(scroll(still, TouchPhase::Ended), Some(InputEvent::Scroll(stop)));
        assert_eq!(scroll(still, TouchPhase::Moved), None);
    }
}
