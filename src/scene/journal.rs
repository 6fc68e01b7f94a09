//! The scene's recent changes, from which each reader catches up at its own pace.

use std::collections::VecDeque;

use super::{ChangeFlags, LayerId};

/// The journal holds this many entries more than the scene has layers. For a reader that is further
/// behind, a rebuild costs no more than the changes would.
const SPARE_ENTRIES: usize = 256;

#[derive(Default)]
pub(super) struct Journal {
    /// Oldest first, each with the version that it led to.
    entries: VecDeque<(u64, LayerId, ChangeFlags)>,
    /// Every change after this version is in `entries`.
    complete_since: u64,
}

impl Journal {
    pub fn record(&mut self, version: u64, changes: &[(LayerId, ChangeFlags)], layer_count: usize) {
        let drawn = changes.iter().filter(|(_, flags)| flags.buffer || flags.needs_walk());
        self.entries.extend(drawn.map(|&(layer, flags)| (version, layer, flags)));
        let surplus = self.entries.len().saturating_sub(layer_count + SPARE_ENTRIES);
        if let Some((dropped, ..)) = self.entries.drain(..surplus).next_back() {
            self.complete_since = dropped;
        }
    }

    pub fn reaches_back_to(&self, version: u64) -> bool {
        version >= self.complete_since
    }

    pub fn since(&self, version: u64) -> Option<impl Iterator<Item = (LayerId, ChangeFlags)>> {
        let first = self.entries.partition_point(|&(led_to, ..)| led_to <= version);
        let changes = self.entries.range(first..).map(|&(_, layer, flags)| (layer, flags));
        self.reaches_back_to(version).then_some(changes)
    }
}
