//! Hands each control request to whoever serves it, and holds those that take time.

use std::collections::BTreeMap;

use super::{Flinger, screenshot::Screenshot, vsync_listeners::Listener, waits::Wait};
use crate::{
    control::{ConnectionId, Incoming, Request},
    scene::TransactionId,
    timing::Nanos,
};

/// Requests that have yet to be answered. A connection has at most one.
#[derive(Default)]
pub(super) struct Pending {
    pub waits: BTreeMap<ConnectionId, Wait>,
    /// Each waits for the scripts' transactions up to this ticket, so that a script reads what it wrote.
    listings: BTreeMap<ConnectionId, TransactionId>,
    pub listeners: BTreeMap<ConnectionId, Listener>,
    pub screenshots: BTreeMap<ConnectionId, Screenshot>,
    /// How many screenshots the workers have.
    pub encoding: usize,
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
                    self.abandon_injection(id);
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
        let waits = waits.values().map(|wait| self.next_wait_wake(wait));
        let listeners = listeners.values().map(|listener| self.next_vsync_event(listener));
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
                self.begin_wait(id, app_id, still_ms, timeout_ms)
            }
            Request::Vsync { display, rate, count } => {
                let begun = self.listen_to_vsync(id, display.as_deref(), rate.unwrap_or(1), count);
                begun.unwrap_or_else(|problem| self.control.refuse(id, problem));
            }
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
}
