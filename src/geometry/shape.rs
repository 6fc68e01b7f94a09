use super::{Affine, Rect, RectF, Region};

/// A rectangle with rounded corners, seen through any transform that does not flatten it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    /// Maps the space that the shape is seen in to its own.
    pub to_local: Affine,
    pub rect: RectF,
    pub radius: f64,
    /// Every pixel that it touches.
    pub bounds: Rect,
}

impl Shape {
    /// Edges that run along the axes are moved to the nearest whole pixel, so that they stay sharp.
    pub fn new(rect: RectF, radius: f64, from_local: Affine) -> Self {
        let (to_local, mapped) = (from_local.inverse(), from_local.map(rect));
        let (rect, bounds) = if from_local.keeps_axes() {
            (to_local.map(mapped.nearest()), mapped.nearest())
        } else if rect.width() > 0.0 && rect.height() > 0.0 {
            (rect, mapped.outer().grow(1))
        } else {
            (rect, Rect::default())
        };
        Self { to_local, rect, radius: radius.min(rect.width().min(rect.height()) / 2.0).max(0.0), bounds }
    }

    /// Whether it is just its bounds, with no pixel partly covered.
    pub fn is_sharp(&self) -> bool {
        self.radius == 0.0 && self.to_local.keeps_axes()
    }

    /// Pixels that it covers whole. Of a slanted shape, none are counted.
    pub fn solid(&self) -> Region {
        if !self.to_local.keeps_axes() {
            return Region::default();
        }
        let corner = self.to_local.inverse().map(RectF::new(0.0, 0.0, self.radius, self.radius));
        let (across, down) = (corner.width().ceil() as i32, corner.height().ceil() as i32);
        let Rect { left, top, right, bottom } = self.bounds;
        let tall = Rect::from_edges(left.saturating_add(across), top, right.saturating_sub(across), bottom);
        let wide = Rect::from_edges(left, top.saturating_add(down), right, bottom.saturating_sub(down));
        [tall, wide].into_iter().collect()
    }

    pub fn contains(&self, (x, y): (f64, f64)) -> bool {
        let ((x, y), RectF { left, top, right, bottom }) = (self.to_local.apply(x, y), self.rect);
        let beyond = |at: f64, near: f64, far: f64| ((near - at).max(at - far) + self.radius).max(0.0);
        (left..right).contains(&x)
            && (top..bottom).contains(&y)
            && beyond(x, left, right).hypot(beyond(y, top, bottom)) <= self.radius
    }
}
