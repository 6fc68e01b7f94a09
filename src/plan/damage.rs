use rustc_hash::FxHashMap;

use super::{Item, Key, Paint, View, VisibleItems};
use crate::{
    buffer::PixelFormat,
    geometry::{Rect, Region},
    scene::{DamageHistory, Scene},
};

/// Beyond this, more rectangles cost more than the pixels that they save.
const MAX_RECTS: usize = 256;

/// What has changed in each blurred picture that the last view had too.
type Blurred = FxHashMap<Key, Region>;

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

    pub fn update(&mut self, scene: &Scene, mut view: View) {
        let (mut rects, mut blurred): (Vec<_>, _) = (self.pending.rects().collect(), Blurred::default());
        for new in &mut view.backdrops {
            let Some(old) = self.view.backdrops.iter().find(|old| (old.key, old.blur) == (new.key, new.blur))
            else {
                continue;
            };
            let mut behind = Vec::new();
            differences(scene, (&old.stack, &new.stack), &blurred, &mut behind);
            if behind.is_empty() {
                new.identity = old.identity.clone();
            }
            behind.iter_mut().for_each(|rect| *rect = rect.grow(new.blur.reach()));
            blurred.insert(new.key, Region::covering(&behind, MAX_RECTS));
        }
        if view.size == self.view.size {
            differences(scene, (&self.view.stack, &view.stack), &blurred, &mut rects);
        } else {
            rects.push(view.size.rect());
        }
        self.pending = Region::covering(&rects, MAX_RECTS).clip(view.size.rect());
        self.view = view;
    }

    pub fn repaint_everything(&mut self) {
        self.pending = self.view.size.rect().into();
    }

    pub fn repaint(&mut self, region: &Region) {
        self.pending = self.pending.union(region).clip(self.view.size.rect());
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

fn differences(
    scene: &Scene,
    (old, new): (&VisibleItems, &VisibleItems),
    blurred: &Blurred,
    rects: &mut Vec<Rect>,
) {
    let mut unmatched: FxHashMap<_, _> =
        old.items.iter().enumerate().map(|(depth, item)| (item.key, (depth, item))).collect();
    let mut frontmost = 0;
    for item in &new.items {
        let Some((depth, before)) = unmatched.remove(&item.key) else {
            rects.extend(item.visible.rects());
            continue;
        };
        // Of two layers that swapped places, this catches the one that is now in front.
        let raised = depth < frontmost;
        frontmost = frontmost.max(depth);
        if raised || !before.looks_like(item) {
            rects.extend(before.visible.rects().chain(item.visible.rects()));
        } else if let Paint::Blur(_) = item.paint {
            rects.extend(blurred.get(&item.key).unwrap_or(&item.visible).intersect(&item.visible).rects());
        } else if before.version != item.version {
            rects.extend(repainted(scene, item, before.version).rects());
        }
    }
    rects.extend(unmatched.values().flat_map(|(_, gone)| gone.visible.rects()));
}

fn repainted(scene: &Scene, item: &Item, since: u64) -> Region {
    let owner = scene.layer(item.key.layer);
    let (Paint::Buffer { to_buffer, .. }, Some(damage)) =
        (&item.paint, owner.and_then(|owner| owner.damage.since(since)))
    else {
        return item.visible.clone();
    };
    // A filter spreads each changed pixel over its neighbours, and video's colour is coarser still.
    let video = owner
        .and_then(|owner| owner.buffer.as_ref())
        .is_some_and(|buffer| buffer.format == PixelFormat::Nv12);
    let spread = if video { 3 } else { i32::from(!to_buffer.is_pixel_exact()) };
    // A slanted layer's outermost pixels show its edge, although their centres lie beyond it.
    let fringe = if to_buffer.keeps_axes() { 0 } else { 2 };
    let to_target = to_buffer.inverse();
    damage
        .rects()
        .map(|rect| to_target.map(rect.grow(spread)).outer().grow(fringe))
        .collect::<Region>()
        .intersect(&item.visible)
}
