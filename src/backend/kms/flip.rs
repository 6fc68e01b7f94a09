//! Page flips: a frame's way from the GPU to the screen. Each step is taken when an event or the timer says so.

use std::{
    io,
    ops::Range,
    os::fd::{AsFd, OwnedFd},
};

use super::{
    crtc::{PRIMARY, PlaneState},
    node::{KernelEvent, is_transient, signal_time},
    output::Output,
    render_buffers::RenderBuffers,
};
use crate::{
    backend::{Event, PresentationFlags, QueuedFrame, monotonic_now},
    compose::vulkan::Serial,
    timing::{MILLISECOND, Nanos, SECOND, Vsync},
};

/// How soon to try again when the kernel is still busy with an earlier commit.
pub(super) const RETRY: Nanos = 2 * MILLISECOND;
/// Longer than the slowest panel takes to come on.
pub(super) const FLIP_TIMEOUT: Nanos = 5 * SECOND;
const MAX_BACKOFF: Nanos = SECOND;
const PLANES_BACK_OFF: Nanos = 10 * SECOND;

/// The frame that has been queued and not yet answered.
pub(super) struct PendingFrame {
    stage: Stage,
    planes: Vec<PlaneState>,
    /// `None` if a layer has the primary plane.
    serial: Option<Serial>,
    fence: Option<OwnedFd>,
    /// The kernel has refused it once, when it had its fence.
    unfenced: bool,
    wanted: Nanos,
    /// From when the kernel first asked for another try, to when it last did.
    busy: Option<Range<Nanos>>,
}

#[derive(Clone, Copy)]
enum Stage {
    Rendering,
    CommitAt(Nanos),
    Committed,
    Shown(Vsync, PresentationFlags),
    DropAt(Nanos),
}

/// What the kernel has taken and not yet shown. It outlasts its frame if that is dropped meanwhile.
pub(super) struct Committed {
    planes: Vec<PlaneState>,
    out_fence: Option<OwnedFd>,
    /// The submission that the kernel waits for, if it was given a fence.
    behind: Option<Serial>,
    at: Nanos,
    give_up_at: Nanos,
}

impl Output {
    pub fn queue(&mut self, frame: QueuedFrame, now: Nanos) {
        let mut fence = None;
        if frame.serial.is_some() {
            self.history.push(frame.damage);
            fence = self.render_buffers.as_mut().and_then(RenderBuffers::queue);
        }
        let stage =
            if frame.serial.is_none() || fence.is_some() { Stage::CommitAt(now) } else { Stage::Rendering };
        let planes = self.assignment.placed.clone();
        let serial = frame.serial;
        let wanted = frame.vsync;
        self.pending =
            Some(PendingFrame { stage, planes, serial, fence, unfenced: false, wanted, busy: None });
        if self.paused {
            self.drop_frame(now);
        }
    }

    pub fn on_rendered(&mut self, serial: Serial, time: Nanos) {
        if let Some(committed) = self.committed.as_mut().filter(|it| it.behind > Some(self.rendered)) {
            committed.give_up_at = time + FLIP_TIMEOUT;
        }
        self.rendered = serial;
        if let Some(pending @ PendingFrame { stage: Stage::Rendering, .. }) = &mut self.pending
            && pending.serial <= Some(serial)
        {
            pending.stage = Stage::CommitAt(time);
        }
    }

    /// Commits the frame if it is ready. With `disable_pending`, a modeset waits until the card's unused CRTCs are off.
    pub fn advance(&mut self, disable_pending: bool, now: Nanos) {
        let due = |pending: &mut PendingFrame| matches!(pending.stage, Stage::CommitAt(time) if time <= now);
        let Some(mut pending) = self.pending.take_if(due) else { return };
        pending.stage = if self.committed.is_some() || (disable_pending && !self.crtc.is_set) {
            Stage::CommitAt(now + RETRY)
        } else {
            match self.commit(&mut pending, now) {
                Ok(()) => Stage::Committed,
                Err(error) => self.refused(&mut pending, &error, now),
            }
        };
        self.pending = Some(pending);
    }

