//! Freeing a card on which a flip never finished.
//!
//! The kernel answers each later commit on those planes with `EBUSY`, for ever, unless it is one that
//! blocks. That one waits out the kernel's timeouts, ten seconds for each object, with the card's locks in
//! hand. So a thread makes it, and the card is left alone meanwhile.

use std::{
    io,
    os::fd::AsFd,
    thread::{self, JoinHandle},
};

use drm::control::AtomicCommitFlags;

use super::{Node, properties::AtomicRequest};
use crate::timing::{MILLISECOND, Nanos};

const CHECK_INTERVAL: Nanos = 50 * MILLISECOND;

pub(super) struct Reset {
    thread: JoinHandle<()>,
    pub check_at: Nanos,
}

impl Reset {
    /// `switch_off` names no blob or framebuffer.
    pub fn start(node: &Node, switch_off: AtomicRequest, now: Nanos) -> io::Result<Self> {
        let fd = node.as_fd().try_clone_to_owned()?;
        let changes = switch_off.into_changes();
        let thread = thread::Builder::new().name("kms-reset".into()).spawn(move || {
            if let Err(error) = Node::new(fd).commit(&changes, AtomicCommitFlags::ALLOW_MODESET) {
                tracing::warn!("cannot switch off a display that is stuck: {error}");
            }
        })?;
        Ok(Self { thread, check_at: now + CHECK_INTERVAL })
    }

    pub fn is_over(&mut self, now: Nanos) -> bool {
        self.check_at = now + CHECK_INTERVAL;
        self.thread.is_finished()
    }
}
