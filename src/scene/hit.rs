//! Input follows the picture.

use super::{Clip, Content, Inherited, LayerId, Part, Placed, Scene, StackId};
use crate::geometry::{Affine, Point, Shape};

impl Scene {
    /// The frontmost layer that takes input at a place in a stack. One that belongs to no client swallows it.
    pub fn hit(&self, stack: StackId, at: (f64, f64)) -> Option<LayerId> {
        let mut found = None;
        self.walk(stack, &Inherited::root(Affine::IDENTITY), |placed| {
            if placed.part == Part::Body && placed.mirrors.is_empty() && takes_input(&placed, at) {
                found = Some(placed.id);
            }
        });
        found
    }

    /// From the coordinates of its stack to a layer's own. `None` while it is hidden.
    pub fn stack_to_layer(&self, id: LayerId) -> Option<Affine> {
        let shows =
            self.lineage(id).all(|(_, layer)| layer.is_mapped() && layer.style().visible != Some(false));
        self.stack_of(id).filter(|_| shows)?;
        let to_stack = self.lineage(id).map(|(_, layer)| layer.to_parent()).reduce(Affine::then)?;
        to_stack.is_invertible().then(|| to_stack.inverse())
    }
}

fn takes_input(&Placed { layer, state, frame, .. }: &Placed, at: (f64, f64)) -> bool {
    let pixel = |(x, y): (f64, f64)| Point::new(x.floor() as i32, y.floor() as i32);
    let within_cuts =
        || state.scissor.contains(pixel(at)) && Clip::shapes(&state.clip).all(|shape| shape.contains(at));
    if !(state.shows() && state.input && !state.cursor && within_cuts()) {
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
