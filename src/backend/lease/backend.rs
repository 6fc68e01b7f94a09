use std::{
    io,
    os::fd::{AsFd, BorrowedFd, OwnedFd},
    sync::Arc,
};

use super::{Grant, has_crtc, lessor::REVOKED};
use crate::{
    backend::{
        Backend, Dequeued, DisplayId, Epoll, Event, ModeRequest, QueuedFrame,
        kms::{Lessor, Node},
    },
    compose::vulkan::{Device, Serial},
    plan::PlaneCandidate,
    timing::{Nanos, SECOND},
};

/// The kernel announces neither a revocation nor a change of master.
const CHECK_INTERVAL: Nanos = SECOND / 2;

/// Whichever back end presents on the lease, and a watch on the lease itself.
pub struct Leased {
    // First, so that the displays are let go before the lease is.
    inner: Box<dyn Backend>,
    lease: Node,
    grant: Option<Grant>,
    /// Readable when the inner back end or the lessor is.
    epoll: Epoll,
    /// `None` once it is over.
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
        let epoll = Epoll::new()?;
        for fd in inner.fd().into_iter().chain(grant.as_ref().map(Grant::fd)) {
            epoll.add(fd, 0)?;
        }
        Ok(Self { inner, lease: Node::new(lease), grant, epoll, next_check: Some(0), state: State::Held })
    }

    fn lose(&mut self, reason: &'static str) {
        if matches!(self.state, State::Held) {
            self.state = State::Lost(reason);
        }
        self.next_check = None;
        // A socket that has hung up would be readable for ever.
        if let Some(grant) = &self.grant {
            self.epoll.remove(grant.fd());
        }
    }

    /// A lease is powerless while its lessor's terminal is away, and must be repainted afterwards.
    fn check(&mut self, now: Nanos) {
        if !has_crtc(&self.lease).unwrap_or(false) {
            return self.lose(REVOKED);
        }
        self.inner.set_drm_master(self.lease.is_master(), now);
        self.next_check = Some(now + CHECK_INTERVAL);
    }
}

/// Passes each of these methods to the back end that presents on the lease.
macro_rules! forward_to_inner {
    ($($name:ident($($argument:ident: $kind:ty),*) $(-> $result:ty)?;)+) => {
        $(fn $name(&mut self, $($argument: $kind),*) $(-> $result)? {
            self.inner.$name($($argument),*)
        })+
    };
}

impl Backend for Leased {
    fn name(&self) -> &'static str {
        "lease"
    }

    fn fd(&self) -> Option<BorrowedFd<'_>> {
        Some(self.epoll.as_fd())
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
        let due = self.next_check.is_some_and(|time| time <= now) || events[before..].iter().any(is_bad);
        if due && matches!(self.state, State::Held) {
            self.check(now);
        }
        if let State::Lost(reason) = self.state {
            self.state = State::Reported;
            self.inner.set_drm_master(false, now);
            events.push(Event::Ended(reason.into()));
        }
    }

    forward_to_inner! {
        set_vsync(display: DisplayId, on: bool, now: Nanos);
        set_mode(display: DisplayId, mode: ModeRequest, now: Nanos) -> anyhow::Result<()>;
        set_power(display: DisplayId, on: bool) -> anyhow::Result<()>;
        clear_planes(display: DisplayId);
        try_plane(display: DisplayId, candidate: &PlaneCandidate) -> bool;
        dequeue(display: DisplayId) -> anyhow::Result<Option<Dequeued>>;
        queue(display: DisplayId, frame: QueuedFrame, now: Nanos);
        cancel(display: DisplayId);
        rendered(serial: Serial, time: Nanos);
        device_lost(now: Nanos);
        device_restored(device: &Arc<Device>, now: Nanos);
        lessor() -> Option<&mut dyn Lessor>;
    }

    fn buffer_states(&self, display: DisplayId) -> Vec<&'static str> {
        self.inner.buffer_states(display)
    }
}
