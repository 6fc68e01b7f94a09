//! Keyboard layouts, as the user chooses them and as clients get them.

use std::hash::{DefaultHasher, Hash, Hasher};

use anyhow::{Context, ensure};
use smithay::input::keyboard::{KeymapFile, XkbConfig, xkb};

use crate::input::quiet_xkb_context;

/// The real keyboard's settings. An empty name stands for its `XKB_DEFAULT_*` variable.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Keyboard {
    pub layout: String,
    pub variant: String,
    pub options: String,
    pub model: String,
    /// Repeats per second. At zero, keys do not repeat.
    pub repeat_rate: u32,
    pub repeat_delay_ms: u32,
}

impl Default for Keyboard {
    fn default() -> Self {
        let [layout, variant, options, model] = Default::default();
        Self { layout, variant, options, model, repeat_rate: 25, repeat_delay_ms: 500 }
    }
}

impl Keyboard {
    pub fn check(&self) -> anyhow::Result<()> {
        self.compile().map(drop)
    }

    pub(super) fn compile(&self) -> anyhow::Result<xkb::Keymap> {
        let XkbConfig { rules, model, layout, variant, options } = self.names();
        ensure!(
            ![model, layout, variant, &self.options].iter().any(|name| name.contains('\0')),
            "a keyboard setting holds a NUL character"
        );
        let context = quiet_xkb_context();
        let flags = xkb::KEYMAP_COMPILE_NO_FLAGS;
        xkb::Keymap::new_from_names(&context, rules, model, layout, variant, options, flags).with_context(
            || {
                let variant =
                    if variant.is_empty() { String::new() } else { format!(" with variant {variant:?}") };
                format!("xkb has no keyboard layout {layout:?}{variant}; `man xkeyboard-config` lists them")
            },
        )
    }

    pub(super) fn names(&self) -> XkbConfig<'_> {
        let options = Some(self.options.clone()).filter(|options| !options.is_empty());
        XkbConfig { rules: "", model: &self.model, layout: &self.layout, variant: &self.variant, options }
    }

    /// The rate and the delay, as the protocol has them.
    pub(super) fn repeat(&self) -> (i32, i32) {
        let signed = |number: u32| number.try_into().unwrap_or(i32::MAX);
        (signed(self.repeat_rate), signed(self.repeat_delay_ms))
    }
}

pub(super) struct Keymap {
    pub file: KeymapFile,
    /// A hash of the keymap, so that an equal keymap is not sent again.
    pub digest: u64,
}

impl Keymap {
    pub fn new(keymap: &xkb::Keymap) -> Self {
        let mut hasher = DefaultHasher::new();
        keymap.get_as_string(xkb::KEYMAP_FORMAT_TEXT_V1).hash(&mut hasher);
        Self { file: KeymapFile::new(keymap), digest: hasher.finish() }
    }
}
