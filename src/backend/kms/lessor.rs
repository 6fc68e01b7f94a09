//! Granting leases.

use std::{
    io,
    os::fd::{AsFd, OwnedFd},
    path::{Path, PathBuf},
};

use anyhow::{Context, ensure};
use drm::control::{self, Device as _};

use super::{
    Connector, Kms, Node,
    card::Card,
    pipe::{self, Pipe},
};

#[derive(Clone, Debug, PartialEq)]
pub struct Offer {
    pub card: PathBuf,
    pub connector: u32,
    pub name: String,
    pub description: String,
}

/// A back end with connectors that other programs may drive. The caller gives each lease its key.
pub trait Lessor {
    /// All that can be leased now, if that may have changed since the last call. Ask after the back end's
    /// `poll`, and after `grant` or `revoke`.
    fn take_offers(&mut self) -> Option<Vec<Offer>>;

    /// A descriptor through which a client can look at a card, and no more.
    fn open_for_client(&self, card: &Path) -> io::Result<OwnedFd>;

    fn grant(&mut self, key: u64, card: &Path, connectors: &[u32]) -> anyhow::Result<OwnedFd>;

    fn revoke(&mut self, key: u64);

    /// Whether the lease still stands. One ends with its connector, or when its holder closes it.
    fn stands(&self, key: u64) -> bool;
}

pub(super) struct Lease {
    key: u64,
    lessee: control::LeaseId,
    pub pipes: Vec<Pipe>,
    /// Only a master can revoke, so this may have to wait for the seat to come back.
    unwanted: bool,
}

impl Card {
    /// Revokes the leases that are unwanted or have lost a connector, and forgets those that were closed.
    pub fn review_leases(&mut self) {
        let Ok(alive) = self.node.list_lessees() else { return };
        let plugged_in =
            |pipe: &Pipe| self.leasable.iter().any(|connector| connector.handle == pipe.connector);
        let over = |lease: &mut Lease| {
            lease.unwanted || !alive.contains(&lease.lessee) || !lease.pipes.iter().all(plugged_in)
        };
        for lease in self.leases.extract_if(.., over) {
            // It fails only if its holder has closed it already.
            let _ = self.node.revoke_lease(lease.lessee);
            self.disable_unused_at = Some(0);
        }
    }

    fn on_offer(&self) -> impl Iterator<Item = &Connector> {
        let leased = || self.leases.iter().flat_map(|lease| &lease.pipes);
        self.leasable.iter().filter(move |connector| leased().all(|pipe| pipe.connector != connector.handle))
    }
}

impl Lessor for Kms {
    fn take_offers(&mut self) -> Option<Vec<Offer>> {
        std::mem::take(&mut self.common.offers_changed).then(|| {
            let offers = self.cards.iter().filter(|_| self.active).flat_map(|card| {
                card.on_offer().filter_map(|connector| {
                    Some(Offer {
                        card: card.path.clone()?,
                        connector: connector.handle.into(),
                        name: connector.name.clone(),
                        description: format!("{} on {}", connector.modes().first()?, card.node.driver()),
                    })
                })
            });
            offers.collect()
        })
    }

    fn open_for_client(&self, card: &Path) -> io::Result<OwnedFd> {
        Node::without_master(card)?.as_fd().try_clone_to_owned()
    }

    fn grant(&mut self, key: u64, card: &Path, connectors: &[u32]) -> anyhow::Result<OwnedFd> {
        let card = self.cards.iter_mut().find(|other| other.path.as_deref() == Some(card));
        let card = card.context("the card has gone")?;
        ensure!(card.reset.is_none(), "the card is being reset");
        self.common.offers_changed = true;
        // The kernel would give the id of a lease that has been closed to the new one.
        card.review_leases();
        let offered = |&id: &u32| card.on_offer().find(|connector| u32::from(connector.handle) == id);
        let connectors: Option<Vec<_>> = connectors.iter().map(offered).collect();
        let pipes =
            find_pipes(&card.node, connectors.context("a connector is not on offer")?, &card.pipes_taken())?;
        let (lessee, fd) = create(&card.node, &pipes)?;
        card.leases.push(Lease { key, lessee, pipes, unwanted: false });
        Ok(fd)
    }

    fn revoke(&mut self, key: u64) {
        for card in &mut self.cards {
            if let Some(lease) = card.leases.iter_mut().find(|lease| lease.key == key) {
                lease.unwanted = true;
                card.review_leases();
                self.common.offers_changed = true;
            }
        }
    }

    fn stands(&self, key: u64) -> bool {
        self.cards.iter().flat_map(|card| &card.leases).any(|lease| lease.key == key)
    }
}

/// Leases out all of a card's desktop displays. The lease lasts as long as `node`.
pub fn lease_displays(node: &Node) -> anyhow::Result<OwnedFd> {
    let mut connectors = Connector::all(node)?;
    connectors.retain(|connector| connector.is_usable() && !connector.non_desktop);
    ensure!(!connectors.is_empty(), "no display is connected");
    let pipes = find_pipes(node, connectors.iter().collect(), &[])?;
    pipe::disable_unused(node, &pipes.iter().collect::<Vec<_>>(), &[])
        .context("cannot take over the card")?;
    Ok(create(node, &pipes)?.1)
}

fn find_pipes(node: &Node, connectors: Vec<&Connector>, taken: &[&Pipe]) -> anyhow::Result<Vec<Pipe>> {
    let mut pipes = Vec::new();
    for connector in connectors {
        let taken: Vec<_> = taken.iter().copied().chain(&pipes).collect();
        let pipe = Pipe::find(node, connector.handle, &taken);
        pipes.push(pipe.with_context(|| format!("cannot lease {}", connector.name))?);
    }
    Ok(pipes)
}

fn create(node: &Node, pipes: &[Pipe]) -> anyhow::Result<(control::LeaseId, OwnedFd)> {
    let objects: Vec<_> = pipes.iter().flat_map(Pipe::objects).collect();
    node.create_lease(&objects, libc::O_CLOEXEC as u32).context("the kernel refused the lease")
}
