use crate::{
    geometry::{Affine, Point, Rect, Region, Size, Transform},
    scene::{Layer, LayerId, Scene, StackId},
};

/// How a display, or a screenshot, looks at a layer stack.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Projection {
    /// The part of the stack that is shown.
    pub source: Rect,
    pub transform: Transform,
}

impl Projection {
    pub fn upright(source: Rect) -> Self {
        Self { source, transform: Transform::Normal }
    }

    pub fn target_size(&self) -> Size {
        self.transform.apply_to(self.source.size())
    }

    pub fn stack_to_target(&self) -> Affine {
        Affine::from(-self.source.origin()).then(self.transform.matrix(self.source.size()))
    }
}

/// A layer of which something shows. Rectangles and regions are in the target's pixels.
#[derive(Clone, Debug)]
pub struct VisibleLayer {
    pub id: LayerId,
    pub bounds: Rect,
    pub to_buffer: Affine,
    /// The buffer's pixels that a filter may read: those of the crop.
    pub texels: Rect,
    /// What no opaque layer in front hides.
    pub visible: Region,
    /// What hides the layers behind, whether or not it is visible itself.
    pub opaque: Region,
    /// Of the layer's damage history.
    pub version: u64,
}

/// What a target sees of the scene.
#[derive(Clone, Debug, Default)]
pub struct View {
    pub size: Size,
    /// Back to front.
    pub layers: Vec<VisibleLayer>,
    /// Where no layer is opaque.
    pub uncovered: Region,
}

type Placed<'a> = (LayerId, &'a Layer, Point);

impl View {
    pub fn of_stack(scene: &Scene, stack: StackId, projection: Projection) -> Self {
        Self::of_stack_without(scene, stack, projection, |_| false)
    }

    pub fn of_stack_without(
        scene: &Scene,
        stack: StackId,
        projection: Projection,
        left_out: impl Fn(LayerId) -> bool,
    ) -> Self {
        let mut placed = Vec::new();
        scene.walk(stack, &mut |id, layer, corner| {
            placed.extend((!left_out(id)).then_some((id, layer, corner)))
        });
        Self::new(&placed, projection)
    }

    /// A layer and its descendants alone, on a target just large enough for them.
    pub fn of_subtree(scene: &Scene, root: LayerId) -> Self {
        let mut placed = Vec::new();
        scene.walk_subtree(root, &mut |id, layer, corner| placed.push((id, layer, corner)));
        let extents = placed.iter().map(|(_, layer, corner)| Rect::at(*corner, layer.size()));
        Self::new(&placed, Projection::upright(extents.fold(Rect::default(), Rect::enclose)))
    }

    fn new(back_to_front: &[Placed], projection: Projection) -> Self {
        let (size, stack_to_target) = (projection.target_size(), projection.stack_to_target());
        let mut uncovered = Region::from(size.rect());
        let mut layers = Vec::new();
        for &(id, layer, corner) in back_to_front.iter().rev() {
            let Some(buffer) = &layer.buffer else { continue };
            let (area, to_target) = (layer.size().rect(), Affine::from(corner).then(stack_to_target));
            let bounds = to_target.map(area).nearest();
            let visible = uncovered.clip(bounds);
            if visible.is_empty() {
                continue;
            }
            let opaque: Region = if buffer.format.has_alpha() {
                layer.opaque.rects().map(|rect| to_target.map(rect.intersect(area)).inner()).collect()
            } else {
                bounds.into()
            };
            if !opaque.is_empty() {
                uncovered = uncovered.subtract(&opaque);
            }
            let layer_to_buffer = layer.mapping.layer_to_buffer(buffer.size);
            layers.push(VisibleLayer {
                id,
                bounds,
                to_buffer: to_target.inverse().then(layer_to_buffer),
                texels: layer_to_buffer.map(area).outer().intersect(buffer.size.rect()),
                visible,
                opaque,
                version: layer.damage.version(),
            });
        }
        layers.reverse();
        Self { size, layers, uncovered }
    }
}
