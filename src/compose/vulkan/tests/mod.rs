//! Pixels, through Vulkan under validation, against a plain reference on the CPU.

mod blending;
mod examples;
mod properties;
mod reference;
mod styles;

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
    mpsc,
};

use proptest::{
    prelude::{Strategy, TestCaseError},
    test_runner::{Config, RngSeed, TestRunner},
};

use super::{Device, HostBuffer, Needs, Renderer, Serial, Target, compute::Access, renderer::LLVMPIPE};
use crate::{
    compose::Composer,
    plan::{Plan, View},
    scene::Scene,
    support::picture::Picture,
};

/// Fails its test if the validation layer has said anything. Declare it last, so that it also sees
/// the device being destroyed.
pub struct Validation(Arc<AtomicUsize>);

impl Drop for Validation {
    fn drop(&mut self) {
        assert!(
            std::thread::panicking() || self.0.load(Ordering::Relaxed) == 0,
            "the validation layer complained"
        );
    }
}

/// `shares_images` picks the way of a CPU device, or else that of a GPU.
pub fn validated_device(shares_images: bool) -> (Arc<Device>, Validation) {
    let _ = tracing_subscriber::fmt().with_max_level(tracing::Level::WARN).with_test_writer().try_init();
    let mut device = super::open(shares_images.then_some("lavapipe"), true, &Needs::default())
        .unwrap_or_else(|error| panic!("{error}"));
    assert!(device.shares_images || !shares_images, "lavapipe cannot draw to linear images");
    Arc::get_mut(&mut device).unwrap().shares_images = shares_images;
    let validation = Validation(device.instance.validation_messages());
    (device, validation)
}

struct Bench {
    renderer: Renderer,
    completions: mpsc::Receiver<Serial>,
    validation: Validation,
}

impl Bench {
    /// One in the manner of a GPU, and one in that of a CPU device.
    fn both() -> [Self; 2] {
        [false, true].map(Self::new)
    }

    fn new(shares_images: bool) -> Self {
        let (device, validation) = validated_device(shares_images);
        Self::on(&device, validation)
    }

    /// In the manner of a CPU device, whichever lavapipe this is.
    fn computing(access: Option<Access>) -> Self {
        let (mut device, validation) = validated_device(true);
        Arc::get_mut(&mut device).unwrap().compute_access = access;
        Self::on(&device, validation)
    }

    fn on(device: &Arc<Device>, validation: Validation) -> Self {
        let (sender, completions) = mpsc::channel();
        Self {
            renderer: Renderer::new(device, move |done| _ = sender.send(done)).unwrap(),
            completions,
            validation,
        }
    }

    fn readable(&self, view: &View) -> (Target, Arc<HostBuffer>) {
        Target::readable(self.renderer.device(), view.size).unwrap()
    }

    fn run(&mut self, plan: &Plan, (target, pixels): &(Target, Arc<HostBuffer>)) -> Picture {
        let serial = self.renderer.compose(plan, target).unwrap();
        while self.renderer.take_finished().is_none() && self.completions.recv().unwrap() < serial {}
        self.renderer.retire(serial);
        Picture::from_bgra(target.image.size.width, target.image.size.height, pixels.bytes())
    }

    /// Everything uploaded and drawn afresh.
    fn repaint(&mut self, scene: &Scene, view: &View) -> Picture {
        scene.layers().for_each(|(id, _)| self.renderer.forget(id));
        self.run(&Plan::new(scene, view, view.size.rect().into(), LLVMPIPE), &self.readable(view))
    }
}

fn check<S: Strategy>(cases: u32, strategy: S, test: impl Fn(S::Value) -> Result<(), TestCaseError>) {
    let config = Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_time: 10_000,
        ..Config::default()
    };
    TestRunner::new(config).run(&strategy, test).unwrap_or_else(|failure| panic!("{failure}"));
}
