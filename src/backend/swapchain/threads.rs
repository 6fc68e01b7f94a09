//! A back end's threads, and how they reach the main loop.

use std::{
    convert::Infallible,
    io,
    os::fd::{AsFd, BorrowedFd, OwnedFd},
    sync::{Arc, mpsc},
    thread,
    time::Duration,
};

use rustix::event::{EventfdFlags, eventfd};

/// A thread that has not ended by then is stuck in the driver, and is left for the process's exit.
const JOIN_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Threads {
    eventfd: Arc<OwnedFd>,
    /// Each thread holds a clone until it ends.
    running: Option<mpsc::Sender<Infallible>>,
    all_ended: mpsc::Receiver<Infallible>,
}

/// A sender that wakes the main loop.
pub struct WakingSender<T> {
    sender: mpsc::Sender<T>,
    eventfd: Arc<OwnedFd>,
}

impl Threads {
    pub fn new() -> io::Result<Self> {
        let eventfd = Arc::new(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?);
        let (running, all_ended) = mpsc::channel();
        Ok(Self { eventfd, running: Some(running), all_ended })
    }

    /// Readable from a [`WakingSender::send`] until [`Self::clear_wakeup`].
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.eventfd.as_fd()
    }

    pub fn clear_wakeup(&self) {
        // It fails only if the eventfd was not signalled.
        let _ = rustix::io::read(&self.eventfd, &mut [0; 8]);
    }

    pub fn channel<T>(&self) -> (WakingSender<T>, mpsc::Receiver<T>) {
        let (sender, receiver) = mpsc::channel();
        (WakingSender { sender, eventfd: self.eventfd.clone() }, receiver)
    }

    pub fn spawn(&self, name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
        let running = self.running.clone();
        thread::Builder::new().name(name.into()).spawn(move || {
            work();
            drop(running);
        })?;
        Ok(())
    }
}

/// Waits for the threads, so whatever tells them to end must be dropped first.
impl Drop for Threads {
    fn drop(&mut self) {
        self.running = None;
        if self.all_ended.recv_timeout(JOIN_TIMEOUT) == Err(mpsc::RecvTimeoutError::Timeout) {
            tracing::info!("not waiting for a call that is blocked in the Vulkan driver");
        }
    }
}

impl<T> WakingSender<T> {
    /// Does nothing once the receiver has gone.
    pub fn send(&self, message: T) {
        if self.sender.send(message).is_ok() {
            // It fails only if the eventfd's counter is full, and then it is readable already.
            let _ = rustix::io::write(&self.eventfd, &1u64.to_ne_bytes());
        }
    }
}

impl<T> Clone for WakingSender<T> {
    fn clone(&self) -> Self {
        Self { sender: self.sender.clone(), eventfd: self.eventfd.clone() }
    }
}
