use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::{Blur, Item, Key, Paint, RenderArea, Subject, uncovered::Uncovered};
use crate::{
    color::Color,
    geometry::{Affine, Rect, Region, Size},
    limits::BLURS,
    scene::{Content, Inherited, LayerId, Part, Placed, Scene},
};

/// What shows within one rectangle of a target.
#[derive(Clone, Debug, Default)]
pub struct VisibleItems {
    /// Back to front.
    pub items: Vec<Item>,
    /// Where no item is opaque.
    pub uncovered: Region,
}

/// What lies behind a blur.
#[derive(Clone, Debug)]
pub struct Backdrop {
    pub key: Key,
    pub blur: Blur,
    pub stack: VisibleItems,
    /// The renderer keeps the blurred picture for as long as this lives.
    pub identity: Rc<()>,
}

/// What a target sees of the scene.
#[derive(Clone, Debug, Default)]
pub struct View {
    pub size: Size,
    pub stack: VisibleItems,
    /// Back to front, so each comes after those that it shows.
    pub backdrops: Vec<Backdrop>,
    /// While this lives, the renderer spares the textures that it shows.
    pub(super) identity: Rc<()>,
}

/// An item as the target shows it, and as a blur does if that differs.
struct ItemPair {
    shown: Item,
    concealed: Option<Box<Item>>,
}

impl View {
    pub fn new(scene: &Scene, render_area: &RenderArea) -> Self {
        Self::without(scene, render_area, |_| false)
    }

    /// Mirrors still show the layers that are left out.
    pub fn without(scene: &Scene, render_area: &RenderArea, left_out: impl Fn(LayerId) -> bool) -> Self {
        let (size, root, mut all) = (render_area.projection.target_size(), render_area.root(), Vec::new());
        if let Some(black) = render_area
            .color_matrix
            .map(|matrix| matrix.apply(Color::BLACK))
            .filter(|&black| black != Color::BLACK)
        {
            all.push(ItemPair { shown: Item::background(root.scissor, black), concealed: None });
        }
        let visit = |placed: Placed| {
            let skipped = placed.part == Part::Body && placed.mirrors.is_empty() && left_out(placed.id);
            if placed.state.shows() && !skipped && (render_area.cursor || !placed.state.cursor) {
                let concealed = || Item::new(&placed, size.rect(), false).map(Box::new);
                all.extend(Item::new(&placed, size.rect(), render_area.secure).map(|shown| ItemPair {
                    shown,
                    concealed: if placed.state.secure && render_area.secure { concealed() } else { None },
                }));
            }
        };
        match render_area.subject {
            Subject::Stack(stack) => scene.walk(stack, &root, visit),
            Subject::Subtree(layer) => scene.walk_subtree(layer, &root, visit),
        }
        let is_blur = |pair: &ItemPair| matches!(pair.shown.paint, Paint::Blur(_));
        let mut surplus = all.iter().filter(|pair| is_blur(pair)).count().saturating_sub(BLURS.count());
        all.retain(|pair| {
            let left_out = surplus > 0 && is_blur(pair);
            surplus -= usize::from(left_out);
            !left_out
        });
        let backdrops = backdrops(&all);
        let stack = VisibleItems::new(size.rect(), all.into_iter().map(|pair| pair.shown));
        Self { size, backdrops: shown_backdrops(backdrops, &stack), stack, identity: Rc::new(()) }
    }

    /// Every item that has a share in the picture, if only through a blur.
    pub fn items(&self) -> impl Iterator<Item = &Item> {
        self.backdrops.iter().flat_map(|backdrop| &backdrop.stack.items).chain(&self.stack.items)
    }

    /// Just large enough for a layer and its descendants, as [`Subject::Subtree`] places them.
    pub fn extent_of_subtree(scene: &Scene, root: LayerId) -> Rect {
        let mut extent = Rect::default();
        scene.walk_subtree(
            root,
            &Inherited::root(Affine::IDENTITY),
            |Placed { layer, part, state, frame, .. }| {
                let area =
                    if layer.content == Content::Surface { Some(layer.size().rect().into()) } else { frame };
                if let Some(area) = area.filter(|_| part == Part::Body && state.shows()) {
                    extent = extent.enclose(state.to_target.map(area).nearest().intersect(state.scissor));
                }
            },
        );
        extent
    }
}

fn backdrops(all: &[ItemPair]) -> Vec<Backdrop> {
    let backdrop = |(depth, pair): (usize, &ItemPair)| {
        let Paint::Blur(blur) = pair.shown.paint else { return None };
        let behind = all[..depth].iter().map(|behind| behind.concealed.as_deref().unwrap_or(&behind.shown));
        let near = behind.filter(|item| !item.bounds.intersect(blur.area).is_empty());
        Some(Backdrop {
            key: pair.shown.key,
            blur,
            stack: VisibleItems::new(blur.area, near.cloned()),
            identity: Rc::new(()),
        })
    };
    all.iter().enumerate().filter_map(backdrop).collect()
}

fn shown_backdrops(backdrops: Vec<Backdrop>, main: &VisibleItems) -> Vec<Backdrop> {
    if backdrops.is_empty() {
        return backdrops;
    }
    let (mut kept, mut shown) = (Vec::new(), FxHashSet::from_iter(main.blurs()));
    for backdrop in backdrops.into_iter().rev() {
        if shown.contains(&backdrop.key) {
            shown.extend(backdrop.stack.blurs());
            kept.push(backdrop);
        }
    }
    kept.reverse();
    kept
}

impl VisibleItems {
    fn blurs(&self) -> impl Iterator<Item = Key> {
        self.items.iter().filter(|item| matches!(item.paint, Paint::Blur(_))).map(|item| item.key)
    }

    fn new(window: Rect, back_to_front: impl DoubleEndedIterator<Item = Item>) -> Self {
        let mut uncovered = Uncovered::new(window);
        let seen = |mut item: Item| {
            item.visible = uncovered.within(item.bounds);
            if let Paint::Shadow(box_shadow) = &item.paint {
                item.visible = item.visible.subtract(&box_shadow.caster.solid());
            }
            if item.visible.is_empty() {
                return None;
            }
            if !item.opaque.is_empty() {
                uncovered.cover(&item.opaque);
            }
            Some(item)
        };
        let mut items: Vec<_> = back_to_front.rev().filter_map(seen).collect();
        items.reverse();
        Self { items, uncovered: uncovered.finish() }
    }
}
