//! Finds the layer that a request means by a name or an id.

use serde_json::json;

use super::PendingState;
use crate::{
    control::{LayerRef, spelling},
    scene::{Content, LayerId, Scene},
};

/// Looking for the name that was meant is slow.
const NAMES_COMPARED: usize = 200;
const NAMES_LISTED: usize = 20;

#[derive(Clone, Copy)]
pub struct LayerLookup<'a> {
    pub(super) scene: &'a Scene,
    pub(super) pending: &'a PendingState,
}

impl LayerLookup<'_> {
    fn belongs_to_a_client(&self, id: LayerId) -> bool {
        self.scene.layer(id).is_some_and(|layer| layer.content == Content::Surface && !layer.is_cursor())
    }

    fn exists(&self, id: LayerId) -> bool {
        match self.pending.name_of(id) {
            Some(name) => self.pending.called(name) == Some(id),
            None => self.belongs_to_a_client(id),
        }
    }

    /// A created layer comes before a window of its name, and the frontmost window before the others.
    pub fn get(&self, wanted: &LayerRef) -> Option<LayerId> {
        let by_id = |id| Some(LayerId(id)).filter(|&id| self.exists(id));
        match wanted {
            LayerRef::Id(id) => by_id(*id),
            LayerRef::Name(name) if name.is_empty() => None,
            LayerRef::Name(name) => {
                (name.parse().ok().and_then(by_id)).or_else(|| self.pending.called(name)).or_else(|| {
                    self.scene.layers_named(name).into_iter().find(|&id| self.belongs_to_a_client(id))
                })
            }
        }
    }

    /// As [`Self::get`], with an error that says what may have been meant.
    pub fn find(&self, wanted: &LayerRef) -> Result<LayerId, String> {
        self.get(wanted).ok_or_else(|| {
            let mut of_clients = Vec::new();
            self.scene.visit_listed(|placed, _| {
                if !placed.layer.name.is_empty() && self.belongs_to_a_client(placed.id) {
                    of_clients.push(placed.id);
                }
            });
            let of_clients = of_clients.into_iter().rev().map(|id| self.scene[id].name.as_str());
            let mut names: Vec<_> = of_clients.chain(self.pending.names()).take(NAMES_COMPARED).collect();
            let word = if let LayerRef::Name(name) = wanted { name } else { "" };
            match spelling::nearest(word, names.iter().copied()) {
                Some(meant) => format!("no layer is called {}; did you mean {meant:?}?", json!(wanted)),
                None => {
                    names.truncate(NAMES_LISTED);
                    format!("no layer is called {}; the names are {names:?}", json!(wanted))
                }
            }
        })
    }
}
