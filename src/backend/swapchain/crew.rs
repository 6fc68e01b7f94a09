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
const PATIENCE: Duration = Duration::from_secs(2);

pub struct Crew {
    bell: Arc<OwnedFd>,
    /// Each thread holds a clone until it ends.
    badge: Option<mpsc::Sender<Infallible>>,
    all_ended: mpsc::Receiver<Infallible>,
}

/// A sender that wakes the main loop.
pub struct Post<T> {
    sender: mpsc::Sender<T>,
    bell: Arc<OwnedFd>,
}

impl Crew {
    pub fn new() -> io::Result<Self> {
        let bell = Arc::new(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?);
        let (badge, all_ended) = mpsc::channel();
        Ok(Self { bell, badge: Some(badge), all_ended })
    }

    /// Readable from a [`Post::send`] until [`Self::hush`].
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.bell.as_fd()
    }

    pub fn hush(&self) {
        // It fails only if the bell was quiet.
        let _ = rustix::io::read(&self.bell, &mut [0; 8]);
    }

    pub fn channel<T>(&self) -> (Post<T>, mpsc::Receiver<T>) {
        let (sender, receiver) = mpsc::channel();
        (Post { sender, bell: self.bell.clone() }, receiver)
    }

    pub fn spawn(&self, name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
        let badge = self.badge.clone();
        let thread = thread::Builder::new().name(name.into()).spawn(move || {
            work();
            drop(badge);
        });
        thread.map(drop)
    }
}

/// Waits for the threads, so whatever tells them to end must be dropped first.
impl Drop for Crew {
    fn drop(&mut self) {
        self.badge = None;
        if self.all_ended.recv_timeout(PATIENCE) == Err(mpsc::RecvTimeoutError::Timeout) {
            tracing::info!("not waiting for a call that is blocked in the Vulkan driver");
        }
    }
}

impl<T> Post<T> {
    /// Does nothing once the receiver has gone.
    pub fn send(&self, message: T) {
        if self.sender.send(message).is_ok() {
            // It fails only if the bell is ringing already.
            let _ = rustix::io::write(&self.bell, &1u64.to_ne_bytes());
        }
    }
}

impl<T> Clone for Post<T> {
    fn clone(&self) -> Self {
        Self { sender: self.sender.clone(), bell: self.bell.clone() }
    }
}
