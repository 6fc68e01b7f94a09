//! Windows and their dialogs form trees. A dialog follows its parent's stack, stacking and minimizing.

use super::{Shell, Window};
use crate::{limits::DIALOG_DEPTH, scene::LayerId};

impl Shell {
    pub fn parent(&self, layer: LayerId) -> Option<LayerId> {
        self.windows.get(&layer)?.parent
    }

    pub fn dialogs_of(&self, layer: LayerId) -> impl Iterator<Item = LayerId> {
        self.windows.get(&layer).into_iter().flat_map(|window| window.dialogs.iter().copied())
    }

    /// A parent that would close a loop counts as none. Fails if dialogs would be nested too deeply.
    pub fn set_parent(&mut self, layer: LayerId, parent: Option<LayerId>) -> Result<(), String> {
        let is_valid = |&parent: &LayerId| {
            self.is_window(parent) && self.ancestry(parent).all(|ancestor| ancestor.layer != layer)
        };
        let parent = parent.filter(is_valid);
        if !self.is_window(layer) || parent == self.parent(layer) {
            return Ok(());
        }
        if let Some(parent) = parent {
            DIALOG_DEPTH.check(self.ancestry(parent).count() + self.levels_of_dialogs(layer))?;
        }
        self.reparent(layer, parent);
        Ok(())
    }

    pub(super) fn reparent(&mut self, layer: LayerId, parent: Option<LayerId>) {
        let Some(window) = self.windows.get_mut(&layer) else { return };
        let old_parent = std::mem::replace(&mut window.parent, parent);
        if let Some(old_parent) = old_parent.and_then(|parent| self.windows.get_mut(&parent)) {
            old_parent.dialogs.remove(&layer);
        }
        if let Some(new_parent) = parent.and_then(|parent| self.windows.get_mut(&parent)) {
            new_parent.dialogs.insert(layer);
        }
        self.invalidate(layer);
    }

    fn levels_of_dialogs(&self, layer: LayerId) -> usize {
        self.dialogs_of(layer).map(|dialog| 1 + self.levels_of_dialogs(dialog)).max().unwrap_or(0)
    }

    /// The window itself, then its parent, and so on.
    pub(super) fn ancestry(&self, layer: LayerId) -> impl Iterator<Item = &Window> {
        std::iter::successors(self.windows.get(&layer), |child| self.windows.get(&child.parent?))
    }

    /// The window itself, its dialogs, their dialogs, and so on.
    pub(super) fn subtree(&self, layer: LayerId) -> Vec<LayerId> {
        let mut subtree = vec![layer];
        let mut next = 0;
        while let Some(&window) = subtree.get(next) {
            subtree.extend(self.dialogs_of(window));
            next += 1;
        }
        subtree
    }
}
