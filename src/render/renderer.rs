use std::{collections::VecDeque, path::PathBuf, rc::Rc, sync::Arc};

use ash::vk;

use super::{
    Completion, Device, Result, Serial, Target,
    host::Host,
    import::Imports,
    pictures::{Canvases, Pictures},
    pipelines::Pipelines,
    record::{Recorder, staged_len},
    submission::Submission,
    textures::{Inputs, Prepared, Textures},
    timeline::Timeline,
    warm_up::WarmUp,
};
use crate::{
    plan::{Origin, Plan},
    scene::{LayerId, Storage},
};

/// Spare submissions beyond this are freed, with their staging memory.
const MAX_IDLE: usize = 2;

pub struct Renderer {
    // First, because dropping it waits for the GPU to finish with all the rest.
    timeline: Timeline,
    in_flight: VecDeque<Submission>,
    idle: Vec<Submission>,
    /// Set by a frame that needed no submission.
    finished: Option<Serial>,
    textures: Textures,
    pictures: Pictures,
    imports: Rc<Imports>,
    warm_up: Option<WarmUp>,
    pipelines: Arc<Pipelines>,
    #[cfg(feature = "tracy")]
    zones: super::gpu_zones::GpuZones,
    uploaded_bytes: u64,
    device: Arc<Device>,
}

impl Renderer {
    /// `report` is called on another thread as each submission completes. Pass it on to [`Self::retire`].
    pub fn new(device: &Arc<Device>, report: impl Fn(Completion) + Send + 'static) -> Result<Self> {
        // Drivers start threads at the first submission, and they must not inherit the main loop's CPUs.
        let mut first = Submission::new(device)?;
        first.begin(0)?;
        first.submit(None)?;
        device.wait_idle();
        Ok(Self {
            timeline: Timeline::new(device, report)?,
            in_flight: VecDeque::new(),
            idle: vec![first],
            finished: None,
            textures: Textures::default(),
            pictures: Pictures::default(),
            imports: Rc::new(Imports::new(device)),
            warm_up: None,
            pipelines: Arc::new(Pipelines::new(device)?),
            #[cfg(feature = "tracy")]
            zones: super::gpu_zones::GpuZones::new(device)?,
            uploaded_bytes: 0,
            device: device.clone(),
        })
    }

    /// Has a thread compile the pipelines, which are otherwise compiled by the first frame that needs each.
    pub fn warm_up(&mut self, cache_folder: Option<PathBuf>) {
        self.warm_up = WarmUp::start(&self.device, &self.pipelines, cache_folder).ok();
    }

    pub fn device(&self) -> &Arc<Device> {
        &self.device
    }

    pub fn imports(&self) -> &Rc<Imports> {
        &self.imports
    }

    /// Records and submits one command buffer if the plan needs one, and does not wait for it.
    /// Call [`Self::take_finished`] afterwards.
    pub fn compose(&mut self, plan: &Plan, target: &Target) -> Result<Serial> {
        debug_assert_eq!(plan.main.area.size(), target.image.size);
        self.execute(plan, Some(target))
    }

    /// The serial of frames that were done without a submission, and so will not be reported.
    pub fn take_finished(&mut self) -> Option<Serial> {
        self.finished.take()
    }

    /// Takes in the plan's new buffers, so that they are released, and draws nothing.
    pub fn upload(&mut self, plan: &Plan) -> Result<()> {
        self.execute(plan, None).map(drop)
    }

    fn execute(&mut self, plan: &Plan, target: Option<&Target>) -> Result<Serial> {
        // SAFETY: nothing is in flight, and nothing is submitted until `host` has had its last use.
        let host = (self.device.shares_images && self.in_flight.is_empty()).then(|| unsafe { Host::new() });
        let left = left_in_place(plan, target, host.as_ref());
        let serial = self.try_execute(plan, target, host, &left);
        if serial.is_ok() {
            for (source, _) in plan.sources.iter().zip(left).filter(|(_, left)| !left) {
                if let Storage::Memory(memory) = &source.buffer.storage {
                    memory.release();
                }
            }
        } else {
            // Nothing ran, so what was noted as uploaded or transitioned is not.
            self.textures.clear();
            self.pictures.clear();
            target.inspect(|target| target.image.layout.set(vk::ImageLayout::UNDEFINED));
        }
        serial
    }

