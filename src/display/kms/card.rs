//! One card, or one lease: which of its connectors are displays, and which are offered to others.

use std::{io, path::PathBuf, rc::Rc, sync::Arc};

use super::{
    Connector, Node,
    flip::RETRY,
    lessor::Lease,
    output::Output,
    pipe::{self, Pipe},
    properties::Properties,
};
use crate::{
    display::{DisplayId, Event, ModeRequest},
    render::Device,
    timing::Nanos,
};

/// What all the cards have in common.
pub(super) struct Common {
    pub device: Arc<Device>,
    pub mode: Option<ModeRequest>,
    pub offer_lease: Vec<String>,
    pub displays_seen: u32,
    pub events: Vec<Event>,
}

pub(super) struct Card {
    /// `None` for a lease, whose connectors are all meant to be used.
    pub path: Option<PathBuf>,
    pub outputs: Vec<Output>,
    /// The usable connectors that are not for our own use, leased or not.
    pub leasable: Vec<Connector>,
    pub leases: Vec<Lease>,
    /// Unplugged, but their buffers may be on screen until the next sweep.
    retired: Vec<Output>,
    /// When to switch off whatever should not be on.
    pub sweep_at: Option<Nanos>,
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
            sweep_at: Some(0),
            gone: false,
            node: Rc::new(node),
        }
    }

    pub fn pipes_taken(&self) -> Vec<&Pipe> {
        let leased = self.leases.iter().flat_map(|lease| &lease.pipes);
        self.outputs.iter().map(|output| &output.crtc.pipe).chain(leased).collect()
    }

    /// Brings the displays into line with what is plugged in.
    pub fn scan(&mut self, common: &mut Common, now: Nanos) {
        let mut usable = Connector::all(&self.node).unwrap_or_default();
        usable.retain(|connector| connector.is_usable() && !self.gone);
        let for_others = |connector: &mut Connector| {
            self.path.is_some() && (connector.non_desktop || common.offer_lease.contains(&connector.name))
        };
        self.leasable = usable.extract_if(.., for_others).collect();
        self.review_leases();
        // One whose modes have changed is another monitor, swapped in between two looks.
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
        self.sweep_at = Some(now);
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

    pub fn sweep_if_due(&mut self, now: Nanos) {
        if self.sweep_at.take_if(|time| *time <= now).is_none() {
            return;
        }
        let lit: Vec<_> =
            self.outputs.iter().filter(|output| output.powered).map(|output| &output.crtc.pipe).collect();
        let leased: Vec<_> = self.leases.iter().flat_map(|lease| &lease.pipes).collect();
        match pipe::sweep(&self.node, &lit, &leased) {
            Err(error) if error.kind() == io::ErrorKind::ResourceBusy => {
                return self.sweep_at = Some(now + RETRY);
            }
            // The seat has just gone elsewhere. There is another sweep when it returns.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => return,
            Err(error) if !self.gone => tracing::warn!("cannot switch off the displays not in use: {error}"),
            _ => {}
        }
        // The last flip of a display that has gone must not be taken for the first of the next on its CRTC.
        self.read_events(now);
        self.retired.clear();
        self.outputs.iter_mut().filter(|output| !output.powered).for_each(|output| output.crtc.shown.clear());
    }

    pub fn read_events(&mut self, now: Nanos) {
        let Ok(events) = self.node.events() else { return self.gone = true };
        for (crtc, event) in events {
            if let Some(output) = self.outputs.iter_mut().find(|output| output.crtc.pipe.crtc == crtc) {
                output.on_event(event, now);
            }
        }
    }

    /// Commits the frames that are ready.
    pub fn advance(&mut self, now: Nanos) {
        self.outputs.iter_mut().for_each(|output| output.advance(self.sweep_at.is_some(), now));
    }
}

/// A DisplayPort link that has failed is trained again only by setting the mode.
fn link_is_bad(node: &Node, connector: &Connector) -> bool {
    let status = Properties::of(node, connector.handle).ok().and_then(|all| all.value("link-status"));
    status == Some(drm_ffi::DRM_MODE_LINK_STATUS_BAD.into())
}
