//! What users choose for displays, from `ctl` and from the configuration, and the layout that follows.

use std::collections::BTreeMap;

use super::{DisplayDevice, Flinger};
use crate::{
    backend::Kind,
    color::ColorMatrix,
    control::{AddDisplay, DisplayChange, DisplayReport, Power},
    geometry::{Rect, Size, Transform},
    limits::DISPLAYS,
    mode::{Mode, ModeRequest},
    plan::Projection,
    scene::StackId,
};

const MAX_NAME_LEN: usize = 64;

/// A display has them again after being unplugged.
#[derive(Clone, Copy)]
pub(super) struct DisplaySettings {
    /// The stack that it has unless it is given another. It also orders the displays.
    pub home: StackId,
    first_mode: Mode,
    pub stack: StackId,
    pub mode: Option<ModeRequest>,
    pub transform: Transform,
    pub powered: bool,
    pub scale: f64,
    pub source: Option<Rect>,
    pub color_matrix: Option<ColorMatrix>,
    pub secure: bool,
}

#[derive(Default)]
pub(super) struct Choices {
    /// By name.
    pub remembered: BTreeMap<String, DisplaySettings>,
    configured: BTreeMap<String, DisplayChange>,
}

impl DisplaySettings {
    fn new(home: StackId, first_mode: Mode) -> Self {
        Self {
            home,
            first_mode,
            stack: home,
            mode: None,
            transform: Transform::Normal,
            powered: true,
            scale: 1.0,
            source: None,
            color_matrix: None,
            secure: true,
        }
    }

    fn with(mut self, change: &DisplayChange) -> Self {
        self.mode = change.mode.flatten().or(self.mode);
        self.transform = change.transform.flatten().unwrap_or(self.transform);
        self.powered = change.power.flatten().map_or(self.powered, |power| power == Power::On);
        self.stack = change.stack.map_or(self.stack, |stack| stack.map_or(self.home, StackId));
        self.scale = change.scale.map_or(self.scale, |scale| scale.unwrap_or(1.0));
        self.source = change.source.unwrap_or(self.source);
        self.color_matrix = change
            .color_matrix
            .unwrap_or(self.color_matrix)
            .filter(|&matrix| matrix != ColorMatrix::IDENTITY);
        self.secure = change.secure.map_or(self.secure, |secure| secure.unwrap_or(true));
        self
    }

    /// What turns one configuration into another, and leaves alone what `ctl` has set otherwise.
    fn difference(&self, old: &DisplayChange, new: &DisplayChange) -> DisplayChange {
        fn key<T: Copy + PartialEq>(
            old: Option<Option<T>>,
            new: Option<Option<T>>,
            default: Option<T>,
        ) -> Option<Option<T>> {
            (old != new).then(|| new.flatten().or(default))
        }
        let first_mode =
            ModeRequest { size: self.first_mode.size, millihertz: Some(self.first_mode.millihertz) };
        DisplayChange {
            mode: key(old.mode, new.mode, Some(first_mode)),
            transform: key(old.transform, new.transform, Some(Transform::Normal)),
            power: key(old.power, new.power, Some(Power::On)),
            scale: key(old.scale, new.scale, None),
            source: key(old.source, new.source, None),
            stack: key(old.stack, new.stack, None),
            color_matrix: key(old.color_matrix, new.color_matrix, None),
            secure: key(old.secure, new.secure, None),
        }
    }
}

impl Choices {
    pub fn for_display(&mut self, name: &str, mode: Mode) -> DisplaySettings {
        if let Some(known) = self.remembered.get(name) {
            return *known;
        }
        let is_free = |stack: &StackId| self.remembered.values().all(|other| other.home != *stack);
        let settings = DisplaySettings::new((0..).map(StackId).find(is_free).unwrap_or(StackId(0)), mode);
        let settings = self.configured.get(name).map_or(settings, |change| settings.with(change));
        *self.remembered.entry(name.into()).or_insert(settings)
    }
}

impl DisplayDevice {
    /// Its size in the units of a stack.
    fn scaled_area(&self) -> Rect {
        let side = |pixels: i32| ((f64::from(pixels) / self.settings.scale).round() as i32).max(1);
        Rect::new(0, 0, side(self.upright_pixels().width), side(self.upright_pixels().height))
    }
}

