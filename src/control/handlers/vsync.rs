//! `ctl vsync`: connections that hear of a display's refreshes.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::{
    control::{ConnectionId, Server, VsyncReport},
    output::{Output, Outputs},
    timing::{Connection, Nanos},
};

#[derive(Default)]
pub struct VsyncListeners(BTreeMap<ConnectionId, Listener>);

struct Listener {
    display: String,
    connection: Connection,
    remaining: Option<u64>,
    lost: u64,
}

impl VsyncListeners {
    pub fn is_active(&self) -> bool {
        !self.0.is_empty()
    }

    pub fn listen_to(&self, display: &str) -> bool {
        self.0.values().any(|listener| listener.display == display)
    }

    /// It hears of every `rate`th refresh, or with a rate of zero, of just the next.
    pub fn begin(
        &mut self,
        id: ConnectionId,
        output: &Output,
        rate: u32,
        count: Option<u64>,
        now: Nanos,
    ) -> Result<(), String> {
        if count == Some(0) {
            return Err("count must be at least 1".into());
        }
        let remaining = if rate == 0 { Some(1) } else { count };
        let connection = Connection::new(rate, now);
        self.0.insert(id, Listener { display: output.info.name.clone(), connection, remaining, lost: 0 });
        Ok(())
    }

    pub fn cancel(&mut self, id: ConnectionId) {
        self.0.remove(&id);
    }

    /// Sends the events that are due. Returns when the next will be.
    pub fn serve(&mut self, outputs: &Outputs, control: &mut Server, now: Nanos) -> Option<Nanos> {
        self.0.retain(|&id, listener| listener.serve(id, outputs, control, now));
        let next = |listener: &Listener| {
            Some(listener.connection.next_wake(&outputs.named(&listener.display)?.scheduler))
        };
        self.0.values().filter_map(next).min()
    }

    pub(super) fn dump(&self) -> Value {
        let dump = |listener: &Listener| json!({"display": listener.display, "rate": listener.connection.rate(), "events_lost": listener.lost});
        self.0.values().map(dump).collect()
    }
}

impl Listener {
    /// Returns whether it goes on listening.
    fn serve(&mut self, id: ConnectionId, outputs: &Outputs, control: &mut Server, now: Nanos) -> bool {
        let Some(output) = outputs.named(&self.display) else {
            // One that listens without end goes on when the display is plugged in again.
            if self.remaining.is_some() {
                control.refuse(id, format!("the display {} has gone", self.display));
            }
            return self.remaining.is_none();
        };
        let Some(event) = self.connection.take_due(&output.scheduler, now) else { return true };
        if !control.is_keeping_up(id) {
            self.lost += 1;
            return true;
        }
        let report = VsyncReport {
            timestamp_ns: event.vsync.time,
            counter: event.vsync.count,
            deadline_ns: event.deadline,
            expected_present_ns: event.expected_present,
        };
        self.remaining = self.remaining.map(|remaining| remaining - 1);
        if self.remaining == Some(0) {
            control.reply(id, Ok(report));
            return false;
        }
        control.send_event(id, report);
        true
    }
}
