use std::{collections::BTreeSet, ops::Index};

use rustc_hash::{FxHashMap, FxHashSet};

use super::{ChangeFlags, Changes, Layer, LayerId, Parent, StackId, Transaction};

use crate::{buffer::Attachment, geometry::Region};

/// Layers nested deeper than this are not shown.
pub const MAX_DEPTH: usize = crate::limits::DEPTH.count();

#[derive(Default)]
pub struct Scene {
    layers: FxHashMap<LayerId, Layer>,
    /// Back to front.
    children: FxHashMap<Parent, Vec<LayerId>>,
    /// Pairs of a layer and one that is stacked relative to it.
    relatives: BTreeSet<(LayerId, LayerId)>,
    version: u64,
}

impl Scene {
    /// The buffers that `transaction` brings. Inspect each before it is applied.
    pub fn attachments<'a>(
        &'a self,
        transaction: &'a mut Transaction,
    ) -> impl Iterator<Item = Attachment<'a>> {
        // A layer that is alone has nothing to hide or to lie over.
        let has_company = self.layers.len() > 1 || transaction.changes.len() > 1;
        transaction.changes.iter_mut().filter_map(move |(id, change)| {
            let layer = self.layers.get(id);
            let opaque = change.opaque.as_ref().or(layer.map(|layer| &layer.opaque));
            Some(Attachment {
                worth_scanning: has_company && opaque.is_none_or(Region::is_empty),
                buffer: change.buffer.as_mut()?.as_mut()?,
                previous: layer.and_then(|layer| layer.buffer.as_ref()),
                damage: &mut change.damage,
            })
        })
    }

    /// As INVALIDATE does it: inspects the buffers, and then applies.
    #[cfg(test)]
    pub fn latch(&mut self, mut transaction: Transaction) -> Changes {
        self.attachments(&mut transaction).for_each(Attachment::inspect);
        self.apply(transaction)
    }

    /// Changes to layers that do not exist are ignored: their owner has gone meanwhile.
    pub fn apply(&mut self, transaction: Transaction) -> Changes {
        let mut changes = Changes { origins: transaction.origins, layers: Vec::new() };
        if transaction.changes.is_empty() {
            return changes;
        }
        self.version += 1;
        let mut reordered = FxHashSet::default();
        for (id, change) in transaction.changes {
            let is_new = change.create && !self.layers.contains_key(&id);
            if change.create {
                self.layers.entry(id).or_default();
            }

            let Some(layer) = self.layers.get_mut(&id) else { continue };
            let before = (layer.parent(), layer.z(), layer.rank);
            layer.style().relative_to.inspect(|&other| _ = self.relatives.remove(&(other, id)));
            if change.remove {
                self.layers.remove(&id);
                reordered.insert(before.0);
                let flags =
                    ChangeFlags { buffer: true, hierarchy: true, removed: true, ..ChangeFlags::default() };
                changes.layers.push((id, flags));
                continue;
            }
            let mut flags = layer.apply(change);
            flags.hierarchy |= is_new;
            changes.layers.push((id, flags));
            self.relatives.extend(layer.style().relative_to.map(|other| (other, id)));
            let parent = layer.parent();
            if before != (parent, layer.z(), layer.rank) {
                reordered.extend([before.0, parent]);
            }
            if before.0 != parent && parent != Parent::None {
                self.children.entry(parent).or_default().push(id);
            }
        }
        reordered.into_iter().for_each(|parent| self.sort_children(parent));
        changes
    }

    fn sort_children(&mut self, parent: Parent) {
        let Some(mut children) = self.children.remove(&parent) else { return };
        children.retain(|id| self.layers.get(id).is_some_and(|layer| layer.parent() == parent));
        children.sort_by_cached_key(|&id| self.order(id));
        if !children.is_empty() {
            self.children.insert(parent, children);
        }
    }

    pub(super) fn order(&self, id: LayerId) -> impl Ord + use<> {
        (self[id].z(), self[id].rank, id)
    }

    /// Goes up with every transaction applied.
    pub fn version(&self) -> u64 {
        self.version
    }

    pub fn layer(&self, id: LayerId) -> Option<&Layer> {
        self.layers.get(&id)
    }

    /// In no order.
    pub fn layers(&self) -> impl Iterator<Item = (LayerId, &Layer)> {
        self.layers.iter().map(|(&id, layer)| (id, layer))
    }

    /// Those that hold a layer, in order.
    pub fn stacks(&self) -> BTreeSet<StackId> {
        let stack = |parent: &Parent| if let Parent::Stack(stack) = parent { Some(*stack) } else { None };
        self.children.keys().filter_map(stack).collect()
    }

    /// The layer itself, then its parent, and so on.
    pub fn lineage(&self, id: LayerId) -> impl Iterator<Item = (LayerId, &Layer)> {
        let with_layer = |id| self.layer(id).map(|layer| (id, layer));
        let up = move |(_, layer): &(LayerId, &Layer)| match layer.parent() {
            Parent::Layer(parent) => with_layer(parent),
            _ => None,
        };
        std::iter::successors(with_layer(id), up).take(MAX_DEPTH)
    }

    /// The layer's children, their children, and so on, in no order. The layer itself may have been removed.
    pub fn descendants(&self, id: LayerId) -> Vec<LayerId> {
        let mut found = self.children_of(Parent::Layer(id)).to_vec();
        let mut next = 0;
        while let Some(&child) = found.get(next) {
            // Each layer has one parent, so the only loop that can be met leads back to the start.
            if child != id {
                found.extend(self.children_of(Parent::Layer(child)));
            }
            next += 1;
        }
        found
    }

    pub fn stack_of(&self, id: LayerId) -> Option<StackId> {
        match self.lineage(id).last()?.1.parent() {
            Parent::Stack(stack) => Some(stack),
            _ => None,
        }
    }

    /// Back to front.
    pub fn children_of(&self, parent: Parent) -> &[LayerId] {
        self.children.get(&parent).map_or(&[], Vec::as_slice)
    }

    pub(super) fn has_relatives(&self) -> bool {
        !self.relatives.is_empty()
    }

    pub(super) fn relatives_of(&self, id: LayerId) -> impl Iterator<Item = LayerId> {
        self.relatives.range((id, LayerId(0))..=(id, LayerId(u64::MAX))).map(|&(_, relative)| relative)
    }
}

impl Index<LayerId> for Scene {
    type Output = Layer;

    /// For an id that the scene itself has just given.
    fn index(&self, id: LayerId) -> &Layer {
        &self.layers[&id]
    }
}
