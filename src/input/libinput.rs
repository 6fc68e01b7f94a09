//! A seat's keyboards, pointers and touch screens.

use std::{
    io,
    os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd},
    path::Path,
};

use rustc_hash::FxHashMap;
use smithay::reexports::input::{
    DeviceCapability, Event, Libinput, LibinputInterface,
    event::{
        DeviceEvent, EventTrait, GestureEvent, KeyboardEvent, PointerEvent, TouchEvent,
        gesture::{
            GestureEndEvent, GestureEventCoordinates, GestureEventTrait, GestureHoldEvent, GesturePinchEvent,
            GesturePinchEventTrait, GestureSwipeEvent,
        },
        keyboard::{KeyState, KeyboardEventTrait},
        pointer::{Axis, ButtonState, PointerScrollEvent},
        touch::{TouchEventPosition, TouchEventSlot},
    },
};

use super::{Gesture, GestureKind, InputEvent, PanelPoint, Scroll, ScrollSource};

/// libinput's unit for one click of a wheel.
const NOTCH: f64 = 120.0;

/// A device that the seat has opened. Dropping it closes the device through the seat.
type SeatDevice = Box<dyn AsFd>;

struct DeviceOpener<F> {
    open: F,
    /// The open devices, by the copy of the descriptor that libinput has.
    open_devices: FxHashMap<RawFd, SeatDevice>,
}

impl<F: Fn(&Path) -> io::Result<SeatDevice>> LibinputInterface for DeviceOpener<F> {
    fn open_restricted(&mut self, path: &Path, _flags: i32) -> Result<OwnedFd, i32> {
        let opened = (self.open)(path).and_then(|device| Ok((device.as_fd().try_clone_to_owned()?, device)));
        let (fd, device) = opened.map_err(|error| {
            tracing::warn!("cannot open {}: {error}", path.display());
            -error.raw_os_error().unwrap_or(libc::EIO)
        })?;
        self.open_devices.insert(fd.as_raw_fd(), device);
        Ok(fd)
    }

    fn close_restricted(&mut self, fd: OwnedFd) {
        self.open_devices.remove(&fd.as_raw_fd());
    }
}

pub struct Devices {
    context: Libinput,
    pointers: usize,
}

impl Devices {
    pub fn new(seat: &str, open: impl Fn(&Path) -> io::Result<SeatDevice> + 'static) -> io::Result<Self> {
        let mut context = Libinput::new_with_udev(DeviceOpener { open, open_devices: FxHashMap::default() });
        context.udev_assign_seat(seat).map_err(|()| io::Error::other(format!("udev cannot watch {seat}")))?;
        Ok(Self { context, pointers: 0 })
    }

    /// Closing the devices releases every key and button that is down, so none sticks. Dispatch afterwards.
    pub fn set_active(&mut self, active: bool) {
        if !active {
            self.context.suspend();
        } else if self.context.resume().is_err() {
            tracing::warn!("cannot open the input devices again");
        }
    }

    pub fn dispatch(&mut self, mut report: impl FnMut(InputEvent)) {
        if let Err(error) = self.context.dispatch() {
            tracing::warn!("cannot read the input devices: {error}");
        }
        while let Some(event) = self.context.next() {
            let translated = match event {
                Event::Device(event) => self.device(&event),
                Event::Keyboard(KeyboardEvent::Key(key)) => {
                    let pressed = key.key_state() == KeyState::Pressed;
                    changes_seat(pressed, key.seat_key_count())
                        .then(|| InputEvent::Key { code: key.key(), pressed })
                }
                Event::Pointer(event) => pointer(&event),
                Event::Touch(event) => touch(&event),
                Event::Gesture(event) => gesture(&event).map(InputEvent::Gesture),
                _ => None,
            };
            if let Some(event) = translated {
                report(event);
            }
        }
    }

    fn device(&mut self, event: &DeviceEvent) -> Option<InputEvent> {
        let mut device = event.device();
        let points = usize::from(device.has_capability(DeviceCapability::Pointer));
        if let DeviceEvent::Added(_) = event {
            self.pointers += points;
            // Only touchpads support tapping.
            let _ = device.config_tap_set_enabled(true);
            None
        } else {
            self.pointers = self.pointers.saturating_sub(points);
            (points > 0 && self.pointers == 0).then_some(InputEvent::PointerGone)
        }
    }
}

