//! The tree as a list from back to front, with all that each layer inherits worked out.

use smallvec::SmallVec;

use super::{Content, Inherited, Layer, LayerId, MAX_DEPTH, Parent, Scene, StackId};
use crate::{
    geometry::{Affine, Rect, RectF},
    limits,
};

const MAX_MIRROR_DEPTH: usize = limits::MIRROR_DEPTH.count();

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
    /// What its rounding, shadow and blur follow, in its own coordinates. `None` has no end.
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
        Walk { scene: self, visit, mirrors: SmallVec::new(), mirrored: 0 }.stack(stack, root, 0);
    }

    /// Visits a layer and its descendants, with its anchor at the origin and without its matrix.
    pub fn walk_subtree<'a>(&'a self, id: LayerId, root: &Inherited, visit: impl FnMut(Placed<'a, '_>)) {
        Walk { scene: self, visit, mirrors: SmallVec::new(), mirrored: 0 }.subtree(id, root, 0);
    }

    /// What a walk of its stack would give a layer's body, worked out from its ancestors alone.
    /// `None` if it is in no stack.
    pub fn inherited(&self, id: LayerId) -> Option<Inherited> {
        let root = Root { at: Parent::Stack(self.stack_of(id)?), state: &Inherited::root(Affine::IDENTITY) };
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

    /// The mapped layers that have this name, which is not empty, in the order in which they are listed.
    pub fn layers_named(&self, name: &str) -> Vec<LayerId> {
        let mut found = Vec::new();
        self.visit_listed(|placed, _| {
            if placed.layer.name == name {
                found.push(placed.id);
            }
        });
        found.reverse();
        found
    }

    /// How large a mirror is unless it is given a size.
    fn mirrored_area(&self, layer: &Layer, depth: usize) -> Option<RectF> {
        match layer.content {
            Content::MirrorOfStack(_, area) => Some(area.into()),
            Content::MirrorOfLayer(id) if depth < MAX_MIRROR_DEPTH => {
                let source = self.layer(id)?;
                Some(Affine::from(-source.anchor).map(self.frame_at_depth(source, depth + 1)?))
            }
            _ => None,
        }
    }

    /// See [`Placed::frame`].
    pub fn frame(&self, layer: &Layer) -> Option<RectF> {
        self.frame_at_depth(layer, 0)
    }

    fn frame_at_depth(&self, layer: &Layer, depth: usize) -> Option<RectF> {
        let whole = match layer.content {
            Content::Surface => Some(
                layer
                    .geometry
                    .map_or_else(|| layer.size().rect(), |size| Rect::at(layer.anchor, size))
                    .into(),
            ),
            Content::Image => Some(layer.size().rect().into()),
            _ => layer.style().size.map(|size| size.rect().into()).or_else(|| {
                self.mirrored_area(layer, depth).map(|area| RectF::new(0.0, 0.0, area.width(), area.height()))
            }),
        };
        whole.into_iter().chain(layer.crop()).reduce(RectF::intersect)
    }
}

impl<'a, V: FnMut(Placed<'a, '_>)> Walk<'a, V> {
    fn stack(&mut self, stack: StackId, state: &Inherited, depth: usize) {
        let root = Root { at: Parent::Stack(stack), state };
        for &id in self.scene.children_of(root.at) {
            if !self.is_stacked_elsewhere(id, root) {
                self.layer(id, state, root, depth + 1);
            }
        }
    }

    fn subtree(&mut self, id: LayerId, state: &Inherited, depth: usize) {
        // Looking at a part of a secure layer by itself must not lay it bare.
        let secure = state.secure || self.scene.lineage(id).any(|(_, up)| up.style().secure == Some(true));
        let state = &Inherited { secure, ..state.clone() };
        self.layer(id, state, Root { at: Parent::Layer(id), state }, depth + 1);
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
        let (uncut, frame) = (outer.enter(layer, Parent::Layer(id) == root.at), self.scene.frame(layer));
        let mut state = uncut.clone();
        state.cut_to(layer, frame, true);
        let show = |walk: &mut Self, part, state: &Inherited| {
            (walk.visit)(Placed { id, layer, part, mirrors: &walk.mirrors, state, frame })
        };
        if layer.style().shadow.is_some() {
            show(self, Part::Shadow, &uncut);
        }
        if layer.style().blur.is_some_and(|radius| radius > 0.0) {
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
        if matches!(layer.content, Content::MirrorOfLayer(_) | Content::MirrorOfStack(..)) && state.shows() {
            self.mirror(id, layer, &state, depth);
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

    fn mirror(&mut self, id: LayerId, layer: &Layer, state: &Inherited, depth: usize) {
        if self.mirrors.len() == MAX_MIRROR_DEPTH {
            return;
        }
        let area = self.scene.mirrored_area(layer, 0);
        let fit = area.map_or(Affine::IDENTITY, |area| {
            let own = layer.style().size.map(|size| size.rect().into());
            Affine::between(area, own.unwrap_or(RectF::new(0.0, 0.0, area.width(), area.height())))
        });
        let mut inside = state.transformed(fit);
        self.mirrors.push(id);
        match layer.content {
            Content::MirrorOfLayer(source) => self.subtree(source, &inside, depth),
            Content::MirrorOfStack(stack, area) => {
                inside.cut(area.into(), 0.0);
                self.stack(stack, &inside, depth);
            }
            _ => {}
        }
        self.mirrors.pop();
    }
}
