use std::ffi::c_int;

use calloop::signals::{Signal, Signals};
use rustix::fs::{Mode, OFlags};

const CAUGHT: [Signal; 4] = [Signal::SIGHUP, Signal::SIGINT, Signal::SIGTERM, Signal::SIGCHLD];

/// Turns signals into events. Call it on the main thread before starting others, which inherit its mask.
pub(super) fn catch() -> calloop::Result<Signals> {
    let signals = Signals::new(&CAUGHT)?;
    // A library may have started threads before `main`, as Tracy does, and they block nothing. This also
    // replaces an inherited "ignore", which for SIGCHLD would lose the child's status.
    for signal in CAUGHT {
        // SAFETY: the handler makes only async-signal-safe calls.
        unsafe { libc::signal(signal as c_int, pass_to_main_thread as *const () as libc::sighandler_t) };
    }
    Ok(signals)
}

extern "C" fn pass_to_main_thread(signal: c_int) {
    // The main thread gets here only on the way out, once its mask is lifted, and then has no use for it.
    if rustix::thread::gettid() != rustix::process::getpid() {
        // SAFETY: neither call touches memory.
        unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), libc::getpid(), signal) };
    }
}

/// Tells a SIGHUP that asks for a reload from one that says that our terminal has closed.
pub(super) struct Terminal {
    attached: bool,
}

impl Terminal {
    /// Call it before [`catch`], which hides that `nohup` has had the signal ignored.
    pub fn note() -> Self {
        // SAFETY: all zeros is a valid `sigaction`, and the call only writes to it.
        let ignored = unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            libc::sigaction(libc::SIGHUP, std::ptr::null(), &mut action);
            action.sa_sigaction == libc::SIG_IGN
        };
        Self { attached: !ignored && has_terminal() }
    }

    pub fn has_closed(&self) -> bool {
        self.attached && !has_terminal()
    }
}

fn has_terminal() -> bool {
    rustix::fs::open("/dev/tty", OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty()).is_ok()
}
