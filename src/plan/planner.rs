//! Sorts the pixels that must be repainted into copies, fills and draws.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::{
    Blend, Capabilities, Draw, DrawSource, Item, LayerBuffer, Lookup, Origin, Paint, Pass, Picture, Pixels,
    Plan, View, VisibleItems, frame::Tint,
};
use crate::{
    buffer::PixelFormat,
    color::Color,
    geometry::{Point, Rect, Region},
    scene::{LayerId, Scene},
};

/// Tracking the untouched background between many small layers would cost more than it saves.
const MAX_BACKGROUND_RECTS: usize = 64;

struct Planner<'a, 'v> {
    scene: &'a Scene,
    view: &'v View,
    capabilities: Capabilities,
    sources: Vec<LayerBuffer<'a>>,
    source_of: FxHashMap<LayerId, usize>,
}

impl<'a> Plan<'a> {
    /// `view` must have been made from `scene` as it is now.
    pub fn new(scene: &'a Scene, view: &View, repaint: Region, capabilities: Capabilities) -> Self {
        let mut planner =
            Planner { scene, view, capabilities, sources: Vec::new(), source_of: FxHashMap::default() };
        let pictures = view.backdrops.iter().map(|backdrop| {
            let sharp = planner.pass(&backdrop.stack, backdrop.blur.area, None);
            let passes = [sharp].into_iter().chain(backdrop.blur.passes()).collect();
            Picture { identity: backdrop.identity.clone(), passes }
        });
        let (pictures, main) =
            (pictures.collect(), planner.pass(&view.stack, view.size.rect(), Some(repaint)));
        Self { sources: planner.sources, pictures, main }
    }
}

impl Planner<'_, '_> {
    /// Without a `repaint`, it is a picture that is drawn whole.
    fn pass(&mut self, stack: &VisibleItems, area: Rect, repaint: Option<Region>) -> Pass {
        let tile = self.capabilities.tiled_filter.map_or(1, |filter| filter.tile_side);
        let target = repaint.is_some().then_some(area);
        let drawn: Vec<_> =
            stack.items.iter().filter_map(|item| Some((item, self.draw_source(item, target)?))).collect();
        let mut repaint = repaint.unwrap_or_else(|| area.into());
        for (_, (draw_source, _)) in &drawn {
            if let Some(&Pixels { lookup: Lookup::Across(span), .. }) = draw_source.pixels() {
                let cells: Region = repaint
                    .clip(span.snap(tile))
                    .rects()
                    .map(|rect| rect.snap(tile).intersect(area))
                    .collect();
                repaint = repaint.union(&cells);
            }
        }
        let mut black = stack.uncovered.intersect(&repaint);
        let (mut pass, mut untouched) = (Pass::new(area, repaint), black.clone());
        for (item, (draw_source, copy_from)) in drawn {
            pass.add(item, (draw_source, self.empty(item)), copy_from, (&mut black, &mut untouched), tile);
        }
        pass.fills.extend((!black.is_empty()).then_some((Color::BLACK, black)));
        pass
    }

    /// Where blending the item would change nothing.
    fn empty(&self, item: &Item) -> Option<Region> {
        let Paint::Buffer { to_buffer, .. } = item.paint else { return None };
        let coverage = self.scene.layer(item.key.layer)?.buffer.as_ref()?.coverage.as_ref()?;
        let keeps_its_alpha = item.effects.as_ref().is_none_or(|effects| effects.solid.is_empty());
        Some(coverage.empty(to_buffer.as_offset().filter(|_| keeps_its_alpha)?))
    }

