//! The clipboard and the primary selection, which follow the keyboard, and data control, which does not.
//!
//! Smithay serves all four protocols. It does not tell a new device of the selection, and it forgets a
//! device only when its client says so, which few do. Nor does it tell anyone when the selection's source
//! has gone. All three are made up for here.

use std::os::fd::OwnedFd;

use rustc_hash::FxHashMap;
use smithay::{
    input::Seat,
    reexports::{
        wayland_protocols::{
            ext::data_control::v1::server::{
                ext_data_control_device_v1::ExtDataControlDeviceV1,
                ext_data_control_manager_v1::ExtDataControlManagerV1,
                ext_data_control_source_v1::ExtDataControlSourceV1,
            },
            wp::primary_selection::zv1::server::{
                zwp_primary_selection_device_manager_v1::ZwpPrimarySelectionDeviceManagerV1,
                zwp_primary_selection_device_v1::ZwpPrimarySelectionDeviceV1,
                zwp_primary_selection_source_v1::ZwpPrimarySelectionSourceV1,
            },
        },
        wayland_protocols_wlr::data_control::v1::server::{
            zwlr_data_control_device_v1::ZwlrDataControlDeviceV1,
            zwlr_data_control_manager_v1::ZwlrDataControlManagerV1,
            zwlr_data_control_source_v1::ZwlrDataControlSourceV1,
        },
        wayland_server::{
            Client, DataInit, Dispatch, DisplayHandle, Resource,
            backend::{ClientId, ObjectId},
            delegate_global_dispatch,
            protocol::{
                wl_data_device::WlDataDevice, wl_data_device_manager::WlDataDeviceManager,
                wl_data_source::WlDataSource,
            },
        },
    },
    wayland::selection::{
        SelectionHandler, SelectionSource, SelectionTarget, data_device as clipboard,
        ext_data_control as ext, primary_selection as primary, wlr_data_control as wlr,
    },
};

use super::State;
use crate::{
    limits::MIME_BYTES,
    wayland::connection::client::{ClientState, is_privileged},
};

/// Releases a device whose client has gone. Smithay needs the context of a live request for that, from any
/// client.
type Release = Box<dyn FnOnce(&mut State, &Client, &mut DataInit<State>)>;

pub(super) struct Selections {
    clipboard: clipboard::DataDeviceState,
    primary: primary::PrimarySelectionState,
    wlr: wlr::DataControlState,
    ext: ext::DataControlState,
    abandoned: Vec<Release>,
    /// The source in the request that Smithay is handling, which it may refuse.
    candidate: Option<ObjectId>,
    /// The last source that a client gave for each selection.
    sources: Vec<(SelectionTarget, ObjectId)>,
    /// The [`mime_bytes`] of all that each source offers.
    offered: FxHashMap<ObjectId, usize>,
}

/// The bytes that the event offering a MIME type takes in a socket.
fn mime_bytes(name: &str) -> usize {
    name.len() + 16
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
            candidate: None,
            sources: Vec::new(),
            offered: FxHashMap::default(),
        }
    }
}

impl SelectionHandler for State {
    type SelectionUserData = ();

    fn new_selection(&mut self, target: SelectionTarget, source: Option<SelectionSource>, _: Seat<Self>) {
        let Selections { candidate, sources, .. } = &mut self.input.selections;
        sources.retain(|(other, _)| *other != target);
        if let Some(id) = candidate.take() {
            sources.push((target, id));
        }
        self.xwayland.set_selection(target, source.map(|source| source.mime_types()));
    }

    /// The only selections that are the compositor's own are those of X11 programs.
    fn send_selection(
        &mut self,
        target: SelectionTarget,
        kind: String,
        pipe: OwnedFd,
        _: Seat<Self>,
        (): &(),
    ) {
        self.xwayland.read_selection(target, kind, pipe);
    }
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

    /// Offers a selection on behalf of an X11 program, in as many MIME types as the limit allows, or clears it.
    pub(in crate::wayland) fn set_server_selection(
        &self,
        target: SelectionTarget,
        mime_types: Option<Vec<String>>,
    ) {
        let Self { handle, seat, .. } = self;
        let Some(mut mime_types) = mime_types else {
            return match target {
                SelectionTarget::Clipboard => clipboard::clear_data_device_selection(handle, seat),
                SelectionTarget::Primary => primary::clear_primary_selection(handle, seat),
            };
        };
        let mut bytes = 0;
        mime_types.retain(|name| {
            bytes += mime_bytes(name);
            bytes <= MIME_BYTES.count()
        });
        match target {
            SelectionTarget::Clipboard => clipboard::set_data_device_selection(handle, seat, mime_types, ()),
            SelectionTarget::Primary => primary::set_primary_selection(handle, seat, mime_types, ()),
        }
    }

    /// Has the client that owns a selection write it to `pipe`. If that client has gone, the pipe just closes.
    pub(in crate::wayland) fn request_client_selection(
        &self,
        target: SelectionTarget,
        mime_type: String,
        pipe: OwnedFd,
    ) {
        match target {
            SelectionTarget::Clipboard => {
                let _ = clipboard::request_data_device_client_selection(&self.seat, mime_type, pipe);
            }
            SelectionTarget::Primary => {
                let _ = primary::request_primary_client_selection(&self.seat, mime_type, pipe);
            }
        }
    }

