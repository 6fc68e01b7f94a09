//! Xlib ends the process when its server goes, which would leave our sockets and our child behind.

use std::{
    ffi::{c_int, c_void},
    sync::OnceLock,
    thread,
};

use super::host::{HOST_GONE, News};
use crate::display::swapchain::Post;

type Handler = extern "C" fn(display: *mut c_void) -> c_int;

static POST: OnceLock<Post<News>> = OnceLock::new();

/// Makes the loss of the server an ordinary ending. winit must have loaded Xlib.
pub fn outlive_the_server(post: Post<News>) {
    POST.get_or_init(|| post);
    // SAFETY: this only finds a library that is loaded already, and the function has this signature.
    unsafe {
        let library = libc::dlopen(c"libX11.so.6".as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
        let symbol =
            if library.is_null() { library } else { libc::dlsym(library, c"XSetIOErrorHandler".as_ptr()) };
        let set =
            std::mem::transmute::<*mut c_void, Option<unsafe extern "C" fn(Handler) -> *mut c_void>>(symbol);
        if let Some(set) = set {
            set(on_lost_server);
        }
    }
}

/// Xlib calls `exit` if this returns.
extern "C" fn on_lost_server(_: *mut c_void) -> c_int {
    POST.get().into_iter().for_each(|post| post.send(News::Ended(HOST_GONE)));
    loop {
        thread::park();
    }
}
