//! `ctl vsync`: connections that hear of a display's refreshes.

use super::{Flinger, requests::Pending};
use crate::{
    control::{ConnectionId, VsyncReport},
    timing::{Connection, Nanos},
};

pub(super) struct Listener {
    pub display: String,
    pub connection: Connection,
    remaining: Option<u64>,
    pub lost: u64,
}

impl Pending {
    pub fn listens_to(&self, display: &str) -> bool {
        self.listeners.values().any(|listener| listener.display == display)
    }
}

impl Flinger {
    pub(super) fn listen_to_vsync(
        &mut self,
        id: ConnectionId,
        display: Option<&str>,
        rate: u32,
        count: Option<u64>,
    ) -> Result<(), String> {
        if count == Some(0) {
            return Err("count must be at least 1".into());
        }
        let (display, remaining) =
            (self.find_display(display)?.info.name.clone(), if rate == 0 { Some(1) } else { count });
        let connection = Connection::new(rate, self.clock.now());
        self.requests.listeners.insert(id, Listener { display, connection, remaining, lost: 0 });
        Ok(())
    }

    pub(super) fn next_vsync_event(&self, listener: &Listener) -> Option<Nanos> {
        Some(listener.connection.next_wake(&self.find_display(Some(&listener.display)).ok()?.scheduler))
    }

    pub(super) fn send_vsync_events(&mut self) {
        let now = self.clock.now();
        self.requests.listeners.retain(|&id, listener| {
            let display = self.displays.iter().find(|display| display.info.name == listener.display);
            // One that listens without end goes on when the display is plugged in again.
            if display.is_none() && listener.remaining.is_some() {
                self.control.refuse(id, format!("the display {} has gone", listener.display));
                return false;
            }
            let Some(event) =
                display.and_then(|display| listener.connection.take_due(&display.scheduler, now))
            else {
                return true;
            };
            if !self.control.is_keeping_up(id) {
                listener.lost += 1;
                return true;
            }
            let report = VsyncReport {
                timestamp_ns: event.vsync.time,
                counter: event.vsync.count,
                deadline_ns: event.deadline,
                expected_present_ns: event.expected_present,
            };
            listener.remaining = listener.remaining.map(|remaining| remaining - 1);
            let more = listener.remaining != Some(0);
            if more {
                self.control.send_event(id, report)
            } else {
                self.control.reply(id, Ok(report))
            }
            more
        });
    }
}
