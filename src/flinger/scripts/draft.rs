//! Checks a transaction against all that has been accepted before it, and turns its names into layers.

use std::{cell::OnceCell, collections::VecDeque};

use rustc_hash::{FxHashMap, FxHashSet};
use serde_json::json;

use super::{Known, Links, Mirrored};
use crate::{
    buffer::image_file::Decoded,
    control::{Action, Change, LayerRef, Properties, Showing, spelling},
    limits::{BLURS, DEPTH, MIRRORS, SCRIPT_LAYERS},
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
    pub(super) known: Known,
    pub(super) transaction: Transaction,
    /// In order, so that errors and the display that it is timed by do not depend on hashing.
    pub(super) touched: Vec<LayerId>,
    pub(super) born: Vec<(String, LayerId)>,
    /// Programs' layers that have a name, from front to back.
    named: OnceCell<Vec<LayerId>>,
    /// Whether any layer has been given another parent, place in the stacking or thing to show.
    relinked: bool,
}

impl<'a> Draft<'a> {
    pub fn new(world: &'a dyn World) -> Self {
        let (transaction, touched, born, named, relinked) = Default::default();
        Self { world, known: world.known().clone(), transaction, touched, born, named, relinked }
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
        BLURS.check(self.known.blurs.size())?;
        if !self.relinked {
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
        if matches!(restyle.size, Some(Some(_))) && !self.known.has_created(id) && !self.world.is_window(id) {
            return Err((
                "size",
                format!(
                    "{} is no window, so it cannot be asked to resize; scale it with matrix",
                    self.name(id)
                ),
            ));
        }
        if restyle.parent.is_some() || restyle.relative_to.is_some() {
            let old = self.known.links(id);
            let (parent, relative_to) =
                (restyle.parent.unwrap_or(old.parent), restyle.relative_to.unwrap_or(old.relative_to));
            self.known.set_links(id, Links { parent, relative_to });
            self.relinked = true;
        }
        match restyle.blur {
            Some(Some(radius)) if radius > 0.0 => self.known.blurs.insert_mut(id),
            Some(_) => _ = self.known.blurs.remove_mut(&id),
            None => {}
        }
        self.transaction.change(id).restyle.get_or_insert_default().merge(&restyle);
        Ok(())
    }

    fn is_clients(&self, id: LayerId) -> bool {
        self.world
            .scene()
            .layer(id)
            .is_some_and(|layer| layer.content == Content::Surface && !layer.is_cursor())
    }

    fn programs_names(&self) -> impl Iterator<Item = (LayerId, &str)> {
        let scene = self.world.scene();
        let is_named = |&id: &LayerId| self.is_clients(id) && !scene[id].name.is_empty();
        let named =
            self.named.get_or_init(|| self.world.listed_layers().into_iter().filter(is_named).collect());
        named.iter().map(|&id| (id, scene[id].name.as_str()))
    }

    /// A created layer comes before a window of its name, and the frontmost window before the others.
    pub fn look_up(&self, wanted: &LayerRef) -> Option<LayerId> {
        let is_alive = |&id: &LayerId| match self.known.name_of(id) {
            Some(name) => self.known.called(name) == Some(id),
            None => self.is_clients(id),
        };
        match wanted {
            LayerRef::Id(id) => Some(LayerId(*id)).filter(is_alive),
            LayerRef::Name(name) => (name.parse().ok().map(LayerId).filter(is_alive))
                .or_else(|| self.known.called(name))
                .or_else(|| self.programs_names().find(|(_, other)| other == name).map(|(id, _)| id)),
        }
    }

    /// The same, with an error that says what may have been meant.
    pub fn find(&self, wanted: &LayerRef) -> Result<LayerId, String> {
        self.look_up(wanted).ok_or_else(|| {
            let programs = self.programs_names().map(|(_, name)| name);
            let mut names: Vec<_> = programs.chain(self.known.names()).take(NAMES_COMPARED).collect();
            let word = if let LayerRef::Name(name) = wanted { name } else { "" };
            match spelling::nearest(word, names.iter().copied()) {
                Some(meant) => format!("no layer is called {}; did you mean {meant:?}?", json!(wanted)),
                None => {
                    names.truncate(20);
                    format!("no layer is called {}; the names are {names:?}", json!(wanted))
                }
            }
        })
    }

    fn name(&self, id: LayerId) -> String {
        let in_scene = || Some(self.world.scene().layer(id)?.name.as_str());
        let name = self.known.name_of(id).or_else(in_scene).filter(|name| !name.is_empty());
        name.map_or_else(|| format!("layer {}", id.0), |name| format!("{name:?}"))
    }

    fn create(&mut self, name: String) -> Result<LayerId, String> {
        if name.len() > MAX_NAME_LEN || name.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err(format!("a name is 1 to {MAX_NAME_LEN} bytes long, and not just a number"));
        } else if self.known.called(&name).is_some() {
            return Err(format!(
                "there is a layer called {name:?} already; change it with \"layer\", or remove it first"
            ));
        }
        SCRIPT_LAYERS.check(self.known.names().len() + 1)?;
        // Timed removals could leave any number in the scene.
        SCRIPT_LAYERS
            .check(self.known.leaving())
            .map_err(|why| format!("those that wait to go are {why}"))?;
        let id = LayerId::unique();
        self.known.insert(id, name.as_str().into());
        let change = self.transaction.change(id);
        // In front of the windows of its z, and of every older layer.
        (change.parent, change.rank) = (Some(Parent::Stack(self.world.first_stack())), Some(1 << 62 | id.0));
        self.born.push((name, id));
        Ok(id)
    }

