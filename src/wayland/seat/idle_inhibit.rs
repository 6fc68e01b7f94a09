//! `zwp_idle_inhibit_manager_v1`. An inhibitor counts only while its surface is shown.

use rustc_hash::FxHashMap;
use smithay::reexports::{
    wayland_protocols::wp::idle_inhibit::zv1::server::{
        zwp_idle_inhibit_manager_v1::{Request, ZwpIdleInhibitManagerV1},
        zwp_idle_inhibitor_v1::ZwpIdleInhibitorV1,
    },
    wayland_server::{DataInit, DisplayHandle, Resource, backend::ObjectId},
};

use super::{
    Event, State,
    handler::{GlobalVisibility, NoData, ResourceHandler},
    layer_of,
};
use crate::scene::LayerId;

pub(super) type Inhibitors = FxHashMap<ObjectId, LayerId>;

pub(super) fn advertise(handle: &DisplayHandle) {
    handle.create_global::<State, ZwpIdleInhibitManagerV1, _>(1, GlobalVisibility::Everyone);
}

impl ResourceHandler for ZwpIdleInhibitManagerV1 {
    fn handle_request(&self, state: &mut State, request: Request, init: &mut DataInit<State>) {
        if let Request::CreateInhibitor { id, surface } = request {
            state.input.inhibitors.insert(init.init(id, NoData).id(), layer_of(&surface));
            state.events.push(Event::IdleRequests);
        }
    }
}

impl ResourceHandler for ZwpIdleInhibitorV1 {
    fn handle_destroy(&self, state: &mut State) {
        state.input.inhibitors.remove(&self.id());
        state.events.push(Event::IdleRequests);
    }
}
