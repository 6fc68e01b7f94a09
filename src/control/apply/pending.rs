use std::rc::Rc;

use rpds::{RedBlackTreeMap as Map, RedBlackTreeSet as Set};

use crate::scene::{LayerId, Parent};

/// The properties of a layer that could close a cycle.
#[derive(Clone, Copy, Default)]
pub struct Links {
    pub parent: Option<Parent>,
    pub relative_to: Option<LayerId>,
}

#[derive(Clone)]
pub enum Mirrored {
    Layer(LayerId),
    Display(Rc<str>),
}

/// What control transactions have done, including those that have yet to reach the scene.
///
/// Each transaction works on a copy until all of it has passed. The maps are persistent, so a copy is free.
#[derive(Clone, Default)]
pub struct PendingState {
    /// With their names. Those whose removal is on its way to the scene are here, but not in `by_name`.
    created: Map<LayerId, Rc<str>>,
    by_name: Map<Rc<str>, LayerId>,
    links: Map<LayerId, Links>,
    /// Pairs of a layer and one that `links` puts inside it.
    children: Set<(LayerId, LayerId)>,
    pub mirrors: Map<LayerId, Mirrored>,
    pub blurs: Set<LayerId>,
}

impl PendingState {
    pub fn insert(&mut self, id: LayerId, name: Rc<str>) {
        self.by_name.insert_mut(name.clone(), id);
        self.created.insert_mut(id, name);
    }

    /// `None` unless a control transaction created it.
    pub fn name_of(&self, id: LayerId) -> Option<&str> {
        self.created.get(&id).map(|name| &**name)
    }

    pub fn has_created(&self, id: LayerId) -> bool {
        self.created.contains_key(&id)
    }

    pub fn called(&self, name: &str) -> Option<LayerId> {
        self.by_name.get(name).copied()
    }

    pub fn names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.by_name.keys().map(|name| &**name)
    }

    /// How many have been removed, and are still in the scene.
    pub fn leaving(&self) -> usize {
        self.created.size() - self.by_name.size()
    }

    pub fn links(&self, id: LayerId) -> Links {
        self.links.get(&id).copied().unwrap_or_default()
    }

    pub fn children_of(&self, id: LayerId) -> impl Iterator<Item = LayerId> {
        self.children.range((id, LayerId(0))..=(id, LayerId(u64::MAX))).map(|&(_, child)| child)
    }

    pub fn set_links(&mut self, id: LayerId, links: Links) {
        if let Some(Parent::Layer(old)) = self.links(id).parent {
            self.children.remove_mut(&(old, id));
        }
        match links {
            Links { parent: None, relative_to: None } => {
                self.links.remove_mut(&id);
            }
            _ => self.links.insert_mut(id, links),
        }
        if let Some(Parent::Layer(new)) = links.parent {
            self.children.insert_mut((new, id));
        }
    }

    /// Frees its name.
    pub fn mark_removed(&mut self, id: LayerId) {
        self.set_links(id, Links::default());
        self.mirrors.remove_mut(&id);
        self.blurs.remove_mut(&id);
        if let Some(name) = self.created.get(&id).filter(|name| self.by_name.get(*name) == Some(&id)) {
            self.by_name.remove_mut(name);
        }
    }

    pub fn forget(&mut self, id: LayerId) {
        self.mark_removed(id);
        self.created.remove_mut(&id);
    }
}
