//! Checks a transaction against all that has been accepted before it, and turns its names into layers.

use std::{borrow::Cow, cell::OnceCell, collections::VecDeque};

use rustc_hash::{FxHashMap, FxHashSet};
use serde_json::json;

use super::{Created, Known, Links};
use crate::{
    control::{Action, Change, LayerRef, Properties, Showing, spelling},
    flinger::images::Decoded,
    limits::{DEPTH, MIRRORS, SCRIPT_LAYERS},
    scene::{Content, LayerId, MAX_DEPTH, Parent, Restyle, Scene, StackId, Transaction},
};

/// Looking for the name that was meant is slow.
const NAMES_COMPARED: usize = 200;
const MAX_NAME_LEN: usize = 255;

/// What a transaction is checked against.
pub(in crate::flinger) trait World {
    fn scene(&self) -> &Scene;
    fn known(&self) -> &Known;
    /// From front to back.
    fn listed_layers(&self) -> Vec<LayerId>;
    fn is_window(&self, layer: LayerId) -> bool;
    fn first_stack(&self) -> StackId;
    /// What a display shows, and a layer that shows the same.
    fn stack_and_mirror(&self, display: &str) -> Result<(StackId, Content), String>;
}

/// A transaction being checked. Nothing outside it changes until all of it has passed.
pub(in crate::flinger) struct Draft<'a> {
    world: &'a dyn World,
    /// The layers that scripts have touched, as they will be once this is applied.
    pub(super) known: Cow<'a, Known>,
    pub(super) transaction: Transaction,
    /// In order, so that errors and the display that it is timed by do not depend on hashing.
    pub(super) touched: Vec<LayerId>,
    pub(super) born: Vec<(String, LayerId)>,
    /// Programs' layers that have a name, from front to back.
    named: OnceCell<Vec<LayerId>>,
    /// From the first removal on: each layer's children, past or present, that are or hold created layers.
    inside: Option<FxHashMap<LayerId, FxHashSet<LayerId>>>,
}

impl<'a> Draft<'a> {
    pub fn new(world: &'a dyn World) -> Self {
        let (transaction, touched, born, named, inside) = Default::default();
        Self { world, known: Cow::Borrowed(world.known()), transaction, touched, born, named, inside }
    }

    /// `images` holds those of the changes, in order.
    pub(super) fn add_all(
        &mut self,
        changes: Vec<Change>,
        mut images: VecDeque<Decoded>,
    ) -> Result<(), String> {
        for (index, change) in changes.into_iter().enumerate() {
            self.add(change, &mut images)
                .map_err(|(key, problem)| format!("changes[{index}].{key}: {problem}"))?;
        }
        // Whatever links layers has changed `known`.
        if matches!(self.known, Cow::Borrowed(_)) {
            return Ok(());
        }
        let mut checked = FxHashSet::default();
        self.touched
            .iter()
            .filter(|&&layer| checked.insert(layer))
            .try_for_each(|&layer| self.check_ancestors(layer))?;
        self.check_mirrors()
    }

    fn add(&mut self, change: Change, images: &mut VecDeque<Decoded>) -> Result<(), (&'static str, String)> {
        let (id, showing) = match change.action {
            Action::Remove(layer) => return self.remove(&layer).map_err(|problem| ("remove", problem)),
            Action::Set(layer) => (self.find(&layer).map_err(|problem| ("layer", problem))?, change.showing),
            Action::Create(name) => (
                self.create(name).map_err(|problem| ("create", problem))?,
                change.showing.or(Some(Showing::Nothing)),
            ),
        };
        self.touched.push(id);
        showing.map_or(Ok(()), |showing| self.show(id, showing, images))?;
        let restyle = self.resolve(&change.properties)?;
        if matches!(restyle.size, Some(Some(_)))
            && !self.known.created.contains_key(&id)
            && !self.world.is_window(id)
        {
            return Err((
                "size",
                format!(
                    "{} is no window, so it cannot be asked to resize; scale it with matrix",
                    self.name(id)
                ),
            ));
        }
        if restyle.parent.is_some() || restyle.relative_to.is_some() {
            let links = self.known.to_mut().links.entry(id).or_default();
            (links.parent, links.relative_to) =
                (restyle.parent.unwrap_or(links.parent), restyle.relative_to.unwrap_or(links.relative_to));
            self.note_parents(id);
        }
        self.transaction.change(id).restyle.get_or_insert_default().merge(&restyle);
        Ok(())
    }