    fn try_execute(
        &mut self,
        plan: &Plan,
        target: Option<&Target>,
        host: Option<Host>,
        left: &[bool],
    ) -> Result<Serial> {
        let prepare = |(source, &left): (_, &bool)| {
            (!left).then(|| self.textures.prepare(&self.device, &self.imports, source)).transpose()
        };
        let mut textures: Inputs = plan.sources.iter().zip(left).map(prepare).collect::<Result<_>>()?;
        self.uploaded_bytes += textures.iter().flatten().map(Prepared::upload_len).sum::<usize>() as u64;
        host.as_ref().inspect(|host| host.upload(&plan.sources, &mut textures));
        let Some(target) = target else {
            let uploaded = textures.iter().flatten().all(|texture| texture.stale.is_empty());
            return if uploaded {
                Ok(self.timeline.last())
            } else {
                self.record_and_submit(plan, textures, Vec::new(), None)
            };
        };
        let pictures = self.pictures.prepare(&self.device, &plan.pictures)?;
        let host = host.filter(|host| host.can_copy(plan, target));
        host.as_ref().inspect(|host| host.copy(plan, &textures, target));
        let drawn = plan.main.draws.is_empty() && pictures.iter().all(|picture| picture.passes.is_empty());
        if drawn && host.as_ref().is_some_and(|host| host.deliver(target, &plan.main.repaint)) {
            return Ok(*self.finished.insert(self.timeline.last()));
        }
        self.record_and_submit(plan, textures, pictures, Some((target, host.is_some())))
    }

    #[profiling::function]
    fn record_and_submit(
        &mut self,
        plan: &Plan,
        textures: Inputs,
        pictures: Vec<Canvases>,
        target: Option<(&Target, bool)>,
    ) -> Result<Serial> {
        let mut submission = self.idle.pop().map_or_else(|| Submission::new(&self.device), Ok)?;
        submission.serial = self.timeline.next();
        submission.begin(staged_len(plan, &textures))?;
        #[cfg(feature = "tracy")]
        self.zones.begin(submission.commands, submission.serial);

        let (device, commands) = (&*self.device, submission.commands);
        let mut recorder = Recorder {
            device,
            commands,
            staging: &mut submission.staging,
            staged: 0,
            textures: &textures,
            pictures: &pictures,
        };
        recorder.upload(&plan.sources);
        if let Some((target, copied)) = target {
            recorder.compose(plan, target, copied, &self.pipelines)?;
        }
        if device.shares_images {
            recorder.hand_to_host();
        }

        #[cfg(feature = "tracy")]
        self.zones.end(submission.commands);
        (submission.textures, submission.pictures) = (textures, pictures);
        submission.target = target.map(|(target, _)| target.clone());
        submission.submit(Some(self.timeline.semaphore))?;
        self.in_flight.push_back(submission);
        Ok(self.timeline.advance())
    }

    /// Frees what the GPU has finished with.
    pub fn retire(&mut self, completed: Serial) {
        #[cfg(feature = "tracy")]
        self.zones.collect(completed);
        while let Some(mut submission) =
            self.in_flight.pop_front_if(|submission| submission.serial <= completed)
        {
            submission.let_go();
            if self.idle.len() < MAX_IDLE {
                self.idle.push(submission);
            }
        }
    }

    /// Drops the texture of a layer that has gone, or has lost its buffer.
    pub fn forget(&mut self, layer: LayerId) {
        self.textures.forget(layer);
    }

    pub fn frames_in_flight(&self) -> usize {
        self.in_flight.len()
    }

    pub fn texture_count(&self) -> usize {
        self.textures.len()
    }

    pub fn uploaded_bytes(&self) -> u64 {
        self.uploaded_bytes
    }
}

/// For each source, whether it gets no texture this time: it is lent, and at most the host reads it.
fn left_in_place(plan: &Plan, target: Option<&Target>, host: Option<&Host>) -> Vec<bool> {
    let by_host = target.is_none_or(|target| {
        plan.pictures.is_empty() && host.is_some_and(|host| host.can_copy(plan, target))
    });
    let is_held = |storage: &Storage| matches!(storage, Storage::Memory(memory) if !memory.is_released());
    let mut left: Vec<_> =
        plan.sources.iter().map(|source| by_host && source.lent && is_held(&source.buffer.storage)).collect();
    for pixels in plan.main.draws.iter().filter_map(|draw| draw.ink.pixels()) {
        if let Origin::Source(index) = pixels.origin {
            left[index] = false;
        }
    }
    left
}
