//! The objects that hear keys: a window's `wl_keyboard`s, and an input method's grab.

use smithay::{
    input::keyboard::SerializedMods,
    reexports::{
        wayland_protocols_misc::zwp_input_method_v2::server::zwp_input_method_keyboard_grab_v2::ZwpInputMethodKeyboardGrabV2,
        wayland_server::{
            Resource,
            backend::ObjectId,
            protocol::{
                wl_keyboard::{KeymapFormat, WlKeyboard},
                wl_surface::WlSurface,
            },
        },
    },
    utils::SERIAL_COUNTER,
};

use super::keymap::Keymap;

#[derive(PartialEq)]
pub(super) enum Ear {
    Window(WlKeyboard),
    Method(ZwpInputMethodKeyboardGrabV2),
}

/// What an [`Ear`] has been told.
pub(super) struct Listener {
    pub ear: Ear,
    pub keymap: Option<u64>,
    pub modifiers: SerializedMods,
}

impl Listener {
    pub fn brief(&mut self, keymap: &Keymap, modifiers: SerializedMods) {
        let remapped = self.keymap.replace(keymap.digest) != Some(keymap.digest);
        if remapped {
            self.ear.send_keymap(keymap);
        }
        if std::mem::replace(&mut self.modifiers, modifiers) != modifiers || remapped {
            self.ear.send_modifiers(modifiers);
        }
    }
}

impl Ear {
    pub fn is_alive(&self) -> bool {
        match self {
            Self::Window(keyboard) => keyboard.is_alive(),
            Self::Method(grab) => grab.is_alive(),
        }
    }

    fn send_keymap(&self, keymap: &Keymap) {
        let sent = match self {
            Self::Window(keyboard) => keymap.file.send(keyboard),
            Self::Method(grab) => {
                keymap.file.with_fd(true, |fd, size| grab.keymap(KeymapFormat::XkbV1, fd, size as u32))
            }
        };
        sent.unwrap_or_else(|error| tracing::warn!("cannot send a keymap: {error}"));
    }

    fn send_modifiers(
        &self,
        SerializedMods { depressed, latched, locked, layout_effective }: SerializedMods,
    ) {
        let serial = SERIAL_COUNTER.next_serial().into();
        match self {
            Self::Window(keyboard) => {
                keyboard.modifiers(serial, depressed, latched, locked, layout_effective)
            }
            Self::Method(grab) => grab.modifiers(serial, depressed, latched, locked, layout_effective),
        }
    }
}

/// Where keys go.
pub(super) enum Target {
    Window(Option<WlSurface>),
    Method(ZwpInputMethodKeyboardGrabV2),
}

impl Target {
    pub fn includes(&self, ear: &Ear) -> bool {
        let included = match (self, ear) {
            (Self::Window(Some(surface)), Ear::Window(keyboard)) => {
                surface.id().same_client_as(&keyboard.id())
            }
            (Self::Method(ours), Ear::Method(theirs)) => ours == theirs,
            _ => false,
        };
        included && ear.is_alive()
    }

    pub fn object(&self) -> Option<ObjectId> {
        match self {
            Self::Window(surface) => surface.as_ref().map(Resource::id),
            Self::Method(grab) => Some(grab.id()),
        }
    }
}
