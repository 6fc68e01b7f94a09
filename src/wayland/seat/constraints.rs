//! `zwp_pointer_constraints_v1`. A constraint holds only while its window has the keyboard.

use smithay::{
    input::pointer::PointerHandle,
    reexports::wayland_server::{DisplayHandle, Resource, protocol::wl_surface::WlSurface},
    wayland::{
        compositor::{RectangleKind, RegionAttributes},
        pointer_constraints::{
            PointerConstraint, PointerConstraintRef, PointerConstraintsHandler, PointerConstraintsState,
            with_pointer_constraint,
        },
    },
};

use super::{Location, Server, StackPoint, State, layer_of, pixel};
use crate::{
    geometry::{Rect, Region},
    scene::Scene,
    wayland::core::surface::to_rect,
};

smithay::delegate_pointer_constraints!(State);

pub(super) fn advertise(handle: &DisplayHandle) {
    PointerConstraintsState::new::<State>(handle);
}

impl PointerConstraintsHandler for State {
    fn new_constraint(&mut self, _: &WlSurface, _: &PointerHandle<Self>) {
        self.input.pointer.hint = None;
    }

    fn cursor_position_hint(&mut self, surface: &WlSurface, _: &PointerHandle<Self>, at: Location) {
        if self.is_locked_on(surface) {
            self.input.pointer.hint = Some((surface.clone(), at));
        }
    }
}

/// The place in `rect` that is nearest to `at`.
fn nearest_in(rect: Rect, at: Location) -> Location {
    let along = |value: f64, low: i32, high: i32| {
        if value >= high.into() { f64::from(high - 1) } else { value.max(low.into()) }
    };
    (along(at.x, rect.left, rect.right), along(at.y, rect.top, rect.bottom)).into()
}

/// This runs at every motion, so a region of many rectangles is replaced by its bounding box.
fn to_region(RegionAttributes { rects }: &RegionAttributes) -> Region {
    const RAGGED: usize = 64;
    if rects.len() > RAGGED {
        let added = rects.iter().filter(|(kind, _)| matches!(kind, RectangleKind::Add));
        return added.map(|(_, rect)| to_rect(*rect)).fold(Rect::default(), Rect::enclose).into();
    }
    rects.iter().fold(Region::default(), |region, (kind, rect)| match kind {
        RectangleKind::Add => region.union(&to_rect(*rect).into()),
        RectangleKind::Subtract => region.subtract(&to_rect(*rect).into()),
    })
}

impl State {
    fn with_constraint<T>(
        &self,
        surface: &WlSurface,
        act: impl FnOnce(PointerConstraintRef<Self>) -> T,
    ) -> Option<T> {
        with_pointer_constraint(surface, &self.seat.get_pointer()?, |constraint| constraint.map(act))
    }

    fn is_locked_on(&self, surface: &WlSurface) -> bool {
        let locks = |constraint: &PointerConstraint| matches!(constraint, PointerConstraint::Locked(_));
        self.with_constraint(surface, |constraint| constraint.is_active() && locks(&constraint)) == Some(true)
    }

    /// The region of its surface in which a constraint applies.
    fn constrained_region(&self, scene: &Scene, surface: &WlSurface) -> Option<Region> {
        let asked = self.with_constraint(surface, |constraint| constraint.region().map(to_region))?;
        let layer = scene.layer(layer_of(surface))?;
        let whole = Region::from(self.surfaces.get(&layer_of(surface))?.size()?.rect());
        Some(asked.iter().chain(&layer.input).fold(whole, |region, limit| region.intersect(limit)))
    }

    /// Activates or deactivates the constraint under the pointer. Smithay ends one when the pointer leaves.
    pub(super) fn update_constraint(&mut self, scene: &Scene) {
        let focus = self.seat.get_pointer().and_then(|pointer| pointer.current_focus());
        let Some((surface, at)) =
            self.input.pointer.over.as_ref().filter(|over| Some(&over.0) == focus.as_ref())
        else {
            return;
        };
        let Some(region) = self.constrained_region(scene, surface) else { return };
        let keyboard = self.keyboard_focus().as_ref().map(layer_of);
        let focused = scene.lineage(layer_of(surface)).any(|(layer, _)| Some(layer) == keyboard);
        self.with_constraint(surface, |constraint| match (constraint.is_active(), focused) {
            (false, true) if region.contains(pixel(*at)) => constraint.activate(),
            (true, false) => constraint.deactivate(),
            _ => {}
        });
    }
}

impl Server {
    /// Starts or ends the constraint under the pointer. Once a lock has ended, returns the place at
    /// which its client drew the cursor.
    pub fn update_constraints(&mut self, scene: &Scene) -> Option<StackPoint> {
        let state = &mut self.state;
        state.update_constraint(scene);
        let (surface, at) =
            state.input.pointer.hint.clone().filter(|(surface, _)| !state.is_locked_on(surface))?;
        state.input.pointer.hint = None;
        let place = state.input.pointer.place.filter(|place| place.within(scene, &surface).is_some())?;
        let to_stack = scene.stack_to_layer(layer_of(&surface)).filter(|_| surface.is_alive())?.inverse();
        Some(StackPoint { at: to_stack.apply(at.x, at.y), ..place })
    }

    pub fn is_pointer_locked(&self) -> bool {
        self.state.input.pointer.over.as_ref().is_some_and(|(surface, _)| self.state.is_locked_on(surface))
    }

    /// Returns the position that the active constraint allows for a motion to `wanted`.
    pub fn constrain(&self, scene: &Scene, wanted: StackPoint) -> StackPoint {
        let state = &self.state;
        let (Some(place), Some((surface, _))) = (state.input.pointer.place, &state.input.pointer.over) else {
            return wanted;
        };
        if state.with_constraint(surface, |constraint| constraint.is_active()) != Some(true) {
            return wanted;
        }
        let confined = || {
            let at = wanted.within(scene, surface)?;
            let region = state.constrained_region(scene, surface)?;
            let distance = |other: &Location| (other.x - at.x).hypot(other.y - at.y);
            let candidates = region.rects().map(|rect| nearest_in(rect, at));
            let nearest = candidates.min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
            let to_stack = scene.stack_to_layer(layer_of(surface))?.inverse();
            // Rounding in the inverse transform must not move the pointer off the surface.
            let inward = |value: f64| if value.fract() == 0.0 { value + 1e-6 } else { value };
            Some(StackPoint { at: to_stack.apply(inward(nearest.x), inward(nearest.y)), ..wanted })
        };
        if state.is_locked_on(surface) { place } else { confined().unwrap_or(place) }
    }
}