impl AsFd for Devices {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.context.as_fd()
    }
}

/// Of a key held on two devices, only the first press and the last release count.
fn changes_seat(pressed: bool, held_on: u32) -> bool {
    held_on == u32::from(pressed)
}

fn pointer(event: &PointerEvent) -> Option<InputEvent> {
    Some(match event {
        PointerEvent::Motion(motion) => InputEvent::PointerBy {
            right: motion.dx(),
            down: motion.dy(),
            raw: (motion.dx_unaccelerated(), motion.dy_unaccelerated()),
        },
        PointerEvent::MotionAbsolute(motion) => InputEvent::PointerTo(PanelPoint {
            x: motion.absolute_x_transformed(1),
            y: motion.absolute_y_transformed(1),
        }),
        PointerEvent::Button(button) => {
            let pressed = button.button_state() == ButtonState::Pressed;
            changes_seat(pressed, button.seat_button_count())
                .then(|| InputEvent::Button { code: button.button(), pressed })?
        }
        PointerEvent::ScrollWheel(wheel) => {
            let notches =
                |axis| if wheel.has_axis(axis) { wheel.scroll_value_v120(axis) / NOTCH } else { 0.0 };
            InputEvent::Scroll(Scroll::wheel(notches(Axis::Horizontal), notches(Axis::Vertical)))
        }
        PointerEvent::ScrollFinger(pad) => scroll(ScrollSource::Finger, pad),
        PointerEvent::ScrollContinuous(other) => scroll(ScrollSource::Continuous, other),
        _ => return None,
    })
}

fn scroll(source: ScrollSource, event: &impl PointerScrollEvent) -> InputEvent {
    let along = |axis| event.has_axis(axis).then(|| event.scroll_value(axis));
    InputEvent::Scroll(Scroll {
        source,
        right: along(Axis::Horizontal),
        down: along(Axis::Vertical),
        notches: (0.0, 0.0),
    })
}

fn gesture(event: &GestureEvent) -> Option<Gesture> {
    use GestureEvent::{Hold, Pinch, Swipe};
    let begin = |kind| Gesture::Begin { kind, fingers: event.finger_count() as u32 };
    let end = |kind, cancelled| Gesture::End { kind, cancelled };
    Some(match event {
        Swipe(GestureSwipeEvent::Begin(_)) => begin(GestureKind::Swipe),
        Swipe(GestureSwipeEvent::Update(swipe)) => Gesture::Swiped { by: (swipe.dx(), swipe.dy()) },
        Swipe(GestureSwipeEvent::End(swipe)) => end(GestureKind::Swipe, swipe.cancelled()),
        Pinch(GesturePinchEvent::Begin(_)) => begin(GestureKind::Pinch),
        Pinch(GesturePinchEvent::Update(pinch)) => Gesture::Pinched {
            by: (pinch.dx(), pinch.dy()),
            scale: pinch.scale(),
            degrees: pinch.angle_delta(),
        },
        Pinch(GesturePinchEvent::End(pinch)) => end(GestureKind::Pinch, pinch.cancelled()),
        Hold(GestureHoldEvent::Begin(_)) => begin(GestureKind::Hold),
        Hold(GestureHoldEvent::End(hold)) => end(GestureKind::Hold, hold.cancelled()),
        _ => return None,
    })
}

fn touch(event: &TouchEvent) -> Option<InputEvent> {
    fn place(event: &impl TouchEventPosition) -> PanelPoint {
        PanelPoint { x: event.x_transformed(1), y: event.y_transformed(1) }
    }
    Some(match event {
        TouchEvent::Down(down) => InputEvent::TouchDown { finger: down.seat_slot(), at: place(down) },
        TouchEvent::Motion(motion) => {
            InputEvent::TouchMotion { finger: motion.seat_slot(), at: place(motion) }
        }
        TouchEvent::Up(up) => InputEvent::TouchUp { finger: up.seat_slot() },
        TouchEvent::Cancel(_) => InputEvent::TouchCancel,
        _ => return None,
    })
}
