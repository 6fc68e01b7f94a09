//! A screenshot is one more target: the scene is planned and composed for it, then encoded on a worker.

use std::sync::Arc;

use base64::{Engine, prelude::BASE64_STANDARD};

use super::{Flinger, ThreadEvent};
use crate::{
    compose::Composer,
    compose::vulkan::{self, BYTES_PER_PIXEL, HostBuffer, Serial},
    control::{self, ConnectionId, ScreenshotReport},
    geometry::{Size, Transform},
    limits::BUFFER_PIXELS,
    plan::{Plan, Projection, RenderArea, Subject, View},
    scene::TransactionId,
    timing::{Nanos, SECOND},
};

/// How long to wait for commits that their own clients have held back, with a fence or a time.
const PATIENCE: Nanos = SECOND;
/// How long to wait for a device in place of one that was lost.
const DEVICE_PATIENCE: Nanos = 10 * SECOND;
/// How often to look whether a present has blocked the queue that it waits in.
const STUCK_CHECK: Nanos = SECOND / 4;
/// Each takes several times the memory of its picture, so the rest wait.
const MOST_AT_ONCE: usize = 4;
const STUCK: &str = "the Vulkan driver is blocked in a present, as when another terminal is active";

pub(super) struct Screenshot {
    request: control::Screenshot,
    asked: Nanos,
    stage: Stage,
}

enum Stage {
    /// For the commits up to `mark`, and the scripts' transactions up to `ticket`, to reach the scene.
    Waiting {
        mark: u64,
        ticket: TransactionId,
    },
    /// For its turn, or for a device to be composed on.
    Due,
    Rendering {
        serial: Serial,
        size: Size,
        pixels: Arc<HostBuffer>,
    },
}

impl Screenshot {
    pub fn next_wake(&self, now: Nanos) -> Option<Nanos> {
        match self.stage {
            Stage::Waiting { .. } => Some(self.asked + PATIENCE).filter(|&until| until > now),
            Stage::Due if now < self.asked + DEVICE_PATIENCE => Some(self.asked + DEVICE_PATIENCE),
            Stage::Due | Stage::Rendering { .. } => Some(now + STUCK_CHECK),
        }
    }
}

impl Flinger {
    pub(super) fn begin_screenshot(&mut self, id: ConnectionId, request: control::Screenshot) {
        // A commit that was sent before the request may still be lying in its own socket.
        self.wayland.catch_up();
        self.take_commits();
        let stage = Stage::Waiting { mark: self.queue.last_submitted(), ticket: self.scripts.last_ticket() };
        self.requests.screenshots.insert(id, Screenshot { request, asked: self.clock.now(), stage });
    }

    pub(super) fn take_screenshots(&mut self) {
        let is_rendering = |screenshot: &&Screenshot| matches!(screenshot.stage, Stage::Rendering { .. });
        let mut under_way =
            self.requests.encoding + self.requests.screenshots.values().filter(is_rendering).count();
        for (id, mut screenshot) in std::mem::take(&mut self.requests.screenshots) {
            match self.advance_screenshot(&mut screenshot, &mut under_way) {
                Ok(()) => drop(self.requests.screenshots.insert(id, screenshot)),
                Err(problem) => self.control.refuse(id, problem),
            }
        }
    }

    fn advance_screenshot(
        &mut self,
        Screenshot { request, asked, stage }: &mut Screenshot,
        under_way: &mut usize,
    ) -> Result<(), String> {
        let waited = self.clock.now() - *asked;
        if let Stage::Waiting { mark, ticket } = *stage {
            let held = self.queue.holds_any_up_to(mark) && waited < PATIENCE;
            if held || self.queue.has_ready_up_to(mark) || !self.scripts.has_applied(ticket) {
                return Ok(());
            }
            *stage = Stage::Due;
        }
        if self.renderer.is_blocked() {
            return Err(STUCK.into());
        }
        if matches!(stage, Stage::Due) && *under_way < MOST_AT_ONCE {
            let render_area = self.screenshot_area(request)?;
            let size = render_area.projection.target_size();
            BUFFER_PIXELS
                .check(size.area())
                .map_err(|why| format!("{}x{} is {why}", size.width, size.height))?;
            match self.compose_screenshot(&render_area) {
                Ok(rendering) => (*stage, *under_way) = (rendering, *under_way + 1),
                Err(error) if error.is_device_lost() && waited < DEVICE_PATIENCE => {}
                Err(error) => return Err(format!("cannot take the screenshot: {error}")),
            }
        }
        Ok(())
    }

