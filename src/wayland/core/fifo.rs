//! `wp_fifo_v1`. The barriers themselves are kept by the scene's transaction queue.

use smithay::reexports::{
    wayland_protocols::wp::fifo::v1::server::{
        wp_fifo_manager_v1::{self, WpFifoManagerV1},
        wp_fifo_v1::{self, WpFifoV1},
    },
    wayland_server::{Client, DataInit, Dispatch, DisplayHandle, Resource, backend::ClientId},
};

use super::surface::layer_of;
use crate::{
    scene::LayerId,
    wayland::{State, global::simple_global},
};

pub(in crate::wayland) fn advertise(handle: &DisplayHandle) {
    handle.create_global::<State, WpFifoManagerV1, ()>(1, ());
}

simple_global!(WpFifoManagerV1);

impl Dispatch<WpFifoManagerV1, ()> for State {
    fn request(
        state: &mut Self,
        _: &Client,
        manager: &WpFifoManagerV1,
        request: wp_fifo_manager_v1::Request,
        _: &(),
        _: &DisplayHandle,
        init: &mut DataInit<Self>,
    ) {
        if let wp_fifo_manager_v1::Request::GetFifo { id, surface } = request {
            let layer = layer_of(&surface);
            init.init(id, layer);
            if state
                .surfaces
                .get_mut(&layer)
                .is_some_and(|surface| std::mem::replace(&mut surface.has_fifo, true))
            {
                manager.post_error(
                    wp_fifo_manager_v1::Error::AlreadyExists,
                    "the surface has a fifo object already",
                );
            }
        }
    }
}

impl Dispatch<WpFifoV1, LayerId> for State {
    fn request(
        state: &mut Self,
        _: &Client,
        fifo: &WpFifoV1,
        request: wp_fifo_v1::Request,
        &layer: &LayerId,
        _: &DisplayHandle,
        _: &mut DataInit<Self>,
    ) {
        match (request, state.surfaces.get_mut(&layer)) {
            (wp_fifo_v1::Request::Destroy, _) => {}
            (_, None) => fifo.post_error(wp_fifo_v1::Error::SurfaceDestroyed, "the surface is gone"),
            (wp_fifo_v1::Request::SetBarrier, Some(surface)) => surface.next.sets_barrier = true,
            (wp_fifo_v1::Request::WaitBarrier, Some(surface)) => surface.next.waits_for_barrier = true,
            _ => {}
        }
    }

    fn destroyed(state: &mut Self, _: ClientId, _: &WpFifoV1, layer: &LayerId) {
        if let Some(surface) = state.surfaces.get_mut(layer) {
            surface.has_fifo = false;
        }
    }
}
