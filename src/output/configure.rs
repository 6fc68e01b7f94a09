//! Setting, adding and removing displays, and the layout that follows.

use std::collections::BTreeMap;

use super::{Output, Outputs};
use crate::{
    backend::Kind,
    control::{AddDisplay, DisplayChange},
    geometry::{Rect, Size},
    limits::DISPLAYS,
    plan::Projection,
    timing::Nanos,
};

const MAX_NAME_LEN: usize = 64;

impl Output {
    /// Shows as much of its stack as its mode and scale have room for.
    pub(super) fn usual_projection(&self) -> Projection {
        Projection::scaled(self.upright_pixels(), self.settings.scale, self.settings.transform)
    }
}

impl Outputs {
    pub fn set(&mut self, name: &str, change: &DisplayChange, now: Nanos) -> Result<(), String> {
        let output = self.find(Some(name))?;
        if output.is_virtual() && change.secure == Some(Some(true)) {
            return Err(format!("{name} cannot be secure: a virtual display is there to be captured"));
        }
        let (id, old) = (output.id(), output.settings);
        let mut new = old.with(change);
        if let Some(mode) = change.mode.flatten() {
            let Size { width, height } = mode.size;
            self.backend_mut()
                .set_mode(id, mode, now)
                .map_err(|error| format!("cannot set {name} to {width}x{height}: {error:#}"))?;
        }
        let switched =
            if new.powered == old.powered { Ok(()) } else { self.backend_mut().set_power(id, new.powered) };
        if switched.is_err() {
            new.powered = old.powered;
        }
        self.settings.remembered.insert(name.to_owned(), new);
        if new.powered == old.powered {
            self.change(id, |output| {
                output.settings = new;
                output.repaint(now);
            });
            self.layout_changed(now);
        } else {
            self.restart(id, now, |output| output.settings = new);
        }
        self.handle_backend_events(now);
        switched.map_err(|error| format!("cannot switch {name}: {error:#}"))
    }

    /// Applies what differs from the last configuration, and leaves alone what `ctl` has set otherwise.
    pub fn configure(&mut self, configured: &BTreeMap<String, DisplayChange>, now: Nanos) {
        let old = std::mem::replace(&mut self.settings.configured, configured.clone());
        let none = DisplayChange::default();
        for (name, settings) in self.settings.remembered.clone() {
            let change =
                settings.difference(old.get(&name).unwrap_or(&none), configured.get(&name).unwrap_or(&none));
            if self.named(&name).is_none() {
                self.settings.remembered.insert(name, settings.with(&change));
                continue;
            }
            // The mode is set apart, so that one which the display lacks does not cost it the rest.
            let mode = DisplayChange { mode: change.mode, ..none.clone() };
            for part in [mode, DisplayChange { mode: None, ..change }] {
                if part != none
                    && let Err(problem) = self.set(&name, &part, now)
                {
                    tracing::warn!("{problem}");
                }
            }
        }
        // It may be plugged in later, or its name may be misspelt.
        for problem in configured.keys().filter_map(|name| self.find(Some(name)).err()) {
            tracing::info!("keeping a display's settings for later: {problem}");
        }
    }

    /// Returns the new display's name.
    pub fn add(&mut self, request: AddDisplay, now: Nanos) -> Result<String, String> {
        let AddDisplay { name, is_virtual, settings } = request;
        let is_taken = |name: &String| self.settings.remembered.contains_key(name);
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
        DISPLAYS.check(self.list.len() + 1)?;
        let added = self.backend_mut().add(name.clone(), settings.mode.flatten(), is_virtual, now);
        added.map_err(|error| format!("cannot add {name}: {error}"))?;
        self.handle_backend_events(now);
        if let Err(problem) = self.set(&name, &settings, now) {
            self.remove(&name, now)?;
            return Err(problem);
        }
        Ok(name)
    }

    pub fn remove(&mut self, name: &str, now: Nanos) -> Result<(), String> {
        let output = self.find(Some(name))?;
        let id = output.id();
        if !matches!(output.kind, Kind::Headless | Kind::Virtual) || !self.backend_mut().unplug(id) {
            return Err(format!("{name} is neither headless nor virtual; switch it off instead"));
        }
        self.settings.remembered.remove(name);
        self.handle_backend_events(now);
        Ok(())
    }

    /// A stack is as large as its first display, and reaches to the far corner of every source on it.
    /// Its other displays show all of that, unless they have a source of their own.
    pub(super) fn lay_out(&mut self, now: Nanos) {
        self.list.sort_by_key(|output| (output.is_virtual(), output.settings.home));
        let layouts: Vec<_> = self.list.iter().map(|output| self.layout_of(output)).collect();
        for (output, (projection, area)) in self.iter_mut().zip(layouts) {
            output.set_layout(projection, area, now);
        }
    }

    /// A display's projection, and the room that windows have on its stack.
    fn layout_of(&self, output: &Output) -> (Projection, Size) {
        let sharing = self.list.iter().filter(|other| other.settings.stack == output.settings.stack);
        let first = sharing.clone().next().unwrap_or(output);
        let first_area = first.usual_projection().source;
        let all = sharing.filter_map(|other| other.settings.source).fold(first_area, Rect::enclose);
        let area = Size::new(all.right, all.bottom);
        let usual_source = if first.id() == output.id() { first_area } else { area.rect() };
        let source = output.settings.source.unwrap_or(usual_source);
        // A source of just the display's own size is shown at exactly its scale, which fitting would round.
        let usual = output.usual_projection();
        let projection = if source.size() == usual.source.size() {
            Projection { source, ..usual }
        } else {
            Projection::fitted(source, output.upright_pixels(), output.settings.transform)
        };
        (projection, area)
    }
}
