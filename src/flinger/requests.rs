//! Control requests, and those among them that take time: waits and vsync connections.

use std::collections::BTreeMap;

use super::{Flinger, screenshot::Screenshot};
use crate::{
    control::{ConnectionId, Incoming, Request, VsyncReport},
    timing::{Connection, MILLISECOND, Nanos},
};

/// Requests that have yet to be answered. A connection has at most one.
#[derive(Default)]
pub(super) struct Pending {
    waits: BTreeMap<ConnectionId, Wait>,
    /// Each waits for the scripts' transactions up to this ticket, so that a script reads what it wrote.
    listings: BTreeMap<ConnectionId, u64>,
    pub listeners: BTreeMap<ConnectionId, Listener>,
    pub screenshots: BTreeMap<ConnectionId, Screenshot>,
}

struct Wait {
    app_id: Option<String>,
    still: Option<Nanos>,
    timeout: Option<Nanos>,
    /// When it was asked, or when its window was last found missing.
    counting_from: Option<Nanos>,
}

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
    pub(super) fn serve_control(&mut self) {
        for incoming in self.control.take_incoming() {
            match incoming {
                Incoming::Request(id, request) => self.begin(id, request),
                Incoming::Closed(id) => {
                    self.requests.waits.remove(&id);
                    self.requests.listings.remove(&id);
                    self.events.subscribers.remove(&id);
                    self.requests.listeners.remove(&id);
                    self.requests.screenshots.remove(&id);
                }
            }
        }
        let listings: Vec<_> =
            self.requests.listings.extract_if(.., |_, ticket| self.scripts.has_applied(*ticket)).collect();
        listings.into_iter().for_each(|(id, _)| self.control.reply(id, Ok(self.report_layers())));
        self.take_screenshots();
        self.end_waits();
        self.send_vsync_events();
    }

    pub(super) fn next_control_wake(&self, now: Nanos) -> Option<Nanos> {
        let Pending { waits, listeners, screenshots, .. } = &self.requests;
        let waits = waits.values().flat_map(|wait| [wait.timeout, self.still_at(wait)]);
        let listeners = listeners.values().map(|listener| {
            Some(listener.connection.next_wake(&self.find_display(Some(&listener.display)).ok()?.scheduler))
        });
        let screenshots = screenshots.values().map(|screenshot| screenshot.next_wake(now));
        waits
            .chain(listeners)
            .chain(screenshots)
            .chain([self.control.has_incoming().then_some(now)])
            .flatten()
            .min()
    }

    #[profiling::function]
    fn begin(&mut self, id: ConnectionId, request: Request) {
        let now = self.clock.now();
        match request {
            Request::Inject(injection) => self.inject(id, injection),
            Request::Layers {} => _ = self.requests.listings.insert(id, self.scripts.last_ticket()),
            Request::Displays {} => self.control.reply(id, Ok(self.report_displays())),
            Request::Stats {} => self.control.reply(id, Ok(self.report_stats())),
            Request::Dump {} => self.control.reply(id, Ok(self.dump())),
            Request::Latency { layer } => self.control.reply(id, self.report_latency(&layer)),
            Request::Screenshot(request) => self.begin_screenshot(id, request),
            Request::Apply(request) => self.begin_apply(id, request),
            Request::Events {} => _ = self.events.subscribers.insert(id, false),
            Request::Record { display, rate, frames } => {
                let begun = self.begin_recording(id, display.as_deref(), rate.unwrap_or(1), frames);
                begun.unwrap_or_else(|problem| self.control.refuse(id, problem));
            }
            Request::SetDisplay(request) => {
                self.answer(id, |this| this.set_display(&request.display, &request.settings))
            }
            Request::AddDisplay(request) => self.answer(id, |this| this.add_display(request)),
            Request::RemoveDisplay { display } => self.answer(id, |this| this.remove_display(&display)),
            Request::Debug(options) => self.answer(id, |this| Ok(this.set_debug(options))),
            Request::Repaint {} => {
                self.repaint_all();
                self.control.reply(id, Ok(()));
            }
            Request::Wait { app_id, still_ms, timeout_ms } => {
                let nanos = |milliseconds| Nanos::from(milliseconds) * MILLISECOND;
                let (still, timeout) = (still_ms.map(nanos), timeout_ms.map(|timeout| now + nanos(timeout)));
                self.requests.waits.insert(id, Wait { app_id, still, timeout, counting_from: None });
            }
            Request::Vsync { count: Some(0), .. } => self.control.refuse(id, "count must be at least 1"),
            Request::Vsync { display, rate, count } => match self.find_display(display.as_deref()) {
                Ok(display) => {
                    let (display, remaining) =
                        (display.info.name.clone(), if rate == Some(0) { Some(1) } else { count });
                    let connection = Connection::new(rate.unwrap_or(1), now);
                    self.requests.listeners.insert(id, Listener { display, connection, remaining, lost: 0 });
                }
                Err(problem) => self.control.refuse(id, problem),
            },
        }
    }

    fn answer<T: serde::Serialize>(
        &mut self,
        id: ConnectionId,
        work: impl FnOnce(&mut Self) -> Result<T, String>,
    ) {
        let result = work(self);
        self.control.reply(id, result);
    }

    /// When the picture will have been still for long enough, if nothing more changes.
    fn still_at(&self, wait: &Wait) -> Option<Nanos> {
        let last_change = self.displays.iter().map(|display| display.last_change).max();
        Some(wait.counting_from?.max(last_change.unwrap_or(0)) + wait.still.unwrap_or(0))
    }

    fn end_waits(&mut self) {
        let now = self.clock.now();
        for (id, mut wait) in std::mem::take(&mut self.requests.waits) {
            let needs_window = wait.app_id.is_some() || wait.still.is_none();
            let windows = if needs_window { self.window_names() } else { Vec::new() };
            let found = !needs_window
                || windows.iter().any(|name| wait.app_id.as_ref().is_none_or(|wanted| wanted == name));
            wait.counting_from = found.then(|| wait.counting_from.unwrap_or(now));
            let result = if self.still_at(&wait).is_some_and(|time| time <= now) {
                Ok(())
            } else if wait.timeout.is_none_or(|timeout| now < timeout) {
                self.requests.waits.insert(id, wait);
                continue;
            } else if found {
                Err("timed out: the picture keeps changing".into())
            } else if let Some(app_id) = wait.app_id.filter(|_| !windows.is_empty()) {
                Err(format!("timed out: no window has the app id {app_id:?}; there are {windows:?}"))
            } else {
                Err("timed out: no window appeared".into())
            };
            self.control.reply(id, result);
        }
    }

    fn window_names(&self) -> Vec<String> {
        self.report_layers()
            .into_iter()
            .rev()
            .filter(|layer| layer.kind == "window")
            .map(|layer| layer.name)
            .collect()
    }

    fn send_vsync_events(&mut self) {
        let now = self.clock.now();
        self.requests.listeners.retain(|&id, listener| {
            let display = self.displays.iter().find(|display| display.info.name == listener.display);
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
