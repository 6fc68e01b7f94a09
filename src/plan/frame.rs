use super::{View, VisibleLayer};
use crate::{
    geometry::{Affine, Point, Rect, Region, Size},
    scene::{Buffer, DamageHistory, LayerId, Scene},
};

/// Tracking the bare background between many small layers would cost more than it saves.
const MAX_BACKGROUND_RECTS: usize = 64;

/// A layer's pixels.
pub struct Source<'a> {
    pub layer: LayerId,
    pub buffer: &'a Buffer,
    pub damage: &'a DamageHistory,
}

/// Pixels that go to the target as they are.
pub struct Copy {
    pub source: usize,
    pub region: Region,
    /// From a pixel of the target to its pixel in the source.
    pub offset: Point,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Blend {
    Replace,
    /// Premultiplied alpha, over what is there.
    Over,
}

/// Pixels that go through a shader.
pub struct Draw {
    pub source: usize,
    pub region: Region,
    pub to_buffer: Affine,
    pub texels: Rect,
    pub blend: Blend,
}

/// All that the renderer needs to know. Copies overlap neither each other nor `black`, and come first.
pub struct Plan<'a> {
    pub size: Size,
    /// Every visible layer, drawn this time or not, so that each new buffer is taken in and released.
    pub sources: Vec<Source<'a>>,
    pub copies: Vec<Copy>,
    pub black: Region,
    /// Back to front.
    pub draws: Vec<Draw>,
    /// Everything that the plan writes to.
    pub repaint: Region,
}

impl<'a> Plan<'a> {
    /// `view` must have been made from `scene` as it is now.
    pub fn new(scene: &'a Scene, view: &View, repaint: Region) -> Self {
        let black = view.uncovered.intersect(&repaint);
        let mut plan = Self {
            size: view.size,
            sources: Vec::new(),
            copies: Vec::new(),
            black,
            draws: Vec::new(),
            repaint,
        };
        let mut bare = plan.black.clone();
        for visible in &view.layers {
            if let Some(layer) = scene.layer(visible.id)
                && let Some(buffer) = &layer.buffer
            {
                plan.sources.push(Source { layer: visible.id, buffer, damage: &layer.damage });
                plan.add_layer(visible, &mut bare);
            }
        }
        plan
    }

    /// `bare` is the part of the black background that no layer has touched so far.
    fn add_layer(&mut self, layer: &VisibleLayer, bare: &mut Region) {
        let region = layer.visible.intersect(&self.repaint);
        if region.is_empty() {
            return;
        }
        let mut lowest = region.intersect(&layer.opaque);
        if !bare.is_empty() && bare.rect_count() <= MAX_BACKGROUND_RECTS {
            // Premultiplied colour over black is that colour, whatever its alpha.
            let over_black = region.intersect(bare);
            *bare = bare.subtract(&over_black);
            self.black = self.black.subtract(&over_black);
            lowest = lowest.union(&over_black);
        }
        let blended = region.subtract(&lowest);
        let source = self.sources.len() - 1;
        let mut draw = |region: Region, blend| {
            if !region.is_empty() {
                self.draws.push(Draw {
                    source,
                    region,
                    to_buffer: layer.to_buffer,
                    texels: layer.texels,
                    blend,
                });
            }
        };
        let within_buffer = |offset: &Point| {
            let read = layer.bounds.translate(*offset);
            read.intersect(layer.texels) == read && self.sources[source].buffer.is_copyable()
        };
        match layer.to_buffer.as_offset().filter(within_buffer) {
            Some(offset) if !lowest.is_empty() => self.copies.push(Copy { source, region: lowest, offset }),
            _ => draw(lowest, Blend::Replace),
        }
        draw(blended, Blend::Over);
    }
}
