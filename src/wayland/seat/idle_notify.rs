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
    handler::{GlobalVisibility, NoData, ResourceHandler},
};
use crate::{
    scene::LayerId,
    timing::{MILLISECOND, Nanos},
};

/// The global is privileged, because short timeouts give away the rhythm of someone's typing.
pub(super) fn advertise(handle: &DisplayHandle) {
    handle.create_global::<State, ExtIdleNotifierV1, _>(2, GlobalVisibility::Privileged);
}

pub(super) struct Notification {
    object: ExtIdleNotificationV1,
    timeout: Nanos,
    respects_inhibitors: bool,
    phase: Phase,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// The timer is not running: the notification is new, or an inhibitor is active.
    Stopped,
    IdleAt(Nanos),
    Idle,
}

impl ResourceHandler for ExtIdleNotifierV1 {
    fn handle_request(&self, state: &mut State, request: Request, init: &mut DataInit<State>) {
        let (id, timeout, respects_inhibitors) = match request {
            Request::GetIdleNotification { id, timeout, .. } => (id, timeout, true),
            Request::GetInputIdleNotification { id, timeout, .. } => (id, timeout, false),
            _ => return,
        };
        let object = init.init(id, NoData);
        let timeout = Nanos::from(timeout) * MILLISECOND;
        state.input.idle_notifications.push(Notification {
            object,
            timeout,
            respects_inhibitors,
            phase: Phase::Stopped,
        });
        state.events.push(Event::IdleRequests);
    }
}

impl ResourceHandler for ExtIdleNotificationV1 {
    fn handle_destroy(&self, state: &mut State) {
        state.input.idle_notifications.retain(|notification| notification.object != *self);
        state.events.push(Event::IdleRequests);
    }
}

impl Server {
    /// `active` says whether there has been input since the last call.
    pub fn update_idle(&mut self, now: Nanos, active: bool, is_shown: impl Fn(LayerId) -> bool) {
        let input = &mut self.state.input;
        let inhibited = input.inhibitors.values().any(|&layer| is_shown(layer));
        for notification in &mut input.idle_notifications {
            if active && std::mem::replace(&mut notification.phase, Phase::Stopped) == Phase::Idle {
                notification.object.resumed();
            }
            notification.phase = match notification.phase {
                Phase::Idle => Phase::Idle,
                _ if inhibited && notification.respects_inhibitors => Phase::Stopped,
                Phase::Stopped => Phase::IdleAt(now + notification.timeout),
                Phase::IdleAt(time) if time <= now => {
                    notification.object.idled();
                    Phase::Idle
                }
                counting => counting,
            };
        }
    }

    pub fn next_idle_wake(&self) -> Option<Nanos> {
        let due = |notification: &Notification| {
            if let Phase::IdleAt(time) = notification.phase { Some(time) } else { None }
        };
        self.state.input.idle_notifications.iter().filter_map(due).min()
    }
}