    /// The created layers inside it go with it.
    fn remove(&mut self, layer: &LayerRef) -> Result<(), String> {
        let root = self.find(layer)?;
        if !self.known.has_created(root) {
            return Err(format!("{} belongs to a program; hide it with \"visible\": false", self.name(root)));
        }
        self.touched.push(root);
        let (mut seen, mut open) = (FxHashSet::from_iter([root]), vec![root]);
        while let Some(id) = open.pop() {
            let in_scene = self.world.scene().children_of(Parent::Layer(id)).iter().copied();
            let children = in_scene.chain(self.known.children_of(id));
            open.extend(children.filter(|&child| self.parent_of(child) == Some(id) && seen.insert(child)));
            if self.known.has_created(id) {
                self.known.mark_removed(id);
                self.transaction.change(id).remove = true;
            }
        }
        Ok(())
    }

    fn show(
        &mut self,
        id: LayerId,
        showing: Showing,
        images: &mut VecDeque<Decoded>,
    ) -> Result<(), (&'static str, String)> {
        if !self.known.has_created(id) {
            return Err(("layer", format!("{} belongs to a program, which draws it", self.name(id))));
        }
        self.known.mirrors.remove_mut(&id);
        self.relinked = true;
        let mut buffer = None;
        let content = match showing {
            Showing::Nothing => Content::Container,
            Showing::Color(color) => Content::Color(color),
            Showing::Image(_) => {
                buffer = images.pop_front().map(Decoded::into_buffer);
                Content::Image
            }
            Showing::Layer(source) => {
                let source = self.find(&source).map_err(|problem| ("mirror", problem))?;
                self.known.mirrors.insert_mut(id, Mirrored::Layer(source));
                Content::MirrorOfLayer(source)
            }
            Showing::Display(name) => {
                let (_, mirror) =
                    self.world.stack_and_mirror(&name).map_err(|problem| ("mirror_display", problem))?;
                self.known.mirrors.insert_mut(id, Mirrored::Display(name.into()));
                mirror
            }
        };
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

    fn parent_of(&self, id: LayerId) -> Option<LayerId> {
        match self
            .known
            .links(id)
            .parent
            .or_else(|| Some(self.world.scene().layer(id)?.unscripted_parent()))?
        {
            Parent::Layer(parent) => Some(parent),
            _ => None,
        }
    }

    fn check_ancestors(&self, start: LayerId) -> Result<(), String> {
        let stacked_on = |id| self.known.links(id).relative_to.or_else(|| self.parent_of(id));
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
        MIRRORS.check(self.known.mirrors.size())?;
        let mut shown_by: FxHashMap<LayerId, Vec<LayerId>> = FxHashMap::default();
        for (&mirror, mirrored) in &self.known.mirrors {
            if let Mirrored::Layer(source) = mirrored {
                shown_by.entry(*source).or_default().push(mirror);
            }
        }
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
