//! A short way to serve an interface whose objects carry no data of their own.

use smithay::reexports::wayland_server::{
    Client, DataInit, Dispatch, DisplayHandle, GlobalDispatch, New, Resource, backend::ClientId,
};

use crate::wayland::{State, connection::client::is_privileged};

pub(super) trait Served: Resource + 'static {
    fn serve(&self, _: &mut State, _: Self::Request, _: &mut DataInit<State>) {}

    /// It has been destroyed, or its client has gone.
    fn forget(&self, _: &mut State) {}
}

/// The data of every [`Served`] object.
pub(super) struct Plain;

pub(super) enum Audience {
    Everyone,
    Privileged,
}

impl<I: Served> Dispatch<I, Plain> for State {
    fn request(
        state: &mut Self,
        _: &Client,
        object: &I,
        request: I::Request,
        _: &Plain,
        _: &DisplayHandle,
        init: &mut DataInit<Self>,
    ) {
        object.serve(state, request, init);
    }

    fn destroyed(state: &mut Self, _: ClientId, object: &I, _: &Plain) {
        object.forget(state);
    }
}

impl<I: Served> GlobalDispatch<I, Audience> for State {
    fn bind(
        _: &mut Self,
        _: &DisplayHandle,
        _: &Client,
        new: New<I>,
        _: &Audience,
        init: &mut DataInit<Self>,
    ) {
        init.init(new, Plain);
    }

    fn can_view(client: Client, audience: &Audience) -> bool {
        matches!(audience, Audience::Everyone) || is_privileged(&client)
    }
}