    /// A created layer comes before a window of its name, and the frontmost window before the others.
    pub fn find(&self, wanted: &LayerRef) -> Result<LayerId, String> {
        let (number, name) = match wanted {
            LayerRef::Id(id) => (Some(*id), ""),
            LayerRef::Name(name) => (name.parse().ok(), name.as_str()),
        };
        let (scene, created) = (self.world.scene(), &self.known.created);
        let is_clients = |&id: &LayerId| {
            scene.layer(id).is_some_and(|layer| layer.content == Content::Surface && !layer.is_cursor())
        };
        let listed = || {
            let is_named = |id: &LayerId| is_clients(id) && !scene[*id].name.is_empty();
            self.named
                .get_or_init(|| self.world.listed_layers().into_iter().filter(is_named).collect())
                .iter()
                .copied()
        };
        let is_alive =
            |id: &LayerId| created.get(id).map_or_else(|| is_clients(id), |created| !created.removed);
        let found = number.map(LayerId).filter(is_alive).or_else(|| self.known.by_name.get(name).copied());
        found.or_else(|| listed().find(|&id| scene[id].name == name)).ok_or_else(|| {
            let own = self.known.by_name.keys().map(|name| &**name);
            let mut names: Vec<_> =
                listed().map(|id| scene[id].name.as_str()).chain(own).take(NAMES_COMPARED).collect();
            match spelling::nearest(name, names.iter().copied()) {
                Some(meant) => format!("no layer is called {}; did you mean {meant:?}?", json!(wanted)),
                None => {
                    names.truncate(20);
                    format!("no layer is called {}; the names are {names:?}", json!(wanted))
                }
            }
        })
    }

    fn name(&self, id: LayerId) -> String {
        let own = self.known.created.get(&id).map(|created| &*created.name);
        let name =
            own.or_else(|| Some(self.world.scene().layer(id)?.name.as_str())).filter(|name| !name.is_empty());
        name.map_or_else(|| format!("layer {}", id.0), |name| format!("{name:?}"))
    }

