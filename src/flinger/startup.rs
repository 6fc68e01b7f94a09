//! Choosing the Vulkan device and the back end.

use std::sync::Arc;

use anyhow::Context;

use crate::{
    config::{BackendChoice, Settings},
    display::{Backend, Headless, monotonic_now},
    render::{Adapter, Device, Instance},
};

pub(super) fn open(settings: &Settings) -> anyhow::Result<(Arc<Device>, Box<dyn Backend>)> {
    let instance = Instance::new(&[], settings.validate)?;
    let candidates = Adapter::candidates(&Adapter::all(&instance)?, settings.gpu.as_deref())?;
    let device = Device::open_first(&instance, candidates, &[])?;
    let adapter = &device.adapter;
    if adapter.is_software() && settings.gpu.is_none() {
        tracing::info!("found no usable GPU; falling back to lavapipe, on the CPU: {}", adapter.name);
    } else {
        tracing::info!("composing on {} ({})", adapter.name, adapter.driver);
    }
    let backend = match settings.backend() {
        BackendChoice::Auto | BackendChoice::Headless => {
            Headless::new(&device, settings.mode, monotonic_now())
                .context("cannot create the headless display")?
        }
    };
    Ok((device, Box::new(backend)))
}