    fn commit(&mut self, pending: &mut PendingFrame, now: Nanos) -> io::Result<()> {
        if pending.planes.iter().all(|placed| placed.place.plane != PRIMARY) {
            let render_buffers = self.render_buffers.as_ref().filter(|_| pending.serial.is_some());
            let render_buffers =
                render_buffers.ok_or_else(|| io::Error::other("there is nothing for the primary plane"))?;
            pending.planes.push(render_buffers.finish(&self.crtc, &mut self.pool, &self.history)?);
        }
        let out_fence = self.crtc.commit(&pending.planes, pending.fence.as_ref().map(AsFd::as_fd))?;
        let waiting = if pending.fence.is_some() { " behind a fence" } else { "" };
        tracing::trace!("{} flips {} planes{waiting}", self.connector.name, pending.planes.len());
        if let Some(render_buffers) = self.render_buffers.as_mut().filter(|_| pending.unfenced) {
            tracing::info!("{} takes no fences; its flips will wait for the GPU", self.connector.name);
            render_buffers.fenced = false;
        }
        let planes = std::mem::take(&mut pending.planes);
        let behind = pending.serial.filter(|_| pending.fence.is_some());
        // Not from `now`: we may have been stopped since.
        let give_up_at = monotonic_now() + FLIP_TIMEOUT;
        self.committed = Some(Committed { planes, out_fence, behind, at: now, give_up_at });
        self.crtc.is_set = true;
        self.refusals = 0;
        Ok(())
    }

    /// Gives up one thing at a time: the fence, then planes, then Vulkan's own images, then the mode.
    fn refused(&mut self, pending: &mut PendingFrame, error: &io::Error, now: Nanos) -> Stage {
        use io::ErrorKind::{NotFound, PermissionDenied};
        if is_transient(error) {
            pending.busy.get_or_insert(now..now).end = now;
            return Stage::CommitAt(now + RETRY);
        }
        // The seat has gone elsewhere, or the lease has ended. An event will say so.
        let lost_master = matches!(error.kind(), PermissionDenied | NotFound);
        if !lost_master && pending.fence.take().is_some() {
            pending.unfenced = true;
            return if pending.serial <= Some(self.rendered) {
                Stage::CommitAt(now)
            } else {
                Stage::Rendering
            };
        }
        if let Some(render_buffers) = self.render_buffers.as_mut().filter(|_| pending.serial.is_some()) {
            render_buffers.cancel();
        }
        if lost_master {
            self.crtc.is_set = false;
        } else {
            self.fall_back(error, now);
        }
        self.assignment.reset();
        pending.planes.clear();
        self.refusals += 1;
        Stage::DropAt(now + (self.mode().period() << self.refusals.min(10) >> 2).min(MAX_BACKOFF))
    }

    fn fall_back(&mut self, error: &io::Error, now: Nanos) {
        let remedy = if !self.assignment.placed.is_empty() {
            self.no_planes_until = now + PLANES_BACK_OFF;
            "composing without planes for a while"
        } else if self.render_buffers.take_if(|render_buffers| render_buffers.is_shared()).is_some() {
            self.may_share = false;
            "copying through dumb buffers from now on"
        } else if let Some(old) = self.lower_mode(now) {
            let name = &self.connector.name;
            let new = self.mode();
            return tracing::warn!("{name} cannot be driven at {old}: {error}; going on at {new}");
        } else {
            self.crtc.is_set = false;
            "setting its mode again"
        };
        // One line for each remedy is enough.
        if self.refusals < 3 {
            tracing::warn!("{} refused a frame: {error}; {remedy}", self.connector.name);
        }
    }

