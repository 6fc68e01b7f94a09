//! Atomic kernel mode setting, on a seat's cards or on a lease.
//!
//! A `Card` shares out its CRTCs and planes as one `Pipe` for each display or lease. A display's `Output`
//! puts what layers it can on planes, and has Vulkan compose the rest in its `RenderBuffers`. No commit
//! blocks: a frame advances on an event from the GPU, the kernel or the timer. A display's first frame does
//! its modeset, and whatever should be off is disabled by one commit for the whole card.

mod card;
mod connector;
mod crtc;
mod dumb;
mod flip;
mod framebuffer;
mod hotplug;
mod lessor;
mod node;
mod open;
mod output;
mod pipe;
mod planes;
mod properties;
mod render_buffers;
mod reset;
mod source;
mod vblank;

use std::{
    os::fd::{AsFd, BorrowedFd},
    sync::Arc,
};

use anyhow::Context;
use card::{Card, Common};
pub use connector::Connector;
use drm::control::Device as _;
use hotplug::Hotplug;
pub use lessor::{Lessor, Offer, lease_displays};
pub use node::Node;
pub use open::{open, open_on_lease};
use output::Output;
pub use source::{CardSource, card_paths};

use super::{Backend, Dequeued, DisplayId, Epoll, Event, ModeRequest, QueuedFrame, monotonic_now};
use crate::{
    compose::vulkan::{Device, Serial},
    plan::PlaneCandidate,
    timing::Nanos,
};

const CARD: u64 = 0;
const HOTPLUG: u64 = 1;

struct Kms {
    cards: Vec<Card>,
    common: Common,
    /// `None` on a lease.
    source: Option<CardSource>,
    hotplug: Option<Hotplug>,
    epoll: Epoll,
    /// False while another terminal's program is master.
    active: bool,
}

impl Kms {
    fn outputs(&self) -> impl Iterator<Item = &Output> {
        self.cards.iter().flat_map(|card| &card.outputs)
    }

    fn outputs_mut(&mut self) -> impl Iterator<Item = &mut Output> {
        self.cards.iter_mut().flat_map(|card| &mut card.outputs)
    }

    fn output(&mut self, id: DisplayId) -> anyhow::Result<&mut Output> {
        self.outputs_mut().find(|output| output.id == id).context("the display has gone")
    }

    fn scan(&mut self, now: Nanos) {
        for card in &mut self.cards {
            card.scan(&mut self.common, now);
        }
        for card in self.cards.extract_if(.., |card| card.gone) {
            self.epoll.remove(&card.node);
        }
    }

    /// Takes on new cards, and starts the probe after which all are scanned.
    fn rescan_cards(&mut self, now: Nanos) {
        // A card that was unplugged answers nothing, although its name may be another's by now.
        for card in &mut self.cards {
            card.gone |= card.node.resource_handles().is_err();
        }
        if self.cards.iter().any(|card| card.gone) {
            self.scan(now);
        }
        if let Some(source) = &self.source {
            for path in source.paths().into_iter().filter(|path| path.exists()) {
                if self.cards.iter().all(|card| card.path.as_ref() != Some(&path)) {
                    match source
                        .open(&path)
                        .and_then(|node| Ok(self.epoll.add(&node, CARD).map(|()| node)?))
                    {
                        Ok(node) => self.cards.push(Card::new(Some(path), node)),
                        Err(error) => tracing::warn!("{error:#}"),
                    }
                }
            }
        }
        let nodes = self.cards.iter().map(|card| &*card.node);
        if self.hotplug.as_mut().is_none_or(|hotplug| hotplug.probe(nodes).is_err()) {
            self.scan(now);
        }
    }
}

