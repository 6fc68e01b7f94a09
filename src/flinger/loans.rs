//! Buffers that are read where their clients drew them, and so are not handed back at once.

use rustc_hash::FxHashMap;

use super::Flinger;
use crate::{
    buffer::Buffer,
    plan::Plan,
    scene::{Content, LayerId},
    timing::{MILLISECOND, Nanos},
};

/// A client that seemed to have a second buffer may be waiting for this one after all.
const LONGEST: Nanos = 100 * MILLISECOND;

/// When each must be copied and released, unless another has replaced it. `None` if that time came
/// while it was hidden: then it is as soon as it shows.
#[derive(Default)]
pub(super) struct Loans(FxHashMap<LayerId, Option<Nanos>>);

impl Loans {
    pub fn next_wake(&self) -> Option<Nanos> {
        self.0.values().flatten().copied().min()
    }

    /// For the layers of a client that is about to draw again before its last frame has been latched.
    pub fn call_in(&mut self, is_its: impl Fn(LayerId) -> bool) {
        self.0.iter_mut().filter(|(layer, _)| is_its(**layer)).for_each(|(_, due)| *due = Some(0));
    }
}

impl Flinger {
    /// Call when the scene has a new buffer for the layer.
    pub(super) fn note_loan(&mut self, layer: LayerId) {
        if self.scene.layer(layer).is_some_and(|layer| layer.lends_buffer) {
            self.loans.0.insert(layer, Some(self.clock.now() + LONGEST));
        } else {
            self.loans.0.remove(&layer);
        }
    }

    /// A layer on a plane is in no plan. Unless its buffer is lent, its client may be waiting for it.
    pub(super) fn take_in_planes(&mut self, display: usize) {
        let is_owed = |&layer: &LayerId| {
            self.scene.layer(layer).is_some_and(|layer| {
                layer.content == Content::Surface
                    && !layer.lends_buffer
                    && layer.buffer.as_ref().is_some_and(Buffer::is_held)
            })
        };
        let owed: Vec<_> = self.displays[display].planes.layers().filter(is_owed).collect();
        if !owed.is_empty() {
            self.renderer.upload(&Plan::intake(&self.scene, &owed));
        }
    }

    pub(super) fn return_loans(&mut self) {
        let now = self.clock.now();
        let buffer = |layer| self.scene.layer(layer)?.buffer.as_ref();
        self.loans.0.retain(|&layer, _| buffer(layer).is_some_and(Buffer::is_held));
        let is_due_and_shown = |layer: &LayerId, due: &mut Option<Nanos>| {
            due.take_if(|due| *due <= now);
            due.is_none() && self.displays.iter().any(|display| display.shown.contains(layer))
        };
        let shown: Vec<_> = self.loans.0.extract_if(is_due_and_shown).map(|(layer, _)| layer).collect();
        if !shown.is_empty() {
            self.renderer.upload(&Plan::intake(&self.scene, &shown));
        }
    }
}
