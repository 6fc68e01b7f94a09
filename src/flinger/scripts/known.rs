use std::{collections::BTreeMap, rc::Rc};

use rustc_hash::FxHashMap;

use crate::scene::{LayerId, Parent};

#[derive(Clone)]
pub(in crate::flinger) struct Created {
    pub name: Rc<str>,
    /// Its removal has been accepted, and is on its way to the scene.
    pub removed: bool,
    /// The one that it mirrors.
    pub display: Option<Rc<str>>,
}

/// What could close a cycle.
#[derive(Clone, Copy, Default)]
pub(in crate::flinger) struct Links {
    pub parent: Option<Parent>,
    pub relative_to: Option<LayerId>,
    pub mirrors: Option<LayerId>,
}

/// What scripts have done, including what the scene has yet to hear of.
#[derive(Clone, Default)]
pub(in crate::flinger) struct Known {
    pub created: FxHashMap<LayerId, Created>,
    pub by_name: BTreeMap<Rc<str>, LayerId>,
    pub links: FxHashMap<LayerId, Links>,
}

impl Known {
    pub fn insert(&mut self, id: LayerId, created: Created) {
        self.by_name.insert(created.name.clone(), id);
        self.created.insert(id, created);
    }

    /// Frees its name.
    pub fn mark_removed(&mut self, id: LayerId) {
        self.links.remove(&id);
        if let Some(created) = self.created.get_mut(&id).filter(|created| !created.removed) {
            created.removed = true;
            self.by_name.remove(&created.name);
        }
    }

    pub fn forget(&mut self, id: LayerId) {
        self.mark_removed(id);
        self.created.remove(&id);
    }
}
