//! A picture of the scene in memory that the CPU can read, kept up to date at the cost of its damage.

use std::sync::Arc;

use crate::{
    compose::Composer,
    compose::vulkan::{self, HostBuffer, Renderer, Serial, Target},
    geometry::{Region, Size},
    plan::{DamageTracker, Plan, RenderArea, View},
    scene::Scene,
};

#[derive(Default)]
pub(super) struct Capture {
    damage: DamageTracker,
    /// The scene's version that `damage` has seen, and through what.
    seen: Option<(u64, RenderArea)>,
    canvas: Option<(Target, Arc<HostBuffer>)>,
    /// The renderer's count when it was last composed. Layers may have been left out before each retry.
    retries: u64,
}

impl Capture {
    /// Returns whether [`Self::compose`] has anything to do. No render area lets a capture see secure layers.
    pub fn update(&mut self, scene: &Scene, render_area: &RenderArea) -> bool {
        let render_area = RenderArea { secure: false, ..*render_area };
        if self.seen.replace((scene.version(), render_area)) != Some((scene.version(), render_area)) {
            self.damage.update(scene, View::new(scene, &render_area));
        }
        !self.damage.pending().is_empty()
    }

    /// Call it straight after [`Self::update`]. Returns what has changed, which is there once the serial is done.
    pub fn compose(
        &mut self,
        scene: &Scene,
        renderer: &mut Renderer,
    ) -> vulkan::Result<Option<(Serial, Region)>> {
        if std::mem::replace(&mut self.retries, renderer.retries()) != self.retries {
            self.damage.repaint_everything();
        }
        if self.damage.pending().is_empty() {
            return Ok(None);
        }
        let size = self.damage.view().size;
        let canvas = match self.canvas.take().filter(|(target, _)| target.image.size == size) {
            Some(canvas) => canvas,
            None => {
                self.damage.repaint_everything();
                renderer.readable_target(size)?
            }
        };
        let serial = renderer.compose(
            &Plan::new(scene, self.damage.view(), self.damage.pending().clone(), renderer.capabilities()),
            &canvas.0,
        )?;
        self.canvas = Some(canvas);
        Ok(Some((serial, self.damage.finish_frame())))
    }

    /// Tightly packed BGRA, whose alpha means nothing.
    pub fn pixels(&self) -> Option<(Size, &Arc<HostBuffer>)> {
        self.canvas.as_ref().map(|(target, pixels)| (target.image.size, pixels))
    }
}
