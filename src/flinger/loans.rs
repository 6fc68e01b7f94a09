//! Buffers that are read where their clients drew them, and so are not handed back at once.

use rustc_hash::FxHashMap;

use super::Flinger;
use crate::{
    plan::Plan,
    scene::{Buffer, LayerId},
    timing::{MILLISECOND, Nanos},
};

/// A client that seemed to have a second buffer may be waiting for this one after all.
const LONGEST: Nanos = 100 * MILLISECOND;

/// When each must be copied and released, unless another has replaced it.
#[derive(Default)]
pub(super) struct Loans(FxHashMap<LayerId, Nanos>);

impl Loans {
    pub fn next_wake(&self) -> Option<Nanos> {
        self.0.values().copied().min()
    }

    /// For the layers of a client that is about to draw again before its last frame has been latched.
    pub fn call_in(&mut self, is_its: impl Fn(LayerId) -> bool) {
        self.0.iter_mut().filter(|(layer, _)| is_its(**layer)).for_each(|(_, due)| *due = 0);
    }
}

impl Flinger {
    /// Call when the scene has a new buffer for the layer.
    pub(super) fn note_loan(&mut self, layer: LayerId) {
        if self.scene.layer(layer).is_some_and(|layer| layer.lends_buffer) {
            self.loans.0.insert(layer, self.clock.now() + LONGEST);
        } else {
            self.loans.0.remove(&layer);
        }
    }

    pub(super) fn return_loans(&mut self) {
        let now = self.clock.now();
        let buffer = |layer| self.scene.layer(layer)?.buffer.as_ref();
        self.loans.0.retain(|&layer, _| buffer(layer).is_some_and(Buffer::is_held));
        let due = self.loans.0.extract_if(|_, due| *due <= now).map(|(layer, _)| layer);
        let shown: Vec<_> =
            due.filter(|layer| self.displays.iter().any(|display| display.shown.contains(layer))).collect();
        if !shown.is_empty() {
            self.renderer.upload(&Plan::intake(&self.scene, &shown));
        }
    }
}
