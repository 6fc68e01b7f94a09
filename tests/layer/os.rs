//! The clock, threads, and staying loaded.

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::thread::{self, JoinHandle};

use rustix::time::{ClockId, clock_gettime};

/// A deadline that never comes.
pub const NEVER: u64 = u64::MAX;
pub const SECOND_NS: u64 = 1_000_000_000;

pub fn now_ns() -> u64 {
    let now = clock_gettime(ClockId::Monotonic);
    now.tv_sec as u64 * SECOND_NS + now.tv_nsec as u64
}

pub fn deadline_in(timeout_ns: u64) -> u64 {
    now_ns().saturating_add(timeout_ns)
}

/// Starts a thread with every signal blocked, so that it takes none from the application's signalfd.
pub fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    let (mut all, mut before) = (MaybeUninit::uninit(), MaybeUninit::uninit());
    // SAFETY: the first call fills `all`, and the second `before`.
    unsafe {
        libc::sigfillset(all.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_SETMASK, all.as_ptr(), before.as_mut_ptr());
    }
    let thread = thread::Builder::new().name(name.into()).spawn(work);
    // SAFETY: `before` was filled above.
    unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, before.as_ptr(), std::ptr::null_mut()) };
    thread.expect("the display layer could not start a thread")
}

/// The loader unloads a layer with its last instance, but the displays and the control thread live on.
pub fn stay_loaded() -> Result<(), String> {
    let mut library = MaybeUninit::<libc::Dl_info>::uninit();
    // SAFETY: `library` is read only after `dladdr` has filled it, and names a library already loaded.
    let pinned = unsafe {
        libc::dladdr(stay_loaded as *const c_void, library.as_mut_ptr()) != 0
            && !libc::dlopen(library.assume_init().dli_fname, libc::RTLD_NOW | libc::RTLD_NODELETE).is_null()
    };
    if pinned { Ok(()) } else { Err("cannot keep the library loaded".into()) }
}
