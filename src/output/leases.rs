//! Carries DRM lease offers and requests between the back end and the clients.

use crate::{
    backend::kms::{self, Lessor},
    wayland::{
        self,
        drm_lease::{LeaseRequest, Offer},
    },
};

pub fn serve(request: LeaseRequest, lessor: &mut dyn Lessor, wayland: &mut wayland::Server) {
    match request {
        LeaseRequest::OpenCard(device, card) => match lessor.open_for_client(&card) {
            Ok(fd) => wayland.send_drm_fd(device, &card, &fd),
            Err(error) => tracing::warn!("cannot offer leases on {}: {error}", card.display()),
        },
        LeaseRequest::Lease { key, card, connectors } => {
            let granted = lessor.grant(key, &card, &connectors);
            if let Err(error) = &granted {
                tracing::warn!("refused a lease: {error:#}");
            }
            wayland.answer_lease(key, granted.ok());
        }
        LeaseRequest::End(key) => lessor.revoke(key),
    }
}

/// Tells clients if the connectors on offer have changed.
pub fn update_offers(lessor: &mut dyn Lessor, wayland: &mut wayland::Server) {
    let Some(offers) = lessor.take_offers() else { return };
    wayland.finish_leases(|key| !lessor.stands(key));
    let convert =
        |kms::Offer { card, connector, name, description }| Offer { card, connector, name, description };
    wayland.set_lease_offers(offers.into_iter().map(convert).collect());
}
