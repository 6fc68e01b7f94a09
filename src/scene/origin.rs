//! Which transaction is which, and who sent it.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::timing::ClientKey;

/// Never reused, and larger for newer transactions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TransactionId(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransactionOrigin {
    /// A `wl_surface.commit`.
    Client(ClientKey),
    /// An `apply` request on the control socket.
    Control,
    /// The shell, the cursor, or another part of the compositor.
    Compositor,
}

/// The ids and origins of a transaction and of those that were merged into it, oldest first.
#[derive(Debug, Default)]
pub struct Origins(Vec<(TransactionId, TransactionOrigin)>);

impl Origins {
    /// Adds a new id, and returns it.
    pub fn add(&mut self, origin: TransactionOrigin) -> TransactionId {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        let id = TransactionId(NEXT.fetch_add(1, Ordering::Relaxed));
        self.push(id, origin);
        id
    }

    pub(super) fn merge(&mut self, later: Self) {
        for (id, origin) in later.0 {
            self.push(id, origin);
        }
    }

    /// Every control transaction has an answer to wait for. Of any other origin only the newest is kept,
    /// so that a client which floods a stalled display cannot make the list grow.
    fn push(&mut self, id: TransactionId, origin: TransactionOrigin) {
        if origin != TransactionOrigin::Control {
            self.0.retain(|(_, earlier)| *earlier != origin);
        }
        self.0.push((id, origin));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The ids of those that came from the control socket.
    pub fn control_ids(&self) -> impl Iterator<Item = TransactionId> {
        self.0.iter().filter(|(_, origin)| *origin == TransactionOrigin::Control).map(|(id, _)| *id)
    }

    pub fn includes_control(&self) -> bool {
        self.control_ids().next().is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::{TransactionOrigin::*, *};

    #[test]
    fn merging_keeps_every_control_transaction_and_the_newest_of_each_client() {
        let mut merged = Origins::default();
        let ids = [Client(ClientKey(1)), Control, Client(ClientKey(2)), Client(ClientKey(1)), Control].map(
            |origin| {
                let mut one = Origins::default();
                let id = one.add(origin);
                merged.merge(one);
                id
            },
        );
        assert_eq!(merged.0.iter().map(|(id, _)| *id).collect::<Vec<_>>(), ids[1..]);
        assert_eq!(merged.control_ids().collect::<Vec<_>>(), [ids[1], ids[4]]);
    }
}
