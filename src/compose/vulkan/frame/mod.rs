//! Prepares, records and submits frames on one device, until that is lost.

pub mod draw;
#[cfg(feature = "tracy")]
mod gpu_zones;
pub mod host_access;
pub mod record;
mod shortage;
pub mod submission;

use std::{collections::VecDeque, rc::Rc};

use self::{
    host_access::HostAccess,
    record::{Recorder, staged_len},
    submission::Submission,
};
use super::{
    DeviceContext, Error, Result, Serial, ShadowCopies, Target,
    dmabuf::import::Imports,
    textures::{
        PreparedTexture, SourceTextures, Textures,
        pictures::{PictureImages, Pictures},
    },
};
use crate::{
    geometry::Rect,
    plan::{LayerBuffer, Origin, Plan},
};

/// Spare submissions beyond this are freed, with their staging memory.
const MAX_IDLE: usize = 2;
/// Nothing paces uploads that draw nothing, so they do not queue behind this many submissions.
const MAX_BACKLOG: usize = 8;

/// All of the renderer's state that goes with its device.
pub struct Executor {
    // First, because dropping it waits for the GPU to finish with all the rest.
    pub context: DeviceContext,
    in_flight: VecDeque<Submission>,
    /// The last is the next to be used.
    idle: Vec<Submission>,
    /// Set by a frame that needed no submission.
    pub finished: Option<Serial>,
    pub textures: Textures,
    pictures: Pictures,
    imports: Rc<Imports>,
    pub shortage: Option<Error>,
    #[cfg(feature = "tracy")]
    zones: gpu_zones::GpuZones,
    pub uploaded_bytes: u64,
}

/// What one plan reads.
struct FrameInputs {
    textures: SourceTextures,
    pictures: Vec<Option<PictureImages>>,
}

impl Executor {
    pub fn new(context: DeviceContext, imports: &Rc<Imports>) -> Result<Self> {
        Ok(Self {
            in_flight: VecDeque::new(),
            idle: vec![Submission::new(&context.device)?],
            finished: None,
            textures: Textures::default(),
            pictures: Pictures::default(),
            imports: imports.clone(),
            shortage: None,
            #[cfg(feature = "tracy")]
            zones: gpu_zones::GpuZones::new(&context.device)?,
            uploaded_bytes: 0,
            context,
        })
    }

    /// Whether to upload buffers that no frame is drawing, in place of making shadow copies of them.
    pub fn accepts_uploads(&self) -> bool {
        let device = &self.context.device;
        device.residency.textures_are_durable() && !device.is_lost() && self.in_flight.len() < MAX_BACKLOG
    }

    /// Whether a texture holds this buffer's pixels, and will keep them through a lost device or a shortage.
    pub fn has_durable_copy(&self, source: &LayerBuffer) -> bool {
        self.context.device.residency.textures_are_durable() && self.textures.is_current(source)
    }

    /// Uploads the plan's sources, and draws the plan if there is a target.
    pub fn execute(
        &mut self,
        plan: &Plan,
        target: Option<&Target>,
        shadows: &mut ShadowCopies,
    ) -> Result<Serial> {
        let residency = self.context.device.residency;
        residency.before_upload(&plan.sources, shadows);
        let host = if self.in_flight.is_empty() {
            // SAFETY: nothing is in flight, and nothing is submitted until `host` has had its last use.
            unsafe { residency.host_access() }
        } else {
            None
        };

        let in_place = read_in_place(plan, target, host.as_ref());
        let mut textures = SourceTextures::with_capacity(plan.sources.len());
        for (source, &in_place) in plan.sources.iter().zip(&in_place) {
            textures.push(if in_place { None } else { self.texture_for(source, plan) });
        }
        self.uploaded_bytes +=
            textures.iter().flatten().map(PreparedTexture::upload_len).sum::<usize>() as u64;
        if let Some(host) = &host {
            host.upload(&plan.sources, shadows, &mut textures);
        }
        self.reserve_staging(plan, &mut textures);
        let pictures = if target.is_some() { self.picture_images_for(plan) } else { Vec::new() };

        let is_missing = |origin| match origin {
            Origin::Source(index) => textures[index].is_none() && !in_place[index],
            Origin::Picture(index) => pictures.get(index).is_none_or(Option::is_none),
            Origin::PreviousPass => false,
        };
        let reduced = self.shortage.is_some().then(|| plan.without(is_missing));
        let has_texture: Vec<_> = textures.iter().map(Option::is_some).collect();
        let mut inputs = FrameInputs { textures, pictures };
        let result = self.draw(reduced.as_ref().unwrap_or(plan), target, host, &mut inputs, shadows);
        if result.is_err() {
            // Nothing ran, so the textures and pictures are not as up to date as they were marked.
            self.textures.roll_back(&inputs.textures);
            self.pictures.clear();
            return result;
        }
        for (source, has_texture) in plan.sources.iter().zip(has_texture) {
            if has_texture {
                residency.after_upload(source, shadows);
            }
        }
        result
    }