    fn source_destroyed(&mut self, source: ObjectId) {
        self.input.selections.offered.remove(&source);
        let orphaned: Vec<_> =
            self.input.selections.sources.extract_if(.., |(_, id)| *id == source).collect();
        for (target, _) in orphaned {
            let handle = &self.handle;
            let seat = &self.seat;
            match target {
                SelectionTarget::Clipboard
                    if clipboard::current_data_device_selection_userdata(seat).is_none() =>
                {
                    clipboard::clear_data_device_selection(handle, seat);
                }
                SelectionTarget::Primary if primary::current_primary_selection_userdata(seat).is_none() => {
                    primary::clear_primary_selection(handle, seat);
                }
                // An X11 program has taken the selection since.
                _ => continue,
            }
            self.xwayland.set_selection(target, None);
        }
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

type Requests<I> = <I as Resource>::Request;

/// Hooks around Smithay's handling of one interface.
trait SelectionHooks: Resource {
    /// Called before the request is handled. Returns whether it adds a device.
    fn before_request(&self, _: &mut Selections, _: &Client, _: &Self::Request) -> bool {
        false
    }

    fn destroyed(&self, _: &mut State) {}
}

macro_rules! delegate_with_hooks {
    ($smithay:ty: $($interface:ty: $data:ty),*) => {$(
        impl Dispatch<$interface, $data> for State {
            fn request(
                state: &mut Self,
                client: &Client,
                object: &$interface,
                request: <$interface as Resource>::Request,
                data: &$data,
                handle: &DisplayHandle,
                init: &mut DataInit<Self>,
            ) {
                let adds_device = object.before_request(&mut state.input.selections, client, &request);
                <$smithay as Dispatch<_, _, _>>::request(state, client, object, request, data, handle, init);
                if adds_device {
                    state.device_added(client, init);
                }
            }

            fn destroyed(state: &mut Self, client: ClientId, object: &$interface, data: &$data) {
                <$smithay as Dispatch<_, _, _>>::destroyed(state, client, object, data);
                object.destroyed(state);
            }
        }
    )*};
}

macro_rules! selection_protocol {
    (
        $smithay:ty, $global_data:ty,
        $manager:ty: $manager_data:ty, $get_device:ident,
        $device:ty: $device_data:ty, $release:ident, $($set:ident)|+,
        $source:ty: $source_data:ty
    ) => {
        delegate_global_dispatch!(State: [$manager: $global_data] => $smithay);
        delegate_with_hooks!($smithay: $manager: $manager_data, $device: $device_data, $source: $source_data);

        impl SelectionHooks for $manager {
            fn before_request(&self, _: &mut Selections, _: &Client, request: &Self::Request) -> bool {
                matches!(request, Requests::<Self>::$get_device { .. })
            }
        }

        impl SelectionHooks for $device {
            fn before_request(&self, selections: &mut Selections, _: &Client, request: &Self::Request) -> bool {
                if let $(Requests::<Self>::$set { source, .. })|+ = request {
                    selections.candidate = source.as_ref().map(Resource::id);
                }
                false
            }

            fn destroyed(&self, state: &mut State) {
let device = self.clone();
let handle = state.handle.clone();
                state.input.selections.abandoned.push(Box::new(move |state, client, init| {
                    if let Some(data) = device.data::<$device_data>() {
                        State::request(state, client, &device, Requests::<Self>::$release, data, &handle, init);
                    }
                }));
            }
        }

        impl SelectionHooks for $source {
            fn before_request(&self, selections: &mut Selections, client: &Client, request: &Self::Request) -> bool {
                if let Requests::<Self>::Offer { mime_type } = request {
                    let bytes = selections.offered.entry(self.id()).or_default();
                    *bytes += mime_bytes(mime_type);
                    if *bytes > MIME_BYTES.count() {
                        ClientState::of(client).quota.disconnect(MIME_BYTES);
                    }
                }
                false
            }

            fn destroyed(&self, state: &mut State) {
                state.source_destroyed(self.id());
            }
        }
    };
}

selection_protocol!(
    clipboard::DataDeviceState, (),
    WlDataDeviceManager: (), GetDataDevice,
    WlDataDevice: clipboard::DataDeviceUserData, Release, SetSelection,
    WlDataSource: clipboard::DataSourceUserData
);
selection_protocol!(
    primary::PrimarySelectionState, primary::PrimaryDeviceManagerGlobalData,
    ZwpPrimarySelectionDeviceManagerV1: (), GetDevice,
    ZwpPrimarySelectionDeviceV1: primary::PrimaryDeviceUserData, Destroy, SetSelection,
    ZwpPrimarySelectionSourceV1: primary::PrimarySourceUserData
);
selection_protocol!(
    wlr::DataControlState, wlr::DataControlManagerGlobalData,
    ZwlrDataControlManagerV1: wlr::DataControlManagerUserData, GetDataDevice,
    ZwlrDataControlDeviceV1: wlr::DataControlDeviceUserData, Destroy, SetSelection | SetPrimarySelection,
    ZwlrDataControlSourceV1: wlr::DataControlSourceUserData
);
selection_protocol!(
    ext::DataControlState, ext::ExtDataControlManagerGlobalData,
    ExtDataControlManagerV1: ext::ExtDataControlManagerUserData, GetDataDevice,
    ExtDataControlDeviceV1: ext::ExtDataControlDeviceUserData, Destroy, SetSelection | SetPrimarySelection,
    ExtDataControlSourceV1: ext::ExtDataControlSourceUserData
);
