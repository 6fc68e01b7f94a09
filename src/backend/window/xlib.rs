//! What winit does not offer of Xlib. It must have loaded that library.

use std::{
    ffi::{CStr, c_char, c_int, c_void},
    ptr::{self, NonNull},
    sync::{
        OnceLock,
        atomic::{AtomicPtr, Ordering},
    },
    thread,
};

use super::host::{HOST_GONE, HostEvent};
use crate::backend::swapchain::WakingSender;

type Handler = extern "C" fn(display: *mut c_void) -> c_int;

static SENDER: OnceLock<WakingSender<HostEvent>> = OnceLock::new();

fn find(name: &CStr) -> *mut c_void {
    // SAFETY: this only looks in a library that is loaded already.
    unsafe {
        let library = libc::dlopen(c"libX11.so.6".as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
        if library.is_null() { library } else { libc::dlsym(library, name.as_ptr()) }
    }
}

/// An X connection for the Vulkan driver, which is never closed.
/// On winit's own, the driver's waits for replies would
/// take events off the socket, and winit would sleep on them until the next came.
pub fn second_connection() -> Option<NonNull<c_void>> {
    static CONNECTION: OnceLock<AtomicPtr<c_void>> = OnceLock::new();
    type Open = unsafe extern "C" fn(name: *const c_char) -> *mut c_void;
    // SAFETY: the function has this signature, and takes null for the display that `DISPLAY` names.
    let open = || unsafe {
        std::mem::transmute::<*mut c_void, Option<Open>>(find(c"XOpenDisplay")).map(|open| open(ptr::null()))
    };
    NonNull::new(CONNECTION.get_or_init(|| open().unwrap_or_default().into()).load(Ordering::Relaxed))
}

/// Xlib ends the process when its server goes, which would leave our sockets and our child behind. This makes
/// that an ordinary ending.
pub fn handle_server_loss(sender: WakingSender<HostEvent>) {
    type Set = unsafe extern "C" fn(Handler) -> *mut c_void;
    SENDER.get_or_init(|| sender);
    // SAFETY: the function has this signature.
    unsafe {
        if let Some(set) = std::mem::transmute::<*mut c_void, Option<Set>>(find(c"XSetIOErrorHandler")) {
            set(on_lost_server);
        }
    }
}

/// Xlib calls `exit` if this returns.
extern "C" fn on_lost_server(_: *mut c_void) -> c_int {
    if let Some(sender) = SENDER.get() {
        sender.send(HostEvent::Ended(HOST_GONE));
    }
    loop {
        thread::park();
    }
}
