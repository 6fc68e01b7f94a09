//! Frames and mirrors. A mirror takes its size from its source, so each is defined by the other.

use super::{ChangeFlags, Content, Inherited, Layer, LayerId, Parent, Scene};
use crate::{
    geometry::{Affine, Rect, RectF},
    limits,
};

pub(super) const MAX_MIRROR_DEPTH: usize = limits::MIRROR_DEPTH.count();

/// What a mirror takes from its source, apart from the layers that it shows.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct MirrorSource {
    area: Option<RectF>,
    secure: bool,
}

impl Scene {
    /// See [`Placed::frame`](super::Placed::frame).
    pub fn frame(&self, layer: &Layer) -> Option<RectF> {
        self.frame_at_depth(layer, 0)
    }

    fn frame_at_depth(&self, layer: &Layer, depth: usize) -> Option<RectF> {
        let whole = match (layer.content, layer.geometry) {
            (Content::Surface, Some(size)) => Some(Rect::at(layer.anchor, size).into()),
            (Content::Surface | Content::Image, _) => Some(layer.size().rect().into()),
            _ => layer.style().size.map(|size| size.rect().into()).or_else(|| {
                self.mirrored_area(layer, depth).map(|area| RectF::new(0.0, 0.0, area.width(), area.height()))
            }),
        };
        whole.into_iter().chain(layer.crop()).reduce(RectF::intersect)
    }

    /// The area that a mirror shows, which is also its size unless it is given one.
    fn mirrored_area(&self, layer: &Layer, depth: usize) -> Option<RectF> {
        match layer.content {
            Content::MirrorOfStack(_, area) => Some(area.into()),
            Content::MirrorOfLayer(id) if depth < MAX_MIRROR_DEPTH => {
                let source = self.layer(id)?;
                Some(Affine::from(-source.anchor).map(self.frame_at_depth(source, depth + 1)?))
            }
            _ => None,
        }
    }

    /// The root of what a mirror shows, and what that inherits. `None` for a layer that shows no other.
    pub(super) fn inside_mirror(&self, layer: &Layer, state: &Inherited) -> Option<(Parent, Inherited)> {
        let root = match layer.content {
            Content::MirrorOfLayer(source) if state.shows() => Parent::Layer(source),
            Content::MirrorOfStack(stack, _) if state.shows() => Parent::Stack(stack),
            _ => return None,
        };
        let fit = self.mirrored_area(layer, 0).map_or(Affine::IDENTITY, |area| {
            let own = layer.style().size.map(|size| size.rect().into());
            Affine::between(area, own.unwrap_or(RectF::new(0.0, 0.0, area.width(), area.height())))
        });
        let mut inside = state.transformed(fit);
        if let Content::MirrorOfStack(_, area) = layer.content {
            inside.cut(area.into(), 0.0);
        }
        Some((root, self.state_at_root(root, &inside)))
    }

    /// A subtree of a secure layer stays secure when it is mirrored or captured by itself.
    pub(super) fn state_at_root(&self, root: Parent, state: &Inherited) -> Inherited {
        let secure = state.secure || matches!(root, Parent::Layer(id) if self.is_secure(id));
        Inherited { secure, ..state.clone() }
    }

    fn is_secure(&self, id: LayerId) -> bool {
        self.lineage(id).any(|(_, layer)| layer.style().secure == Some(true))
    }

    /// Adds a change of geometry for each mirror whose source has changed its size or its security.
    pub(super) fn follow_mirror_sources(&mut self, changes: &mut Vec<(LayerId, ChangeFlags)>) {
        let mut mirrors = std::mem::take(&mut self.layer_mirrors);
        mirrors.retain(|&id, known| {
            let Some(layer @ &Layer { content: Content::MirrorOfLayer(source), .. }) = self.layer(id) else {
                return false;
            };
            let current = MirrorSource { area: self.mirrored_area(layer, 0), secure: self.is_secure(source) };
            if std::mem::replace(known, current) != current {
                match changes.iter_mut().find(|(changed, _)| *changed == id) {
                    Some((_, flags)) => flags.geometry = true,
                    None => changes.push((id, ChangeFlags { geometry: true, ..ChangeFlags::default() })),
                }
            }
            true
        });
        self.layer_mirrors = mirrors;
    }
}
