//! Composes the pictures that clients capture, in step with their displays.
//!
//! All the clients of one display share a picture. It is brought up to date only while one of them
//! waits, and only where it has changed.

use crate::{
    compose::Composer,
    compose::vulkan::{self, Serial},
    flinger::{Flinger, capture::Capture},
    timing::Nanos,
    wayland::output::{CaptureDemand, CaptureSource},
};

#[derive(Default)]
pub(super) struct Source {
    capture: Capture,
    /// The versions of the scene and of the screens that the picture is of, and the renderer's retries.
    seen: Option<(u64, u64, u64)>,
    /// The vsync at which to look at a display that has no frame on its way.
    pub look_at: Option<Nanos>,
    /// The submission that draws the picture, and the vsync at which the display shows the same.
    rendering: Option<(Serial, Nanos)>,
}

impl Flinger {
    pub(super) fn serve_captures(&mut self) {
        let demands = self.wayland.capture_demand();
        self.outputs.feeds.retain(|feed, _| demands.iter().any(|(wanted, _)| wanted == feed));
        // While the device is lost, clients wait for the next.
        for (feed, demand) in if self.renderer.is_lost() { Vec::new() } else { demands } {
            if let Some(shown) = self.time_to_capture(&feed, demand)
                && let Err(error) = self.capture(&feed, shown)
                && !error.is_device_lost()
            {
                self.abandon_capture(&feed, &error);
            }
        }
        let now = self.clock.now();
        for (shown, frame) in self.outputs.filled.extract_if(.., |(shown, _)| *shown <= now) {
            frame.deliver(shown);
        }
    }

    fn picture_version(&self) -> (u64, u64, u64) {
        (self.scene.version(), self.wayland.outputs_version(), self.renderer.retries())
    }

    /// If the picture should be taken now, the vsync that it belongs to.
    fn time_to_capture(&mut self, feed: &CaptureSource, demand: CaptureDemand) -> Option<Nanos> {
        let (now, version) = (self.clock.now(), self.picture_version());
        let display = self.displays.iter().find(|display| display.info.name == feed.display)?;
        let source = self.outputs.feeds.entry(feed.clone()).or_default();
        let look_at = source.look_at.take();
        let wanted = demand == CaptureDemand::Now
            || (demand == CaptureDemand::NextChange && source.seen != Some(version));
        if !wanted || source.rendering.is_some() {
            return None;
        }
        let coming =
            display.in_flight.back().map(|frame| frame.planned.vsync.time).filter(|&vsync| vsync > now);
        let shown = coming.or(look_at.filter(|&vsync| vsync <= now));
        if shown.is_none() {
            source.look_at = look_at.or_else(|| Some(display.scheduler.model().after(now).time));
        }
        shown
    }

    #[profiling::function]
    fn capture(&mut self, feed: &CaptureSource, shown: Nanos) -> vulkan::Result<()> {
        let version = self.picture_version();
        let display = self.displays.iter().find(|display| display.info.name == feed.display);
        let Some((display, source)) = display.zip(self.outputs.feeds.get_mut(feed)) else { return Ok(()) };
        source.seen = Some(version);
        source.capture.update(&self.scene, &display.capture_area(feed.cursor));
        match source.capture.compose(&self.scene, &mut self.renderer)? {
            Some((serial, damage)) => {
                source.rendering = Some((serial, shown));
                self.wayland.damage_captures(feed, &damage);
            }
            None => self.fill_captures(feed, shown),
        }
        Ok(())
    }

    fn fill_captures(&mut self, feed: &CaptureSource, shown: Nanos) {
        // A picture from before a display was last set may be of another size, or another way up.
        let current =
            |source: &&Source| source.seen.is_some_and(|seen| seen.1 == self.wayland.outputs_version());
        if let Some((_, pixels)) =
            self.outputs.feeds.get(feed).filter(current).and_then(|it| it.capture.pixels())
        {
            let frames = self.wayland.fill_captures(feed, pixels.bytes());
            self.outputs.filled.extend(frames.into_iter().map(|frame| (shown, frame)));
        }
    }

    fn abandon_capture(&mut self, feed: &CaptureSource, error: &vulkan::Error) {
        tracing::warn!("cannot capture {}: {error}", feed.display);
        self.outputs.feeds.remove(feed);
        self.wayland.fail_captures(feed);
    }

    /// For a lost device. Frames that clients wait for are composed afresh on the next.
    pub(in crate::flinger) fn restart_captures(&mut self) {
        self.outputs.feeds.clear();
    }

    pub(in crate::flinger) fn outputs_rendered(&mut self, completed: Serial) {
        let finished = self.outputs.feeds.iter_mut().filter_map(|(feed, source)| {
            let (_, shown) = source.rendering.take_if(|(serial, _)| *serial <= completed)?;
            Some((feed.clone(), shown))
        });
        let finished: Vec<_> = finished.collect();
        finished.iter().for_each(|(feed, shown)| self.fill_captures(feed, *shown));
        if !finished.is_empty() {
            self.serve_captures();
        }
    }
}
