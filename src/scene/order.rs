//! Stacking order as a key that can be compared without a walk.

use std::{cmp::Ordering, rc::Rc};

use super::{Layer, LayerId, MAX_DEPTH, Parent, Part, Scene, StackId};

/// A place in the stacking order: the path to it from the root. The greater of two is in front.
///
/// A key depends only on the layers along its path, so it stays valid while others come and go.
#[derive(Clone, Debug)]
pub struct Order {
    outer: Option<Rc<Order>>,
    depth: usize,
    step: Step,
}

/// What one layer puts in the stacking order, from back to front.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Step {
    Shadow,
    Blur,
    ChildBehind(SiblingOrder),
    Body,
    /// A root of a stack, or of what a mirror shows.
    Root(SiblingOrder),
    ChildInFront(SiblingOrder),
}

/// A layer's `z`, then its rank, then its id.
pub(super) type SiblingOrder = (i32, u64, LayerId);

impl Layer {
    pub(super) fn sibling_order(&self, id: LayerId) -> SiblingOrder {
        (self.z(), self.rank, id)
    }
}

impl Order {
    /// Behind every layer.
    pub const BACKGROUND: Self = Self { outer: None, depth: 1, step: Step::Body };

    fn new(outer: Option<&Rc<Self>>, step: Step) -> Self {
        Self { outer: outer.cloned(), depth: outer.map_or(0, |outer| outer.depth) + 1, step }
    }

    /// `None` if the layer is nested too deeply to be shown.
    pub(super) fn of_root(mirror: Option<&Rc<Self>>, root: SiblingOrder) -> Option<Rc<Self>> {
        Self::new(mirror, Step::Root(root)).within_depth_limit()
    }

    /// `None` if the layer is nested too deeply to be shown.
    pub(super) fn of_child(parent: &Rc<Self>, child: SiblingOrder) -> Option<Rc<Self>> {
        let step = if child.0 < 0 { Step::ChildBehind(child) } else { Step::ChildInFront(child) };
        Self::new(Some(parent), step).within_depth_limit()
    }

    pub(super) fn of_part(layer: &Rc<Self>, part: Part) -> Self {
        let step = match part {
            Part::Shadow => Step::Shadow,
            Part::Blur => Step::Blur,
            Part::Body => Step::Body,
        };
        Self::new(Some(layer), step)
    }

    /// The key of the part that a full walk visits at `index`. It compares only with others of its kind.
    pub(super) fn numbered(index: usize) -> Self {
        Self::new(None, Step::Root((0, index as u64, LayerId(0))))
    }

    fn within_depth_limit(self) -> Option<Rc<Self>> {
        (self.depth <= MAX_DEPTH).then(|| Rc::new(self))
    }
}

impl Ord for Order {
    fn cmp(&self, other: &Self) -> Ordering {
        match (&self.outer, &other.outer) {
            (Some(outer), _) if self.depth > other.depth => Self::cmp(outer, other).then(Ordering::Greater),
            (_, Some(outer)) if self.depth < other.depth => self.cmp(outer).then(Ordering::Less),
            (Some(own), Some(theirs)) if !Rc::ptr_eq(own, theirs) => {
                own.cmp(theirs).then_with(|| self.step.cmp(&other.step))
            }
            _ => self.step.cmp(&other.step),
        }
    }
}

impl PartialOrd for Order {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Order {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Order {}

impl Scene {
    /// The layer's stack and the place of its body there, worked out from its ancestors alone.
    /// `None` if a walk of the stack would not reach it.
    pub(super) fn place_in_stack(&self, id: LayerId) -> Option<(StackId, Order)> {
        let stack = self.stack_of(id)?;
        let stacked_on = |&id: &LayerId| {
            let layer = self.layer(id)?;
            let relative = layer.style().relative_to.filter(|&other| self.stack_of(other) == Some(stack));
            match layer.parent() {
                Parent::Layer(parent) => relative.or(Some(parent)),
                _ => relative,
            }
        };
        // A loop of relative layers ends here too, as a path that is too long.
        let path: Vec<_> = std::iter::successors(Some(id), stacked_on).take(MAX_DEPTH + 1).collect();
        let mut inwards = path.into_iter().rev().map(|id| self.order(id));
        let mut order = Order::of_root(None, inwards.next()?)?;
        for child in inwards {
            order = Order::of_child(&order, child)?;
        }
        Some((stack, Order::of_part(&order, Part::Body)))
    }
}
