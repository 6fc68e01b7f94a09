//! `ext_idle_notifier_v1`, on the caller's clock.

use smithay::reexports::{
    wayland_protocols::ext::idle_notify::v1::server::{
        ext_idle_notification_v1::ExtIdleNotificationV1,
        ext_idle_notifier_v1::{ExtIdleNotifierV1, Request},
    },
    wayland_server::{DataInit, DisplayHandle},
};

use super::{
    Event, Server, State,
    handler::{Audience, Plain, Served},
};
use crate::{
    scene::LayerId,
    timing::{MILLISECOND, Nanos},
};

/// Privileged, because short timeouts give away the rhythm of someone's typing.
pub(super) fn advertise(handle: &DisplayHandle) {
    handle.create_global::<State, ExtIdleNotifierV1, _>(2, Audience::Privileged);
}

pub(super) struct Watch {
    object: ExtIdleNotificationV1,
    timeout: Nanos,
    heeds_inhibitors: bool,
    phase: Phase,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// It is new, or an inhibitor stops it from counting.
    Held,
    IdleAt(Nanos),
    Idle,
}

impl Served for ExtIdleNotifierV1 {
    fn serve(&self, state: &mut State, request: Request, init: &mut DataInit<State>) {
        let (id, timeout, heeds_inhibitors) = match request {
            Request::GetIdleNotification { id, timeout, .. } => (id, timeout, true),
            Request::GetInputIdleNotification { id, timeout, .. } => (id, timeout, false),
            _ => return,
        };
        let (object, timeout) = (init.init(id, Plain), Nanos::from(timeout) * MILLISECOND);
        state.input.idle_watches.push(Watch { object, timeout, heeds_inhibitors, phase: Phase::Held });
        state.events.push(Event::IdleRequests);
    }
}

impl Served for ExtIdleNotificationV1 {
    fn forget(&self, state: &mut State) {
        state.input.idle_watches.retain(|watch| watch.object != *self);
        state.events.push(Event::IdleRequests);
    }
}

impl Server {
    /// `active` says whether there has been input since the last call.
    pub fn serve_idle(&mut self, now: Nanos, active: bool, is_shown: impl Fn(LayerId) -> bool) {
        let input = &mut self.state.input;
        let inhibited = input.inhibitors.values().any(|&layer| is_shown(layer));
        for watch in &mut input.idle_watches {
            if active && std::mem::replace(&mut watch.phase, Phase::Held) == Phase::Idle {
                watch.object.resumed();
            }
            watch.phase = match watch.phase {
                Phase::Idle => Phase::Idle,
                _ if inhibited && watch.heeds_inhibitors => Phase::Held,
                Phase::Held => Phase::IdleAt(now + watch.timeout),
                Phase::IdleAt(time) if time <= now => {
                    watch.object.idled();
                    Phase::Idle
                }
                counting => counting,
            };
        }
    }

    pub fn next_idle_wake(&self) -> Option<Nanos> {
        let due = |watch: &Watch| if let Phase::IdleAt(time) = watch.phase { Some(time) } else { None };
        self.state.input.idle_watches.iter().filter_map(due).min()
    }
}
