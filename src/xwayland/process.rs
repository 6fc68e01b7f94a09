//! The Xwayland process: started when a client connects, and again after it has ended.

use std::{
    collections::VecDeque,
    io::{self, BufRead, BufReader},
    os::{
        fd::{AsRawFd, BorrowedFd, RawFd},
        unix::{
            fs::PermissionsExt,
            net::{UnixListener, UnixStream},
            process::CommandExt,
        },
    },
    path::PathBuf,
    process::{Child, ChildStderr, Stdio},
    thread,
};

use anyhow::Context;
use rustix::{
    event::{PollFd, PollFlags, poll},
    io::{FdFlags, fcntl_setfd},
    process::{Signal, set_parent_process_death_signal},
};

use super::{
    channel::{Channel, Command, WmEvent},
    manager::Manager,
    selections::{Offers, slot},
};

/// How many lines of Xwayland's output are logged when it fails.
const LAST_LINES: usize = 6;

pub fn find() -> anyhow::Result<PathBuf> {
    let runs = |path: &PathBuf| {
        path.metadata().is_ok_and(|found| found.is_file() && found.permissions().mode() & 0o111 != 0)
    };
    let folders = std::env::var_os("PATH").unwrap_or_default();
    let found = std::env::split_paths(&folders).map(|folder| folder.join("Xwayland")).find(runs);
    found.context("cannot find Xwayland in PATH; on Debian it is in the package xwayland")
}

pub struct Launcher {
    pub program: PathBuf,
    pub number: u32,
    pub listeners: Vec<UnixListener>,
    pub channel: Channel<WmEvent, Command>,
}

impl Launcher {
    /// Returns when the compositor has gone.
    pub fn serve(self) {
        let mut offers = Offers::default();
        while self.wait_for_client(&mut offers).is_some() {
            if let Err(error) = self.run(&mut offers) {
                tracing::warn!("{error:#}");
            }
            self.channel.send(WmEvent::Ended);
        }
    }

    fn wait_for_client(&self, offers: &mut Offers) -> Option<()> {
        loop {
            let mut fds: Vec<_> =
                self.listeners.iter().map(|listener| PollFd::new(listener, PollFlags::IN)).collect();
            fds.push(PollFd::from_borrowed_fd(self.channel.fd(), PollFlags::IN));
            let _ = poll(&mut fds, None);
            for command in self.channel.receive()? {
                if let Command::SetSelection(selection, types) = command {
                    offers[slot(selection)] = types;
                }
            }
            if fds[..self.listeners.len()].iter().any(|fd| !fd.revents().is_empty()) {
                return Some(());
            }
        }
    }

    fn run(&self, offers: &mut Offers) -> anyhow::Result<()> {
        let spawned = self.spawn();
        if spawned.is_err() {
            self.reject_clients();
        }
        let (mut process, connection) = spawned.context("cannot start Xwayland")?;
        let output = process.stderr.take().map(|output| thread::Builder::new().spawn(|| last_lines(output)));
        let manager = Manager::start(connection, &self.channel, offers);
        if manager.is_err() {
            self.reject_clients();
        }
        let result = manager.and_then(Manager::run);
        let _ = process.kill();
        let status = process.wait()?;
        result.with_context(|| {
            let said = output.and_then(|reader| reader.ok()?.join().ok()).unwrap_or_default();
            format!("Xwayland has ended ({status}) after saying {said:?}")
        })
    }

    /// Closes the waiting connections, which would otherwise start a broken Xwayland over and over.
    fn reject_clients(&self) {
        for listener in &self.listeners {
            while listener.accept().is_ok() {}
        }
    }

    /// Returns the process and the window manager's connection to it.
    fn spawn(&self) -> io::Result<(Child, UnixStream)> {
        let wayland = UnixStream::pair()?;
        let manager = UnixStream::pair()?;
        let mut inherited = vec![wayland.1.as_raw_fd(), manager.1.as_raw_fd()];
        let mut command = std::process::Command::new(&self.program);
        command.arg(format!(":{}", self.number)).args(["-rootless", "-nolisten", "tcp"]);
        command.args(["-wm", &manager.1.as_raw_fd().to_string()]);
        for listener in self.listeners.iter().map(AsRawFd::as_raw_fd) {
            command.args(["-listenfd", &listener.to_string()]);
            inherited.push(listener);
        }
        command.env("WAYLAND_SOCKET", wayland.1.as_raw_fd().to_string()).env_remove("DISPLAY");
        // It gets its own process group, so that Ctrl+C does not take it from a program that is still
        // exiting.
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped()).process_group(0);
        // SAFETY: `prepare` makes only async-signal-safe calls.
        unsafe { command.pre_exec(move || prepare(&inherited)) };
        let process = command.spawn()?;
        self.channel.send(WmEvent::Started(wayland.0));
        Ok((process, manager.0))
    }
}

/// Runs between fork and exec.
fn prepare(inherited: &[RawFd]) -> io::Result<()> {
    for &fd in inherited {
        // SAFETY: `spawn` keeps each of them open until the child has been made.
        fcntl_setfd(unsafe { BorrowedFd::borrow_raw(fd) }, FdFlags::empty())?;
    }
    // SAFETY: all zeros is the empty set of signals.
    unsafe { libc::sigprocmask(libc::SIG_SETMASK, &std::mem::zeroed(), std::ptr::null_mut()) };
    Ok(set_parent_process_death_signal(Some(Signal::KILL))?)
}

/// Logs Xwayland's output at debug level, and returns the last lines, which may explain a failure.
fn last_lines(output: ChildStderr) -> String {
    let mut lines = VecDeque::new();
    for line in BufReader::new(output).split(b'\n').map_while(Result::ok) {
        let line = String::from_utf8_lossy(&line).into_owned();
        tracing::debug!("Xwayland: {line:?}");
        lines.push_back(line);
        lines.drain(..lines.len().saturating_sub(LAST_LINES));
    }
    Vec::from(lines).join("\n")
}
