use crate::{
    color::ColorMatrix,
    geometry::{Affine, Rect, RectF, Size, Transform},
    scene::{Inherited, LayerId, StackId},
};

/// Where a part of a layer stack lands on a target.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Projection {
    /// The part of the stack that is shown.
    pub source: Rect,
    /// The target's size as a viewer sees it, before `transform`.
    pub upright: Size,
    /// Where in that the source lands. The rest is black.
    pub frame: Rect,
    pub transform: Transform,
}

impl Projection {
    /// Pixel for pixel.
    pub fn plain(source: Rect) -> Self {
        Self { source, upright: source.size(), frame: source.size().rect(), transform: Transform::Normal }
    }

    /// As large as it fits, keeping its shape to within a pixel of the source, and centred.
    pub fn fitted(source: Rect, upright: Size, transform: Transform) -> Self {
        let (from, to) = (RectF::from(source), RectF::from(upright.rect()));
        let scale = (to.width() / from.width()).min(to.height() / from.height());
        let span = |from: f64, to: f64| {
            let length = if to - from * scale <= 2.0 * scale.max(1.0) { to } else { (from * scale).round() };
            (((to - length) / 2.0) as i32, (length as i32).max(1))
        };
        let ((x, width), (y, height)) = (span(from.width(), to.width()), span(from.height(), to.height()));
        Self { source, upright, frame: Rect::new(x, y, width, height), transform }
    }

    pub fn target_size(&self) -> Size {
        self.transform.apply_to(self.upright)
    }

    pub fn stack_to_target(&self) -> Affine {
        Affine::between(self.source, self.frame).then(self.transform.matrix(self.upright))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Subject {
    Stack(StackId),
    /// A layer and its descendants, with its anchor at the origin.
    Subtree(LayerId),
}

/// How a display, a screenshot or a capture looks at the scene.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RenderArea {
    pub subject: Subject,
    pub projection: Projection,
    pub color_matrix: Option<ColorMatrix>,
    /// Whether secure layers show. Otherwise they are black.
    pub secure: bool,
    pub cursor: bool,
}

impl RenderArea {
    pub fn new(subject: Subject, projection: Projection) -> Self {
        Self { subject, projection, color_matrix: None, secure: false, cursor: true }
    }

    pub(super) fn root(&self) -> Inherited {
        let mut root = Inherited::root(self.projection.stack_to_target());
        root.color_matrix = self.color_matrix;
        // Otherwise nothing is cut, because a cursor's plane must be free to reach over the edge.
        if self.projection.frame != self.projection.upright.rect() {
            root.cut(self.projection.source.into(), 0.0);
        }
        root
    }
}
