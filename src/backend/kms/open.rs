//! Starting the back end, on a seat's cards or on a lease.

use std::{os::fd::OwnedFd, path::PathBuf};

use anyhow::{Context, ensure};

use super::{
    CARD, CardSource, Connector, HOTPLUG, Kms, Node,
    card::{Card, Common},
    connector,
    hotplug::Hotplug,
    source::prepare,
};
use crate::{
    backend::{Epoll, OpenedBackend, Options, monotonic_now},
    compose::vulkan::{Adapter, DeviceRequirements, Instance},
};

pub fn open(options: &Options, source: CardSource) -> anyhow::Result<OpenedBackend> {
    // First, so that nothing plugged in from here on is missed.
    let hotplug =
        Hotplug::new().inspect_err(|error| tracing::warn!("hotplug will go unnoticed: {error}")).ok();
    let cards = source.open_all()?.into_iter().map(|(path, node)| (Some(path), node)).collect();
    start(options, cards, hotplug, Some(source))
}

/// The caller watches the lease, and says with `set_drm_master` when it is powerless or has been revoked.
pub fn open_on_lease(options: &Options, lease: OwnedFd) -> anyhow::Result<OpenedBackend> {
    let node = Node::new(lease);
    prepare(&node).context("cannot use the lease")?;
    ensure!(!Connector::all(&node)?.is_empty(), "the lease has been revoked, or holds no connector");
    connector::probe(&node);
    start(options, vec![(None, node)], Hotplug::new().ok(), None)
}

fn start(
    options: &Options,
    cards: Vec<(Option<PathBuf>, Node)>,
    hotplug: Option<Hotplug>,
    source: Option<CardSource>,
) -> anyhow::Result<OpenedBackend> {
    let mut connectors = Vec::new();
    let mut lit_cards = Vec::new();
    for (_, node) in &cards {
        let own = Connector::all(node).context("cannot list the connectors")?;
        if own.iter().any(Connector::is_usable)
            && let Some(number) = node.device_number()
        {
            lit_cards.push(number);
        }
        connectors.extend(own);
    }
    check(options, &connectors)?;
    let drives = |_: &Instance, adapter: &Adapter| {
        Ok(adapter.primary_node.is_some_and(|node| lit_cards.contains(&node)))
    };
    let device =
        options.open_device(&DeviceRequirements { adapter_filter: Some(&drives), ..Default::default() })?;

    let epoll = Epoll::new()?;
    for fd in hotplug.iter().flat_map(Hotplug::fds) {
        epoll.add(fd, HOTPLUG)?;
    }
    for (_, node) in &cards {
        epoll.add(node, CARD)?;
    }
    let cards = cards.into_iter().map(|(path, node)| Card::new(path, node)).collect();
    let mode = options.mode;
    let offer_lease = options.offer_lease.to_vec();
    let common = Common {
        device: device.clone(),
        mode,
        offer_lease,
        displays_seen: 0,
        events: Vec::new(),
        offers_changed: true,
    };
    let mut kms = Kms { cards, common, source, hotplug, epoll, active: true };
    kms.scan(monotonic_now());
    if kms.outputs().next().is_none() {
        tracing::info!("there is no display to show anything on; waiting for one");
    }
    Ok((device, Box::new(kms)))
}

/// A mode that no display has is a mistake. A connector that is missing may yet come with a hub.
fn check(options: &Options, connectors: &[Connector]) -> anyhow::Result<()> {
    let names: Vec<_> = connectors.iter().map(|connector| connector.name.as_str()).collect();
    for name in options.offer_lease.iter().filter(|name| !names.contains(&name.as_str())) {
        tracing::warn!("there is no connector {name:?} to offer for lease; there is: {}", names.join(", "));
    }
    let usable = connectors.iter().filter(|connector| connector.is_usable());
    let modes = usable.map(|connector| (&*connector.name, connector.modes()));
    Ok(options.mode.map_or(Ok(()), |mode| mode.check(modes))?)
}
