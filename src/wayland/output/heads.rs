//! `zwlr_output_manager_v1`: describes the displays and their modes to clients.

use smithay::reexports::{
    wayland_protocols_wlr::output_management::v1::server::{
        zwlr_output_head_v1::{self, AdaptiveSyncState, ZwlrOutputHeadV1},
        zwlr_output_manager_v1::{self, ZwlrOutputManagerV1},
        zwlr_output_mode_v1::ZwlrOutputModeV1,
    },
    wayland_server::{
        Client, DataInit, Dispatch, DisplayHandle, GlobalDispatch, New, Resource, backend::ClientId,
    },
};

use super::{MAKE, OutputInfo, configuration, wl_transform};
use crate::{
    mode::Mode,
    wayland::{Server, State, connection::client::is_privileged, global::no_requests},
};

pub(super) fn advertise(handle: &DisplayHandle) {
    handle.create_global::<State, ZwlrOutputManagerV1, ()>(4, ());
}

#[derive(Clone, PartialEq)]
pub(super) struct Head {
    pub info: OutputInfo,
    pub left: i32,
    pub powered: bool,
    /// The preferred mode comes first. The list is empty if any mode will do.
    pub modes: Vec<Mode>,
}

#[derive(Default)]
pub(super) struct Heads {
    pub all: Vec<Head>,
    pub serial: u32,
    managers: Vec<(ZwlrOutputManagerV1, Vec<HeadResources>)>,
}

struct HeadResources {
    wl: ZwlrOutputHeadV1,
    modes: Vec<ZwlrOutputModeV1>,
}

/// The data of a head: its display's name.
pub(super) struct HeadName(pub String);

/// The data of a mode.
#[derive(PartialEq)]
pub(super) struct ModeOf(pub String, pub Mode);

impl Head {
    pub fn mode(&self) -> Mode {
        Mode { size: self.info.pixels, millihertz: self.info.millihertz }
    }
}

impl Heads {
    pub fn named(&self, name: &str) -> Option<&Head> {
        self.all.iter().find(|head| head.info.name == name)
    }
}

impl HeadResources {
    fn new(handle: &DisplayHandle, manager: &ZwlrOutputManagerV1, info: &OutputInfo) -> Option<Self> {
        let name = HeadName(info.name.clone());
        let wl: ZwlrOutputHeadV1 =
            manager.client()?.create_resource::<_, _, State>(handle, manager.version(), name).ok()?;
        manager.head(&wl);
        wl.name(info.name.clone());
        wl.description(format!("{MAKE} {}", info.name));
        if !info.millimetres.rect().is_empty() {
            wl.physical_size(info.millimetres.width, info.millimetres.height);
        }
        if wl.version() >= zwlr_output_head_v1::EVT_MAKE_SINCE {
            wl.make(MAKE.into());
            wl.model(info.name.clone());
        }
        if wl.version() >= zwlr_output_head_v1::EVT_ADAPTIVE_SYNC_SINCE {
            wl.adaptive_sync(AdaptiveSyncState::Disabled);
        }
        Some(Self { wl, modes: Vec::new() })
    }

    fn is(&self, head: &Head) -> bool {
        self.wl.data::<HeadName>().is_some_and(|name| name.0 == head.info.name)
    }

    /// The object for a mode, which is announced if it is new.
    fn mode(&mut self, handle: &DisplayHandle, head: &Head, mode: Mode) -> Option<&ZwlrOutputModeV1> {
        let data = ModeOf(head.info.name.clone(), mode);
        if let Some(index) = self.modes.iter().position(|wl| wl.data() == Some(&data)) {
            return Some(&self.modes[index]);
        }
        let version = self.wl.version().min(ZwlrOutputModeV1::interface().version);
        let wl: ZwlrOutputModeV1 =
            self.wl.client()?.create_resource::<_, _, State>(handle, version, data).ok()?;
        self.wl.mode(&wl);
        wl.size(mode.size.width, mode.size.height);
        wl.refresh(mode.millihertz as i32);
        if head.modes.first() == Some(&mode) {
            wl.preferred();
        }
        Some(self.modes.push_mut(wl))
    }

