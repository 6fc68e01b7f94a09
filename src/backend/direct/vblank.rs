//! Hardware vsync: a thread that waits for one vblank each time it is asked.

use std::{
    io,
    sync::{Arc, mpsc},
};

use ash::vk;

use super::{Card, control::Control};
use crate::{
    backend::{monotonic_now, swapchain::Threads},
    timing::{Nanos, SECOND},
};

/// How long a display that has refused a vblank is left alone.
const BACK_OFF: Nanos = SECOND;

pub struct Vblanks {
    requests: mpsc::Sender<()>,
    answers: mpsc::Receiver<Option<Nanos>>,
    asked: bool,
    retry_at: Nanos,
}

impl Vblanks {
    pub fn new(
        threads: &Threads,
        control: Control,
        display: vk::DisplayKHR,
        card: Option<Arc<Card>>,
    ) -> io::Result<Self> {
        let (sender, answers) = threads.channel();
        let (requests, asked) = mpsc::channel();
        threads.spawn("vblank", move || {
            for () in asked {
                sender.send(control.wait_for_vblank(display).ok().map(|()| monotonic_now()));
            }
            // Only now may the display be released.
            drop(card);
        })?;
        Ok(Self { requests, answers, asked: false, retry_at: 0 })
    }

    /// When `poll` will ask for a vblank, if they are wanted. While it waits for one, the thread wakes the loop.
    pub fn next_request(&self) -> Option<Nanos> {
        (!self.asked).then_some(self.retry_at)
    }

    /// While vblanks are `wanted`, returns the time of each vblank and asks for the next.
    pub fn poll(&mut self, wanted: bool, now: Nanos) -> Option<Nanos> {
        let answer = self.answers.try_recv().ok();
        self.asked &= answer.is_none();
        if answer == Some(None) {
            self.retry_at = now + BACK_OFF;
        }
        if wanted && !self.asked && now >= self.retry_at {
            self.asked = self.requests.send(()).is_ok();
            if !self.asked {
                self.retry_at = now + BACK_OFF;
            }
        }
        answer.flatten().filter(|_| wanted)
    }
}