    /// For a lost device. Those that it was drawing are composed afresh on the next.
    pub(super) fn restart_screenshots(&mut self) {
        let stages = self.requests.screenshots.values_mut().map(|screenshot| &mut screenshot.stage);
        stages.filter(|stage| matches!(stage, Stage::Rendering { .. })).for_each(|stage| *stage = Stage::Due);
    }

    fn screenshot_area(&self, request: &control::Screenshot) -> Result<RenderArea, String> {
        let mut render_area = match &request.layer {
            Some(layer) => {
                let layer = self.find_layer(layer)?;
                let extent = request
                    .region
                    .map_or_else(|| View::extent_of_subtree(&self.scene, layer), |region| region.0);
                if extent.is_empty() {
                    return Err("the layer shows nothing that has a size; give a region".into());
                }
                return Ok(RenderArea::new(Subject::Subtree(layer), Projection::plain(extent)));
            }
            None => self.find_display(request.display.as_deref())?.capture_area(true),
        };
        // Upright, as someone in front of a rotated display sees it.
        let projection = &mut render_area.projection;
        projection.transform = Transform::Normal;
        if let Some(region) = request.region {
            let pixels =
                projection.stack_to_target().map(region.0).nearest().intersect(projection.upright.rect());
            if pixels.is_empty() {
                return Err("the region lies outside the display".into());
            }
            (projection.upright, projection.frame) =
                (pixels.size(), projection.frame.translate(-pixels.origin()));
        }
        Ok(render_area)
    }

    #[profiling::function]
    fn compose_screenshot(&mut self, render_area: &RenderArea) -> vulkan::Result<Stage> {
        let view = View::new(&self.scene, render_area);
        let (target, pixels) = self.renderer.readable_target(view.size)?;
        let serial = self.renderer.compose(
            &Plan::new(&self.scene, &view, view.size.rect().into(), self.renderer.capabilities()),
            &target,
        )?;
        Ok(Stage::Rendering { serial, size: view.size, pixels })
    }

    pub(super) fn encode_screenshots(&mut self, completed: Serial) {
        self.requests.screenshots.retain(|&id, screenshot| match &screenshot.stage {
            &Stage::Rendering { serial, size, ref pixels } if serial <= completed => {
                let pixels = pixels.clone();
                self.requests.encoding += 1;
                self.workers
                    .run(move || ThreadEvent::Screenshot(id, control::encode(encode(size, pixels.bytes()))));
                false
            }
            _ => true,
        });
    }

    pub(super) fn screenshot_encoded(&mut self, id: ConnectionId, reply: Vec<u8>) {
        self.requests.encoding -= 1;
        self.control.reply_encoded(id, reply);
    }
}

#[profiling::function]
fn encode(size: Size, bgra: &[u8]) -> Result<ScreenshotReport, String> {
    let mut rgb = vec![[0; 3]; size.area()];
    for (to, &[blue, green, red, _]) in rgb.iter_mut().zip(bgra.as_chunks::<BYTES_PER_PIXEL>().0) {
        *to = [red, green, blue];
    }
    let mut png = Vec::new();
    let mut encoder = png::Encoder::new(&mut png, size.width as u32, size.height as u32);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(png::Compression::Fast);
    let written = encoder.write_header().and_then(|mut writer| writer.write_image_data(rgb.as_flattened()));
    written.map_err(|error| format!("cannot encode the screenshot: {error}"))?;
    Ok(ScreenshotReport { width: size.width, height: size.height, png_base64: BASE64_STANDARD.encode(png) })
}
