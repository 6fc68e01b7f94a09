//! Finds layers by name.

use std::cmp::Reverse;

use rustc_hash::FxHashSet;

use super::{LayerId, Scene};

/// Layers without a name are not listed. Clients choose the names, so the hash is the standard, keyed one.
#[derive(Default)]
pub(super) struct NameIndex(std::collections::HashMap<String, FxHashSet<LayerId>>);

impl NameIndex {
    pub fn insert(&mut self, name: &str, layer: LayerId) {
        if !name.is_empty() {
            self.0.entry(name.to_owned()).or_default().insert(layer);
        }
    }

    pub fn remove(&mut self, name: &str, layer: LayerId) {
        let Some(layers) = self.0.get_mut(name) else { return };
        layers.remove(&layer);
        if layers.is_empty() {
            self.0.remove(name);
        }
    }
}

impl Scene {
    /// The mapped layers that have this name: stack by stack, and in each from front to back.
    pub fn layers_named(&self, name: &str) -> Vec<LayerId> {
        let mut found = Vec::new();
        for &id in self.names.0.get(name).into_iter().flatten() {
            if self.lineage(id).all(|(_, layer)| layer.is_mapped())
                && let Some((stack, order)) = self.place_in_stack(id)
            {
                found.push((stack, Reverse(order), id));
            }
        }
        found.sort_unstable();
        found.into_iter().map(|(.., id)| id).collect()
    }

    /// The oracle for [`Self::layers_named`].
    #[cfg(test)]
    pub fn layers_named_by_walking(&self, name: &str) -> Vec<LayerId> {
        let mut found = Vec::new();
        self.visit_listed(|placed, _| {
            if placed.layer.name == name {
                found.push(placed.id);
            }
        });
        found.reverse();
        found
    }
}
