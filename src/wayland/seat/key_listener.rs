//! The objects that receive key events: a client's `wl_keyboard`s, and an input method's keyboard grab.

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
pub(super) enum KeyResource {
    Window(WlKeyboard),
    Method(ZwpInputMethodKeyboardGrabV2),
}

/// A [`KeyResource`], with the keymap and the modifiers that it was last sent.
pub(super) struct KeyListener {
    pub resource: KeyResource,
    pub keymap: Option<u64>,
    pub modifiers: SerializedMods,
}

impl KeyListener {
    pub fn sync_state(&mut self, keymap: &Keymap, modifiers: SerializedMods) {
        let remapped = self.keymap.replace(keymap.digest) != Some(keymap.digest);
        if remapped {
            self.resource.send_keymap(keymap);
        }
        if std::mem::replace(&mut self.modifiers, modifiers) != modifiers || remapped {
            self.resource.send_modifiers(modifiers);
        }
    }
}

impl KeyResource {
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
        if let Err(error) = sent {
            tracing::warn!("cannot send a keymap: {error}");
        }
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

/// The receiver of key events.
pub(super) enum KeyTarget {
    Window(Option<WlSurface>),
    Method(ZwpInputMethodKeyboardGrabV2),
}

impl KeyTarget {
    pub fn includes(&self, resource: &KeyResource) -> bool {
        let included = match (self, resource) {
            (Self::Window(Some(surface)), KeyResource::Window(keyboard)) => {
                surface.id().same_client_as(&keyboard.id())
            }
            (Self::Method(ours), KeyResource::Method(theirs)) => ours == theirs,
            _ => false,
        };
        included && resource.is_alive()
    }

    pub fn object(&self) -> Option<ObjectId> {
        match self {
            Self::Window(surface) => surface.as_ref().map(Resource::id),
            Self::Method(grab) => Some(grab.id()),
        }
    }
}