    fn create(&mut self, name: String) -> Result<LayerId, String> {
        if name.len() > MAX_NAME_LEN || name.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err(format!("a name is 1 to {MAX_NAME_LEN} bytes long, and not just a number"));
        } else if self.known.by_name.contains_key(name.as_str()) {
            return Err(format!(
                "there is a layer called {name:?} already; change it with \"layer\", or remove it first"
            ));
        }
        SCRIPT_LAYERS.check(self.known.by_name.len() + 1)?;
        let id = LayerId::unique();
        self.known.to_mut().insert(id, Created { name: name.as_str().into(), removed: false, display: None });
        let change = self.transaction.change(id);
        // In front of the windows of its z, and of every older layer.
        (change.parent, change.rank) = (Some(Parent::Stack(self.world.first_stack())), Some(1 << 62 | id.0));
        self.born.push((name, id));
        Ok(id)
    }

    /// The created layers inside it go with it.
    fn remove(&mut self, layer: &LayerRef) -> Result<(), String> {
        let root = self.find(layer)?;
        if !self.known.created.contains_key(&root) {
            return Err(format!("{} belongs to a program; hide it with \"visible\": false", self.name(root)));
        }
        self.touched.push(root);
        if self.inside.is_none() {
            self.inside = Some(FxHashMap::default());
            self.known
                .by_name
                .values()
                .copied()
                .collect::<Vec<_>>()
                .into_iter()
                .for_each(|id| self.note_parents(id));
        }
        let mut open = vec![root];
        while let Some(id) = open.pop() {
            let children = self.inside.as_mut().and_then(|inside| inside.remove(&id)).unwrap_or_default();
            open.extend(children.into_iter().filter(|&child| self.parent_of(child) == Some(id)));
            if self.known.created.contains_key(&id) {
                self.known.to_mut().mark_removed(id);
                self.transaction.change(id).remove = true;
            }
        }
        Ok(())
    }

    fn note_parents(&mut self, mut child: LayerId) {
        while let Some(parent) = self.parent_of(child)
            && self.inside.as_mut().is_some_and(|inside| inside.entry(parent).or_default().insert(child))
        {
            child = parent;
        }
    }

    fn show(
        &mut self,
        id: LayerId,
        showing: Showing,
        images: &mut VecDeque<Decoded>,
    ) -> Result<(), (&'static str, String)> {
        let (mut buffer, mut display, mut mirrors) = (None, None, None);
        let content = match showing {
            Showing::Nothing => Content::Container,
            Showing::Color(color) => Content::Color(color),
            Showing::Image(_) => {
                buffer = images.pop_front().map(Decoded::into_buffer);
                Content::Image
            }
            Showing::Layer(source) => Content::MirrorOfLayer(
                *mirrors.insert(self.find(&source).map_err(|problem| ("mirror", problem))?),
            ),
            Showing::Display(name) => {
                let (_, mirror) =
                    self.world.stack_and_mirror(&name).map_err(|problem| ("mirror_display", problem))?;
                display = Some(name.into());
                mirror
            }
        };
        let name = self.name(id);
        let created = self.known.to_mut().created.get_mut(&id);
        created.ok_or_else(|| ("layer", format!("{name} belongs to a program, which draws it")))?.display =
            display;
        self.known.to_mut().links.entry(id).or_default().mirrors = mirrors;
        let change = self.transaction.change(id);
        change.damage = buffer.as_ref().map(|buffer| buffer.size.rect().into()).unwrap_or_default();
        (change.content, change.buffer) = (Some(content), Some(buffer));
        Ok(())
    }

    pub fn resolve(&self, properties: &Properties) -> Result<Restyle, (&'static str, String)> {
        let layer = |key, layer: &Option<Option<LayerRef>>| {
            let found = layer.as_ref().map(|layer| layer.as_ref().map(|layer| self.find(layer)).transpose());
            found.transpose().map_err(|problem| (key, problem))
        };
        let stack_of = |name: &String| self.world.stack_and_mirror(name).map(|(stack, _)| stack);
        let display = properties.display.as_ref().map(|name| name.as_ref().map(stack_of).transpose());
        let homes = [
            layer("parent", &properties.parent)?.map(|parent| parent.map(Parent::Layer)),
            properties.stack.map(|stack| stack.map(|stack| Parent::Stack(StackId(stack)))),
            display
                .transpose()
                .map_err(|problem| ("display", problem))?
                .map(|stack| stack.map(Parent::Stack)),
        ];
        let &Properties {
            position,
            size,
            crop,
            matrix,
            z,
            visible,
            alpha,
            corner_radius,
            shadow,
            blur,
            color_matrix,
            secure,
            input,
            ..
        } = properties;
        Ok(Restyle {
            parent: homes.into_iter().flatten().reduce(Option::or),
            relative_to: layer("relative_to", &properties.relative_to)?,
            position,
            size,
            crop,
            matrix,
            z,
            visible,
            alpha,
            corner_radius,
            shadow,
            blur,
            color_matrix,
            secure,
            input,
        })
    }

    fn links(&self, id: LayerId) -> Links {
        self.known.links.get(&id).copied().unwrap_or_default()
    }

    fn parent_of(&self, id: LayerId) -> Option<LayerId> {
        match self.links(id).parent.or_else(|| Some(self.world.scene().layer(id)?.unscripted_parent()))? {
            Parent::Layer(parent) => Some(parent),
            _ => None,
        }
    }

    fn check_ancestors(&self, start: LayerId) -> Result<(), String> {
        let stacked_on = |id| self.links(id).relative_to.or_else(|| self.parent_of(id));
        let ways: [(&dyn Fn(LayerId) -> Option<LayerId>, _); 2] = [
            (&|id| self.parent_of(id), "be its own ancestor"),
            (&stacked_on, "be stacked relative to itself"),
        ];
        for (up, fault) in ways {
            let chain = std::iter::successors(up(start), |&id| up(id)).take(MAX_DEPTH);
            if let Some(length) = chain.clone().position(|id| id == start) {
                let names: Vec<_> =
                    [start].into_iter().chain(chain.take(length + 1)).map(|id| self.name(id)).collect();
                return Err(format!("a cycle: {} would {fault} ({})", names[0], names.join(" -> ")));
            }
            DEPTH.check(chain.count() + 1).map_err(|why| format!("{} would lie {why}", self.name(start)))?;
        }
        Ok(())
    }

    /// A mirror must not be inside what it shows, through however many other mirrors.
    fn check_mirrors(&self) -> Result<(), String> {
        let mut shown_by: FxHashMap<LayerId, Vec<LayerId>> = FxHashMap::default();
        for (&mirror, links) in &self.known.links {
            links.mirrors.inspect(|&source| shown_by.entry(source).or_default().push(mirror));
        }
        let of_displays =
            self.known.created.values().filter(|created| created.display.is_some() && !created.removed);
        MIRRORS.check(shown_by.values().flatten().count() + of_displays.count())?;
        for &mirror in shown_by.values().flatten() {
            let (mut seen, mut open) = (FxHashSet::default(), vec![mirror]);
            while let Some(id) = open.pop() {
                let outer = shown_by.get(&id).into_iter().flatten().copied().chain(self.parent_of(id));
                open.extend(outer.filter(|&outer| seen.insert(outer)));
            }
            if seen.contains(&mirror) {
                return Err(format!("a cycle: the mirror {} would show itself", self.name(mirror)));
            }
        }
        Ok(())
    }
}