impl Flinger {
    pub(super) fn set_display(&mut self, name: &str, change: &DisplayChange) -> Result<(), String> {
        let display = self.find_display(Some(name))?;
        let (id, old, now) = (display.id(), display.settings, self.clock.now());
        if display.is_virtual() && change.secure == Some(Some(true)) {
            return Err(format!("{name} cannot be secure: a virtual display is there to be captured"));
        }
        let mut new = old.with(change);
        if let Some(mode) = change.mode.flatten() {
            let size = format!("{}x{}", mode.size.width, mode.size.height);
            self.backend
                .set_mode(id, mode, now)
                .map_err(|error| format!("cannot set {name} to {size}: {error:#}"))?;
        }
        let switched =
            if new.powered == old.powered { Ok(()) } else { self.backend.set_power(id, new.powered) };
        new.powered = if switched.is_ok() { new.powered } else { old.powered };
        self.choices.remembered.insert(name.to_owned(), new);
        if new.powered == old.powered {
            self.display_mut(id).into_iter().for_each(|display| display.settings = new);
            self.display_mut(id).into_iter().for_each(|display| display.repaint(now));
            self.screens_changed();
        } else {
            self.restart(id, |display| display.settings = new);
        }
        self.poll_displays();
        switched.map_err(|error| format!("cannot switch {name}: {error:#}"))
    }

    pub(super) fn configure_displays(&mut self, configured: BTreeMap<String, DisplayChange>) {
        let (old, none) =
            (std::mem::replace(&mut self.choices.configured, configured), DisplayChange::default());
        for (name, settings) in self.choices.remembered.clone() {
            let change = settings.difference(
                old.get(&name).unwrap_or(&none),
                self.choices.configured.get(&name).unwrap_or(&none),
            );
            if self.find_display(Some(&name)).is_err() {
                self.choices.remembered.insert(name, settings.with(&change));
                continue;
            }
            // Apart, so that a mode which the display lacks does not cost it the rest.
            for part in
                [DisplayChange { mode: change.mode, ..none.clone() }, DisplayChange { mode: None, ..change }]
            {
                if let Some(Err(problem)) = (part != none).then(|| self.set_display(&name, &part)) {
                    tracing::warn!("{problem}");
                }
            }
        }
    }

    pub(super) fn add_display(&mut self, request: AddDisplay) -> Result<DisplayReport, String> {
        let AddDisplay { name, is_virtual, settings } = request;
        let is_taken = |name: &String| self.choices.remembered.contains_key(name);
        let prefix = if is_virtual { "VIRTUAL" } else { "HEADLESS" };
        let name = name
            .or_else(|| (1..).map(|number| format!("{prefix}-{number}")).find(|name| !is_taken(name)))
            .unwrap_or_default();
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        if !(1..=MAX_NAME_LEN).contains(&name.len()) || !name.chars().all(is_plain) {
            return Err(format!(
                "a display's name is up to {MAX_NAME_LEN} letters, digits, dashes and dots, not {name:?}"
            ));
        } else if is_taken(&name) {
            return Err(format!("there is a display called {name:?} already"));
        }
        DISPLAYS.check(self.displays.len() + 1)?;
        let added = self.backend.add(name.clone(), settings.mode.flatten(), is_virtual, self.clock.now());
        added.map_err(|error| format!("cannot add {name}: {error}"))?;
        self.poll_displays();
        self.set_display(&name, &settings).inspect_err(|_| _ = self.remove_display(&name))?;
        Ok(self.report_display(self.find_display(Some(&name))?))
    }

    pub(super) fn remove_display(&mut self, name: &str) -> Result<(), String> {
        let id = self.find_display(Some(name))?.id();
        if !matches!(self.backend.kind(id), Kind::Headless | Kind::Virtual) || !self.backend.unplug(id) {
            return Err(format!("{name} is neither headless nor virtual; switch it off instead"));
        }
        self.choices.remembered.remove(name);
        self.poll_displays();
        Ok(())
    }

    /// A stack is as large as its first display, and reaches to the far corner of every source on it.
    /// Its other displays show all of that, unless they have a source of their own.
    pub(super) fn lay_out_displays(&mut self) {
        self.displays.sort_by_key(|display| (display.is_virtual(), display.settings.home));
        for index in 0..self.displays.len() {
            let (display, now) = (&self.displays[index], self.clock.now());
            let sharing = self.displays.iter().filter(|other| other.settings.stack == display.settings.stack);
            let first = sharing.clone().next().unwrap_or(display);
            let all =
                sharing.filter_map(|other| other.settings.source).fold(first.scaled_area(), Rect::enclose);
            let area = Size::new(all.right, all.bottom);
            let usual = if first.id() == display.id() { first.scaled_area() } else { area.rect() };
            let source = display.settings.source.unwrap_or(usual);
            let projection = Projection::fitted(source, display.upright_pixels(), display.settings.transform);
            self.displays[index].set_layout(projection, area, now);
        }
    }
}
