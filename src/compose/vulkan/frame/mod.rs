//! Frames on one device, until that is lost.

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
    DeviceContext, Error, Result, Serial, Target,
    dmabuf::import::Imports,
    originals::Originals,
    textures::{
        PreparedTexture, SourceTextures, Textures,
        pictures::{PictureImages, Pictures},
    },
};
use crate::{
    geometry::Rect,
    plan::{Origin, Plan},
};

/// Spare submissions beyond this are freed, with their staging memory.
const MAX_IDLE: usize = 2;
/// Nothing paces uploads that draw nothing, so they do not queue behind this many submissions.
const MAX_BACKLOG: usize = 8;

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

    /// Whether a texture may be the only copy of a buffer: it is in our own memory, and so outlasts the device.
    pub fn can_hold_originals(&self) -> bool {
        let device = &self.context.device;
        device.shares_images && !device.is_lost() && self.in_flight.len() < MAX_BACKLOG
    }

    pub fn execute(
        &mut self,
        plan: &Plan,
        target: Option<&Target>,
        originals: &mut Originals,
    ) -> Result<Serial> {
        let shares_images = self.context.device.shares_images;
        if !shares_images {
            plan.sources.iter().for_each(|source| originals.take_in(source));
        }
        // SAFETY: nothing is in flight, and nothing is submitted until `host` has had its last use.
        let host = (shares_images && self.in_flight.is_empty()).then(|| unsafe { HostAccess::new() });
        let left = left_in_place(plan, target, host.as_ref());
        let prepare = |(source, &left): (_, &bool)| if left { None } else { self.texture_for(source, plan) };
        let mut textures: SourceTextures = plan.sources.iter().zip(&left).map(prepare).collect();
        self.uploaded_bytes +=
            textures.iter().flatten().map(PreparedTexture::upload_len).sum::<usize>() as u64;
        host.as_ref().inspect(|host| host.upload(&plan.sources, originals, &mut textures));
        self.reserve_staging(plan, &mut textures);
        let pictures = if target.is_some() { self.picture_images_for(plan) } else { Vec::new() };

        let is_missing = |origin| match origin {
            Origin::Source(index) => textures[index].is_none() && !left[index],
            Origin::Picture(index) => pictures.get(index).is_none_or(Option::is_none),
            Origin::PreviousPass => false,
        };
        let reduced = self.shortage.is_some().then(|| plan.without(is_missing));
        let mut taken = left;
        taken.iter_mut().zip(&textures).for_each(|(taken, texture)| *taken = texture.is_some());
        let mut inputs = FrameInputs { textures, pictures };
        let serial = self.draw(reduced.as_ref().unwrap_or(plan), target, host, &mut inputs, originals);
        if serial.is_err() {
            // Nothing ran, so what was noted as uploaded or drawn is not.
            inputs.textures.iter().flatten().for_each(|texture| self.textures.roll_back(texture));
            self.pictures.clear();
        } else if shares_images {
            let taken = plan.sources.iter().zip(taken).filter(|(_, taken)| *taken);
            // A newer buffer is in the texture now, so its older shadow copy is of no more use.
            for (source, _) in taken.filter(|(source, _)| source.buffer.is_held()) {
                originals.forget(source.layer);
            }
        }
        serial
    }

    fn draw(
        &mut self,
        plan: &Plan,
        target: Option<&Target>,
        host: Option<HostAccess>,
        inputs: &mut FrameInputs,
        originals: &Originals,
    ) -> Result<Serial> {
        let last = self.context.timeline.last();
        let Some(target) = target else {
            let uploaded = inputs.textures.iter().flatten().all(|texture| texture.stale.is_empty());
            return if uploaded { Ok(last) } else { self.submit(plan, None, inputs, originals) };
        };
        let host = host.filter(|host| host.can_copy(plan, target));
        host.as_ref().inspect(|host| host.copy(plan, &inputs.textures, target));
        let drawn = plan.main.draws.is_empty()
            && inputs.pictures.iter().flatten().all(|picture| picture.passes.is_empty());
        if drawn && host.as_ref().is_some_and(|host| host.deliver(target, &plan.main.repaint)) {
            return Ok(*self.finished.insert(last));
        }
        self.submit(plan, Some((target, host.is_some())), inputs, originals)
    }

    /// With the target comes whether its copies and fills have been made already.
    #[profiling::function]
    fn submit(
        &mut self,
        plan: &Plan,
        target: Option<(&Target, bool)>,
        inputs: &mut FrameInputs,
        originals: &Originals,
    ) -> Result<Serial> {
        let staged = staged_len(plan, &inputs.textures);
        let mut submission = self.evict_and_retry(&plan.sources, |this| this.take_submission(staged))?;
        submission.serial = self.context.timeline.next();
        submission.target = target.map(|(target, _)| target.clone());
        submission.repainted = plan.main.repaint.rects().fold(Rect::default(), Rect::enclose);
        let sent = self
            .record(&mut submission, staged, plan, target, (inputs, originals))
            .and_then(|()| submission.submit(Some(self.context.timeline.semaphore())));
        submission.textures = std::mem::take(&mut inputs.textures);
        submission.pictures = std::mem::take(&mut inputs.pictures);
        // Even if it failed: one that reports a lost device counts as pending until the queue is idle.
        self.in_flight.push_back(submission);
        if let Err(error) = sent {
            // Recording has noted layouts that will now never be, so nothing on this device can be trusted.
            self.context.device.mark_lost(&error);
            return Err(Error::Lost);
        }
        Ok(self.context.timeline.advance())
    }

    /// One with room for `staged` bytes.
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
        (inputs, originals): (&FrameInputs, &Originals),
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
        recorder.upload(originals);
        if let Some((target, copied)) = target {
            recorder.compose(plan, target, copied, &self.context.pipelines)?;
        }
        if device.shares_images {
            recorder.host_barrier();
        }
        #[cfg(feature = "tracy")]
        self.zones.end(submission.commands);
        Ok(())
    }

    pub fn retire(&mut self, completed: Serial) {
        #[cfg(feature = "tracy")]
        self.zones.collect(completed);
        while let Some(mut submission) =
            self.in_flight.pop_front_if(|submission| submission.serial <= completed)
        {
            submission.finish().unwrap_or_else(|error| self.context.device.mark_lost(&error));
            if self.idle.len() < MAX_IDLE {
                self.idle.push(submission);
            }
        }
    }

    pub fn frames_in_flight(&self) -> usize {
        self.in_flight.len()
    }

    /// Saves the pixels that only its textures have.
    pub fn end(mut self, originals: &mut Originals) {
        if self.context.device.shares_images && self.context.device.wait_idle() {
            let uploads = self.in_flight.iter().flat_map(|submission| submission.textures.iter().flatten());
            uploads
                .filter(|upload| !upload.stale.is_empty())
                .for_each(|lost| self.textures.forget(lost.layer));
            // SAFETY: the queue is idle, and nothing more is submitted.
            self.textures.rescue(&unsafe { HostAccess::new() }, originals);
        }
    }
}

/// For each source, whether it gets no texture this time: it is read in place, and at most the host reads it.
fn left_in_place(plan: &Plan, target: Option<&Target>, host: Option<&HostAccess>) -> Vec<bool> {
    let by_host = target.is_none_or(|target| {
        plan.pictures.is_empty() && host.is_some_and(|host| host.can_copy(plan, target))
    });
    let mut left: Vec<_> = plan.sources.iter().map(|source| by_host && source.in_place).collect();
    for pixels in plan.main.draws.iter().filter_map(|draw| draw.draw_source.pixels()) {
        if let Origin::Source(index) = pixels.origin {
            left[index] = false;
        }
    }
    left
}
