//! Hit testing: which layer takes the input at a place. Input follows the picture.

use std::cell::RefCell;

use rustc_hash::FxHashMap;

use super::{
    Clip, Content, Inherited, KeptWalk, LayerId, Order, Parent, Part, Placed, Scene, StackId, WalkObserver,
    Work, journal::Journal,
};
use crate::geometry::{Affine, Grid, Point, Rect, Shape, Size};

/// An index for each stack that has been asked about lately. A hit test brings its index up to date.
#[derive(Default)]
pub(super) struct HitIndexes(RefCell<FxHashMap<StackId, HitIndex>>);

struct HitIndex {
    walk: KeptWalk,
    bounds: InputBounds,
}

/// For each slot of the walk that may take input, a rectangle outside which it takes none.
#[derive(Default)]
struct InputBounds(Grid);

impl HitIndexes {
    /// Frees each index that is too far behind to catch up, as that of a stack which is no longer used.
    pub fn drop_outdated(&mut self, journal: &Journal) {
        let is_recent = |index: &HitIndex| index.walk.version().is_some_and(|it| journal.reaches_back_to(it));
        self.0.get_mut().retain(|_, index| is_recent(index));
    }
}

impl WalkObserver for InputBounds {
    fn set(&mut self, slot: usize, placed: &Placed, _: Order) {
        let &Placed { layer, state, frame, .. } = placed;
        if !may_take_input(placed) {
            return self.0.remove(slot);
        }
        let area = if layer.content == Content::Surface { Some(layer.size().rect().into()) } else { frame };
        let reach = area.map_or(Rect::EVERYWHERE, |area| state.to_target.map(area).outer().grow(1));
        self.0.insert(slot, reach.intersect(state.scissor));
    }

    fn clear(&mut self, slot: usize) {
        self.0.remove(slot);
    }

    fn clear_all(&mut self) {
        self.0 = Grid::default();
    }
}

impl Scene {
    /// The frontmost layer that takes input at a place in a stack. One that belongs to no client swallows it.
    pub fn hit(&self, stack: StackId, at: (f64, f64)) -> Option<LayerId> {
        self.children_of(Parent::Stack(stack)).first()?;
        let mut indexes = self.hit_indexes.0.borrow_mut();
        let HitIndex { walk, bounds } = indexes.entry(stack).or_insert_with(|| HitIndex {
            walk: KeptWalk::without_mirrors(),
            bounds: InputBounds::default(),
        });
        walk.update(self, Parent::Stack(stack), &Inherited::root(Affine::IDENTITY), bounds);
        if !walk.has_nodes() {
            return self.hit_by_walking(stack, at);
        }
        let mut slots = Vec::new();
        bounds.0.find(Rect::at(pixel(at), Size::new(1, 1)), &mut slots);
        Work::ItemVisited.add(slots.len());
        let near = slots.into_iter().filter_map(|slot| walk.part(self, slot));
        let taking = near.filter(|(placed, _)| takes_input(placed, at));
        taking.max_by(|(_, one), (_, other)| one.cmp(other)).map(|(placed, _)| placed.id)
    }

    /// The same without an index: for a stack that is nested to the limit, and as the oracle of tests.
    pub fn hit_by_walking(&self, stack: StackId, at: (f64, f64)) -> Option<LayerId> {
        let mut found = None;
        self.walk(stack, &Inherited::root(Affine::IDENTITY), |placed| {
            if takes_input(&placed, at) {
                found = Some(placed.id);
            }
        });
        found
    }

    /// Maps the coordinates of a layer's stack to its own. `None` while the layer is hidden.
    pub fn stack_to_layer(&self, id: LayerId) -> Option<Affine> {
        let shows =
            self.lineage(id).all(|(_, layer)| layer.is_mapped() && layer.style().visible != Some(false));
        self.stack_of(id).filter(|_| shows)?;
        let to_stack = self.lineage(id).map(|(_, layer)| layer.to_parent()).reduce(Affine::then)?;
        to_stack.is_invertible().then(|| to_stack.inverse())
    }
}

fn pixel((x, y): (f64, f64)) -> Point {
    Point::new(x.floor() as i32, y.floor() as i32)
}

fn may_take_input(&Placed { part, mirrors, state, .. }: &Placed) -> bool {
    part == Part::Body && mirrors.is_empty() && state.shows() && state.input && !state.cursor
}

fn takes_input(placed: &Placed, at: (f64, f64)) -> bool {
    let &Placed { layer, state, frame, .. } = placed;
    let within_cuts =
        || state.scissor.contains(pixel(at)) && Clip::shapes(&state.clip).all(|shape| shape.contains(at));
    if !(may_take_input(placed) && within_cuts()) {
        return false;
    }
    let hides_what_is_behind = match layer.content {
        Content::Surface => {
            let inside = pixel(state.to_target.inverse().apply(at.0, at.1));
            return layer.size().rect().contains(inside)
                && layer.input.as_ref().is_none_or(|input| input.contains(inside));
        }
        Content::Image => layer.buffer.as_ref().is_some_and(|buffer| !buffer.format.has_alpha()),
        Content::Color(color) => color.is_opaque(),
        Content::MirrorOfLayer(_) | Content::MirrorOfStack(..) => frame.is_some(),
        Content::Container => false,
    };
    (layer.style().input == Some(true) || (hides_what_is_behind && state.alpha >= 1.0))
        && frame.is_none_or(|frame| Shape::new(frame, 0.0, state.to_target).contains(at))
}
