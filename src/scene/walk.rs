//! The tree as a list from back to front, with all that each layer inherits worked out.

use smallvec::SmallVec;

use super::{Inherited, Layer, LayerId, MAX_DEPTH, Parent, Scene, StackId, Work, mirror::MAX_MIRROR_DEPTH};
use crate::{
    geometry::{Affine, RectF},
    limits,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Part {
    Shadow,
    Blur,
    Body,
}

/// One part of a layer, at one of the places where it appears.
pub struct Placed<'a, 'b> {
    pub id: LayerId,
    pub layer: &'a Layer,
    pub part: Part,
    /// The mirrors that it is seen through, outermost first.
    pub mirrors: &'b [LayerId],
    pub state: &'b Inherited,
    /// The rectangle that its corners, shadow and blur follow, in its own coordinates. `None` is unbounded.
    pub frame: Option<RectF>,
}

/// Where a walk begins, and what it inherits there.
#[derive(Clone, Copy)]
struct Root<'b> {
    at: Parent,
    state: &'b Inherited,
}

struct Walk<'a, V> {
    scene: &'a Scene,
    visit: V,
    mirrors: SmallVec<[LayerId; MAX_MIRROR_DEPTH]>,
    mirrored: usize,
}

impl Scene {
    /// Visits every layer of a stack, hidden ones too.
    pub fn walk<'a>(&'a self, stack: StackId, root: &Inherited, visit: impl FnMut(Placed<'a, '_>)) {
        self.walk_from(Parent::Stack(stack), root, visit);
    }

    /// Visits a layer and its descendants, with its anchor at the origin and without its matrix.
    pub fn walk_subtree<'a>(&'a self, id: LayerId, root: &Inherited, visit: impl FnMut(Placed<'a, '_>)) {
        self.walk_from(Parent::Layer(id), root, visit);
    }

    /// Walks a stack or a subtree.
    pub fn walk_from<'a>(&'a self, root: Parent, state: &Inherited, visit: impl FnMut(Placed<'a, '_>)) {
        let mut walk = Walk { scene: self, visit, mirrors: SmallVec::new(), mirrored: 0 };
        walk.start(Root { at: root, state: &self.state_at_root(root, state) }, 0);
    }

    /// What a walk of its stack would give a layer's body, worked out from its ancestors alone.
    /// `None` if no walk of a stack would reach it.
    pub fn inherited(&self, id: LayerId) -> Option<Inherited> {
        let (stack, _) = self.place_in_stack(id)?;
        let root = Root { at: Parent::Stack(stack), state: &Inherited::root(Affine::IDENTITY) };
        let walk = Walk { scene: self, visit: |_: Placed| (), mirrors: SmallVec::new(), mirrored: 0 };
        let mut state = walk.inheritance(id, root).enter(&self[id], false);
        state.cut_to(&self[id], self.frame(&self[id]), true);
        Some(state)
    }

    /// Visits the body of every mapped layer, in the reverse of the order in which they are listed:
    /// stack by stack, and in each from front to back.
    pub fn visit_listed(&self, mut visit: impl FnMut(&Placed, StackId)) {
        for stack in self.stacks().into_iter().rev() {
            self.walk(stack, &Inherited::root(Affine::IDENTITY), |placed| {
                if placed.part == Part::Body && placed.mirrors.is_empty() && placed.state.mapped {
                    visit(&placed, stack);
                }
            });
        }
    }
}

impl<'a, V: FnMut(Placed<'a, '_>)> Walk<'a, V> {
    fn start(&mut self, root: Root, depth: usize) {
        if let Parent::Layer(id) = root.at {
            return self.layer(id, root.state, root, depth + 1);
        }
        for &id in self.scene.children_of(root.at) {
            if !self.is_stacked_elsewhere(id, root) {
                self.layer(id, root.state, root, depth + 1);
            }
        }
    }

    fn is_within(&self, id: LayerId, root: Root) -> bool {
        self.scene.lineage(id).any(|(up, layer)| Parent::Layer(up) == root.at || layer.parent() == root.at)
    }

    fn is_stacked_elsewhere(&self, id: LayerId, root: Root) -> bool {
        self.scene.has_relatives()
            && self.scene[id].style().relative_to.is_some_and(|other| self.is_within(other, root))
    }

    /// What a layer gets from its parent, for one that the walk does not reach through that parent.
    fn inheritance(&self, id: LayerId, root: Root) -> Inherited {
        let mut lineage: Vec<_> = self.scene.lineage(id).collect();
        lineage.truncate(
            lineage.iter().position(|(up, _)| Parent::Layer(*up) == root.at).map_or(MAX_DEPTH, |at| at + 1),
        );
        lineage.windows(2).rev().fold(root.state.clone(), |outer, pair| {
            let [(_, child), (up, layer)] = [pair[0], pair[1]];
            let mut state = outer.enter(layer, Parent::Layer(up) == root.at);
            state.cut_to(layer, self.scene.frame(layer), !child.overhangs);
            state
        })
    }

    fn layer(&mut self, id: LayerId, outer: &Inherited, root: Root, depth: usize) {
        self.mirrored += usize::from(!self.mirrors.is_empty());
        // A mirror of its own display leaves itself out.
        let skipped = !self.mirrors.is_empty()
            && (self.mirrored > limits::MIRRORED_LAYERS.count() || self.mirrors.contains(&id));
        let Some(layer) = self.scene.layer(id).filter(|_| depth <= MAX_DEPTH && !skipped) else { return };
        Work::LayerWalked.add(1);
        let uncut = outer.enter(layer, Parent::Layer(id) == root.at);
        let frame = self.scene.frame(layer);
        let mut state = uncut.clone();
        state.cut_to(layer, frame, true);
        let show = |walk: &mut Self, part, state: &Inherited| {
            (walk.visit)(Placed { id, layer, part, mirrors: &walk.mirrors, state, frame })
        };
        if layer.has_part(Part::Shadow) {
            show(self, Part::Shadow, &uncut);
        }
        if layer.has_part(Part::Blur) {
            show(self, Part::Blur, &state);
        }
        let children = self.stacked_on(id, root);
        let (behind, in_front) =
            children.split_at(children.partition_point(|&child| self.scene[child].z() < 0));
        let descend = |walk: &mut Self, children: &[LayerId]| {
            for &child in children {
                if walk.scene[child].parent() != Parent::Layer(id) || walk.scene[child].overhangs {
                    walk.layer(child, &walk.inheritance(child, root), root, depth + 1);
                } else {
                    walk.layer(child, &state, root, depth + 1);
                }
            }
        };
        descend(self, behind);
        show(self, Part::Body, &state);
        if self.mirrors.len() < MAX_MIRROR_DEPTH
            && let Some((at, inside)) = self.scene.inside_mirror(layer, &state)
        {
            self.mirrors.push(id);
            self.start(Root { at, state: &inside }, depth);
            self.mirrors.pop();
        }
        descend(self, in_front);
    }

    /// A layer's children, less those stacked elsewhere and with those stacked relative to it.
    fn stacked_on(&self, id: LayerId, root: Root) -> std::borrow::Cow<'a, [LayerId]> {
        let children = self.scene.children_of(Parent::Layer(id));
        if !self.scene.has_relatives() {
            return children.into();
        }
        let staying = children.iter().copied().filter(|&child| !self.is_stacked_elsewhere(child, root));
        let joining = self
            .scene
            .relatives_of(id)
            .filter(|&other| Parent::Layer(other) != root.at && self.is_within(other, root));
        let mut all: Vec<_> = staying.chain(joining).collect();
        all.sort_by_key(|&child| self.scene.order(child));
        all.into()
    }
}