    /// Has the host do as much as it can, and submits the rest.
    fn draw(
        &mut self,
        plan: &Plan,
        target: Option<&Target>,
        host: Option<HostAccess>,
        inputs: &mut FrameInputs,
        shadows: &ShadowCopies,
    ) -> Result<Serial> {
        let last = self.context.timeline.last();
        let Some(target) = target else {
            let uploaded = inputs.textures.iter().flatten().all(|texture| texture.stale.is_empty());
            return if uploaded { Ok(last) } else { self.submit(plan, None, inputs, shadows) };
        };
        let host = host.filter(|host| host.can_copy(plan, target));
        if let Some(host) = &host {
            host.copy_and_fill(plan, &inputs.textures, target);
        }
        let has_pictures = inputs.pictures.iter().flatten().any(|picture| !picture.passes.is_empty());
        if let Some(host) = host.as_ref().filter(|host| !has_pictures && host.can_deliver(target)) {
            let may_blend = self.context.device.residency.blends_on_the_host();
            if plan.main.draws.is_empty() || (may_blend && host.blend(plan, &inputs.textures, &target.image))
            {
                host.deliver(target, &plan.main.repaint);
                return Ok(*self.finished.insert(last));
            }
        }
        self.submit(plan, Some((target, host.is_some())), inputs, shadows)
    }

    /// The flag beside the target says that the host has made its copies and fills already.
    #[profiling::function]
    fn submit(
        &mut self,
        plan: &Plan,
        target: Option<(&Target, bool)>,
        inputs: &mut FrameInputs,
        shadows: &ShadowCopies,
    ) -> Result<Serial> {
        let staged = staged_len(plan, &inputs.textures);
        let mut submission = self.evict_and_retry(&plan.sources, |this| this.take_submission(staged))?;
        submission.serial = self.context.timeline.next();
        submission.target = target.map(|(target, _)| target.clone());
        submission.repainted = plan.main.repaint.rects().fold(Rect::default(), Rect::enclose);
        let sent = self
            .record(&mut submission, staged, plan, target, (inputs, shadows))
            .and_then(|()| submission.submit(Some(self.context.timeline.semaphore())));
        submission.textures = std::mem::take(&mut inputs.textures);
        submission.pictures = std::mem::take(&mut inputs.pictures);
        if sent.is_err() {
            // Otherwise their buffers would count as copied, and be released.
            self.textures.roll_back(&submission.textures);
        }
        // Even if it failed: a submission that reports a lost device counts as pending until the queue is idle.
        self.in_flight.push_back(submission);
        if let Err(error) = sent {
            // Recording has noted layouts that will now never be, so nothing on this device can be trusted.
            self.context.device.mark_lost(&error);
            return Err(Error::Lost);
        }
        Ok(self.context.timeline.advance())
    }

    /// Returns an idle or new submission with room for `staged` bytes.
    fn take_submission(&mut self, staged: usize) -> Result<Submission> {
        let mut submission = self.idle.pop().map_or_else(|| Submission::new(&self.context.device), Ok)?;
        if let Err(error) = submission.reserve(staged) {
            self.idle.push(submission);
            return Err(error);
        }
        Ok(submission)
    }

    fn record(
        &mut self,
        submission: &mut Submission,
        staged: usize,
        plan: &Plan,
        target: Option<(&Target, bool)>,
        (inputs, shadows): (&FrameInputs, &ShadowCopies),
    ) -> Result<()> {
        submission.begin(staged)?;
        #[cfg(feature = "tracy")]
        self.zones.begin(submission.commands, submission.serial);
        let device = &*self.context.device;
        let mut recorder = Recorder {
            device,
            commands: submission.commands,
            staging: &mut submission.staging,
            staged: 0,
            sources: &plan.sources,
            textures: &inputs.textures,
            pictures: &inputs.pictures,
        };
        recorder.upload(shadows);
        if let Some((target, copied)) = target {
            recorder.compose(plan, target, copied, &self.context.pipelines)?;
        }
        device.residency.end_commands(&recorder);
        #[cfg(feature = "tracy")]
        self.zones.end(submission.commands);
        Ok(())
    }

    pub fn retire(&mut self, completed: Serial) {
        // A lost device may not have run them, and `shut_down` needs their uploads.
        if self.context.device.is_lost() {
            return;
        }
        #[cfg(feature = "tracy")]
        self.zones.collect(completed);
        while let Some(mut submission) =
            self.in_flight.pop_front_if(|submission| submission.serial <= completed)
        {
            if let Err(error) = submission.finish() {
                self.context.device.mark_lost(&error);
            }
            if self.idle.len() < MAX_IDLE {
                self.idle.push(submission);
            }
        }
    }

    pub fn frames_in_flight(&self) -> usize {
        self.in_flight.len()
    }

    /// Saves the pixels that only its textures have, and frees everything.
    pub fn shut_down(mut self, shadows: &mut ShadowCopies) {
        let device = &self.context.device;
        if !device.wait_idle() {
            return;
        }
        // SAFETY: the queue is idle, and nothing more is submitted.
        let Some(host) = (unsafe { device.residency.host_access() }) else { return };
        // Their buffers may have been released as soon as these were submitted.
        for submission in &self.in_flight {
            host.replay_uploads(submission);
        }
        self.textures.save_to_shadow_copies(&host, shadows);
    }
}

/// For each source, whether this frame reads it in its client's memory and gives it no texture. Only the
/// host's copies can do that.
fn read_in_place(plan: &Plan, target: Option<&Target>, host: Option<&HostAccess>) -> Vec<bool> {
    let by_host = target.is_none_or(|target| {
        plan.pictures.is_empty() && host.is_some_and(|host| host.can_copy(plan, target))
    });
    let mut in_place: Vec<_> = plan.sources.iter().map(|source| by_host && source.in_place).collect();
    for pixels in plan.main.draws.iter().filter_map(|draw| draw.draw_source.pixels()) {
        if let Origin::Source(index) = pixels.origin {
            in_place[index] = false;
        }
    }
    in_place
}
