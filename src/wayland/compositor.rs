//! `wl_compositor`, `wp_viewporter` and `wp_alpha_modifier_v1`: each commit becomes a transaction.

use smithay::{
    reexports::wayland_server::{
        Client, DataInit, Dispatch, Display, DisplayHandle, Resource,
        backend::ClientId,
        delegate_dispatch, delegate_global_dispatch,
        protocol::{
            wl_callback::WlCallback,
            wl_compositor::WlCompositor,
            wl_surface::{self, WlSurface},
        },
    },
    utils::Rectangle,
    wayland::{
        alpha_modifier::AlphaModifierSurfaceCachedState,
        compositor::{
            BufferAssignment, CompositorClientState, CompositorHandler, CompositorState, Damage,
            SurfaceAttributes, SurfaceData, SurfaceUserData, with_states,
        },
        viewporter::{ViewportCachedState, ensure_viewport_valid},
    },
};

use super::{
    ClientFrame, Commit, FrameCallback, State,
    account::Holding,
    client::ClientState,
    dmabuf::Dmabufs,
    shm, single_pixel_buffer,
    surface::{Role, Surface, layer_of, to_rect},
};
use crate::{
    geometry::{Rect, RectF, Region, Size, Transform},
    limits::{DAMAGE_RECTS, OPAQUE_RECTS},
    scene::{Condition, LayerChange, LayerId, Mapping, Transaction},
};

delegate_global_dispatch!(State: [WlCompositor: ()] => CompositorState);
delegate_dispatch!(State: [WlCompositor: ()] => CompositorState);
delegate_dispatch!(State: [WlCallback: ()] => CompositorState);
smithay::delegate_viewporter!(State);
smithay::delegate_alpha_modifier!(State);

/// Smithay's, which would keep any amount of damage, and copy both regions at every commit.
impl Dispatch<WlSurface, SurfaceUserData> for State {
    fn request(
        state: &mut Self,
        client: &Client,
        wl: &WlSurface,
        request: wl_surface::Request,
        data: &SurfaceUserData,
        handle: &DisplayHandle,
        init: &mut DataInit<Self>,
    ) {
        use wl_surface::Request;
        match request {
            Request::SetOpaqueRegion { region } => {
                let region = region.map(|region| state.region(client, &region));
                // It is only a hint, and a ragged one costs more than it saves.
                let region = region.filter(|region| region.rect_count() <= OPAQUE_RECTS.count());
                if let Some(surface) = state.surfaces.get_mut(&layer_of(wl)) {
                    surface.next.opaque = Some(region.unwrap_or_default());
                }
            }
            Request::SetInputRegion { region } => {
                let region = region.map(|region| state.region(client, &region));
                if let Some(surface) = state.surfaces.get_mut(&layer_of(wl)) {
                    surface.next.input = Some(region);
                }
            }
            request => {
                if matches!(request, Request::Damage { .. } | Request::DamageBuffer { .. }) {
                    make_room_for_damage(wl);
                }
                <CompositorState as Dispatch<_, _, Self>>::request(
                    state, client, wl, request, data, handle, init,
                );
            }
        }
    }

    fn destroyed(state: &mut Self, client: ClientId, wl: &WlSurface, data: &SurfaceUserData) {
        <CompositorState as Dispatch<_, _, Self>>::destroyed(state, client, wl, data);
    }
}

impl State {
    /// Smithay's state is a list of all surfaces, which it never reads and yet searches whenever one is
    /// destroyed. A fresh one keeps that short. Its globals go to a display that nobody can reach.
    fn shorten_smithays_list(&mut self) {
        const LONGEST: usize = 256;
        self.listed_surfaces += 1;
        if self.listed_surfaces >= LONGEST
            && let Ok(nowhere) = Display::<Self>::new()
        {
            (self.compositor, self.listed_surfaces) = (CompositorState::new::<Self>(&nowhere.handle()), 0);
        }
    }
}

