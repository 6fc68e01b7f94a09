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
    Chain, Post, Sighting, Site, Source, Surface, Witness,
    chain::{Acquired, Images},
};
use crate::{
    compose::vulkan::{self, Device},
    geometry::{Rect, Size},
    timing::Nanos,
};

const FIRST_RETRY: Duration = Duration::from_millis(20);
const SLOWEST_RETRY: Duration = Duration::from_secs(1);
/// This many failures in a row are no passing trouble.
pub(super) const PERSISTENT: u32 = 4;

pub(super) struct Frame {
    pub number: u64,
    pub image: Acquired,
    pub damage: Vec<Rect>,
    pub due: Nanos,
}

pub(super) enum Command {
    /// Answered by [`Report::Done`].
    Present(Frame),
    /// Answered by [`Report::Rebuilding`]. Without a site, the surface is kept.
    Rebuild { site: Option<Box<dyn Site>>, size: Size },
    /// Answered by [`Report::Rebuilding`]. Nothing is built on a device that has been lost.
    UseDevice(Arc<Device>),
    /// Other work that blocks, in its turn among the frames.
    Run(Box<dyn FnOnce() + Send>),
}

pub(super) enum Report {
    Built {
        images: Images,
        first: Acquired,
        source: Source,
    },
    /// Without a next image, the swapchain is finished and its images must be let go.
    Done {
        number: u64,
        sighting: Sighting,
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
    reports: Post<Report>,
    /// The best first.
    witnesses: Vec<Box<dyn Witness>>,
    /// How many of them have failed. They get another chance on a new site or device.
    dismissed: usize,
    witness_failures: u32,
    size: Size,
    chain: Option<Chain>,
    /// Destroying the swapchain that is on screen would blank it, so it waits for its successor's frame.
    retired: Option<Chain>,
    /// Until then, the driver may still have a flip under way.
    settled_at: Option<Instant>,
    surface: Option<Arc<Surface>>,
    site: Box<dyn Site>,
    /// If a swapchain is suboptimal from the start, another would be no better.
    was_optimal: bool,
    failures: u32,
    build_at: Option<Instant>,
}

impl Presenter {
    pub fn new(
        device: &Arc<Device>,
        site: Box<dyn Site>,
        size: Size,
        witnesses: Vec<Box<dyn Witness>>,
        reports: Post<Report>,
    ) -> Self {
        Self {
            device: device.clone(),
            reports,
            witnesses,
            dismissed: 0,
            witness_failures: 0,
            size,
            chain: None,
            retired: None,
            settled_at: None,
            surface: None,
            site,
            was_optimal: false,
            failures: 0,
            build_at: Some(Instant::now()),
        }
    }

    pub fn source(&self) -> Source {
        self.witnesses.get(self.dismissed).map_or(Source::Software, |witness| witness.source())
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
                Ok(Command::Rebuild { site, size }) => self.start_again(site, size),
                Ok(Command::UseDevice(device)) => self.use_device(device),
                Ok(Command::Run(work)) => work(),
                Err(RecvTimeoutError::Timeout) if self.device.is_lost() => self.build_at = None,
                Err(RecvTimeoutError::Timeout) => self.build().unwrap_or_else(|error| self.fail(error)),
                Err(RecvTimeoutError::Disconnected) => return self.tear_down(),
            }
        }
    }

    fn start_again(&mut self, site: Option<Box<dyn Site>>, size: Size) {
        self.reports.send(Report::Rebuilding);
        if let Some(site) = site {
            self.tear_down();
            (self.site, self.dismissed) = (site, 0);
        }
        (self.size, self.failures, self.build_at) = (size, 0, Some(Instant::now()));
    }

    fn use_device(&mut self, device: Arc<Device>) {
        self.start_again(None, self.size);
        self.tear_down();
        self.witnesses.iter_mut().for_each(|witness| witness.use_device(&device));
        (self.device, self.dismissed, self.witness_failures) = (device, 0, 0);
    }

    fn tear_down(&mut self) {
        if let Some(time) = self.settled_at.take() {
            thread::sleep(time.saturating_duration_since(Instant::now()));
        }
        (self.chain, self.retired, self.surface) = (None, None, None);
    }

    #[profiling::function]
    fn build(&mut self) -> anyhow::Result<()> {
        self.site.check()?;
        let source = self.source();
        let surface = match &self.surface {
            Some(surface) => surface,
            None => self.surface.insert(Arc::new(self.site.surface(&self.device.instance)?)),
        };
        // A made-up vblank is out of phase with the real one, and a third image covers the difference.
        let images = if source == Source::Software { 3 } else { 2 };
        let mut chain = Chain::new(&self.device, surface, self.size, images, self.chain.as_ref())?;
        if let Some(old) = self.chain.take().filter(|old| old.presents > 0) {
            self.retired = Some(old);
        }
        let acquired = chain.acquire();
        let chain = self.chain.insert(chain);
        let (first, _) = acquired?;
        self.reports.send(Report::Built { images: chain.lend_images(), first, source });
        (self.was_optimal, self.build_at) = (false, None);
        Ok(())
    }

    #[profiling::function]
    fn present(&mut self, frame: &Frame) {
        let (number, mut sighting) = (frame.number, Sighting::Discarded);
        let (next, suboptimal) = match self.show(frame, &mut sighting) {
            Ok(outcome) => outcome,
            Err(error) => {
                self.reports.send(Report::Done { number, sighting, next: None });
                return self.fail(error);
            }
        };
        self.failures = 0;
        self.was_optimal |= !suboptimal;
        let finished = self.dismiss_failing_witness(sighting) || (suboptimal && self.was_optimal);
        self.reports.send(Report::Done { number, sighting, next: (!finished).then_some(next) });
        self.retired = None;
        self.build_at = finished.then(Instant::now);
    }

    /// Returns the next image, and whether the swapchain is suboptimal.
    fn show(&mut self, frame: &Frame, sighting: &mut Sighting) -> anyhow::Result<(Acquired, bool)> {
        self.site.check()?;
        let chain = self.chain.as_mut().ok_or_else(|| anyhow::anyhow!("there is no swapchain"))?;
        let mut witness = self.witnesses.get_mut(self.dismissed);
        witness.iter_mut().for_each(|witness| witness.before_present(frame.number));
        let suboptimal = chain.present(frame.image, &frame.damage)?;
        self.settled_at = Some(Instant::now() + self.site.settling_time());
        *sighting =
            witness.as_mut().map_or(Ok(Sighting::Untimed), |witness| witness.watch(chain, frame.due))?;
        let (next, suboptimal_now) = chain.acquire()?;
        *sighting = witness.map_or(*sighting, |witness| witness.after_acquire(*sighting));
        self.settled_at.take_if(|_| matches!(sighting, Sighting::Shown { .. }));
        Ok((next, suboptimal || suboptimal_now))
    }

    fn dismiss_failing_witness(&mut self, sighting: Sighting) -> bool {
        self.witness_failures = if sighting == Sighting::Failed { self.witness_failures + 1 } else { 0 };
        if self.witness_failures < PERSISTENT {
            return false;
        }
        let failing = self.source().name();
        self.dismissed += 1;
        self.witness_failures = 0;
        tracing::warn!("the driver offers {failing}, but it gives no times; using {}", self.source().name());
        true
    }

    /// The main loop has been told to let go of any images. Only a frame that is shown ends a run of failures.
    fn fail(&mut self, error: anyhow::Error) {
        error.downcast_ref::<vulkan::Error>().inspect(|error| self.device.note(error));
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
        self.reports.send(Report::Failed { error, in_a_row: self.failures });
    }
}