    fn update(&mut self, handle: &DisplayHandle, head: &Head) {
        if !self.wl.is_alive() {
            return;
        }
        for &mode in &head.modes {
            self.mode(handle, head, mode);
        }
        let current = self.mode(handle, head, head.mode()).cloned();
        self.wl.enabled(head.powered.into());
        if let Some(current) = current.filter(|_| head.powered) {
            if current.is_alive() {
                self.wl.current_mode(&current);
            }
            self.wl.position(head.left, 0);
            self.wl.transform(wl_transform(head.info.transform).into());
            self.wl.scale(head.info.scale);
        }
        let offered = |mode: &ModeOf| mode.1 == head.mode() || head.modes.contains(&mode.1);
        for wl in self.modes.extract_if(.., |wl| !wl.data().is_some_and(offered)) {
            wl.finished();
        }
    }

    fn finish(self) {
        for mode in &self.modes {
            mode.finished();
        }
        self.wl.finished();
    }
}

fn announce(
    handle: &DisplayHandle,
    manager: &ZwlrOutputManagerV1,
    known: &mut Vec<HeadResources>,
    heads: &[Head],
) {
    for gone in known.extract_if(.., |known| !heads.iter().any(|head| known.is(head))) {
        gone.finish();
    }
    for head in heads {
        if !known.iter().any(|known| known.is(head)) {
            let Some(resources) = HeadResources::new(handle, manager, &head.info) else { continue };
            known.push(resources);
        }
        for known in known.iter_mut().filter(|known| known.is(head)) {
            known.update(handle, head);
        }
    }
}

impl Server {
    /// Tells clients what has changed. `describe` says whether a display is on, and gives its modes.
    pub fn update_heads(&mut self, describe: impl Fn(&str) -> Option<(bool, Vec<Mode>)>) {
        let state = &mut self.state;
        let head = |output: &super::Output| {
            let (powered, modes) = describe(&output.info.name)?;
            Some(Head { info: output.info.clone(), left: output.left, powered, modes })
        };
        let all = state.outputs.iter().filter_map(head).collect();
        let heads = &mut state.output_protocols.heads;
        if heads.all == all {
            return;
        }
        heads.all = all;
        heads.serial = heads.serial.wrapping_add(1);
        for (manager, known) in &mut heads.managers {
            announce(&state.handle, manager, known, &heads.all);
            manager.done(heads.serial);
        }
        state.output_protocols.power_controls.update(heads);
    }
}

impl GlobalDispatch<ZwlrOutputManagerV1, ()> for State {
    fn bind(
        state: &mut Self,
        handle: &DisplayHandle,
        _: &Client,
        new: New<ZwlrOutputManagerV1>,
        _: &(),
        init: &mut DataInit<Self>,
    ) {
        let manager = init.init(new, ());
        let heads = &mut state.output_protocols.heads;
        let mut known = Vec::new();
        announce(handle, &manager, &mut known, &heads.all);
        manager.done(heads.serial);
        heads.managers.push((manager, known));
    }

    fn can_view(client: Client, _: &()) -> bool {
        is_privileged(&client)
    }
}

impl Dispatch<ZwlrOutputManagerV1, ()> for State {
    fn request(
        _: &mut Self,
        _: &Client,
        manager: &ZwlrOutputManagerV1,
        request: zwlr_output_manager_v1::Request,
        _: &(),
        _: &DisplayHandle,
        init: &mut DataInit<Self>,
    ) {
        match request {
            zwlr_output_manager_v1::Request::CreateConfiguration { id, serial } => {
                init.init(id, configuration::PendingConfiguration::new(serial));
            }
            zwlr_output_manager_v1::Request::Stop => manager.finished(),
            _ => {}
        }
    }

    fn destroyed(state: &mut Self, _: ClientId, manager: &ZwlrOutputManagerV1, _: &()) {
        state.output_protocols.heads.managers.retain(|(other, _)| other != manager);
    }
}

no_requests!(ZwlrOutputHeadV1, HeadName);
no_requests!(ZwlrOutputModeV1, ModeOf);