fn make_room_for_damage(wl: &WlSurface) {
    with_states(wl, |states| {
        let mut attributes = states.cached_state.get::<SurfaceAttributes>();
        let damage = &mut attributes.pending().damage;
        if damage.len() >= DAMAGE_RECTS.count() {
            *damage = vec![Damage::Buffer(Rectangle::from_size((i32::MAX, i32::MAX).into()))];
        }
    });
}

impl CompositorHandler for State {
    fn compositor_state(&mut self) -> &mut CompositorState {
        &mut self.compositor
    }

    fn client_compositor_state<'a>(&self, client: &'a Client) -> &'a CompositorClientState {
        &ClientState::of(client).compositor
    }

    fn new_surface(&mut self, wl: &WlSurface) {
        let Some(client) = wl.client() else { return };
        let layer = layer_of(wl);
        self.surfaces.insert(layer, Surface::new(wl.clone(), layer, ClientState::of(&client)));
        let mut transaction = Transaction::default();
        transaction.change(layer).create = true;
        self.submit(transaction);
        self.update_scale(layer);
        self.shorten_smithays_list();
        self.pair_x11_surface(wl);
    }

    fn commit(&mut self, wl: &WlSurface) {
        let layer = layer_of(wl);
        self.update_scale(layer);
        let synchronized = self.is_synchronized(layer);
        let Some(surface) = self.surfaces.get_mut(&layer) else { return };
        // A child must not be able to hold its parent to one frame a refresh.
        surface.next.waits_for_barrier &= !synchronized;
        let Some(commit) = with_states(wl, |states| take_commit(layer, surface, states, &mut self.dmabufs))
        else {
            return;
        };
        let Some(mut commit) = self.settle_subsurfaces(layer, commit) else { return };
        match self.surfaces.get(&layer).map(|surface| &surface.role) {
            Some(Role::Toplevel(_)) => self.commit_toplevel(layer, &mut commit),
            Some(Role::Popup(_)) => self.commit_popup(layer, &mut commit.transaction),
            Some(Role::Panel(_)) => self.commit_panel(layer, &mut commit.transaction),
            Some(&Role::X11(id)) => self.commit_x11(id, &mut commit),
            _ => self.commit_cursor(layer, &mut commit.transaction),
        }
        self.submit(commit);
    }

    fn destroyed(&mut self, wl: &WlSurface) {
        let layer = layer_of(wl);
        match self.surfaces.get(&layer).map(|surface| &surface.role) {
            Some(Role::Subsurface(_)) => self.remove_subsurface(layer),
            Some(Role::Toplevel(_)) => self.remove_toplevel(layer),
            Some(Role::Popup(_)) => self.remove_popup(layer),
            Some(Role::Panel(_)) => self.remove_panel(layer),
            Some(&Role::X11(id)) => self.unpair_x11(id),
            _ => {}
        }
        self.surfaces.remove(&layer);
        self.outputs.iter().for_each(|output| output.forget(wl));
        let mut transaction = Transaction::default();
        transaction.change(layer).remove = true;
        self.submit(transaction);
    }
}

