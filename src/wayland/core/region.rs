//! `wl_region`. A region is computed as its rectangles arrive, so that using and committing it are cheap.

use rustc_hash::FxHashMap;
use smithay::{
    reexports::wayland_server::{
        Client, DataInit, Dispatch, DisplayHandle, Resource,
        backend::{ClientId, ObjectId},
        protocol::wl_region::{Request, WlRegion},
    },
    wayland::compositor::{CompositorState, RegionUserData},
};

use crate::{
    geometry::{Rect, Region},
    limits::REGION_RECTS,
    wayland::{
        State,
        connection::{
            client::ClientState,
            quota::{QuotaKind, Reservation},
        },
    },
};

/// How many rectangles are merged at once. However they cross, their union is quick to compute.
const RUN: usize = 32;

pub(in crate::wayland) type Regions = FxHashMap<ObjectId, RegionBuilder>;

pub(in crate::wayland) struct RegionBuilder {
    region: Region,
    /// The latest rectangles, all added or all subtracted, which are not yet merged into `region`.
    run: Vec<Rect>,
    adds: bool,
    pushed: usize,
    reservation: Reservation,
}

impl RegionBuilder {
    fn push(&mut self, rect: Rect, adds: bool) {
        if adds != self.adds || self.run.len() == RUN {
            self.flush();
        }
        self.run.push(rect);
        self.adds = adds;
        self.pushed += 1;
        self.reservation.set(self.size());
    }

    fn flush(&mut self) {
        if !self.run.is_empty() {
            let run = self.run.drain(..).collect();
            self.region = if self.adds { self.region.union(&run) } else { self.region.subtract(&run) };
            self.reservation.set(self.size());
        }
    }

    /// The number of rectangles to count against limits. Those that cross make more than the client sent.
    fn size(&self) -> usize {
        self.pushed.max(self.region.rect_count())
    }

    fn check(&self, client: &Client) {
        if self.size() > REGION_RECTS.count() {
            ClientState::of(client).quota.disconnect(REGION_RECTS);
        }
    }
}

impl State {
    pub(in crate::wayland) fn region(&mut self, client: &Client, wl: &WlRegion) -> Region {
        let Some(builder) = self.regions.get_mut(&wl.id()) else { return Region::default() };
        builder.flush();
        builder.check(client);
        builder.region.clone()
    }
}

impl Dispatch<WlRegion, RegionUserData> for State {
    fn request(
        state: &mut Self,
        client: &Client,
        wl: &WlRegion,
        request: Request,
        data: &RegionUserData,
        handle: &DisplayHandle,
        init: &mut DataInit<Self>,
    ) {
        if let Request::Add { x, y, width, height } | Request::Subtract { x, y, width, height } = request {
            let builder = state.regions.entry(wl.id()).or_insert_with(|| {
                let reservation = ClientState::of(client).quota.reserve(QuotaKind::RegionRects, 0);
                RegionBuilder {
                    region: Region::default(),
                    run: Vec::new(),
                    adds: true,
                    pushed: 0,
                    reservation,
                }
            });
            builder.push(Rect::new(x, y, width, height), matches!(request, Request::Add { .. }));
            builder.check(client);
        }
        // Smithay's pointer constraints read Smithay's own copy of the region.
        <CompositorState as Dispatch<_, _, Self>>::request(state, client, wl, request, data, handle, init);
    }

    fn destroyed(state: &mut Self, _: ClientId, wl: &WlRegion, _: &RegionUserData) {
        state.regions.remove(&wl.id());
    }
}
