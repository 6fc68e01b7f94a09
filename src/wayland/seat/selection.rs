//! The clipboard and the primary selection, which follow the keyboard, and data control, which does not.
//!
//! Smithay serves all four protocols. It does not tell a new device of the selection, and it forgets a
//! device only when its client says so, which few do; both are made up for here.

use smithay::{
    reexports::{
        wayland_protocols::{
            ext::data_control::v1::server::{
                ext_data_control_device_v1::{self, ExtDataControlDeviceV1},
                ext_data_control_manager_v1::{self, ExtDataControlManagerV1},
                ext_data_control_source_v1::ExtDataControlSourceV1,
            },
            wp::primary_selection::zv1::server::{
                zwp_primary_selection_device_manager_v1::{self, ZwpPrimarySelectionDeviceManagerV1},
                zwp_primary_selection_device_v1::{self, ZwpPrimarySelectionDeviceV1},
                zwp_primary_selection_source_v1::ZwpPrimarySelectionSourceV1,
            },
        },
        wayland_protocols_wlr::data_control::v1::server::{
            zwlr_data_control_device_v1::{self, ZwlrDataControlDeviceV1},
            zwlr_data_control_manager_v1::{self, ZwlrDataControlManagerV1},
            zwlr_data_control_source_v1::ZwlrDataControlSourceV1,
        },
        wayland_server::{
            Client, DataInit, Dispatch, DisplayHandle, Resource,
            backend::ClientId,
            delegate_dispatch, delegate_global_dispatch,
            protocol::{
                wl_data_device::{self, WlDataDevice},
                wl_data_device_manager::{self, WlDataDeviceManager},
                wl_data_source::WlDataSource,
            },
        },
    },
    wayland::selection::{
        SelectionHandler, data_device as clipboard, ext_data_control as ext, primary_selection as primary,
        wlr_data_control as wlr,
    },
};

use super::State;
use crate::wayland::client::is_privileged;

/// Releases a device whose client has gone. That takes the context of a live request, anyone's.
type Release = Box<dyn FnOnce(&mut State, &Client, &mut DataInit<State>)>;

pub(super) struct Selections {
    clipboard: clipboard::DataDeviceState,
    primary: primary::PrimarySelectionState,
    wlr: wlr::DataControlState,
    ext: ext::DataControlState,
    abandoned: Vec<Release>,
}

impl Selections {
    pub fn advertise(handle: &DisplayHandle) -> Self {
        let primary = primary::PrimarySelectionState::new::<State>(handle);
        Self {
            clipboard: clipboard::DataDeviceState::new::<State>(handle),
            wlr: wlr::DataControlState::new::<State, _>(handle, Some(&primary), is_privileged),
            ext: ext::DataControlState::new::<State, _>(handle, Some(&primary), is_privileged),
            primary,
            abandoned: Vec::new(),
        }
    }
}

impl SelectionHandler for State {
    type SelectionUserData = ();
}

impl clipboard::DataDeviceHandler for State {
    fn data_device_state(&self) -> &clipboard::DataDeviceState {
        &self.input.selections.clipboard
    }
}

impl primary::PrimarySelectionHandler for State {
    fn primary_selection_state(&self) -> &primary::PrimarySelectionState {
        &self.input.selections.primary
    }
}

impl wlr::DataControlHandler for State {
    fn data_control_state(&self) -> &wlr::DataControlState {
        &self.input.selections.wlr
    }
}

impl ext::DataControlHandler for State {
    fn data_control_state(&self) -> &ext::DataControlState {
        &self.input.selections.ext
    }
}

impl State {
    pub(super) fn offer_selections_to(&mut self, client: Option<Client>) {
        clipboard::set_data_device_focus(&self.handle, &self.seat, client.clone());
        primary::set_primary_focus(&self.handle, &self.seat, client);
    }

    fn device_added(&mut self, client: &Client, init: &mut DataInit<Self>) {
        for release in std::mem::take(&mut self.input.selections.abandoned) {
            release(self, client, init);
        }
        if self.keyboard_focus().and_then(|focus| focus.client()).as_ref() == Some(client) {
            self.offer_selections_to(None);
            self.offer_selections_to(Some(client.clone()));
        }
    }
}

macro_rules! serve {
    (
        $smithay:ty, $global_data:ty,
        $manager:ty: $manager_data:ty, $get_device:pat,
        $device:ty: $device_data:ty, $release:expr,
        $source:ty: $source_data:ty
    ) => {
        delegate_global_dispatch!(State: [$manager: $global_data] => $smithay);
        delegate_dispatch!(State: [$source: $source_data] => $smithay);

        impl Dispatch<$manager, $manager_data> for State {
            fn request(
                state: &mut Self,
                client: &Client,
                manager: &$manager,
                request: <$manager as Resource>::Request,
                data: &$manager_data,
                handle: &DisplayHandle,
                init: &mut DataInit<Self>,
            ) {
                let adds_device = matches!(request, $get_device);
                <$smithay as Dispatch<_, _, _>>::request(state, client, manager, request, data, handle, init);
                if adds_device {
                    state.device_added(client, init);
                }
            }
        }

        impl Dispatch<$device, $device_data> for State {
            fn request(
                state: &mut Self,
                client: &Client,
                device: &$device,
                request: <$device as Resource>::Request,
                data: &$device_data,
                handle: &DisplayHandle,
                init: &mut DataInit<Self>,
            ) {
                <$smithay as Dispatch<_, _, _>>::request(state, client, device, request, data, handle, init);
            }

            fn destroyed(state: &mut Self, _: ClientId, device: &$device, _: &$device_data) {
                let (device, handle) = (device.clone(), state.handle.clone());
                state.input.selections.abandoned.push(Box::new(move |state, client, init| {
                    if let Some(data) = device.data::<$device_data>() {
                        <Self as Dispatch<_, _>>::request(state, client, &device, $release, data, &handle, init);
                    }
                }));
            }
        }
    };
}

serve!(
    clipboard::DataDeviceState, (),
    WlDataDeviceManager: (), wl_data_device_manager::Request::GetDataDevice { .. },
    WlDataDevice: clipboard::DataDeviceUserData, wl_data_device::Request::Release,
    WlDataSource: clipboard::DataSourceUserData
);
serve!(
    primary::PrimarySelectionState, primary::PrimaryDeviceManagerGlobalData,
    ZwpPrimarySelectionDeviceManagerV1: (), zwp_primary_selection_device_manager_v1::Request::GetDevice { .. },
    ZwpPrimarySelectionDeviceV1: primary::PrimaryDeviceUserData, zwp_primary_selection_device_v1::Request::Destroy,
    ZwpPrimarySelectionSourceV1: primary::PrimarySourceUserData
);
serve!(
    wlr::DataControlState, wlr::DataControlManagerGlobalData,
    ZwlrDataControlManagerV1: wlr::DataControlManagerUserData,
    zwlr_data_control_manager_v1::Request::GetDataDevice { .. },
    ZwlrDataControlDeviceV1: wlr::DataControlDeviceUserData, zwlr_data_control_device_v1::Request::Destroy,
    ZwlrDataControlSourceV1: wlr::DataControlSourceUserData
);
serve!(
    ext::DataControlState, ext::ExtDataControlManagerGlobalData,
    ExtDataControlManagerV1: ext::ExtDataControlManagerUserData,
    ext_data_control_manager_v1::Request::GetDataDevice { .. },
    ExtDataControlDeviceV1: ext::ExtDataControlDeviceUserData, ext_data_control_device_v1::Request::Destroy,
    ExtDataControlSourceV1: ext::ExtDataControlSourceUserData
);
