//! The thread that makes every call on one output's swapchains, and makes new ones when they fail.

use std::{
    sync::{
        Arc,
        mpsc::{Receiver, RecvTimeoutError},
    },
    thread,
    time::{Duration, Instant},
};

use ash::vk;

use super::{
    PresentFeedback, Surface, SurfaceFactory, Swapchain, TimingKind, TimingSource, WakingSender,
    chain::{Acquired, Images},
};
use crate::{
    compose::vulkan::{self, Device},
    geometry::{Rect, Size},
    timing::Nanos,
};

const FIRST_RETRY: Duration = Duration::from_millis(20);
const SLOWEST_RETRY: Duration = Duration::from_secs(1);
/// This many failures in a row count as a lasting fault.
pub(super) const MAX_FAILURES: u32 = 4;

pub(super) struct PresentRequest {
    pub number: u64,
    pub image: Acquired,
    pub damage: Vec<Rect>,
    pub due: Nanos,
}

pub(super) enum Command {
    /// Answered by [`PresenterEvent::Done`].
    Present(PresentRequest),
    /// Answered by [`PresenterEvent::Rebuilding`]. Without a factory, the surface is kept.
    Rebuild { factory: Option<Box<dyn SurfaceFactory>>, size: Size },
    /// Answered by [`PresenterEvent::Rebuilding`]. Nothing is built on a device that has been lost.
    UseDevice(Arc<Device>),
    /// Other work that blocks, in its turn among the frames.
    Run(Box<dyn FnOnce() + Send>),
}

pub(super) enum PresenterEvent {
    Built {
        images: Images,
        first: Acquired,
        source: TimingKind,
    },
    /// Without a next image, the swapchain is finished and its images must be let go.
    Done {
        number: u64,
        feedback: PresentFeedback,
        next: Option<Acquired>,
    },
    Rebuilding,
    Failed {
        error: anyhow::Error,
        in_a_row: u32,
    },
}

pub(super) struct Presenter {
    device: Arc<Device>,
    reports: WakingSender<PresenterEvent>,
    /// The best first.
    timing_sources: Vec<Box<dyn TimingSource>>,
    /// How many of them have failed. They get another chance with a new surface factory or device.
    failed_timing_sources: usize,
    timing_failures: u32,
    size: Size,
    swapchain: Option<Swapchain>,
    /// Destroying the swapchain that is on screen would blank it, so it waits for its successor's frame.
    retired: Option<Swapchain>,
    /// Until then, the driver may still have a flip under way.
    settled_at: Option<Instant>,
    surface: Option<Arc<Surface>>,
    factory: Box<dyn SurfaceFactory>,
    /// If a swapchain is suboptimal from the start, another would be no better.
    was_optimal: bool,
    failures: u32,
    build_at: Option<Instant>,
}

impl Presenter {
    pub fn new(
        device: &Arc<Device>,
        factory: Box<dyn SurfaceFactory>,
        size: Size,
        timing_sources: Vec<Box<dyn TimingSource>>,
        reports: WakingSender<PresenterEvent>,
    ) -> Self {
        Self {
            device: device.clone(),
            reports,
            timing_sources,
            failed_timing_sources: 0,
            timing_failures: 0,
            size,
            swapchain: None,
            retired: None,
            settled_at: None,
            surface: None,
            factory,
            was_optimal: false,
            failures: 0,
            build_at: Some(Instant::now()),
        }
    }

    pub fn timing_kind(&self) -> TimingKind {
        self.timing_sources
            .get(self.failed_timing_sources)
            .map_or(TimingKind::Software, |timing_source| timing_source.kind())
    }

    /// Commands come before building, so a burst of resizes makes one swapchain.
    pub fn run(mut self, commands: Receiver<Command>) {
        loop {
            let command = match self.build_at {
                Some(time) => commands.recv_timeout(time.saturating_duration_since(Instant::now())),
                None => commands.recv().map_err(Into::into),
            };
            match command {
                Ok(Command::Present(frame)) => self.present(&frame),
                Ok(Command::Rebuild { factory, size }) => self.start_again(factory, size),
                Ok(Command::UseDevice(device)) => self.use_device(device),
                Ok(Command::Run(work)) => work(),
                Err(RecvTimeoutError::Timeout) if self.device.is_lost() => self.build_at = None,
                Err(RecvTimeoutError::Timeout) => {
                    if let Err(error) = self.build() {
                        self.fail(error);
                    }
                }
                Err(RecvTimeoutError::Disconnected) => return self.tear_down(),
            }
        }
    }

    fn start_again(&mut self, factory: Option<Box<dyn SurfaceFactory>>, size: Size) {
        self.reports.send(PresenterEvent::Rebuilding);
        if let Some(factory) = factory {
            self.tear_down();
            self.factory = factory;
            self.failed_timing_sources = 0;
        }
        self.size = size;
        self.failures = 0;
        self.build_at = Some(Instant::now());
    }

