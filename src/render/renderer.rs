use std::{collections::VecDeque, rc::Rc, sync::Arc};

use ash::vk;

use super::{
    Completion, Delivery, Device, Result, Serial, Target,
    import::Imports,
    pictures::{Canvases, Pictures},
    pipelines::Pipelines,
    record::{Recorder, staged_len},
    submission::Submission,
    textures::{Prepared, Textures},
    timeline::Timeline,
};
use crate::{
    geometry::{Point, Region},
    plan::{Pass, Plan},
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
            finished: None,
            textures: Textures::default(),
            pictures: Pictures::default(),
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
        let serial = self.try_execute(plan, target);
        if serial.is_ok() {
            for source in &plan.sources {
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

    fn try_execute(&mut self, plan: &Plan, target: Option<&Target>) -> Result<Serial> {
        let prepare = |source| self.textures.prepare(&self.device, &self.imports, source);
        let mut textures: Vec<Prepared> = plan.sources.iter().map(prepare).collect::<Result<_>>()?;
        self.uploaded_bytes += textures.iter().map(Prepared::upload_len).sum::<usize>() as u64;
        self.upload_on_host(plan, &mut textures);
        let uploaded = textures.iter().all(|texture| texture.stale.is_empty());
        let Some(target) = target else {
            return if uploaded {
                Ok(self.timeline.last())
            } else {
                self.record_and_submit(plan, textures, Vec::new(), None)
            };
        };
        let pictures = self.pictures.prepare(&self.device, &plan.pictures)?;
        let copied = uploaded && self.copy_on_host(&plan.main, &textures, target);
        let drawn = plan.main.draws.is_empty() && pictures.iter().all(|picture| picture.passes.is_empty());
        if copied && drawn && self.deliver_on_host(target, &plan.main.repaint) {
            return Ok(*self.finished.insert(self.timeline.last()));
        }
        self.record_and_submit(plan, textures, pictures, Some((target, copied)))
    }

    /// `None` while the device may be using any image.
    fn rows<'i>(&self, image: &'i super::Image) -> Option<super::host::Rows<'i>> {
        // SAFETY: nothing is in flight, and no caller holds the rows of one image twice.
        self.in_flight.is_empty().then(|| unsafe { image.rows() })?
    }

    #[profiling::function]
    fn upload_on_host(&self, plan: &Plan, textures: &mut [Prepared]) {
        for (source, texture) in plan.sources.iter().zip(textures) {
            if let (Storage::Memory(memory), Some(mut rows)) =
                (&source.buffer.storage, self.rows(&texture.image))
            {
                let stale = std::mem::take(&mut texture.stale);
                stale
                    .rects()
                    .for_each(|rect| rows.read(rect, &**memory, source.buffer.format, Point::default()));
            }
        }
    }

    /// Makes all of the pass's copies and fills, or else none.
    #[profiling::function]
    fn copy_on_host(&self, pass: &Pass, textures: &[Prepared], target: &Target) -> bool {
        let source = |copy: &crate::plan::Copy| self.rows(&textures[copy.source].image);
        let reachable = pass.copies.iter().all(|copy| source(copy).is_some());
        let Some(mut rows) = self.rows(&target.image).filter(|_| reachable) else { return false };
        for (copy, mut from) in pass.copies.iter().filter_map(|copy| Some((copy, source(copy)?))) {
            copy.region.rects().for_each(|rect| rows.copy(rect, &mut from, copy.offset));
        }
        for (color, region) in &pass.fills {
            region.rects().for_each(|rect| rows.fill(rect, *color));
        }
        true
    }

    fn deliver_on_host(&self, target: &Target, repainted: &Region) -> bool {
        let Delivery::ReadBack(pixels) = &target.delivery else {
            return matches!(target.delivery, Delivery::Stay);
        };
        let Some(mut from) = self.rows(&target.image) else { return false };
        // SAFETY: nothing is in flight, and a target's owner reads its pixels only between its frames.
        let Some(mut to) = (unsafe { pixels.rows(target.image.size) }) else { return false };
        repainted.rects().for_each(|rect| to.copy(rect, &mut from, Point::default()));
        true
    }

    #[profiling::function]
    fn record_and_submit(
        &mut self,
        plan: &Plan,
        textures: Vec<Prepared>,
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
            recorder.compose(plan, target, copied, &mut self.pipelines)?;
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
