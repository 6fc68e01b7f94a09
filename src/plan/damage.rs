use rustc_hash::FxHashMap;

use super::{View, VisibleLayer};
use crate::{
    geometry::{Rect, Region},
    scene::{DamageHistory, PixelFormat, Scene},
};

/// Beyond this, more rectangles cost more than the pixels that they save.
const MAX_RECTS: usize = 256;

/// Follows one display from frame to frame.
#[derive(Default)]
pub struct DamageTracker {
    view: View,
    /// What has changed since the last frame was finished.
    pending: Region,
    frames: DamageHistory,
}

impl DamageTracker {
    pub fn view(&self) -> &View {
        &self.view
    }

    pub fn pending(&self) -> &Region {
        &self.pending
    }

    pub fn update(&mut self, scene: &Scene, view: View) {
        let mut rects: Vec<_> = self.pending.rects().collect();
        if view.size == self.view.size {
            differences(scene, &self.view, &view, &mut rects);
        } else {
            rects.push(view.size.rect());
        }
        self.pending = Region::covering(&rects, MAX_RECTS).clip(view.size.rect());
        self.view = view;
    }

    pub fn repaint_everything(&mut self) {
        self.pending = self.view.size.rect().into();
    }

    /// What to repaint in a buffer that was drawn `age` frames ago, or never.
    pub fn stale_in(&self, age: Option<u64>) -> Region {
        let drawn_at = age.and_then(|age| (self.frames.version() + 1).checked_sub(age));
        match drawn_at.and_then(|version| self.frames.since(version)) {
            Some(missed) => missed.union(&self.pending).clip(self.view.size.rect()),
            None => self.view.size.rect().into(),
        }
    }

    /// Returns how the frame differs from the one before.
    pub fn finish_frame(&mut self) -> Region {
        self.frames.push(self.pending.clone());
        std::mem::take(&mut self.pending)
    }
}

fn differences(scene: &Scene, old: &View, new: &View, rects: &mut Vec<Rect>) {
    let mut unmatched: FxHashMap<_, _> =
        old.layers.iter().enumerate().map(|(depth, layer)| (layer.id, (depth, layer))).collect();
    let mut frontmost = 0;
    for layer in &new.layers {
        let Some((depth, before)) = unmatched.remove(&layer.id) else {
            rects.extend(layer.visible.rects());
            continue;
        };
        // Of two layers that swapped places, this catches the one that is now in front.
        let raised = depth < frontmost;
        frontmost = frontmost.max(depth);
        if raised || !same_place(before, layer) {
            rects.extend(before.visible.rects().chain(layer.visible.rects()));
        } else if before.version != layer.version {
            rects.extend(repainted(scene, layer, before.version).rects());
        }
    }
    rects.extend(unmatched.values().flat_map(|(_, gone)| gone.visible.rects()));
}

fn same_place(a: &VisibleLayer, b: &VisibleLayer) -> bool {
    a.bounds == b.bounds && a.to_buffer == b.to_buffer && a.texels == b.texels && a.opaque == b.opaque
}

fn repainted(scene: &Scene, layer: &VisibleLayer, since: u64) -> Region {
    let owner = scene.layer(layer.id);
    let Some(damage) = owner.and_then(|owner| owner.damage.since(since)) else {
        return layer.visible.clone();
    };
    // A filter spreads each changed pixel over its neighbours, and video's colour is coarser still.
    let video = owner
        .and_then(|owner| owner.buffer.as_ref())
        .is_some_and(|buffer| buffer.format == PixelFormat::Nv12);
    let spread = if video { 3 } else { i32::from(!layer.to_buffer.is_pixel_exact()) };
    let to_target = layer.to_buffer.inverse();
    damage
        .rects()
        .map(|rect| to_target.map(rect.grow(spread)).outer())
        .collect::<Region>()
        .intersect(&layer.visible)
}
