//! Aligns a surface to the target's pixels when its buffer was drawn for the target's scale.
//!
//! At a fractional scale a surface's edges fall between pixels, and its client draws a buffer of
//! round(size × scale) pixels. If each edge were rounded by itself, the size would depend on the position,
//! and the buffer would be resampled. So the origin is rounded, and the size is taken from the buffer.

use super::{Content, Layer};
use crate::geometry::{Affine, RectF};

/// Rounding error in a chain of transforms must not decide which way a half is rounded.
const SLACK: f64 = 1e-6;

impl Layer {
    /// Moves the origin of a surface that was drawn for this scale to a whole pixel.
    ///
    /// The offset from the parent is rounded by itself, so that a subsurface keeps its place in a window
    /// that moves. Halves are rounded in the same way under every output transform, so that an upright
    /// screenshot matches a rotated display.
    pub(super) fn align_origin(&self, to_target: Affine, parent_to_target: Affine) -> Affine {
        let Affine { xx, xy, tx, yx, yy, ty } = to_target;
        let is_whole = |value: f64| value == f64::from(value as i32);
        let origins = [tx, ty, parent_to_target.tx, parent_to_target.ty];
        if origins.into_iter().all(is_whole) || self.stretch_to_buffer(to_target).is_none() {
            return to_target;
        }
        let align = |own: f64, parent: f64, direction: f64| {
            let base = direction * (direction * parent + 0.5 + SLACK).floor();
            let offset = own - parent;
            base + (offset + SLACK.copysign(offset)).round()
        };
        Affine {
            tx: align(tx, parent_to_target.tx, (xx + xy).signum()),
            ty: align(ty, parent_to_target.ty, (yx + yy).signum()),
            ..to_target
        }
    }

    /// The stretch, of under a pixel, that makes the surface exactly as large on the target as its buffer.
    /// `None` if the buffer was not drawn for this scale.
    pub fn stretch_to_buffer(&self, to_target: Affine) -> Option<Affine> {
        let buffer = self.buffer.as_ref().filter(|_| self.content == Content::Surface)?;
        let size = self.size();
        if size.area() == 0 || !to_target.keeps_axes() {
            return None;
        }
        let source = self.to_buffer(buffer).map(size.rect());
        if source.inner() != source.outer() {
            return None;
        }
        let pixels = RectF::from(self.mapping.transform.apply_to(source.outer().size()).rect());
        let stretch = |pixels: f64, units: i32, scale: f64| {
            let exact = f64::from(units) * scale;
            // The protocol asks for rounding, but some toolkits round up.
            (-0.5 - SLACK..1.0 - SLACK).contains(&(pixels - exact)).then(|| pixels / exact)
        };
        Some(Affine::scale(
            stretch(pixels.width(), size.width, (to_target.xx + to_target.yx).abs())?,
            stretch(pixels.height(), size.height, (to_target.xy + to_target.yy).abs())?,
        ))
    }
}
