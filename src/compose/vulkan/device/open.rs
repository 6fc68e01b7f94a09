use std::{ffi::CStr, sync::Arc};

use crate::compose::vulkan::{Adapter, Device, Error, Instance, Result};

/// How well an adapter suits a back end: `Ok(true)` if it drives the display, `Err` with what it lacks.
type AdapterFilter<'a> = &'a dyn Fn(&Instance, &Adapter) -> std::result::Result<bool, String>;

/// What a back end wants of Vulkan. Extensions are enabled where they exist: ask `has` afterwards.
#[derive(Default)]
pub struct Needs<'a> {
    pub instance_extensions: &'a [&'static CStr],
    pub device_extensions: &'a [&'static CStr],
    pub adapter_filter: Option<AdapterFilter<'a>>,
}

/// Opens the device that `gpu` names; or else the one that drives the display, another GPU, or lavapipe.
pub fn open(gpu: Option<&str>, validate: bool, needs: &Needs) -> Result<Arc<Device>> {
    let instance = Instance::new(needs.instance_extensions, validate)?;
    let filtered = |adapter: Adapter| {
        (
            needs.adapter_filter.map_or(Ok(false), |adapter_filter| adapter_filter(&instance, &adapter)),
            adapter,
        )
    };
    let mut candidates: Vec<_> =
        Adapter::candidates(&Adapter::all(&instance)?, gpu)?.into_iter().map(filtered).collect();
    candidates.sort_by_key(|(verdict, _)| *verdict != Ok(true));
    let mut failures = Vec::new();
    for (verdict, adapter) in candidates {
        let name = adapter.name.clone();
        match verdict
            .map_err(Error::NoDevice)
            .and_then(|_| Device::open(&instance, adapter, needs.device_extensions))
        {
            Ok(device) => {
                failures.iter().for_each(|failure| tracing::info!("passed over {failure}"));
                return Ok(device);
            }
            Err(error) => failures.push(format!("{name}: {error}")),
        }
    }
    Err(Error::NoDevice(format!("no Vulkan device will do ({})", failures.join("; "))))
}
