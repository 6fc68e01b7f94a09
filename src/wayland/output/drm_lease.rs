//! `wp_drm_lease_device_v1`: one global for each card that has had something to offer.
//!
//! Whatever needs the card itself goes to the main loop as a [`LeaseRequest`].

use std::{
    collections::BTreeMap,
    os::fd::{AsFd, OwnedFd},
    path::{Path, PathBuf},
    sync::Mutex,
};

use smithay::reexports::{
    wayland_protocols::wp::drm_lease::v1::server::{
        wp_drm_lease_connector_v1::{self, WpDrmLeaseConnectorV1},
        wp_drm_lease_device_v1::{self, WpDrmLeaseDeviceV1},
        wp_drm_lease_request_v1::{self, Error, WpDrmLeaseRequestV1},
        wp_drm_lease_v1::{self, WpDrmLeaseV1},
    },
    wayland_server::{
        Client, DataInit, Dispatch, DisplayHandle, GlobalDispatch, New, Resource,
        backend::{ClientId, GlobalId},
    },
};

use crate::wayland::{Event, Server, State, global::lock};

#[derive(Clone, PartialEq)]
pub struct Offer {
    pub card: PathBuf,
    pub connector: u32,
    pub name: String,
    pub description: String,
}

pub enum LeaseRequest {
    /// A client needs the card's descriptor. Answer with [`Server::send_drm_fd`].
    OpenCard(WpDrmLeaseDeviceV1, PathBuf),
    /// A client asks for a lease. Answer with [`Server::answer_lease`].
    Lease {
        key: u64,
        card: PathBuf,
        connectors: Vec<u32>,
    },
    End(u64),
}

#[derive(Default)]
pub(in crate::wayland) struct Leases {
    globals: BTreeMap<PathBuf, GlobalId>,
    offers: Vec<Offer>,
    /// The devices that have been sent their card's descriptor.
    devices: Vec<(WpDrmLeaseDeviceV1, PathBuf)>,
    /// The connectors that have not been withdrawn.
    connectors: Vec<WpDrmLeaseConnectorV1>,
    active: BTreeMap<u64, WpDrmLeaseV1>,
    last_key: u64,
}

struct PendingLease {
    card: PathBuf,
    /// For each requested connector: whether it was still on offer, and its id.
    connectors: Mutex<Vec<(bool, u32)>>,
}

impl Leases {
    fn announce(&mut self, handle: &DisplayHandle, device: &WpDrmLeaseDeviceV1, offer: &Offer) {
        let create = |client: Client| {
            client.create_resource::<WpDrmLeaseConnectorV1, _, State>(handle, 1, offer.clone()).ok()
        };
        let Some(connector) = device.client().and_then(create) else { return };
        device.connector(&connector);
        connector.name(offer.name.clone());
        connector.description(offer.description.clone());
        connector.connector_id(offer.connector);
        connector.done();
        self.connectors.push(connector);
    }
}

impl Server {
    pub fn send_drm_fd(&mut self, device: WpDrmLeaseDeviceV1, card: &Path, fd: &OwnedFd) {
        let leases = &mut self.state.leases;
        let handle = &self.state.handle;
        if !device.is_alive() {
            return;
        }
        device.drm_fd(fd.as_fd());
        for offer in leases.offers.clone().iter().filter(|offer| offer.card == card) {
            leases.announce(handle, &device, offer);
        }
        device.done();
        leases.devices.push((device, card.into()));
    }

    /// Without a descriptor, the lease is refused.
    pub fn answer_lease(&mut self, key: u64, fd: Option<OwnedFd>) {
        match (self.state.leases.active.get(&key), fd) {
            (Some(lease), Some(fd)) => lease.lease_fd(fd.as_fd()),
            _ => self.finish_leases(|other| other == key),
        }
    }

    pub fn finish_leases(&mut self, over: impl Fn(u64) -> bool) {
        for (_, lease) in self.state.leases.active.extract_if(.., |&key, _| over(key)) {
            lease.finished();
        }
    }

    pub fn set_lease_offers(&mut self, offers: Vec<Offer>) {
        let leases = &mut self.state.leases;
        let handle = &self.state.handle;
        let old = std::mem::replace(&mut leases.offers, offers.clone());
        let stale = |connector: &mut WpDrmLeaseConnectorV1| {
            connector.data().is_none_or(|offer| !offers.contains(offer))
        };
        for connector in leases.connectors.extract_if(.., stale) {
            connector.withdrawn();
        }
        for (device, card) in leases.devices.clone() {
            let here = |offer: &&Offer| offer.card == card;
            for offer in offers.iter().filter(here).filter(|offer| !old.contains(offer)) {
                leases.announce(handle, &device, offer);
            }
            if !offers.iter().filter(here).eq(old.iter().filter(here)) {
                device.done();
            }
        }
        // The global is disabled and not removed, because a client may be binding it at this moment.
        for (_, global) in leases.globals.extract_if(.., |card, _| !card.exists()) {
            handle.disable_global::<State>(global);
        }
        for Offer { card, .. } in offers {
            let create =
                |card: &PathBuf| handle.create_global::<State, WpDrmLeaseDeviceV1, _>(1, card.clone());
            leases.globals.entry(card).or_insert_with_key(create);
        }
    }
}

