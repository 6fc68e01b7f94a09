//! Carries offers and leases between the back end and the clients.

use super::Flinger;
use crate::wayland::drm_lease::{LeaseRequest, Offer};

impl Flinger {
    pub(super) fn serve_leases(&mut self) {
        let Some(lessor) = self.backend.lessor() else { return };
        for ask in self.lease_requests.drain(..) {
            match ask {
                LeaseRequest::OpenCard(device, card) => match lessor.open_for_client(&card) {
                    Ok(fd) => self.wayland.show_card(device, &card, &fd),
                    Err(error) => tracing::warn!("cannot offer leases on {}: {error}", card.display()),
                },
                LeaseRequest::Lease { key, card, connectors } => {
                    let granted = lessor.grant(key, &card, &connectors);
                    let fd = granted.inspect_err(|error| tracing::warn!("refused a lease: {error:#}")).ok();
                    self.wayland.answer_lease(key, fd);
                }
                LeaseRequest::End(key) => lessor.revoke(key),
            }
        }
        if let Some(offers) = lessor.take_offers() {
            self.wayland.finish_leases(|key| !lessor.stands(key));
            let convert = |crate::backend::kms::Offer { card, connector, name, description }| Offer {
                card,
                connector,
                name,
                description,
            };
            self.wayland.set_lease_offers(offers.into_iter().map(convert).collect());
        }
    }
}
