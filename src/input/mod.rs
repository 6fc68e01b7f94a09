//! Devices to events.

pub mod libinput;

/// A place on a display's panel as it is wired, from 0 to 1 each way, whatever its transform.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PanelPoint {
    pub x: f64,
    pub y: f64,
}

/// Key and button codes are the kernel's. Absolute devices belong to the first display.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum InputEvent {
    Key {
        code: u32,
        pressed: bool,
    },
    PointerBy {
        right: f64,
        down: f64,
    },
    PointerTo(PanelPoint),
    /// The last pointing device is gone, or the pointer has left our window.
    PointerGone,
    Button {
        code: u32,
        pressed: bool,
    },
    Scroll(Scroll),
    TouchDeviceAdded,
    TouchDown {
        finger: u32,
        at: PanelPoint,
    },
    TouchMotion {
        finger: u32,
        at: PanelPoint,
    },
    TouchUp {
        finger: u32,
    },
    TouchCancel,
}

/// In notches from a wheel, and otherwise in pixels, where zero means that the fingers have lifted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scroll {
    pub source: ScrollSource,
    pub right: Option<f64>,
    pub down: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScrollSource {
    Wheel,
    Finger,
    Continuous,
}
