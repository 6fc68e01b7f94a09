//! One card, or one lease: which of its connectors are displays, and which are offered to others.

use std::{io, path::PathBuf, rc::Rc, sync::Arc};

use super::{
    Connector, Node,
    flip::{FLIP_TIMEOUT, RETRY},
    lessor::Lease,
    node::is_transient,
    output::Output,
    pipe::{self, Pipe},
    properties::Properties,
    reset::Reset,
};
use crate::{
    backend::{DisplayId, Event, ModeRequest},
    compose::vulkan::Device,
    timing::Nanos,
};

/// What all the cards have in common.
pub(super) struct Common {
    pub device: Arc<Device>,
    pub mode: Option<ModeRequest>,
    pub offer_lease: Vec<String>,
    pub displays_seen: u32,
    pub events: Vec<Event>,
    pub offers_changed: bool,
}

pub(super) struct Card {
    /// `None` for a lease, whose connectors are all meant to be used.
    pub path: Option<PathBuf>,
    pub outputs: Vec<Output>,
    /// The usable connectors that are not for our own use, leased or not.
    pub leasable: Vec<Connector>,
    pub leases: Vec<Lease>,
    /// Unplugged, but their buffers may be on screen until `disable_unused` next runs.
    retired: Vec<Output>,
    /// When to switch off whatever should not be on.
    pub disable_unused_at: Option<Nanos>,
    /// When the kernel began to refuse that.
    disable_refused_at: Option<Nanos>,
    /// Set while its connectors cannot be listed.
    rescan_at: Option<Nanos>,
    pub reset: Option<Reset>,
    /// It has been unplugged, or its driver unloaded.
    pub gone: bool,
    pub node: Rc<Node>,
}

impl Card {
    pub fn new(path: Option<PathBuf>, node: Node) -> Self {
        Self {
            path,
            outputs: Vec::new(),
            leasable: Vec::new(),
            leases: Vec::new(),
            retired: Vec::new(),
            disable_unused_at: Some(0),
            disable_refused_at: None,
            rescan_at: None,
            reset: None,
            gone: false,
            node: Rc::new(node),
        }
    }

    pub fn pipes_taken(&self) -> Vec<&Pipe> {
        self.outputs.iter().map(|output| &output.crtc.pipe).chain(self.leased()).collect()
    }

    /// Brings the displays into line with what is plugged in.
    pub fn scan(&mut self, common: &mut Common, now: Nanos) {
        // There is a scan when the reset is over.
        if self.reset.is_some() && !self.gone {
            return;
        }
        let listed = if self.gone { Ok(Vec::new()) } else { Connector::all(&self.node) };
        // A connector that goes while it is being read fails the whole list, and is no reason to drop the rest.
        self.rescan_at = listed.is_err().then_some(now + FLIP_TIMEOUT / 10);
        let Ok(mut usable) = listed else { return };
        common.offers_changed = true;
        usable.retain(Connector::is_usable);
        let for_others = |connector: &mut Connector| {
            self.path.is_some() && (connector.non_desktop || common.offer_lease.contains(&connector.name))
        };
        self.leasable = usable.extract_if(.., for_others).collect();
        self.review_leases();
        // One whose modes have changed is another monitor, swapped in between two scans.
        for output in self.outputs.extract_if(.., |output| !usable.contains(&output.connector)) {
            common.events.push(Event::Disconnected(output.id));
            self.retired.push(output);
        }
        for connector in usable {
            match self.outputs.iter_mut().find(|output| output.connector == connector) {
                Some(output) if link_is_bad(&self.node, &connector) => {
                    output.interrupt(now);
                    common.events.push(Event::Changed(output.info()));
                }
                Some(_) => {}
                None => self.connect(connector, common, now),
            }
        }
        self.disable_unused_at = Some(now);
    }

    fn connect(&mut self, connector: Connector, common: &mut Common, now: Nanos) {
        let name = &connector.name;
        let pipe = match Pipe::find(&self.node, connector.handle, &self.pipes_taken()) {
            Ok(pipe) => pipe,
            Err(error) => return tracing::warn!("cannot drive {name}: {error}"),
        };
        let mode =
            common.mode.map_or(Ok(0), |mode| mode.find_in(&connector.modes())).unwrap_or_else(|error| {
                tracing::warn!("{name} keeps its preferred mode: {error}");
                0
            });
        common.displays_seen += 1;
        let id = DisplayId(common.displays_seen);
        let output = Output::new(id, (&self.node, &common.device), (connector, mode), pipe, now);
        common.events.push(Event::Connected(output.info()));
        self.outputs.push(output);
    }

