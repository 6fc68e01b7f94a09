//! What one target sees of the scene, kept from frame to frame.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Capabilities, DamageTracker, Plan, PlaneCandidate, Planes, RenderArea, View};
use crate::{
    geometry::{Region, Size},
    scene::{LayerId, Scene},
};

#[derive(Default)]
pub struct Snapshot {
    /// The scene's version that it has seen, and through what.
    seen: Option<(u64, RenderArea)>,
    view: View,
    shown: FxHashSet<LayerId>,
    visible_areas: FxHashMap<LayerId, usize>,
    planes: Planes,
    everything: DamageTracker,
    damage: DamageTracker,
}

/// What [`Snapshot::update`] found.
#[derive(Default)]
pub struct Update {
    /// Something that can be seen has changed, be it composed or on a plane.
    pub changed: bool,
    /// The layers for which [`Snapshot::shows`] has changed, or whose visible area has come or gone.
    pub visibility: Vec<LayerId>,
}

impl Snapshot {
    /// Catches up with the scene, and adds what has changed to the damage.
    pub fn update(&mut self, scene: &Scene, area: &RenderArea) -> Update {
        if self.seen.replace((scene.version(), *area)) == Some((scene.version(), *area)) {
            return Update::default();
        }
        self.view = View::new(scene, area);
        let (mut shown, mut areas) = (FxHashSet::default(), FxHashMap::default());
        for item in self.view.items() {
            *areas.entry(item.key.layer).or_default() += item.visible.area();
            for layer in [Some(item.key.layer), item.mirror].into_iter().flatten() {
                shown.extend(scene.lineage(layer).map(|(id, _)| id));
            }
        }
        let differs = |id: &LayerId| {
            shown.contains(id) != self.shown.contains(id)
                || areas.contains_key(id) != self.visible_areas.contains_key(id)
        };
        let visibility = shown.union(&self.shown).copied().filter(differs).collect();
        (self.shown, self.visible_areas) = (shown, areas);
        self.everything.update(scene, self.view.clone());
        self.damage.update(scene, View::without(scene, area, |layer| self.planes.holds(layer)));
        let changed = !self.everything.finish_frame().is_empty() || !self.planes.is_empty();
        Update { changed, visibility }
    }

    pub fn size(&self) -> Size {
        self.view.size
    }

    /// Whether something can be seen of the layer, of a descendant, or of what it mirrors.
    pub fn shows(&self, layer: LayerId) -> bool {
        self.shown.contains(&layer)
    }

    /// How many of the target's pixels the layer itself has a share in, through mirrors and blurs too.
    pub fn visible_area(&self, layer: LayerId) -> usize {
        self.visible_areas.get(&layer).copied().unwrap_or(0)
    }

    /// Offers layers to `accept`, and leaves those that it takes out of the composed picture. The scene must
    /// be as at the last update. Returns whether the planes, or their buffers, differ from the last time.
    pub fn assign_planes(&mut self, scene: &Scene, accept: impl FnMut(&PlaneCandidate) -> bool) -> bool {
        let planes = Planes::assign(scene, &self.view, accept);
        if let Some((_, area)) = &self.seen {
            self.damage.update(scene, View::without(scene, area, |layer| planes.holds(layer)));
        }
        std::mem::replace(&mut self.planes, planes) != self.planes
    }

    pub fn planes(&self) -> &Planes {
        &self.planes
    }

    /// Of the composed picture.
    pub fn damage(&self) -> &DamageTracker {
        &self.damage
    }

    pub fn damage_mut(&mut self) -> &mut DamageTracker {
        &mut self.damage
    }

    /// The scene must be as at the last update.
    pub fn plan<'a>(&self, scene: &'a Scene, repaint: Region, capabilities: Capabilities) -> Plan<'a> {
        Plan::new(scene, self.damage.view(), repaint, capabilities)
    }

    /// What each blur that it draws reads, from back to front.
    #[cfg(test)]
    pub fn blur_areas(&self) -> Vec<crate::geometry::Rect> {
        self.view.backdrops.iter().map(|backdrop| backdrop.blur.area).collect()
    }
}
