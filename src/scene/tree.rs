use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Layer, LayerId, Parent, StackId, Transaction};
use crate::geometry::Point;

/// Layers nested deeper than this are not shown.
pub const MAX_DEPTH: usize = 256;

#[derive(Default)]
pub struct Scene {
    layers: FxHashMap<LayerId, Layer>,
    /// Back to front.
    children: FxHashMap<Parent, Vec<LayerId>>,
    version: u64,
}

impl Scene {
    /// Changes to layers that do not exist are ignored: their owner has gone meanwhile.
    pub fn apply(&mut self, transaction: Transaction) {
        if transaction.is_empty() {
            return;
        }
        self.version += 1;
        let mut reordered = FxHashSet::default();
        for (id, change) in transaction.changes {
            if change.remove {
                reordered.extend(self.layers.remove(&id).map(|layer| layer.parent));
                continue;
            }
            if change.create {
                self.layers.entry(id).or_default();
            }
            let Some(layer) = self.layers.get_mut(&id) else { continue };
            let before = (layer.parent, layer.z, layer.rank);
            layer.apply(change);
            if before != (layer.parent, layer.z, layer.rank) {
                reordered.extend([before.0, layer.parent]);
            }
            if before.0 != layer.parent && layer.parent != Parent::None {
                self.children.entry(layer.parent).or_default().push(id);
            }
        }
        reordered.into_iter().for_each(|parent| self.sort_children(parent));
    }

    fn sort_children(&mut self, parent: Parent) {
        let Some(children) = self.children.get_mut(&parent) else { return };
        children.retain(|id| self.layers.get(id).is_some_and(|layer| layer.parent == parent));
        children.sort_by_cached_key(|id| (self.layers[id].z, self.layers[id].rank, *id));
        if children.is_empty() {
            self.children.remove(&parent);
        }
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
        let up = move |(_, layer): &(LayerId, &Layer)| match layer.parent {
            Parent::Layer(parent) => with_layer(parent),
            _ => None,
        };
        std::iter::successors(with_layer(id), up).take(MAX_DEPTH)
    }

    pub fn stack_of(&self, id: LayerId) -> Option<StackId> {
        match self.lineage(id).last()?.1.parent {
            Parent::Stack(stack) => Some(stack),
            _ => None,
        }
    }

    /// Visits the layers of a stack that are not hidden, back to front, each with its top left corner.
    pub fn walk<'a>(&'a self, stack: StackId, visit: &mut impl FnMut(LayerId, &'a Layer, Point)) {
        for &root in self.children_of(Parent::Stack(stack)) {
            self.walk_from(root, Point::default(), 1, visit);
        }
    }

    /// As [`Self::walk`], for one layer and its descendants, with its anchor at the origin.
    pub fn walk_subtree<'a>(&'a self, root: LayerId, visit: &mut impl FnMut(LayerId, &'a Layer, Point)) {
        if let Some(layer) = self.layer(root) {
            self.walk_from(root, -layer.position, 1, visit);
        }
    }

    fn walk_from<'a>(
        &'a self,
        id: LayerId,
        parent_corner: Point,
        depth: usize,
        visit: &mut impl FnMut(LayerId, &'a Layer, Point),
    ) {
        let layer = &self.layers[&id];
        if layer.buffer.is_none() || depth > MAX_DEPTH {
            return;
        }
        let corner = parent_corner + layer.offset();
        let children = self.children_of(Parent::Layer(id));
        let (behind, in_front) =
            children.split_at(children.partition_point(|child| self.layers[child].z < 0));
        behind.iter().for_each(|&child| self.walk_from(child, corner, depth + 1, visit));
        visit(id, layer, corner);
        in_front.iter().for_each(|&child| self.walk_from(child, corner, depth + 1, visit));
    }

    fn children_of(&self, parent: Parent) -> &[LayerId] {
        self.children.get(&parent).map_or(&[], Vec::as_slice)
    }

    /// The frontmost layer that takes input at `point`, and its top left corner.
    pub fn layer_at(&self, stack: StackId, point: Point) -> Option<(LayerId, Point)> {
        let mut found = None;
        self.walk(stack, &mut |id, layer, corner| {
            let inside = point - corner;
            let size = layer.size();
            if (0..size.width).contains(&inside.x)
                && (0..size.height).contains(&inside.y)
                && layer.input.as_ref().is_none_or(|input| input.contains(inside))
                && !self.lineage(id).any(|(_, up)| up.is_cursor())
            {
                found = Some((id, corner));
            }
        });
        found
    }
}