    fn use_device(&mut self, device: Arc<Device>) {
        self.start_again(None, self.size);
        self.tear_down();
        for timing_source in &mut self.timing_sources {
            timing_source.use_device(&device);
        }
        self.device = device;
        self.failed_timing_sources = 0;
        self.timing_failures = 0;
    }

    fn tear_down(&mut self) {
        if let Some(time) = self.settled_at.take() {
            thread::sleep(time.saturating_duration_since(Instant::now()));
        }
        self.swapchain = None;
        self.retired = None;
        self.surface = None;
    }

    #[profiling::function]
    fn build(&mut self) -> anyhow::Result<()> {
        self.factory.check()?;
        let source = self.timing_kind();
        let surface = match &self.surface {
            Some(surface) => surface,
            None => self.surface.insert(Arc::new(self.factory.surface(&self.device.instance)?)),
        };
        // A made-up vblank is out of phase with the real one, and a third image covers the difference.
        let images = if source == TimingKind::Software { 3 } else { 2 };
        let mut swapchain =
            Swapchain::new(&self.device, surface, self.size, images, self.swapchain.as_ref())?;
        if let Some(old) = self.swapchain.take().filter(|old| old.presents > 0) {
            self.retired = Some(old);
        }
        let acquired = swapchain.acquire();
        let swapchain = self.swapchain.insert(swapchain);
        let (first, _) = acquired?;
        self.reports.send(PresenterEvent::Built { images: swapchain.share_images(), first, source });
        self.was_optimal = false;
        self.build_at = None;
        Ok(())
    }

    #[profiling::function]
    fn present(&mut self, frame: &PresentRequest) {
        let number = frame.number;
        let mut feedback = PresentFeedback::Discarded;
        let (next, suboptimal) = match self.show(frame, &mut feedback) {
            Ok(outcome) => outcome,
            Err(error) => {
                self.reports.send(PresenterEvent::Done { number, feedback, next: None });
                return self.fail(error);
            }
        };
        self.failures = 0;
        self.was_optimal |= !suboptimal;
        let finished = self.drop_failing_timing_source(feedback) || (suboptimal && self.was_optimal);
        self.reports.send(PresenterEvent::Done { number, feedback, next: (!finished).then_some(next) });
        self.retired = None;
        self.build_at = finished.then(Instant::now);
    }

    /// Returns the next image, and whether the swapchain is suboptimal.
    fn show(
        &mut self,
        frame: &PresentRequest,
        feedback: &mut PresentFeedback,
    ) -> anyhow::Result<(Acquired, bool)> {
        self.factory.check()?;
        let swapchain = self.swapchain.as_mut().ok_or_else(|| anyhow::anyhow!("there is no swapchain"))?;
        let mut timing_source = self.timing_sources.get_mut(self.failed_timing_sources);
        if let Some(timing_source) = &mut timing_source {
            timing_source.before_present(frame.number);
        }
        let suboptimal = swapchain.present(frame.image, &frame.damage)?;
        self.settled_at = Some(Instant::now() + self.factory.settling_time());
        *feedback = timing_source.as_mut().map_or(Ok(PresentFeedback::Untimed), |timing_source| {
            timing_source.wait_for_feedback(swapchain, frame.due)
        })?;
        let (next, suboptimal_now) = swapchain.acquire()?;
        *feedback = timing_source.map_or(*feedback, |timing_source| timing_source.after_acquire(*feedback));
        if matches!(feedback, PresentFeedback::Shown { .. }) {
            self.settled_at = None;
        }
        Ok((next, suboptimal || suboptimal_now))
    }

    fn drop_failing_timing_source(&mut self, feedback: PresentFeedback) -> bool {
        self.timing_failures = if feedback == PresentFeedback::Failed { self.timing_failures + 1 } else { 0 };
        if self.timing_failures < MAX_FAILURES {
            return false;
        }
        let failing = self.timing_kind().name();
        self.failed_timing_sources += 1;
        self.timing_failures = 0;
        tracing::warn!(
            "the driver offers {failing}, but it gives no times; using {}",
            self.timing_kind().name()
        );
        true
    }

    /// The main loop has been told to let go of any images. Only a frame that is shown ends a run of failures.
    fn fail(&mut self, error: anyhow::Error) {
        if let Some(error) = error.downcast_ref::<vulkan::Error>() {
            self.device.check_for_loss(error);
        }
        let out_of_date = matches!(
            error.downcast_ref(),
            Some(vulkan::Error::Call { result: vk::Result::ERROR_OUT_OF_DATE_KHR, call })
                if *call != "vkCreateSwapchainKHR"
        );
        // A failed creation retires the old swapchain too, and then it cannot be named as the old one again.
        if !out_of_date {
            self.tear_down();
        }
        let pause = match self.failures {
            0 => Duration::ZERO,
            failures => FIRST_RETRY.saturating_mul(2u32.saturating_pow(failures - 1)).min(SLOWEST_RETRY),
        };
        self.failures = self.failures.saturating_add(1);
        self.build_at = Some(Instant::now() + pause);
        self.reports.send(PresenterEvent::Failed { error, in_a_row: self.failures });
    }
}
