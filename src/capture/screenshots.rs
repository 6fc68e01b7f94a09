//! `ctl screenshot`: the scene is planned and composed for one more target, then encoded on a worker.

use std::{collections::BTreeMap, sync::Arc};

use base64::{Engine, prelude::BASE64_STANDARD};

use super::Context;
use crate::{
    compose::{self, HostBuffer, Serial, vulkan::BYTES_PER_PIXEL},
    control::{self, ConnectionId, ScreenshotReport, apply::Transactions},
    geometry::{Size, Transform},
    limits::BUFFER_PIXELS,
    plan::{Plan, Projection, RenderArea, Subject, View},
    process::Spawner,
    scene::{TransactionId, TransactionQueue},
    timing::{Nanos, SECOND},
};

/// How long to wait for commits that their own clients have held back, with a fence or a time.
const COMMIT_TIMEOUT: Nanos = SECOND;
/// How long to wait for a device in place of one that was lost.
const DEVICE_TIMEOUT: Nanos = 10 * SECOND;
/// How often to look whether a present has blocked the Vulkan queue that a screenshot waits in.
const BLOCKED_CHECK: Nanos = SECOND / 4;
/// Each takes several times the memory of its picture, so the rest wait.
const MAX_CONCURRENT: usize = 4;
const BLOCKED: &str = "the Vulkan driver is blocked in a present, as when another terminal is active";

/// The reply to a screenshot, as a line for its connection.
pub struct EncodedScreenshot(ConnectionId, Vec<u8>);

pub struct Screenshots {
    pending: BTreeMap<ConnectionId, Screenshot>,
    encoder: Spawner<EncodedScreenshot>,
    /// How many the workers have.
    encoding: usize,
}

struct Screenshot {
    request: control::Screenshot,
    asked: Nanos,
    stage: Stage,
}

enum Stage {
    /// For the commits up to `mark`, and the control transactions up to `transaction`, to reach the scene.
    Waiting {
        mark: u64,
        transaction: TransactionId,
    },
    /// For its turn, or for a device to be composed on.
    Due,
    Rendering {
        serial: Serial,
        size: Size,
        pixels: Arc<HostBuffer>,
    },
}

impl Screenshots {
    pub fn new(encoder: Spawner<EncodedScreenshot>) -> Self {
        Self { pending: BTreeMap::new(), encoder, encoding: 0 }
    }

    pub fn is_active(&self) -> bool {
        !self.pending.is_empty()
    }

    /// It will show all that has been submitted so far.
    pub fn begin(
        &mut self,
        id: ConnectionId,
        request: control::Screenshot,
        queue: &TransactionQueue,
        transactions: &Transactions,
        now: Nanos,
    ) {
        let stage = Stage::Waiting { mark: queue.last_submitted(), transaction: transactions.last_id() };
        self.pending.insert(id, Screenshot { request, asked: now, stage });
    }

    pub fn cancel(&mut self, id: ConnectionId) {
        self.pending.remove(&id);
    }

    /// Composes those that wait for nothing more. Returns when to look again at the latest.
    pub fn serve(
        &mut self,
        context: &mut Context,
        queue: &TransactionQueue,
        transactions: &Transactions,
        control: &mut control::Server,
    ) -> Option<Nanos> {
        let mut concurrent = self.encoding + self.pending.values().filter(|shot| shot.is_rendering()).count();
        self.pending.retain(|&id, screenshot| {
            let result = screenshot.advance(context, queue, transactions, &mut concurrent);
            result.map_err(|problem| control.refuse(id, problem)).is_ok()
        });
        self.pending.values().filter_map(|screenshot| screenshot.next_wake(context.now)).min()
    }

    /// Hands the finished pictures to the workers.
    pub fn rendered(&mut self, completed: Serial) {
        self.pending.retain(|&id, screenshot| match &screenshot.stage {
            &Stage::Rendering { serial, size, ref pixels } if serial <= completed => {
                let pixels = pixels.clone();
                self.encoding += 1;
                self.encoder
                    .run(move || EncodedScreenshot(id, control::encode(encode(size, pixels.bytes()))));
                false
            }
            _ => true,
        });
    }

