//! The `lease` back end: displays that another DRM master leases to us, until it revokes them.

mod backend;
mod lessor;

use std::os::fd::{AsFd, OwnedFd};

use anyhow::{Context, ensure};
use backend::Leased;
use lessor::Grant;

use super::{Opened, Options, direct, kms, without_seat};
use crate::compose::vulkan;

/// Presents on `fd`, or else on a lease from the compositor at `WAYLAND_DISPLAY`.
pub fn open(options: &Options, fd: Option<OwnedFd>) -> anyhow::Result<Opened> {
    let (fd, grant) = match fd {
        Some(fd) => (fd, None),
        None => Grant::request(options.drm_device).map(|(fd, grant)| (fd, Some(grant)))?,
    };
    ensure!(has_crtc(&fd).context("the descriptor is not a DRM lease")?, "the lease is empty or revoked");
    let (device, inner) = match direct::open_backend(options, Some(fd.try_clone()?)) {
        Ok(opened) => {
            tracing::info!("presenting on the lease through VK_EXT_acquire_drm_display");
            opened
        }
        Err(error) if matches!(error.downcast_ref(), Some(vulkan::Error::NoDriver)) => return Err(error),
        Err(error) => {
            tracing::info!("presenting on the lease through KMS, as Vulkan cannot: {error:#}");
            kms::open_on_lease(options, fd.try_clone()?)?
        }
    };
    Ok(without_seat((device, Box::new(Leased::new(inner, fd, grant)?))))
}

/// A lease sees only its own objects, and a revoked one none. Unlike asking for the lease itself, this
/// also works while the lessor is on another virtual terminal.
fn has_crtc(fd: impl AsFd) -> std::io::Result<bool> {
    Ok(drm_ffi::mode::get_resources(fd.as_fd(), None, None, None, None)?.count_crtcs > 0)
}
