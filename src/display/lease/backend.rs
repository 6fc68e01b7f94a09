use std::{
    io,
    os::fd::{AsFd, BorrowedFd, OwnedFd},
};

use rustix::event::epoll;

use super::{Grant, has_crtc};
use crate::{
    display::{Backend, Dequeued, DisplayId, Event, ModeRequest, QueuedFrame, monotonic_now},
    plan::PlaneCandidate,
    render::Serial,
    timing::{Nanos, SECOND},
};

/// The kernel does not announce a revocation, so a lease that came without a lessor is looked at this often.
const CHECK_INTERVAL: Nanos = SECOND;

/// Whichever back end presents on the lease, and a watch on the lease itself.
pub struct Leased {
    // First, so that the displays are let go before the lease is.
    inner: Box<dyn Backend>,
    lease: OwnedFd,
    grant: Option<Grant>,
    /// Readable when the inner back end or the lessor is.
    either: OwnedFd,
    next_check: Option<Nanos>,
    state: State,
}

enum State {
    Held,
    Lost(&'static str),
    Reported,
}

impl Leased {
    pub fn new(inner: Box<dyn Backend>, lease: OwnedFd, grant: Option<Grant>) -> io::Result<Self> {
        let either = epoll::create(epoll::CreateFlags::CLOEXEC)?;
        for fd in inner.fd().into_iter().chain(grant.as_ref().map(Grant::fd)) {
            epoll::add(&either, fd, epoll::EventData::new_u64(0), epoll::EventFlags::IN)?;
        }
        let next_check = grant.is_none().then(|| monotonic_now() + CHECK_INTERVAL);
        Ok(Self { inner, lease, grant, either, next_check, state: State::Held })
    }

    fn lose(&mut self, reason: &'static str) {
        if matches!(self.state, State::Held) {
            (self.state, self.next_check) = (State::Lost(reason), None);
        }
        // A socket that has hung up would be readable for ever.
        self.grant.iter().for_each(|grant| _ = epoll::delete(&self.either, grant.fd()));
    }
}

impl Backend for Leased {
    fn name(&self) -> &'static str {
        "lease"
    }

    fn fd(&self) -> Option<BorrowedFd<'_>> {
        Some(self.either.as_fd())
    }

    fn dispatch(&mut self, now: Nanos) {
        self.inner.dispatch(now);
        if let (State::Held, Some(grant)) = (&self.state, &mut self.grant)
            && let Err(reason) = grant.check()
        {
            self.lose(reason);
        }
    }

    fn next_wake(&self) -> Option<Nanos> {
        self.inner.next_wake().into_iter().chain(self.next_check).min()
    }

    fn poll(&mut self, now: Nanos, events: &mut Vec<Event>) {
        let before = events.len();
        self.inner.poll(now, events);
        let is_bad = |event: &Event| matches!(event, Event::Dropped(_) | Event::Disconnected(_));
        if self.next_check.is_some_and(|time| time <= now) || events[before..].iter().any(is_bad) {
            self.next_check = self.next_check.and(Some(now + CHECK_INTERVAL));
            if !has_crtc(self.lease.as_fd()).unwrap_or(false) {
                self.lose(super::lessor::REVOKED);
            }
        }
        if let State::Lost(reason) = self.state {
            self.state = State::Reported;
            events.push(Event::Ended(reason.into()));
        }
    }

    fn set_vsync(&mut self, display: DisplayId, on: bool, now: Nanos) {
        self.inner.set_vsync(display, on, now);
    }

    fn set_mode(&mut self, display: DisplayId, mode: ModeRequest, now: Nanos) -> anyhow::Result<()> {
        self.inner.set_mode(display, mode, now)
    }

    fn set_power(&mut self, display: DisplayId, on: bool) -> anyhow::Result<()> {
        self.inner.set_power(display, on)
    }

    fn clear_planes(&mut self, display: DisplayId) {
        self.inner.clear_planes(display);
    }

    fn try_plane(&mut self, display: DisplayId, candidate: &PlaneCandidate) -> bool {
        self.inner.try_plane(display, candidate)
    }

    fn dequeue(&mut self, display: DisplayId) -> anyhow::Result<Option<Dequeued>> {
        self.inner.dequeue(display)
    }

    fn queue(&mut self, display: DisplayId, frame: QueuedFrame, now: Nanos) {
        self.inner.queue(display, frame, now);
    }

    fn cancel(&mut self, display: DisplayId) {
        self.inner.cancel(display);
    }

    fn rendered(&mut self, serial: Serial, time: Nanos) {
        self.inner.rendered(serial, time);
    }

    fn buffer_states(&self, display: DisplayId) -> Vec<&'static str> {
        self.inner.buffer_states(display)
    }
}
