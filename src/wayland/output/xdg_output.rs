//! `zxdg_output_manager_v1`. This wraps Smithay's handler, which would panic over an output that has gone.

use smithay::{
    output::Output,
    reexports::{
        wayland_protocols::xdg::xdg_output::zv1::server::{
            zxdg_output_manager_v1::{Request, ZxdgOutputManagerV1 as Manager},
            zxdg_output_v1::ZxdgOutputV1,
        },
        wayland_server::{
            Client, DataInit, Dispatch, DisplayHandle, delegate_dispatch, delegate_global_dispatch,
        },
    },
    wayland::output::{OutputManagerState, XdgOutputUserData},
};

use crate::wayland::{State, global::no_requests};

delegate_global_dispatch!(State: [Manager: ()] => OutputManagerState);
delegate_dispatch!(State: [ZxdgOutputV1: XdgOutputUserData] => OutputManagerState);

struct Gone;

no_requests!(ZxdgOutputV1, Gone);

impl Dispatch<Manager, ()> for State {
    fn request(
        state: &mut Self,
        client: &Client,
        manager: &Manager,
        request: Request,
        data: &(),
        handle: &DisplayHandle,
        init: &mut DataInit<Self>,
    ) {
        match request {
            Request::GetXdgOutput { id, output } if Output::from_resource(&output).is_none() => {
                init.init(id, Gone);
            }
            request => <OutputManagerState as Dispatch<_, _, Self>>::request(
                state, client, manager, request, data, handle, init,
            ),
        }
    }
}
