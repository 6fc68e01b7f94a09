//! A shorter form of `Dispatch`, for interfaces whose objects have no user data.

use smithay::reexports::wayland_server::{
    Client, DataInit, Dispatch, DisplayHandle, GlobalDispatch, New, Resource, backend::ClientId,
};

use crate::wayland::{State, connection::client::is_privileged};

pub(super) trait ResourceHandler: Resource + 'static {
    fn handle_request(&self, _: &mut State, _: Self::Request, _: &mut DataInit<State>) {}

    /// Called when the object is destroyed, or its client has gone.
    fn handle_destroy(&self, _: &mut State) {}
}

/// The data of every [`ResourceHandler`] object.
pub(super) struct NoData;

pub(super) enum GlobalVisibility {
    Everyone,
    Privileged,
}

impl<I: ResourceHandler> Dispatch<I, NoData> for State {
    fn request(
        state: &mut Self,
        _: &Client,
        object: &I,
        request: I::Request,
        _: &NoData,
        _: &DisplayHandle,
        init: &mut DataInit<Self>,
    ) {
        object.handle_request(state, request, init);
    }

    fn destroyed(state: &mut Self, _: ClientId, object: &I, _: &NoData) {
        object.handle_destroy(state);
    }
}

impl<I: ResourceHandler> GlobalDispatch<I, GlobalVisibility> for State {
    fn bind(
        _: &mut Self,
        _: &DisplayHandle,
        _: &Client,
        new: New<I>,
        _: &GlobalVisibility,
        init: &mut DataInit<Self>,
    ) {
        init.init(new, NoData);
    }

    fn can_view(client: Client, visibility: &GlobalVisibility) -> bool {
        matches!(visibility, GlobalVisibility::Everyone) || is_privileged(&client)
    }
}