    pub fn next_wake(&self) -> Option<Nanos> {
        self.reset
            .as_ref()
            .map(|reset| reset.check_at)
            .or_else(|| self.disable_unused_at.into_iter().chain(self.rescan_at).min())
    }

    /// Runs the resets, scans and commits that are due. Call it only while we are the DRM master.
    pub fn run_timers(&mut self, common: &mut Common, now: Nanos) {
        if self.reset.take_if(|reset| reset.is_over(now)).is_some() {
            self.finish_reset(common, now);
        }
        if self.reset.is_some() {
            return;
        }
        if self.outputs.iter_mut().any(|output| output.is_stuck(now)) {
            // It may be we who were held up.
            self.read_events(now);
            if let Some(index) = self.outputs.iter_mut().position(|output| output.is_stuck(now)) {
                tracing::warn!(
                    "{} never finished a flip; resetting its card",
                    self.outputs[index].connector.name
                );
                return self.start_reset(common, now);
            }
        }
        if self.rescan_at.is_some_and(|time| time <= now) {
            self.scan(common, now);
        }
        if self.disable_unused_at.take_if(|time| *time <= now).is_some() {
            self.disable_unused(common, now);
        }
    }

    fn leased(&self) -> Vec<&Pipe> {
        self.leases.iter().flat_map(|lease| &lease.pipes).collect()
    }

    fn start_reset(&mut self, common: &mut Common, now: Nanos) {
        for output in &mut self.outputs {
            output.interrupt(now);
            output.paused = true;
        }
        let switch_off = pipe::disable_unused_request(&self.node, &[], &self.leased());
        match switch_off.and_then(|request| Reset::start(&self.node, request, now)) {
            Ok(reset) => self.reset = Some(reset),
            Err(error) => {
                tracing::warn!("cannot reset the card: {error}");
                self.finish_reset(common, now);
            }
        }
    }

    fn finish_reset(&mut self, common: &mut Common, now: Nanos) {
        for output in &mut self.outputs {
            output.forget_flips();
            output.paused = false;
            common.events.push(Event::Changed(output.info()));
        }
        self.scan(common, now);
    }

    fn disable_unused(&mut self, common: &mut Common, now: Nanos) {
        // A CRTC that has passed to another monitor goes dark first: removing a buffer that is on screen blocks.
        let is_own = |pipe: &&Pipe| self.retired.iter().all(|old| old.crtc.pipe.crtc != pipe.crtc);
        let powered = self.outputs.iter().filter(|output| output.powered);
        let lit: Vec<_> = powered.map(|output| &output.crtc.pipe).filter(is_own).collect();
        let outcome = pipe::disable_unused(&self.node, &lit, &self.leased());
        let since = self.disable_refused_at.take();
        match (outcome, since.unwrap_or(now)) {
            // The seat has just gone elsewhere. This runs again when it returns.
            (Err(error), _) if error.kind() == io::ErrorKind::PermissionDenied => return,
            (Err(error), since) if !self.gone && now < since + FLIP_TIMEOUT => {
                let pause = if is_transient(&error) { RETRY } else { FLIP_TIMEOUT / 10 };
                self.disable_unused_at = Some(now + pause);
                self.disable_refused_at = Some(since);
                return;
            }
            (Err(error), _) if !self.gone => {
                tracing::warn!("cannot switch off the displays not in use: {error}");
                if is_transient(&error) {
                    return self.start_reset(common, now);
                }
            }
            _ => {}
        }
        // The last flip of a display that has gone must not be taken for the first of the next on its CRTC.
        self.read_events(now);
        self.retired.clear();
        for output in self.outputs.iter_mut().filter(|output| !output.powered) {
            output.crtc.shown.clear();
        }
    }

    pub fn read_events(&mut self, now: Nanos) {
        let Ok(events) = self.node.events() else {
            self.gone = true;
            return;
        };
        for (crtc, event) in events {
            if let Some(output) = self.outputs.iter_mut().find(|output| output.crtc.pipe.crtc == crtc) {
                output.on_event(event, now);
            }
        }
    }

    /// Commits the frames that are ready.
    pub fn advance(&mut self, now: Nanos) {
        for output in &mut self.outputs {
            output.advance(self.disable_unused_at.is_some(), now);
        }
    }
}

/// A DisplayPort link that has failed is trained again only by setting the mode.
fn link_is_bad(node: &Node, connector: &Connector) -> bool {
    let status = Properties::of(node, connector.handle).ok().and_then(|all| all.value("link-status"));
    status == Some(drm_ffi::DRM_MODE_LINK_STATUS_BAD.into())
}
