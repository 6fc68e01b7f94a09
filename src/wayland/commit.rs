use std::rc::Rc;

use smithay::reexports::wayland_server::protocol::wl_callback::WlCallback;

use super::{Feedback, account::Charge};
use crate::{
    scene::{Fence, LayerId, Transaction},
    timing::{ClientKey, MILLISECOND, Nanos},
};

/// A transaction, and what its clients wait to hear about it.
#[derive(Default)]
pub struct Commit {
    pub transaction: Transaction,
    pub frames: Vec<ClientFrame>,
}

impl Commit {
    pub(super) fn merge(&mut self, later: Self) {
        self.transaction.merge(later.transaction);
        self.frames.extend(later.frames);
    }
}

impl From<Transaction> for Commit {
    fn from(transaction: Transaction) -> Self {
        Self { transaction, frames: Vec::new() }
    }
}

/// One `wl_surface.commit`.
pub struct ClientFrame {
    pub layer: LayerId,
    pub client: ClientKey,
    pub number: u64,
    /// Whether it replaced or removed the buffer.
    pub attached: bool,
    pub desired: Option<Nanos>,
    pub fence: Option<Rc<dyn Fence>>,
    pub callbacks: Vec<FrameCallback>,
    pub feedbacks: Vec<Feedback>,
    /// Its place among its client's queued commits, for as long as something holds it back.
    pub place_in_queue: Option<Charge>,
}

/// One that is dropped is sent all the same: that is the only way to free its protocol object.
pub struct FrameCallback {
    callback: WlCallback,
    milliseconds: u32,
}

impl FrameCallback {
    pub(super) fn new(callback: WlCallback) -> Self {
        Self { callback, milliseconds: 0 }
    }

    pub fn done(mut self, time: Nanos) {
        self.milliseconds = (time / MILLISECOND) as u32;
    }
}

impl Drop for FrameCallback {
    fn drop(&mut self) {
        self.callback.done(self.milliseconds);
    }
}