impl Backend for Kms {
    fn name(&self) -> &'static str {
        if self.source.is_some() { "kms" } else { "lease" }
    }

    fn fd(&self) -> Option<BorrowedFd<'_>> {
        Some(self.epoll.as_fd())
    }

    fn dispatch(&mut self, now: Nanos) {
        let ready = self.epoll.ready();
        if ready.contains(&CARD) {
            for card in &mut self.cards {
                card.read_events(now);
            }
        }
        let hotplug = self.hotplug.as_mut().filter(|_| ready.contains(&HOTPLUG));
        let (has_uevents, probed) =
            hotplug.map_or((false, false), |hotplug| (hotplug.uevents.drain_events(), hotplug.take_probed()));
        // What happens while the seat is away is found when it returns.
        if (probed && self.active) || self.cards.iter().any(|card| card.gone) {
            self.scan(now);
        }
        let behind = probed && self.hotplug.as_ref().is_some_and(|hotplug| hotplug.behind);
        if (has_uevents || behind) && self.active {
            self.rescan_cards(now);
        }
    }

    fn next_wake(&self) -> Option<Nanos> {
        let card_timers = self.cards.iter().filter(|_| self.active).filter_map(Card::next_wake);
        let deadlines = self.outputs().filter(|_| self.active).filter_map(Output::flip_deadline);
        let events = (!self.common.events.is_empty()).then_some(0);
        self.outputs().filter_map(Output::next_wake).chain(card_timers).chain(deadlines).chain(events).min()
    }

    fn poll(&mut self, now: Nanos, events: &mut Vec<Event>) {
        for card in self.cards.iter_mut().filter(|_| self.active) {
            card.run_timers(&mut self.common, now);
        }
        events.append(&mut self.common.events);
        for card in &mut self.cards {
            card.advance(now);
            for output in &mut card.outputs {
                output.poll(now, events);
            }
        }
    }

    fn set_vsync(&mut self, display: DisplayId, on: bool, now: Nanos) {
        if let Ok(output) = self.output(display) {
            output.vblank.set_reporting(on, now);
        }
    }

    fn set_mode(&mut self, display: DisplayId, mode: ModeRequest, now: Nanos) -> anyhow::Result<()> {
        let output = self.output(display)?;
        output.set_mode(mode, now)?;
        let changed = Event::Changed(output.info());
        self.common.events.push(changed);
        Ok(())
    }

    fn set_power(&mut self, display: DisplayId, on: bool) -> anyhow::Result<()> {
        let output = self.output(display)?;
        let now = monotonic_now();
        output.powered = on;
        if !on {
            output.interrupt(now);
            for card in &mut self.cards {
                card.disable_unused_at = Some(now);
            }
        }
        Ok(())
    }

    fn clear_planes(&mut self, display: DisplayId) {
        if let Ok(output) = self.output(display) {
            output.assignment.placed.clear();
            output.assignment.drop_dead_imports();
        }
    }

    fn try_plane(&mut self, display: DisplayId, candidate: &PlaneCandidate) -> bool {
        self.output(display).is_ok_and(|output| output.try_plane(candidate))
    }

    fn dequeue(&mut self, display: DisplayId) -> anyhow::Result<Option<Dequeued>> {
        self.output(display)?.dequeue()
    }

    fn queue(&mut self, display: DisplayId, frame: QueuedFrame, now: Nanos) {
        if let Ok(output) = self.output(display) {
            output.queue(frame, now);
        }
        for card in &mut self.cards {
            card.advance(now);
        }
    }

    fn cancel(&mut self, display: DisplayId) {
        if let Ok(output) = self.output(display)
            && let Some(render_buffers) = &mut output.render_buffers
        {
            render_buffers.cancel();
        }
    }

    fn rendered(&mut self, serial: Serial, time: Nanos) {
        for output in self.outputs_mut() {
            output.on_rendered(serial, time);
        }
        for card in &mut self.cards {
            card.advance(time);
        }
    }

    fn device_lost(&mut self, now: Nanos) {
        for output in self.outputs_mut() {
            output.device_lost(now);
        }
    }

    fn device_restored(&mut self, device: &Arc<Device>, _: Nanos) {
        self.common.device = device.clone();
        for output in self.cards.iter_mut().flat_map(|card| &mut card.outputs) {
            output.device = device.clone();
            output.may_share = true;
            self.common.events.push(Event::Invalidate(output.id));
        }
    }

    fn set_drm_master(&mut self, active: bool, now: Nanos) {
        if std::mem::replace(&mut self.active, active) == active {
            return;
        }
        for output in self.outputs_mut() {
            output.interrupt(now);
        }
        self.common.events.push(Event::Active(active));
        self.common.offers_changed = true;
        if active {
            self.scan(now);
            self.rescan_cards(now);
        }
    }

    fn lessor(&mut self) -> Option<&mut dyn Lessor> {
        Some(self)
    }

    fn buffer_states(&self, display: DisplayId) -> Vec<&'static str> {
        self.outputs().find(|output| output.id == display).map(Output::buffer_states).unwrap_or_default()
    }
}