/// `None` if the client has broken the protocol, and has been told so.
fn take_commit(
    layer: LayerId,
    surface: &mut Surface,
    states: &SurfaceData,
    dmabufs: &mut Dmabufs,
) -> Option<Commit> {
    let viewport = *states.cached_state.get::<ViewportCachedState>().current();
    let mut attributes = states.cached_state.get::<SurfaceAttributes>();
    let attributes = attributes.current();
    let mapping = Mapping {
        transform: Transform::ALL.get(attributes.buffer_transform as usize).copied().unwrap_or_default(),
        scale: attributes.buffer_scale,
        crop: viewport.src.map(|src| RectF::new(src.loc.x, src.loc.y, src.size.w, src.size.h)),
        stretch: viewport.dst.map(|size| Size::new(size.w, size.h)),
    };
    let remapped = std::mem::replace(&mut surface.mapping, mapping) != mapping;
    let damage = std::mem::take(&mut attributes.damage);
    let next = std::mem::take(&mut surface.next);
    surface.commits += 1;

    let mut transaction = std::mem::take(&mut surface.children.pending);
    let change = transaction.change(layer);
    change.frame = Some(surface.commits);
    change.sets_barrier = next.sets_barrier;
    change.mapping = Some(mapping);
    (change.opaque, change.input) = (next.opaque, next.input);
    let opacity = states.cached_state.get::<AlphaModifierSurfaceCachedState>().current().multiplier_f64();
    change.opacity = Some(opacity.unwrap_or(1.0));
    let mut fence = None;
    if let Some(assignment) = attributes.buffer.take() {
        let buffer;
        (buffer, fence) = match assignment {
            BufferAssignment::NewBuffer(wl) => match dmabufs.acquire(&wl, states, &surface.account) {
                Some((buffer, fence)) => (Some(buffer), fence),
                None => (shm::acquire(&wl, surface).or_else(|| single_pixel_buffer::acquire(&wl)), None),
            },
            BufferAssignment::Removed => (None, None),
        };
        surface.buffer_size = buffer.as_ref().map(|buffer| buffer.size);
        if let Some(size) = surface.buffer_size {
            change.damage =
                if remapped { size.rect().into() } else { buffer_damage(&damage, &mapping, size) };
        }
        change.buffer = Some(buffer);
    }
    let frame = ClientFrame {
        layer,
        client: surface.client.key,
        number: surface.commits,
        attached: change.buffer.is_some(),
        desired: next.not_before,
        fence: fence.clone(),
        callbacks: attributes.frame_callbacks.drain(..).map(FrameCallback::new).collect(),
        feedbacks: next.feedbacks,
        place_in_queue: Some(surface.account.charge(Holding::QueuedCommits, 1)),
    };
    let conditions = [
        next.not_before.map(Condition::NotBefore),
        next.waits_for_barrier.then_some(Condition::Barrier),
        fence.map(Condition::Fence),
    ];
    conditions.into_iter().flatten().for_each(|condition| transaction.wait_for(layer, condition));
    fits_its_buffer(surface, states).then(|| Commit { transaction, frames: vec![frame] })
}

fn fits_its_buffer(surface: &Surface, states: &SurfaceData) -> bool {
    let (Some(buffer), mapping) = (surface.buffer_size, surface.mapping) else { return true };
    // Toolkits have long got this wrong for cursors, and every compositor lets them.
    let exempt = mapping.crop.is_some() || matches!(surface.role, Role::None);
    if !exempt && (buffer.width % mapping.scale != 0 || buffer.height % mapping.scale != 0) {
        let message = format!(
            "{}x{} is no multiple of the buffer scale {}",
            buffer.width, buffer.height, mapping.scale
        );
        surface.wl.post_error(wl_surface::Error::InvalidSize, message);
        return false;
    }
    let size = mapping.uncropped_size(buffer);
    mapping.crop.is_none() || ensure_viewport_valid(states, (size.width, size.height).into())
}

fn buffer_damage(damage: &[Damage], mapping: &Mapping, buffer: Size) -> Region {
    let layer = mapping.layer_size(buffer).rect();
    let in_buffer = |damage: &Damage| match *damage {
        Damage::Buffer(rect) => Rect::new(rect.loc.x, rect.loc.y, rect.size.w, rect.size.h),
        // Such damage cannot speak for what lies outside a crop, which a later crop may bring in.
        Damage::Surface(_) if mapping.crop.is_some() || layer.is_empty() => buffer.rect(),
        Damage::Surface(rect) => mapping.layer_to_buffer(buffer).map(to_rect(rect).intersect(layer)).outer(),
    };
    let rects: Vec<_> = damage.iter().map(|damage| in_buffer(damage).intersect(buffer.rect())).collect();
    Region::covering(&rects, LayerChange::MAX_DAMAGE_RECTS)
}
