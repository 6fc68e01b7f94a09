//! `zwp_pointer_gestures_v1`: swipes, pinches and holds on a touchpad.

use smithay::{
    input::pointer::{
        GestureHoldBeginEvent, GestureHoldEndEvent, GesturePinchBeginEvent, GesturePinchEndEvent,
        GesturePinchUpdateEvent, GestureSwipeBeginEvent, GestureSwipeEndEvent, GestureSwipeUpdateEvent,
    },
    reexports::wayland_server::DisplayHandle,
    utils::SERIAL_COUNTER,
    wayland::pointer_gestures::PointerGesturesState,
};

use super::{Server, State};
use crate::input::{Gesture, GestureKind};

smithay::delegate_pointer_gestures!(State);

pub(super) fn advertise(handle: &DisplayHandle) {
    PointerGesturesState::new::<State>(handle);
}

impl Server {
    pub fn gesture(&mut self, gesture: Gesture, time: u32) {
        use GestureKind::*;
        let state = &mut self.state;
        let serial = SERIAL_COUNTER.next_serial();
        let Some(pointer) = state.seat.get_pointer() else { return };
        match gesture {
            Gesture::Begin { kind, fingers } => match kind {
                Swipe => {
                    pointer.gesture_swipe_begin(state, &GestureSwipeBeginEvent { serial, time, fingers })
                }
                Pinch => {
                    pointer.gesture_pinch_begin(state, &GesturePinchBeginEvent { serial, time, fingers })
                }
                Hold => pointer.gesture_hold_begin(state, &GestureHoldBeginEvent { serial, time, fingers }),
            },
            Gesture::Swiped { by } => {
                pointer.gesture_swipe_update(state, &GestureSwipeUpdateEvent { time, delta: by.into() });
            }
            Gesture::Pinched { by, scale, degrees } => {
                let update = GesturePinchUpdateEvent { time, delta: by.into(), scale, rotation: degrees };
                pointer.gesture_pinch_update(state, &update);
            }
            Gesture::End { kind, cancelled } => match kind {
                Swipe => pointer.gesture_swipe_end(state, &GestureSwipeEndEvent { serial, time, cancelled }),
                Pinch => pointer.gesture_pinch_end(state, &GesturePinchEndEvent { serial, time, cancelled }),
                Hold => pointer.gesture_hold_end(state, &GestureHoldEndEvent { serial, time, cancelled }),
            },
        }
    }
}
