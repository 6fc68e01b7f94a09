use std::collections::VecDeque;

use crate::geometry::Region;

/// What each of the last few versions of a picture changed.
#[derive(Default)]
pub struct DamageHistory {
    version: u64,
    newest_first: VecDeque<Region>,
}

impl DamageHistory {
    const KEPT: usize = 6;

    pub fn version(&self) -> u64 {
        self.version
    }

    pub fn push(&mut self, damage: Region) {
        self.version += 1;
        self.newest_first.truncate(Self::KEPT - 1);
        self.newest_first.push_front(damage);
    }

    /// A new version that has nothing in common with any before it.
    pub fn push_everything(&mut self) {
        self.version += 1;
        self.newest_first.clear();
    }

    /// What has changed since `version`, or `None` if anything may have.
    pub fn since(&self, version: u64) -> Option<Region> {
        let count = usize::try_from(self.version.checked_sub(version)?).ok()?;
        let changes = self.newest_first.iter().take(count);
        (count <= self.newest_first.len()).then(|| changes.fold(Region::default(), |all, one| all.union(one)))
    }
}
