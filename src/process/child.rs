use std::{
    ffi::OsString,
    io,
    os::unix::process::{CommandExt, ExitStatusExt},
    process::{self, Command},
};

use rustix::process::{
    Pid, Resource, Rlimit, Signal, getpgid, getpgrp, kill_process, set_parent_process_death_signal, setrlimit,
};

use super::{service::VARIABLES as SERVICE_VARIABLES, sockets::Sockets};
use crate::timing::{Nanos, SECOND};

/// How long a program that has been told to end may take over it.
const KILL_TIMEOUT: Nanos = 3 * SECOND;

/// Starts the program given after `--`, as often as need be.
pub(super) struct Launcher {
    program: OsString,
    arguments: Vec<OsString>,
    environment: Vec<(&'static str, OsString)>,
    /// As it was before ours was raised.
    descriptors: Rlimit,
}

impl Launcher {
    /// `None` if the command is empty. `x11` is the value for `DISPLAY`.
    pub fn new(
        command: &[OsString],
        sockets: &Sockets,
        x11: Option<String>,
        descriptors: Rlimit,
    ) -> Option<Self> {
        let (program, arguments) = command.split_first()?;
        let mut environment = vec![
            ("WAYLAND_DISPLAY", sockets.name.clone()),
            ("XDG_RUNTIME_DIR", sockets.runtime_dir.clone().into()),
            ("XDG_SESSION_TYPE", "wayland".into()),
        ];
        if let Some(display) = x11 {
            // Java draws nothing under a window manager that it does not know, unless it is told this.
            environment.extend([("DISPLAY", display.into()), ("_JAVA_AWT_WM_NONREPARENTING", "1".into())]);
        }
        Some(Self { program: program.clone(), arguments: arguments.into(), environment, descriptors })
    }

    /// On failure, says why and returns the status that a shell would give.
    pub fn spawn(&self) -> Result<Child, u8> {
        let (mut command, descriptors) = (Command::new(&self.program), self.descriptors);
        // Either of the first two would lead the program to the desktop that we were started from.
        for name in ["WAYLAND_SOCKET", "DISPLAY"].into_iter().chain(SERVICE_VARIABLES) {
            command.env_remove(name);
        }
        command.args(&self.arguments).envs(self.environment.iter().cloned());
        // SAFETY: `reset_inherited_state` makes only async-signal-safe calls.
        unsafe { command.pre_exec(move || reset_inherited_state(descriptors)) };
        command.spawn().map(|process| Child { process, kill_at: None }).map_err(|error| {
            tracing::warn!("cannot run {:?}: {error}", self.program);
            if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 }
        })
    }
}

/// One run of the program.
pub(super) struct Child {
    process: process::Child,
    kill_at: Option<Nanos>,
}

impl Child {
    /// Its exit status as a shell would give it, once it has ended.
    pub fn status(&mut self) -> Option<u8> {
        let status = self.process.try_wait().ok()??;
        Some(status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8)
    }

    /// Passes a signal on. If that does not end it in time, [`Self::kill_if_overdue`] will.
    pub fn stop(&mut self, signal: Signal, from_terminal: bool, now: Nanos) {
        let pid = Pid::from_child(&self.process);
        // The terminal signals the whole process group, and a second Ctrl+C means more to many programs.
        if !(from_terminal && getpgid(Some(pid)) == Ok(getpgrp())) {
            let _ = kill_process(pid, signal);
        }
        self.kill_at.get_or_insert(now + KILL_TIMEOUT);
    }

    pub fn kill_at(&self) -> Option<Nanos> {
        self.kill_at
    }

    pub fn kill_if_overdue(&mut self, now: Nanos) {
        if self.kill_at.take_if(|time| *time <= now).is_some() {
            tracing::warn!("the program did not end within {} s; killing it", KILL_TIMEOUT / SECOND);
            let _ = self.process.kill();
        }
    }
}

/// Undoes, between fork and exec, whatever of ours or of our own parent's would be inherited.
fn reset_inherited_state(descriptors: Rlimit) -> io::Result<()> {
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
    super::realtime::unpin();
    // It fails only if the hard limit has been lowered since.
    let _ = setrlimit(Resource::Nofile, descriptors);
    if rustix::process::getpriority_process(None)? < 0 {
        rustix::process::setpriority_process(None, 0)?;
    }
    // If we are killed outright, it must not be left behind.
    Ok(set_parent_process_death_signal(Some(Signal::TERM))?)
}