    /// Also says from where the item can be copied, if it can.
    fn draw_source(
        &mut self,
        item: &Item,
        target: Option<Rect>,
    ) -> Option<(DrawSource, Option<(usize, Point)>)> {
        let Capabilities { tiled_filter, max_atlas_side } = self.capabilities;
        let filtered = || match target {
            Some(target)
                if tiled_filter.is_some_and(|filter| item.bounds.size().area() >= filter.min_area)
                    && item.effects.is_none()
                    && item.opaque == item.bounds.into() =>
            {
                Lookup::Across(item.bounds.intersect(target))
            }
            _ => Lookup::PerPixel,
        };
        Some(match item.paint {
            Paint::Color(color) => (DrawSource::Color(color), None),
            Paint::Shadow(ref box_shadow) => (DrawSource::Shadow(box_shadow.clone()), None),
            Paint::Blur(blur) => {
                let index = self.view.backdrops.iter().position(|backdrop| backdrop.key == item.key)?;
                (DrawSource::Pixels(blur.pixels(Origin::Picture(index), filtered())), None)
            }
            Paint::Buffer { to_buffer, texels } => {
                let (id, layer) = (item.key.layer, self.scene.layer(item.key.layer)?);
                let buffer = layer.buffer.as_ref()?;
                let source = *self.source_of.entry(id).or_insert_with(|| {
                    self.sources.push(LayerBuffer {
                        layer: id,
                        buffer,
                        damage: &layer.damage,
                        in_place: buffer.read_in_place && buffer.is_held(),
                        visible: Rc::downgrade(&self.view.identity),
                    });
                    self.sources.len() - 1
                });
                let read = to_buffer.map(item.bounds).outer();
                let lookup = match buffer.format {
                    PixelFormat::Nv12 => Lookup::PerPixel,
                    _ if to_buffer.is_pixel_exact() && read.intersect(texels) == read => Lookup::Interpolated,
                    _ if texels == buffer.size.rect()
                        && buffer.size.width.max(buffer.size.height) > max_atlas_side =>
                    {
                        filtered()
                    }
                    _ => Lookup::PerPixel,
                };
                let offset =
                    to_buffer.as_offset().filter(|_| lookup == Lookup::Interpolated && buffer.is_copyable());
                (
                    DrawSource::Pixels(Pixels { lookup, origin: Origin::Source(source), to_buffer, texels }),
                    offset.map(|offset| (source, offset)),
                )
            }
        })
    }
}

impl Pass {
    /// `untouched` is the part of the black background that nothing has touched so far.
    fn add(
        &mut self,
        item: &Item,
        (mut draw_source, empty): (DrawSource, Option<Region>),
        copy_from: Option<(usize, Point)>,
        (black, untouched): (&mut Region, &mut Region),
        tile: i32,
    ) {
        let mut region = item.visible.intersect(&self.repaint);
        if let Some(empty) = empty {
            region = region.subtract(&empty.subtract(&item.opaque));
        }
        if region.is_empty() {
            return;
        }
        if let DrawSource::Pixels(pixels @ Pixels { lookup: Lookup::Across(span), .. }) = draw_source {
            let partly_hidden: Region =
                Region::from(span).subtract(&item.visible).rects().map(|rect| rect.snap(tile)).collect();
            let (whole, blend) = (region.subtract(&partly_hidden), Blend::Replace);
            region = region.intersect(&partly_hidden);
            self.push(Draw { draw_source, region: whole, blend, tint: None, clip: None }, None);
            draw_source = DrawSource::Pixels(Pixels { lookup: Lookup::PerPixel, ..pixels });
        }
        let mut lowest = region.intersect(&item.opaque);
        if !untouched.is_empty() && untouched.rect_count() <= MAX_BACKGROUND_RECTS {
            // Premultiplied colour over black is that colour, whatever its alpha.
            let over_black = region.intersect(untouched);
            *untouched = untouched.subtract(&over_black);
            *black = black.subtract(&over_black);
            lowest = lowest.union(&over_black);
        }
        let blended = if lowest.is_empty() { region } else { region.subtract(&lowest) };
        for (region, blend) in [(lowest, Blend::Replace), (blended, Blend::Over)] {
            let draw = Draw { draw_source: draw_source.clone(), region, blend, tint: None, clip: None };
            let Some(effects) = item.effects.as_ref().filter(|_| !draw.region.is_empty()) else {
                self.push(draw, copy_from);
                continue;
            };
            let tinted = effects.alpha < 1.0 || effects.color_matrix.is_some() || effects.taps > 1;
            let (inner, edge) = (draw.region.intersect(&effects.uncut), draw.region.subtract(&effects.uncut));
            for (part, clip) in [(inner, None), (edge, effects.clip.as_ref())] {
                for (region, solid) in
                    [(part.intersect(&effects.solid), true), (part.subtract(&effects.solid), false)]
                {
                    let tint = Tint {
                        solid,
                        taps: effects.taps,
                        color_matrix: effects.color_matrix,
                        alpha: effects.alpha,
                    };
                    let tint = (tinted || clip.is_some()).then_some(tint);
                    self.push(
                        Draw { draw_source: draw_source.clone(), region, blend, tint, clip: clip.cloned() },
                        copy_from,
                    );
                }
            }
        }
    }
}
