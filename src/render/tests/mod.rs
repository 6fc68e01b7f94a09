//! Pixels, through Vulkan under validation, against a plain reference on the CPU.

mod examples;
mod properties;
mod reference;

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
    mpsc,
};

use super::{Completion, Device, HostBuffer, Needs, Renderer, Target};
use crate::{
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

pub fn validated_device() -> (Arc<Device>, Validation) {
    let _ = tracing_subscriber::fmt().with_max_level(tracing::Level::WARN).with_test_writer().try_init();
    let device = super::open(None, true, &Needs::default()).unwrap_or_else(|error| panic!("{error}"));
    let validation = Validation(device.instance.complaints());
    (device, validation)
}

struct Bench {
    renderer: Renderer,
    completions: mpsc::Receiver<Completion>,
    validation: Validation,
}

impl Bench {
    fn new() -> Self {
        let ((device, validation), (sender, completions)) = (validated_device(), mpsc::channel());
        Self {
            renderer: Renderer::new(&device, move |done| drop(sender.send(done))).unwrap(),
            completions,
            validation,
        }
    }

    fn readable(&self, view: &View) -> (Target, Arc<HostBuffer>) {
        Target::readable(self.renderer.device(), view.size).unwrap()
    }

    fn run(&mut self, plan: &Plan, (target, pixels): &(Target, Arc<HostBuffer>)) -> Picture {
        let serial = self.renderer.compose(plan, target).unwrap();
        while self.completions.recv().unwrap().serial < serial {}
        self.renderer.retire(serial);
        Picture::from_bgra(plan.size.width, plan.size.height, pixels.bytes())
    }

    /// Everything uploaded and drawn afresh.
    fn repaint(&mut self, scene: &Scene, view: &View) -> Picture {
        scene.layers().for_each(|(id, _)| self.renderer.forget(id));
        self.run(&Plan::new(scene, view, view.size.rect().into()), &self.readable(view))
    }
}
