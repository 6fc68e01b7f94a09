//! A screenshot is one more target: the scene is planned and composed for it, then encoded on a worker.

use std::sync::Arc;

use base64::{Engine, prelude::BASE64_STANDARD};

use super::{Flinger, Notice};
use crate::{
    control::{self, ConnectionId, ScreenshotReport},
    geometry::{Size, Transform},
    plan::{Lens, Plan, Projection, Subject, View},
    render::{self, BYTES_PER_PIXEL, HostBuffer, Serial, Target},
    timing::{Nanos, SECOND},
};

/// How long to wait for commits that their own clients have held back, with a fence or a time.
const PATIENCE: Nanos = SECOND;

pub(super) enum Screenshot {
    /// For the commits up to `mark`, and the scripts' transactions up to `ticket`, to reach the scene.
    Waiting {
        request: control::Screenshot,
        mark: u64,
        ticket: u64,
        until: Nanos,
    },
    Rendering {
        serial: Serial,
        size: Size,
        pixels: Arc<HostBuffer>,
    },
}

impl Screenshot {
    pub fn next_wake(&self, now: Nanos) -> Option<Nanos> {
        match *self {
            Self::Waiting { until, .. } if until > now => Some(until),
            _ => None,
        }
    }
}

impl Flinger {
    pub(super) fn begin_screenshot(&mut self, id: ConnectionId, request: control::Screenshot) {
        // A commit that was sent before the request may still be lying in its own socket.
        self.wayland.dispatch();
        self.take_commits();
        let (mark, until) = (self.queue.last_submitted(), self.clock.now() + PATIENCE);
        self.requests
            .screenshots
            .insert(id, Screenshot::Waiting { request, mark, ticket: self.scripts.last_ticket(), until });
    }

    pub(super) fn take_screenshots(&mut self) {
        for (id, screenshot) in std::mem::take(&mut self.requests.screenshots) {
            let next = match screenshot {
                Screenshot::Waiting { request, mark, ticket, until }
                    if self.scripts.has_applied(ticket)
                        && !self.queue.has_ready_up_to(mark)
                        && (!self.queue.holds_any_up_to(mark) || until <= self.clock.now()) =>
                {
                    self.compose_screenshot(&request)
                }
                unchanged => Ok(unchanged),
            };
            match next {
                Ok(screenshot) => drop(self.requests.screenshots.insert(id, screenshot)),
                Err(problem) => self.control.refuse(id, problem),
            }
        }
    }

    fn screenshot_lens(&self, request: &control::Screenshot) -> Result<Lens, String> {
        let mut lens = match &request.layer {
            Some(layer) => {
                let layer = self.find_layer(layer)?;
                let extent = request
                    .region
                    .map_or_else(|| View::extent_of_subtree(&self.scene, layer), |region| region.0);
                if extent.is_empty() {
                    return Err("the layer shows nothing that has a size; give a region".into());
                }
                return Ok(Lens::new(Subject::Subtree(layer), Projection::plain(extent)));
            }
            None => Lens { secure: false, ..self.find_display(request.display.as_deref())?.lens() },
        };
        // Upright, as someone in front of a rotated display sees it.
        let projection = &mut lens.projection;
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
        Ok(lens)
    }

    #[profiling::function]
    fn compose_screenshot(&mut self, request: &control::Screenshot) -> Result<Screenshot, String> {
        if self.renderer.device().queue_is_stuck() {
            return Err(
                "the Vulkan driver is blocked in a present, as when another terminal is active".into()
            );
        }
        let view = View::new(&self.scene, &self.screenshot_lens(request)?);
        let (size, failed) = (view.size, |error| format!("cannot take the screenshot: {error}"));
        let (target, pixels) = Target::readable(self.renderer.device(), size).map_err(failed)?;
        let serial = self
            .renderer
            .compose(&Plan::new(&self.scene, &view, size.rect().into()), &target)
            .map_err(failed)?;
        Ok(Screenshot::Rendering { serial, size, pixels })
    }

    pub(super) fn encode_screenshots(&mut self, completed: Serial, result: &render::Result<()>) {
        let done = |screenshot: &Screenshot| matches!(screenshot, Screenshot::Rendering { serial, .. } if *serial <= completed);
        for (id, screenshot) in self.requests.screenshots.extract_if(.., |_, screenshot| done(screenshot)) {
            match (screenshot, result) {
                (Screenshot::Rendering { size, pixels, .. }, Ok(())) => {
                    self.workers
                        .run(move || Notice::Reply(id, control::encode(encode(size, pixels.bytes()))));
                }
                _ => self.control.refuse(id, "the GPU did not finish the screenshot"),
            }
        }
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
