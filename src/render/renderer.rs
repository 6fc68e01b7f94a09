use std::{collections::VecDeque, rc::Rc, sync::Arc};

use ash::vk;

use super::{
    Completion, Device, Result, Serial, Target,
    import::Imports,
    pipelines::Pipelines,
    record::{Recorder, staged_len},
    submission::Submission,
    textures::{Prepared, Textures},
    timeline::Timeline,
};
use crate::{
    plan::Plan,
    scene::{LayerId, Storage},
};

/// Spare submissions beyond this are freed, with their staging memory.
const MAX_IDLE: usize = 2;

pub struct Renderer {
    // First, because dropping it waits for the GPU to finish with all the rest.
    timeline: Timeline,
    in_flight: VecDeque<Submission>,
    idle: Vec<Submission>,
    textures: Textures,
    imports: Rc<Imports>,
    pipelines: Pipelines,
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
            textures: Textures::default(),
            imports: Rc::new(Imports::new(device)),
            pipelines: Pipelines::new(device)?,
            #[cfg(feature = "tracy")]
            zones: super::gpu_zones::GpuZones::new(device)?,
            uploaded_bytes: 0,
            device: device.clone(),
        })
    }

    pub fn device(&self) -> &Arc<Device> {
        &self.device
    }

    pub fn imports(&self) -> &Rc<Imports> {
        &self.imports
    }

    /// Records and submits one command buffer, and does not wait for it.
    pub fn compose(&mut self, plan: &Plan, target: &Target) -> Result<Serial> {
        debug_assert_eq!(plan.size, target.image.size);
        self.execute(plan, Some(target))
    }

    /// Takes in the plan's new buffers, so that they are released, and draws nothing.
    pub fn upload(&mut self, plan: &Plan) -> Result<()> {
        self.execute(plan, None).map(drop)
    }

    fn execute(&mut self, plan: &Plan, target: Option<&Target>) -> Result<Serial> {
        let prepare = |source| self.textures.prepare(&self.device, &self.imports, source);
        let textures: Result<Vec<Prepared>> = plan.sources.iter().map(prepare).collect();
        let serial = textures.and_then(|textures| match (target, staged_len(plan, &textures)) {
            (None, 0) => Ok(self.timeline.last()),
            _ => self.record_and_submit(plan, textures, target),
        });
        if serial.is_ok() {
            for source in &plan.sources {
                if let Storage::Memory(memory) = &source.buffer.storage {
                    memory.release();
                }
            }
        } else {
            // Nothing ran, so what was noted as uploaded or transitioned is not.
            self.textures.clear();
            target.inspect(|target| target.image.layout.set(vk::ImageLayout::UNDEFINED));
        }
        serial
    }

    #[profiling::function]
    fn record_and_submit(
        &mut self,
        plan: &Plan,
        textures: Vec<Prepared>,
        target: Option<&Target>,
    ) -> Result<Serial> {
        let mut submission = self.idle.pop().map_or_else(|| Submission::new(&self.device), Ok)?;
        submission.serial = self.timeline.next();
        // One byte more, since quads are bound after the uploads even where there are none.
        submission.begin(staged_len(plan, &textures) + 1)?;
        #[cfg(feature = "tracy")]
        self.zones.begin(submission.commands, submission.serial);

        let (device, commands) = (&*self.device, submission.commands);
        let mut recorder =
            Recorder { device, commands, staging: &mut submission.staging, staged: 0, textures: &textures };
        recorder.upload(&plan.sources);
        self.uploaded_bytes += recorder.staged as u64;
        if let Some(target) = target {
            recorder.compose(plan, target, &self.pipelines);
        }

        #[cfg(feature = "tracy")]
        self.zones.end(submission.commands);
        (submission.textures, submission.target) = (textures, target.cloned());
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
