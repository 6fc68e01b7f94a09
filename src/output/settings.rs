//! What users choose for displays, from `ctl` and from the configuration.

use std::collections::BTreeMap;

use crate::{
    color::ColorMatrix,
    control::{DisplayChange, Power},
    geometry::{Rect, Transform},
    mode::{Mode, ModeRequest},
    scene::StackId,
};

/// A display has them again after being unplugged.
#[derive(Clone, Copy)]
pub struct DisplaySettings {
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
pub struct SettingsStore {
    /// By name, for every display that has been connected.
    pub remembered: BTreeMap<String, DisplaySettings>,
    /// By name, as the configuration file has them.
    pub configured: BTreeMap<String, DisplayChange>,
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

    pub fn with(mut self, change: &DisplayChange) -> Self {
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
    pub fn difference(&self, old: &DisplayChange, new: &DisplayChange) -> DisplayChange {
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

impl SettingsStore {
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
