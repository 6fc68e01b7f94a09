//! `wl_region`. Each is worked out as it is drawn, so that neither using nor committing it costs much.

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
            quota::{Charge, Holding},
        },
    },
};

/// So many rectangles, crossing each other in any way, still make a region that is quick to find.
const RUN: usize = 32;

pub(in crate::wayland) type Regions = FxHashMap<ObjectId, Drawing>;

pub(in crate::wayland) struct Drawing {
    region: Region,
    /// The latest rectangles, all added or all subtracted, which `region` has yet to take in.
    run: Vec<Rect>,
    adds: bool,
    drawn: usize,
    charge: Charge,
}

impl Drawing {
    fn draw(&mut self, rect: Rect, adds: bool) {
        if adds != self.adds || self.run.len() == RUN {
            self.settle();
        }
        self.run.push(rect);
        (self.adds, self.drawn) = (adds, self.drawn + 1);
        self.charge.set(self.size());
    }

    fn settle(&mut self) {
        if !self.run.is_empty() {
            let run = self.run.drain(..).collect();
            self.region = if self.adds { self.region.union(&run) } else { self.region.subtract(&run) };
            self.charge.set(self.size());
        }
    }

    /// Rectangles that cross make more than were drawn.
    fn size(&self) -> usize {
        self.drawn.max(self.region.rect_count())
    }

    fn check(&self, client: &Client) {
        if self.size() > REGION_RECTS.count() {
            ClientState::of(client).account.cut_off(REGION_RECTS);
        }
    }
}

impl State {
    pub(in crate::wayland) fn region(&mut self, client: &Client, wl: &WlRegion) -> Region {
        let Some(drawing) = self.regions.get_mut(&wl.id()) else { return Region::default() };
        drawing.settle();
        drawing.check(client);
        drawing.region.clone()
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
            let drawing = state.regions.entry(wl.id()).or_insert_with(|| {
                let charge = ClientState::of(client).account.charge(Holding::RegionRects, 0);
                Drawing { region: Region::default(), run: Vec::new(), adds: true, drawn: 0, charge }
            });
            drawing.draw(Rect::new(x, y, width, height), matches!(request, Request::Add { .. }));
            drawing.check(client);
        }
        // Its pointer constraints read its own list.
        <CompositorState as Dispatch<_, _, Self>>::request(state, client, wl, request, data, handle, init);
    }

    fn destroyed(state: &mut Self, _: ClientId, wl: &WlRegion, _: &RegionUserData) {
        state.regions.remove(&wl.id());
    }
}
