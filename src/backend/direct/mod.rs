//! The `display` back end: VK_KHR_display, where the Vulkan driver sets the modes and flips the pages.

mod backend;
mod card;
mod control;
mod hotplug;
mod plane;
mod scan;
mod survey;
mod timing;
mod vblank;

use std::{ffi::CStr, os::fd::OwnedFd, sync::Arc};

use ash::{ext, google, khr};
use backend::Direct;
use card::Card;
pub(super) use card::node_at;
pub use survey::{DeviceSurvey, survey};

use super::{Opened, OpenedBackend, Options, without_seat};
use crate::compose::vulkan::{Adapter, DeviceRequirements, Instance};

const INSTANCE_EXTENSIONS: [&CStr; 5] = [
    khr::surface::NAME,
    khr::display::NAME,
    ext::display_surface_counter::NAME,
    ext::direct_mode_display::NAME,
    ext::acquire_drm_display::NAME,
];

const DEVICE_EXTENSIONS: [&CStr; 5] = [
    khr::swapchain::NAME,
    khr::present_id::NAME,
    khr::present_wait::NAME,
    google::display_timing::NAME,
    ext::display_control::NAME,
];

/// Opens the back end without a seat. The arguments are those of [`open_backend`].
pub fn open(options: &Options, drm: Option<OwnedFd>) -> anyhow::Result<Opened> {
    Ok(without_seat(open_backend(options, drm)?))
}

/// Opens the displays that the driver finds by itself, or else those of `drm`, which must be master and
/// whose events nobody else may read: a lease.
pub(super) fn open_backend(options: &Options, drm: Option<OwnedFd>) -> anyhow::Result<OpenedBackend> {
    let mut card = drm.map(Card::new).transpose()?;
    let node = match (&card, options.drm_device) {
        (Some(card), _) => Some(card.node()),
        (None, Some(path)) => Some(node_at(path)?),
        (None, None) => None,
    };
    let adapter_filter = |instance: &Instance, adapter: &Adapter| {
        if adapter.primary_node.zip(node).is_some_and(|(its, wanted)| its != wanted) {
            return Err("it belongs to another DRM device".into());
        }
        let verdict = match &card {
            Some(card) => can_have_displays(instance, adapter).and_then(|()| card.suits(instance, adapter)),
            None => displays_of(instance, adapter).map(drop),
        };
        verdict.map(|()| true).map_err(|error| format!("{error:#}"))
    };
    let device = options.open_device(&DeviceRequirements {
        instance_extensions: &INSTANCE_EXTENSIONS,
        device_extensions: &DEVICE_EXTENSIONS,
        adapter_filter: Some(&adapter_filter),
    })?;
    if let Some(card) = &mut card {
        card.hand_to(&device)?;
    }
    let backend = Direct::new(&device, card.map(Arc::new), options.mode)?;
    Ok((device, Box::new(backend)))
}

fn can_have_displays(instance: &Instance, adapter: &Adapter) -> anyhow::Result<()> {
    anyhow::ensure!(instance.has(khr::display::NAME), "its driver lacks VK_KHR_display");
    anyhow::ensure!(adapter.offers(khr::swapchain::NAME), "its driver lacks VK_KHR_swapchain");
    Ok(())
}

/// Fails with the reason if there are none.
fn displays_of(instance: &Instance, adapter: &Adapter) -> anyhow::Result<Vec<scan::Screen>> {
    can_have_displays(instance, adapter)?;
    let screens = scan::screens(instance, adapter)?;
    anyhow::ensure!(
        !screens.is_empty(),
        "it has no displays ({})",
        match adapter.is_software() {
            true => "a software driver reaches a screen only through the kms back end",
            false => "none is connected, or another program is the DRM master",
        }
    );
    Ok(screens)
}
