//! The process: start-up in order, the event loop, and the way out.

use std::{
    fs::File,
    io::{self, Write},
    os::{
        fd::{AsFd, BorrowedFd, FromRawFd, OwnedFd, RawFd},
        unix::{
            ffi::OsStrExt,
            net::{UnixListener, UnixStream},
        },
    },
    sync::Arc,
};

use anyhow::Context;
use calloop::{
    EventLoop, Interest, LoopHandle, Mode, PostAction, channel,
    generic::Generic,
    signals::{Event as SignalEvent, Signal},
};

use super::{
    Clock, Flinger, alarm::Alarm, child::Child, logging, realtime, signals, sockets::Sockets, startup,
};
use crate::config::Settings;

struct Process {
    flinger: Flinger,
    child: Option<Child>,
    status: Option<u8>,
}

/// Returns the exit status.
pub fn run(settings: &Settings) -> anyhow::Result<u8> {
    let ready = settings
        .ready_fd
        .map(|fd| adopt(fd).with_context(|| format!("cannot use --ready-fd {fd}")))
        .transpose()?;
    let lease = settings
        .lease_fd
        .map(|fd| adopt(fd).with_context(|| format!("cannot use --lease-fd {fd}")))
        .transpose()?;
    let signals = signals::catch().context("cannot catch signals")?;
    logging::start();
    let (device, backend) = startup::open(settings, lease)?;
    let (sender, notices) = channel::channel();
    let notify = Arc::new(move |notice| drop(sender.send(notice)));
    let flinger =
        Flinger::new(&device, backend, settings.timing, !settings.no_scanout, Clock::Monotonic, notify)?;
    let mut process = Process { flinger, child: None, status: None };

    let sockets = Sockets::publish(settings.socket.as_deref())?;
    tracing::info!("listening on {}", sockets.address().display());
    let mut event_loop = EventLoop::try_new()?;
    let handle = event_loop.handle();
    handle
        .insert_source(signals, |signal, (), process: &mut Process| process.on_signal(signal))
        .map_err(|e| e.error)?;
    let on_notice = |event, _: &mut (), process: &mut Process| {
        if let channel::Event::Msg(notice) = event {
            process.flinger.on_notice(notice);
        }
    };
    handle.insert_source(notices, on_notice).map_err(|error| error.error)?;
    watch_sockets(&handle, &process.flinger, &sockets)?;

    if let Some(Err(error)) =
        ready.map(|fd| File::from(fd).write_all(&[sockets.address().as_os_str().as_bytes(), b"\n"].concat()))
    {
        tracing::warn!("cannot signal readiness: {error}");
    }
    if let Some((program, arguments)) = settings.program.split_first() {
        match Child::spawn(program, arguments, &sockets) {
            Ok(child) => process.child = Some(child),
            Err(status) => return Ok(status),
        }
    }
    realtime::apply(settings);
    process.main_loop(&mut event_loop)
}

impl Process {
    fn main_loop(&mut self, event_loop: &mut EventLoop<Self>) -> anyhow::Result<u8> {
        let mut alarm = Alarm::new()?;
        watch(&event_loop.handle(), alarm.fd(), Mode::Level, |_| {})?;
        loop {
            self.flinger.tick();
            let now = self.flinger.clock.now();
            if std::mem::take(&mut self.flinger.ended) {
                self.stop(rustix::process::Signal::TERM, false);
            }
            if let Some(status) = self.status {
                return Ok(status);
            }
            self.child.iter_mut().for_each(|child| child.enforce(now));
            let kill_at = self.child.as_ref().and_then(Child::kill_at);
            alarm.set([self.flinger.next_wake(), kill_at].into_iter().flatten().min())?;
            event_loop.dispatch(None, self)?;
        }
    }

    fn on_signal(&mut self, event: SignalEvent) {
        let from_terminal = event.code() == libc::SI_KERNEL;
        match event.signal() {
            Signal::SIGCHLD => self.status = self.status.or_else(|| self.child.as_mut()?.status()),
            Signal::SIGINT => self.stop(rustix::process::Signal::INT, from_terminal),
            _ => self.stop(rustix::process::Signal::TERM, from_terminal),
        }
    }

    /// Leaves at once, or else when the child has.
    fn stop(&mut self, signal: rustix::process::Signal, from_terminal: bool) {
        match &mut self.child {
            Some(child) if self.status.is_none() => {
                child.stop(signal, from_terminal, self.flinger.clock.now())
            }
            _ => self.status = self.status.or(Some(0)),
        }
    }
}

/// Takes over a descriptor that we were started with, so that the child does not inherit it.
fn adopt(fd: RawFd) -> io::Result<OwnedFd> {
    // SAFETY: duplicating a descriptor touches no memory, and fails if it is not open.
    let copy = unsafe { libc::fcntl(fd, libc::F_DUPFD_CLOEXEC, 3) };
    if copy < 0 {
        return Err(io::Error::last_os_error());
    }
    if fd > libc::STDERR_FILENO {
        // SAFETY: nothing has been opened yet, so `fd` is the inherited one and has no owner here.
        drop(unsafe { OwnedFd::from_raw_fd(fd) });
    }
    // SAFETY: the copy was just made, and is ours alone.
    Ok(unsafe { OwnedFd::from_raw_fd(copy) })
}

fn watch_sockets(handle: &LoopHandle<Process>, flinger: &Flinger, sockets: &Sockets) -> anyhow::Result<()> {
    watch(handle, flinger.wayland.fd(), Mode::Level, |flinger| flinger.wayland.dispatch())?;
    watch(handle, flinger.wayland.fence_fd(), Mode::Level, Flinger::on_fence)?;
    watch(handle, flinger.control.fd(), Mode::Level, |flinger| flinger.control.transfer())?;
    if let Some(fd) = flinger.backend.fd() {
        watch(handle, fd, Mode::Level, |flinger| flinger.backend.dispatch(flinger.clock.now()))?;
    }
    accept(handle, &sockets.wayland, |flinger, stream| flinger.wayland.add_client(stream))?;
    accept(handle, &sockets.control, |flinger, stream| {
        flinger
            .control
            .add(stream)
            .unwrap_or_else(|error| tracing::warn!("cannot take on a control client: {error}"));
    })
}

fn watch(
    handle: &LoopHandle<Process>,
    fd: BorrowedFd,
    mode: Mode,
    on_ready: impl Fn(&mut Flinger) + 'static,
) -> anyhow::Result<()> {
    let source = Generic::new(fd.try_clone_to_owned()?, Interest::READ, mode);
    let inserted = handle.insert_source(source, move |_, _, process| {
        on_ready(&mut process.flinger);
        Ok(PostAction::Continue)
    });
    Ok(inserted.map(drop).map_err(|error| error.error)?)
}

fn accept(
    handle: &LoopHandle<Process>,
    listener: &UnixListener,
    add: fn(&mut Flinger, UnixStream),
) -> anyhow::Result<()> {
    let own = listener.try_clone()?;
    // On the edge, so that a connection which cannot be accepted does not spin the loop.
    watch(handle, listener.as_fd(), Mode::Edge, move |flinger| {
        loop {
            match own.accept() {
                Ok((stream, _)) => add(flinger, stream),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return,
                Err(error) => return tracing::warn!("cannot accept a connection: {error}"),
            }
        }
    })
}
