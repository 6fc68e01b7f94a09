//! Sets displays for the clients that manage them.

use serde::de::{IntoDeserializer, value};

use crate::{
    compose::Composer,
    control::{DisplayChange, Power, values},
    flinger::Flinger,
    mode::ModeRequest,
    wayland::output::HeadChange,
};

impl Flinger {
    pub(super) fn serve_output_settings(&mut self) {
        self.announce_heads();
        while let Some(request) = self.outputs.requests.pop_front() {
            let Some(request) = self.wayland.cancel_if_stale(request) else { continue };
            let checked = request.changes.iter().try_for_each(|(name, change)| self.check_head(name, change));
            let result = checked
                .and_then(|()| if request.is_test { Ok(()) } else { self.set_heads(&request.changes) });
            // A tool that has its answer may ask at once how things are.
            self.announce_heads();
            request.answer(result);
        }
    }

    fn announce_heads(&mut self) {
        let version = self.wayland.outputs_version();
        if self.outputs.announced.replace(version) != Some(version) {
            self.wayland.update_heads(|name| {
                let display = self.displays.iter().find(|display| display.info.name == name)?;
                Some((display.settings.powered, display.info.modes.clone()))
            });
        }
    }

    /// Refuses whatever is known beforehand not to work.
    fn check_head(&self, name: &str, change: &HeadChange) -> Result<(), String> {
        let info = &self.find_display(Some(name))?.info;
        if let Some(scale) = change.scale {
            values::scale(scale.into_deserializer())
                .map_err(|why: value::Error| format!("{name}'s scale: {why}"))?;
        }
        let Some(request) = change.mode else { return Ok(()) };
        let (mode, max_side) = (request.or_rate(info.mode.millihertz), self.renderer.max_image_side());
        let checked = if !info.modes.is_empty() {
            request.find_in(&info.modes).map(drop).map_err(|error| error.to_string())
        } else if mode.size.width.max(mode.size.height) > max_side {
            Err(format!("a side is {max_side} pixels at most"))
        } else {
            mode.to_string().parse::<ModeRequest>().map(drop)
        };
        checked.map_err(|why| format!("cannot set {name} to {mode}: {why}"))
    }

    /// If one display refuses, those before it are put back.
    fn set_heads(&mut self, changes: &[(String, HeadChange)]) -> Result<(), String> {
        let mut undo = Vec::new();
        for (name, change) in changes.iter().filter(|(_, change)| *change != HeadChange::default()) {
            let before = self.reverse_of(name, change)?;
            if let Err(problem) = self.set_display(name, &display_change(change)) {
                undo.into_iter()
                    .for_each(|(name, before)| drop(self.set_display(name, &display_change(&before))));
                return Err(problem);
            }
            undo.push((name.as_str(), before));
        }
        Ok(())
    }

    fn reverse_of(&self, name: &str, change: &HeadChange) -> Result<HeadChange, String> {
        let screen = self.find_display(Some(name))?.screen();
        Ok(HeadChange {
            powered: change.powered.map(|on| !on),
            mode: change
                .mode
                .and(Some(ModeRequest { size: screen.pixels, millihertz: Some(screen.millihertz) })),
            transform: change.transform.and(Some(screen.transform)),
            scale: change.scale.and(Some(screen.scale)),
        })
    }
}

fn display_change(change: &HeadChange) -> DisplayChange {
    DisplayChange {
        power: change.powered.map(|on| Some(if on { Power::On } else { Power::Off })),
        mode: change.mode.map(Some),
        transform: change.transform.map(Some),
        scale: change.scale.map(Some),
        ..Default::default()
    }
}
