//! A picture of the scene in memory that the CPU can read, kept up to date at the cost of its damage.

use std::sync::Arc;

use crate::{
    compose::{self, Composer, HostBuffer, Serial, Target},
    geometry::Region,
    plan::{RenderArea, Snapshot},
    scene::Scene,
};

#[derive(Default)]
pub(super) struct CapturedPicture {
    snapshot: Snapshot,
    target: Option<(Target, Arc<HostBuffer>)>,
    /// The composer's count when it was last composed. Layers may have been left out before each retry.
    retries: u64,
}

impl CapturedPicture {
    /// Brings it up to date. Returns what has changed, if anything has, which is there once the serial is done.
    pub fn compose(
        &mut self,
        scene: &Scene,
        area: &RenderArea,
        composer: &mut dyn Composer,
    ) -> compose::Result<Option<(Serial, Region)>> {
        // Whatever the area says, no capture may see secure layers.
        self.snapshot.update(scene, &RenderArea { secure: false, ..*area });
        if std::mem::replace(&mut self.retries, composer.retries()) != self.retries {
            self.snapshot.damage_mut().repaint_everything();
        }
        if self.snapshot.damage().pending().is_empty() {
            return Ok(None);
        }
        let size = self.snapshot.size();
        let (target, pixels) = match self.target.take().filter(|(target, _)| target.image.size == size) {
            Some(kept) => kept,
            None => {
                self.snapshot.damage_mut().repaint_everything();
                composer.readable_target(size)?
            }
        };
        let damage = self.snapshot.damage().pending().clone();
        let serial =
            composer.compose(&self.snapshot.plan(scene, damage, composer.capabilities()), &target)?;
        self.target = Some((target, pixels));
        Ok(Some((serial, self.snapshot.damage_mut().finish_frame())))
    }

    /// Tightly packed BGRA, whose alpha means nothing.
    pub fn pixels(&self) -> Option<&Arc<HostBuffer>> {
        self.target.as_ref().map(|(_, pixels)| pixels)
    }
}
