use std::{
    ffi::OsString,
    io,
    os::unix::process::{CommandExt, ExitStatusExt},
    process::{self, Command},
};

use rustix::process::{Pid, Signal, getpgid, getpgrp, kill_process, set_parent_process_death_signal};

use super::sockets::Sockets;
use crate::timing::{Nanos, SECOND};

/// How long a program that has been told to end may take over it.
const GRACE: Nanos = 3 * SECOND;

/// The program given after `--`.
pub(super) struct Child {
    process: process::Child,
    kill_at: Option<Nanos>,
}

impl Child {
    /// On failure, says why and returns the status that a shell would give.
    pub fn spawn(program: &OsString, arguments: &[OsString], sockets: &Sockets) -> Result<Self, u8> {
        let mut command = Command::new(program);
        command
            .args(arguments)
            .env("WAYLAND_DISPLAY", &sockets.name)
            .env("XDG_RUNTIME_DIR", &sockets.runtime_dir);
        // Either would lead the program to the desktop that we were started from.
        command.env_remove("WAYLAND_SOCKET").env_remove("DISPLAY").env("XDG_SESSION_TYPE", "wayland");
        // SAFETY: `become_ordinary` makes only async-signal-safe calls.
        unsafe { command.pre_exec(become_ordinary) };
        command.spawn().map(|process| Self { process, kill_at: None }).map_err(|error| {
            tracing::warn!("cannot run {program:?}: {error}");
            if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 }
        })
    }

    /// Its exit status as a shell would give it, once it has ended.
    pub fn status(&mut self) -> Option<u8> {
        let status = self.process.try_wait().ok()??;
        Some(status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8)
    }

    /// Passes a signal on. If that does not end it in time, [`Self::enforce`] will.
    pub fn stop(&mut self, signal: Signal, from_terminal: bool, now: Nanos) {
        let pid = Pid::from_child(&self.process);
        // The terminal signals the whole process group, and a second Ctrl+C means more to many programs.
        if !(from_terminal && getpgid(Some(pid)) == Ok(getpgrp())) {
            let _ = kill_process(pid, signal);
        }
        self.kill_at.get_or_insert(now + GRACE);
    }

    pub fn kill_at(&self) -> Option<Nanos> {
        self.kill_at
    }

    pub fn enforce(&mut self, now: Nanos) {
        if self.kill_at.take_if(|time| *time <= now).is_some() {
            tracing::warn!("the program did not end within {} s; killing it", GRACE / SECOND);
            let _ = self.process.kill();
        }
    }
}

/// Undoes, between fork and exec, whatever of ours or of our own parent's would be inherited.
fn become_ordinary() -> io::Result<()> {
    // SAFETY: the pointers are to locals, and all zeros is a default action, an empty set and a `sched_param`.
    unsafe {
        for signal in 1..=libc::SIGRTMAX() {
            // Directly, because libc refuses the signals that it keeps for itself, yet leaves them ignored.
            libc::syscall(
                libc::SYS_rt_sigaction,
                signal,
                &[0_u64; 4],
                std::ptr::null::<u64>(),
                size_of::<u64>(),
            );
        }
        libc::sigprocmask(libc::SIG_SETMASK, &std::mem::zeroed(), std::ptr::null_mut());
        if matches!(libc::sched_getscheduler(0), libc::SCHED_FIFO | libc::SCHED_RR) {
            libc::sched_setscheduler(0, libc::SCHED_OTHER, &std::mem::zeroed());
        }
    }
    if rustix::process::getpriority_process(None)? < 0 {
        rustix::process::setpriority_process(None, 0)?;
    }
    // If we are killed outright, it must not be left behind.
    Ok(set_parent_process_death_signal(Some(Signal::TERM))?)
}
