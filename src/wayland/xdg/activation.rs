//! `xdg_activation_v1`: the client that the user is working with may pass focus on.

use smithay::{
    reexports::wayland_server::protocol::wl_surface::WlSurface,
    wayland::xdg_activation::{
        XdgActivationHandler, XdgActivationState, XdgActivationToken, XdgActivationTokenData,
    },
};

use crate::{
    shell::WindowRequest,
    wayland::{State, connection::client::ClientState, core::surface::layer_of},
};

/// Most tokens are never used. Beyond this many, the oldest is forgotten.
const TOKENS_KEPT: usize = 32;

smithay::delegate_xdg_activation!(State);

impl XdgActivationHandler for State {
    fn activation_state(&mut self) -> &mut XdgActivationState {
        &mut self.activation
    }

    fn token_created(&mut self, _: XdgActivationToken, data: XdgActivationTokenData) -> bool {
        let client = data.client_id.and_then(|id| self.handle.backend_handle().get_client_data(id).ok());
        let key = client.and_then(|client| Some(client.downcast_ref::<ClientState>()?.info.key));
        let valid = key.is_some_and(|key| self.is_active_client(key));
        if valid && self.activation.tokens().count() >= TOKENS_KEPT {
            let oldest = self.activation.tokens().min_by_key(|(_, data)| data.timestamp);
            let oldest = oldest.map(|(token, _)| token.clone());
            self.activation.retain_tokens(|token, _| Some(token) != oldest.as_ref());
        }
        valid
    }

    fn request_activation(
        &mut self,
        token: XdgActivationToken,
        _: XdgActivationTokenData,
        surface: WlSurface,
    ) {
        self.activation.remove_token(&token);
        self.handle_request(self.root_of(layer_of(&surface)), WindowRequest::Focus);
    }
}
