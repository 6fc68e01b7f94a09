//! The layouts of the structures in wlcs's headers.

use std::ffi::{c_char, c_int, c_void};

#[repr(C)]
pub struct Integration {
    pub version: u32,
    pub create_server: extern "C" fn(c_int, *const *const c_char) -> &'static DisplayServer,
    pub destroy_server: extern "C" fn(&DisplayServer),
}

#[repr(C)]
pub struct DisplayServer {
    pub version: u32,
    pub start: extern "C" fn(&Self),
    pub stop: extern "C" fn(&Self),
    pub create_client_socket: extern "C" fn(&Self) -> c_int,
    pub position_window_absolute: unsafe extern "C" fn(&Self, *mut c_void, *mut c_void, c_int, c_int),
    pub create_pointer: extern "C" fn(&Self) -> &'static Pointer,
    pub create_touch: extern "C" fn(&Self) -> Box<Touch>,
    pub get_descriptor: extern "C" fn(&Self) -> &'static Descriptor,
}

#[repr(C)]
pub struct Descriptor {
    pub version: u32,
    pub count: usize,
    pub extensions: *const Extension,
}

#[repr(C)]
pub struct Extension {
    pub name: *const c_char,
    pub version: u32,
}

#[repr(C)]
pub struct Pointer {
    pub version: u32,
    pub move_absolute: extern "C" fn(&Self, i32, i32),
    pub move_relative: extern "C" fn(&Self, i32, i32),
    pub button_up: extern "C" fn(&Self, c_int),
    pub button_down: extern "C" fn(&Self, c_int),
    pub destroy: extern "C" fn(&Self),
}

#[repr(C)]
pub struct Touch {
    pub version: u32,
    pub down: extern "C" fn(&Self, i32, i32),
    pub motion: extern "C" fn(&Self, i32, i32),
    pub up: extern "C" fn(&Self),
    pub destroy: extern "C" fn(Box<Self>),
    /// Ours, past the end of what wlcs reads.
    pub finger: u8,
}