    pub fn on_event(&mut self, event: KernelEvent, now: Nanos) {
        let (sequence, time) = match event {
            KernelEvent::Vblank(vblank) => return self.vblank.on_event(vblank),
            KernelEvent::Flip { sequence, time } => (sequence, time),
        };
        let Some(committed) = &self.committed else { return };
        let exact = match committed.out_fence.as_ref().map(|fence| signal_time(fence.as_fd())) {
            // The kernel signals the fence first. So this is the event of a flip that was given up.
            Some(Ok(None)) => return,
            other => other.and_then(|time| time.ok()?),
        };
        let Some(Committed { planes, at, .. }) = self.committed.take() else { return };
        self.crtc.shown = planes;
        self.assignment.drop_dead_imports();
        if let Some(pending @ PendingFrame { stage: Stage::Committed, .. }) = &mut self.pending {
            // The fence has the same moment to the nanosecond. Some drivers stamp it as they signal it instead.
            let time = exact.filter(|exact| time == 0 || (0..1000).contains(&(exact - time))).unwrap_or(time);
            let (vsync, flags) = self.vblank.flipped(sequence, time, pending.wanted, at..now);
            pending.stage = Stage::Shown(vsync, flags);
            if let Some(buffers) = &mut self.render_buffers {
                buffers.flipped();
            }
        }
    }

    /// What is on screen stays there, because its framebuffer keeps the memory.
    pub fn device_lost(&mut self, now: Nanos) {
        self.drop_frame(now);
        if let Some(committed) = &mut self.committed {
            committed.behind = None;
        }
        self.assignment.reset();
        self.render_buffers = None;
    }

    /// Answers the frame under way, if there is one, with [`Event::Dropped`].
    pub fn drop_frame(&mut self, now: Nanos) {
        let Some(pending) = &mut self.pending else { return };
        // What the kernel has taken is shown all the same, so that buffer is not the free one.
        if matches!(pending.stage, Stage::Committed)
            && let Some(buffers) = &mut self.render_buffers
        {
            buffers.flipped();
        }
        pending.stage = Stage::DropAt(now);
        pending.fence = None;
        pending.planes.clear();
        if let Some(buffers) = &mut self.render_buffers {
            buffers.cancel();
        }
    }

    pub fn next_wake(&self) -> Option<Nanos> {
        let step = self.pending.as_ref().and_then(|pending| match pending.stage {
            Stage::CommitAt(time) | Stage::DropAt(time) | Stage::Shown(Vsync { time, .. }, _) => Some(time),
            Stage::Rendering | Stage::Committed => None,
        });
        step.into_iter().chain(self.vblank.next_report()).min()
    }

    /// When to ask [`Self::is_stuck`].
    pub fn flip_deadline(&self) -> Option<Nanos> {
        self.committed.as_ref().filter(|_| !self.paused).map(|committed| committed.give_up_at)
    }

    /// Whether the kernel has been far too long in finishing a flip, or in taking one.
    pub fn is_stuck(&mut self, now: Nanos) -> bool {
        let Some(committed) = &mut self.committed else {
            let waiting = self.pending.as_ref().filter(|pending| matches!(pending.stage, Stage::CommitAt(_)));
            return waiting
                .and_then(|pending| pending.busy.as_ref())
                .is_some_and(|busy| busy.end - busy.start >= FLIP_TIMEOUT);
        };
        // A slow GPU is no fault of the display's.
        if committed.behind > Some(self.rendered) {
            committed.give_up_at = now + FLIP_TIMEOUT;
        }
        committed.give_up_at <= now
    }

    /// The card has been switched off, so nothing is on screen or on its way there.
    pub fn forget_flips(&mut self) {
        self.committed = None;
        self.crtc.shown.clear();
    }

    pub fn poll(&mut self, now: Nanos, events: &mut Vec<Event>) {
        let answer = self.pending.as_ref().and_then(|pending| match pending.stage {
            Stage::Shown(vsync, flags) if vsync.time <= now => Some(Event::Presented(self.id, vsync, flags)),
            Stage::DropAt(time) if time <= now => Some(Event::Dropped(self.id)),
            _ => None,
        });
        if let Some(answer) = answer {
            self.pending = None;
            events.push(answer);
            if std::mem::take(&mut self.lowered) {
                events.push(Event::Changed(self.info()));
            }
        }
        while let Some(vblank) = self.vblank.take_report(now) {
            events.push(Event::Vblank(self.id, vblank));
        }
    }
}
