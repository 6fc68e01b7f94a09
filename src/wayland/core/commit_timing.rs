//! `wp_commit_timing_v1`.

use smithay::reexports::{
    wayland_protocols::wp::commit_timing::v1::server::{
        wp_commit_timer_v1::{self, Error, WpCommitTimerV1},
        wp_commit_timing_manager_v1::{self as manager, WpCommitTimingManagerV1 as Manager},
    },
    wayland_server::{Client, DataInit, Dispatch, DisplayHandle, Resource, backend::ClientId},
};

use super::surface::layer_of;
use crate::{
    scene::LayerId,
    timing::{Nanos, SECOND},
    wayland::{State, global::simple_global},
};

/// A century of uptime: as good as never, and far from overflowing.
const LATEST_SECOND: u64 = 100 * 365 * 86_400;

pub(in crate::wayland) fn advertise(handle: &DisplayHandle) {
    handle.create_global::<State, Manager, ()>(1, ());
}

simple_global!(Manager);

impl Dispatch<Manager, ()> for State {
    fn request(
        state: &mut Self,
        _: &Client,
        resource: &Manager,
        request: manager::Request,
        _: &(),
        _: &DisplayHandle,
        init: &mut DataInit<Self>,
    ) {
        let manager::Request::GetTimer { id, surface } = request else { return };
        let layer = layer_of(&surface);
        init.init(id, layer);
        if state
            .surfaces
            .get_mut(&layer)
            .is_some_and(|surface| std::mem::replace(&mut surface.has_timer, true))
        {
            resource.post_error(manager::Error::CommitTimerExists, "the surface has a commit timer already");
        }
    }
}

impl Dispatch<WpCommitTimerV1, LayerId> for State {
    fn request(
        state: &mut Self,
        _: &Client,
        timer: &WpCommitTimerV1,
        request: wp_commit_timer_v1::Request,
        layer: &LayerId,
        _: &DisplayHandle,
        _: &mut DataInit<Self>,
    ) {
        let wp_commit_timer_v1::Request::SetTimestamp { tv_sec_hi, tv_sec_lo, tv_nsec } = request else {
            return;
        };
        let Some(surface) = state.surfaces.get_mut(layer) else {
            return timer.post_error(Error::SurfaceDestroyed, "the surface is gone");
        };
        let seconds = (u64::from(tv_sec_hi) << 32 | u64::from(tv_sec_lo)).min(LATEST_SECOND);
        if Nanos::from(tv_nsec) >= SECOND {
            timer.post_error(Error::InvalidTimestamp, "the nanoseconds must be less than a second");
        } else if surface.next.not_before.replace(seconds as Nanos * SECOND + Nanos::from(tv_nsec)).is_some()
        {
            timer.post_error(Error::TimestampExists, "this commit has a timestamp already");
        }
    }

    fn destroyed(state: &mut Self, _: ClientId, _: &WpCommitTimerV1, layer: &LayerId) {
        if let Some(surface) = state.surfaces.get_mut(layer) {
            surface.has_timer = false;
        }
    }
}