impl GlobalDispatch<WpDrmLeaseDeviceV1, PathBuf> for State {
    fn bind(
        state: &mut Self,
        _: &DisplayHandle,
        _: &Client,
        new: New<WpDrmLeaseDeviceV1>,
        card: &PathBuf,
        init: &mut DataInit<Self>,
    ) {
        state.events.push(Event::Lease(LeaseRequest::OpenCard(init.init(new, card.clone()), card.clone())));
    }
}

impl Dispatch<WpDrmLeaseDeviceV1, PathBuf> for State {
    fn request(
        _: &mut Self,
        _: &Client,
        device: &WpDrmLeaseDeviceV1,
        request: wp_drm_lease_device_v1::Request,
        card: &PathBuf,
        _: &DisplayHandle,
        init: &mut DataInit<Self>,
    ) {
        match request {
            wp_drm_lease_device_v1::Request::CreateLeaseRequest { id } => {
                init.init(id, PendingLease { card: card.clone(), connectors: Mutex::default() });
            }
            _ => device.released(),
        }
    }

    fn destroyed(state: &mut Self, _: ClientId, device: &WpDrmLeaseDeviceV1, _: &PathBuf) {
        state.leases.devices.retain(|(other, _)| other != device);
    }
}

impl Dispatch<WpDrmLeaseConnectorV1, Offer> for State {
    fn request(
        _: &mut Self,
        _: &Client,
        _: &WpDrmLeaseConnectorV1,
        _: wp_drm_lease_connector_v1::Request,
        _: &Offer,
        _: &DisplayHandle,
        _: &mut DataInit<Self>,
    ) {
    }

    fn destroyed(state: &mut Self, _: ClientId, connector: &WpDrmLeaseConnectorV1, _: &Offer) {
        state.leases.connectors.retain(|other| other != connector);
    }
}

impl Dispatch<WpDrmLeaseRequestV1, PendingLease> for State {
    fn request(
        state: &mut Self,
        _: &Client,
        resource: &WpDrmLeaseRequestV1,
        request: wp_drm_lease_request_v1::Request,
        pending: &PendingLease,
        _: &DisplayHandle,
        init: &mut DataInit<Self>,
    ) {
        let mut connectors_requested = lock(&pending.connectors);
        match request {
            wp_drm_lease_request_v1::Request::RequestConnector { connector } => {
                let Some(offer) = connector.data::<Offer>() else { return };
                if offer.card != pending.card {
                    resource.post_error(Error::WrongDevice, "the connector is another device's");
                } else if connectors_requested.iter().any(|(_, id)| *id == offer.connector) {
                    resource.post_error(Error::DuplicateConnector, "the connector was requested twice");
                } else {
                    connectors_requested
                        .push((state.leases.connectors.contains(&connector), offer.connector));
                }
            }
            wp_drm_lease_request_v1::Request::Submit { id } => {
                let leases = &mut state.leases;
                leases.last_key += 1;
                let key = leases.last_key;
                let lease = init.init(id, leases.last_key);
                if connectors_requested.is_empty() {
                    resource.post_error(Error::EmptyLease, "no connector was requested");
                } else if connectors_requested.iter().all(|(offered, _)| *offered) {
                    let connectors = connectors_requested.iter().map(|(_, id)| *id).collect();
                    state.events.push(Event::Lease(LeaseRequest::Lease {
                        key,
                        card: pending.card.clone(),
                        connectors,
                    }));
                    leases.active.insert(key, lease);
                } else {
                    lease.finished();
                }
            }
            _ => {}
        }
    }
}

impl Dispatch<WpDrmLeaseV1, u64> for State {
    fn request(
        _: &mut Self,
        _: &Client,
        _: &WpDrmLeaseV1,
        _: wp_drm_lease_v1::Request,
        _: &u64,
        _: &DisplayHandle,
        _: &mut DataInit<Self>,
    ) {
    }

    fn destroyed(state: &mut Self, _: ClientId, _: &WpDrmLeaseV1, key: &u64) {
        if state.leases.active.remove(key).is_some() {
            state.events.push(Event::Lease(LeaseRequest::End(*key)));
        }
    }
}
