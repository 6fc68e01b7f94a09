//! `zwp_virtual_keyboard_v1`. Its keys take the same path as real ones.

use std::{fs::File, os::unix::fs::FileExt};

use anyhow::{Context, ensure};
use smithay::{
    input::keyboard::xkb,
    reexports::{
        wayland_protocols_misc::zwp_virtual_keyboard_v1::server::{
            zwp_virtual_keyboard_manager_v1::{self, ZwpVirtualKeyboardManagerV1},
            zwp_virtual_keyboard_v1::{Error, Request, ZwpVirtualKeyboardV1},
        },
        wayland_server::{DataInit, DisplayHandle, Resource, protocol::wl_keyboard::KeymapFormat},
    },
    utils::{Clock, Monotonic},
};

use super::{
    InputSource, State,
    handler::{GlobalVisibility, NoData, ResourceHandler},
};
use crate::{input::quiet_xkb_context, limits::KEYMAP_BYTES};

pub(super) fn advertise(handle: &DisplayHandle) {
    handle.create_global::<State, ZwpVirtualKeyboardManagerV1, _>(1, GlobalVisibility::Privileged);
}

impl ResourceHandler for ZwpVirtualKeyboardManagerV1 {
    fn handle_request(&self, _: &mut State, request: Self::Request, init: &mut DataInit<State>) {
        if let zwp_virtual_keyboard_manager_v1::Request::CreateVirtualKeyboard { id, .. } = request {
            init.init(id, NoData);
        }
    }
}

impl ResourceHandler for ZwpVirtualKeyboardV1 {
    fn handle_request(&self, state: &mut State, request: Request, _: &mut DataInit<State>) {
        let source = InputSource::Client(self.id());
        match request {
            Request::Keymap { format, fd, size } => match read_keymap(format, &fd.into(), size) {
                Ok(keymap) => state.input.keyboards.set_keymap(source, &keymap),
                Err(error) => self.post_error(Error::NoKeymap, format!("{error:#}")),
            },
            Request::Key { .. } | Request::Modifiers { .. } if !state.input.keyboards.has(&source) => {
                self.post_error(Error::NoKeymap, "the keymap must come first");
            }
            Request::Key { time, key, state: pressed } => state.key(&source, key, pressed != 0, time),
            Request::Modifiers { mods_depressed, mods_latched, mods_locked, group } => {
                state.change_modifiers(&source, |xkb| {
                    xkb.update_mask(mods_depressed, mods_latched, mods_locked, 0, 0, group)
                });
            }
            _ => {}
        }
    }

    fn handle_destroy(&self, state: &mut State) {
        state.remove_keyboard(&InputSource::Client(self.id()), Clock::<Monotonic>::new().now().as_millis());
    }
}

/// The file is read and not mapped, because the client could truncate it.
fn read_keymap(format: u32, file: &File, size: u32) -> anyhow::Result<xkb::Keymap> {
    ensure!(format == KeymapFormat::XkbV1 as u32, "the keymap's format is not xkb_v1");
    KEYMAP_BYTES.check(size as usize).map_err(anyhow::Error::msg)?;
    let mut bytes = vec![0; size as usize];
    file.read_at(&mut bytes, 0).context("cannot read the keymap")?;
    let text = String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default());
    let format = xkb::KEYMAP_FORMAT_TEXT_V1;
    let flags = xkb::KEYMAP_COMPILE_NO_FLAGS;
    xkb::Keymap::new_from_string(&quiet_xkb_context(), text.into(), format, flags)
        .context("the keymap does not compile")
}
