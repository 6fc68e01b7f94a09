//! `zwlr_output_power_manager_v1`.

use smithay::reexports::{
    wayland_protocols_wlr::output_power_management::v1::server::{
        zwlr_output_power_manager_v1::{self, ZwlrOutputPowerManagerV1},
        zwlr_output_power_v1::{self, Error, Mode, ZwlrOutputPowerV1},
    },
    wayland_server::{Client, DataInit, Dispatch, DisplayHandle, Resource, WEnum, backend::ClientId},
};

use super::{HeadChange, OutputRequest, configuration::Requester, heads::Heads};
use crate::wayland::{State, connection::client::is_privileged, global::simple_global};

simple_global!(ZwlrOutputPowerManagerV1, if is_privileged);

pub(super) fn advertise(handle: &DisplayHandle) {
    handle.create_global::<State, ZwlrOutputPowerManagerV1, _>(1, ());
}

/// The `zwlr_output_power_v1` objects whose display still exists.
#[derive(Default)]
pub(super) struct PowerControls(Vec<PowerControl>);

struct PowerControl {
    wl: ZwlrOutputPowerV1,
    display: Option<String>,
    sent: Option<bool>,
}

impl PowerControls {
    pub fn update(&mut self, heads: &Heads) {
        self.0.retain_mut(|control| {
            let powered =
                control.display.as_deref().and_then(|name| heads.named(name)).map(|head| head.powered);
            match (powered, std::mem::replace(&mut control.sent, powered)) {
                (None, _) => control.wl.failed(),
                (Some(on), sent) if sent != powered => control.wl.mode(if on { Mode::On } else { Mode::Off }),
                _ => {}
            }
            powered.is_some()
        });
    }
}

impl Dispatch<ZwlrOutputPowerManagerV1, ()> for State {
    fn request(
        state: &mut Self,
        _: &Client,
        _: &ZwlrOutputPowerManagerV1,
        request: zwlr_output_power_manager_v1::Request,
        _: &(),
        _: &DisplayHandle,
        init: &mut DataInit<Self>,
    ) {
        if let zwlr_output_power_manager_v1::Request::GetOutputPower { id, output } = request {
            let display = state.output_info(&output).map(|info| info.name.clone());
            let protocols = &mut state.output_protocols;
            protocols.power_controls.0.push(PowerControl { wl: init.init(id, ()), display, sent: None });
            protocols.power_controls.update(&protocols.heads);
        }
    }
}

impl Dispatch<ZwlrOutputPowerV1, ()> for State {
    fn request(
        state: &mut Self,
        _: &Client,
        wl: &ZwlrOutputPowerV1,
        request: zwlr_output_power_v1::Request,
        _: &(),
        _: &DisplayHandle,
        _: &mut DataInit<Self>,
    ) {
        let zwlr_output_power_v1::Request::SetMode { mode } = request else { return };
        let WEnum::Value(mode) = mode else {
            return wl.post_error(Error::InvalidMode, "the modes are 0, off, and 1, on");
        };
        let protocols = &mut state.output_protocols;
        let control = protocols.power_controls.0.iter().find(|control| control.wl == *wl);
        if let Some(display) = control.and_then(|control| control.display.clone()) {
            let changes =
                vec![(display, HeadChange { powered: Some(mode == Mode::On), ..Default::default() })];
            state.events.push(crate::wayland::Event::ConfigureOutputs(OutputRequest {
                changes,
                is_test: false,
                requester: Requester::PowerControl(wl.clone()),
            }));
        }
    }

    fn destroyed(state: &mut Self, _: ClientId, wl: &ZwlrOutputPowerV1, _: &()) {
        state.output_protocols.power_controls.0.retain(|control| control.wl != *wl);
    }
}