    pub fn encoded(
        &mut self,
        EncodedScreenshot(id, reply): EncodedScreenshot,
        control: &mut control::Server,
    ) {
        self.encoding -= 1;
        control.reply_encoded(id, reply);
    }

    /// Those that the device was drawing are composed afresh on the next.
    pub fn device_lost(&mut self) {
        for screenshot in self.pending.values_mut().filter(|screenshot| screenshot.is_rendering()) {
            screenshot.stage = Stage::Due;
        }
    }
}

impl Screenshot {
    fn is_rendering(&self) -> bool {
        matches!(self.stage, Stage::Rendering { .. })
    }

    fn next_wake(&self, now: Nanos) -> Option<Nanos> {
        match self.stage {
            Stage::Waiting { .. } => Some(self.asked + COMMIT_TIMEOUT).filter(|&until| until > now),
            Stage::Due | Stage::Rendering { .. } => Some(now + BLOCKED_CHECK),
        }
    }

    fn advance(
        &mut self,
        context: &mut Context,
        queue: &TransactionQueue,
        transactions: &Transactions,
        concurrent: &mut usize,
    ) -> Result<(), String> {
        let waited = context.now - self.asked;
        if let Stage::Waiting { mark, transaction } = self.stage {
            let is_held = queue.holds_any_up_to(mark) && waited < COMMIT_TIMEOUT;
            if is_held || queue.has_ready_up_to(mark) || !transactions.has_applied(transaction) {
                return Ok(());
            }
            self.stage = Stage::Due;
        }
        if context.composer.is_blocked() {
            return Err(BLOCKED.into());
        }
        if self.is_rendering() || *concurrent >= MAX_CONCURRENT {
            return Ok(());
        }
        let area = render_area(&self.request, context, transactions)?;
        let size = area.projection.target_size();
        BUFFER_PIXELS.check(size.area()).map_err(|why| format!("{}x{} is {why}", size.width, size.height))?;
        match compose_screenshot(&area, context) {
            Ok(rendering) => {
                self.stage = rendering;
                *concurrent += 1;
                Ok(())
            }
            Err(error) if error.is_device_lost() && waited < DEVICE_TIMEOUT => Ok(()),
            Err(error) => Err(format!("cannot take the screenshot: {error}")),
        }
    }
}

fn render_area(
    request: &control::Screenshot,
    context: &Context,
    transactions: &Transactions,
) -> Result<RenderArea, String> {
    if let Some(layer) = &request.layer {
        let layer = transactions.lookup(context.scene).find(layer)?;
        let extent =
            request.region.map_or_else(|| View::extent_of_subtree(context.scene, layer), |region| region.0);
        if extent.is_empty() {
            return Err("the layer shows nothing that has a size; give a region".into());
        }
        return Ok(RenderArea::new(Subject::Subtree(layer), Projection::plain(extent)));
    }
    let mut area = context.outputs.find(request.display.as_deref())?.capture_area(true);
    let projection = &mut area.projection;
    // The picture is upright, as someone in front of a rotated display sees it.
    projection.transform = Transform::Normal;
    if let Some(region) = request.region {
        let pixels =
            projection.stack_to_target().map(region.0).nearest().intersect(projection.upright.rect());
        if pixels.is_empty() {
            return Err("the region lies outside the display".into());
        }
        projection.upright = pixels.size();
        projection.frame = projection.frame.translate(-pixels.origin());
    }
    Ok(area)
}

#[profiling::function]
fn compose_screenshot(area: &RenderArea, context: &mut Context) -> compose::Result<Stage> {
    let view = View::new(context.scene, area);
    let (target, pixels) = context.composer.readable_target(view.size)?;
    let plan = Plan::new(context.scene, &view, view.size.rect().into(), context.composer.capabilities());
    let serial = context.composer.compose(&plan, &target)?;
    Ok(Stage::Rendering { serial, size: view.size, pixels })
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
