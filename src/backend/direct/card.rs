//! A DRM descriptor, handed to the driver with VK_EXT_acquire_drm_display.

use std::{
    os::fd::{AsFd, AsRawFd, BorrowedFd, IntoRawFd, OwnedFd},
    path::Path,
    sync::Arc,
};

use anyhow::{Context, ensure};
use ash::{ext, vk};
use drm::control::{Device as _, connector};

use crate::compose::vulkan::{Adapter, Called, Device, Instance};

/// The driver reads this descriptor's events and takes their user data for its own pointers, so nothing
/// here may read one or ask for one.
pub struct Card {
    fd: OwnedFd,
    node: u64,
    acquired: Option<Acquired>,
}

/// The displays that the driver has acquired. They belong to the instance, and so outlast a lost device.
struct Acquired {
    instance: Arc<Instance>,
    gpu: vk::PhysicalDevice,
    displays: Vec<vk::DisplayKHR>,
}

impl AsFd for Card {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}

impl drm::Device for Card {}
impl drm::control::Device for Card {}

pub fn node_at(path: &Path) -> anyhow::Result<u64> {
    Ok(rustix::fs::stat(path).with_context(|| format!("cannot find {}", path.display()))?.st_rdev)
}

impl Card {
    pub fn new(fd: OwnedFd) -> anyhow::Result<Self> {
        Ok(Self { node: rustix::fs::fstat(&fd)?.st_rdev, fd, acquired: None })
    }

    pub fn node(&self) -> u64 {
        self.node
    }

    /// False while another virtual terminal is active.
    pub fn is_master(&self) -> bool {
        // There is no token zero, and only a master gets far enough to be told so.
        let answer = drm_ffi::auth::auth_magic_token(self.as_fd(), 0);
        !answer.is_err_and(|error| error.raw_os_error() == Some(libc::EACCES))
    }

    /// The connectors that the driver knows, the connected ones first.
    pub fn displays(
        &self,
        instance: &Instance,
        adapter: &Adapter,
    ) -> anyhow::Result<Vec<(connector::Info, vk::DisplayKHR)>> {
        ensure!(instance.has(ext::acquire_drm_display::NAME), "its driver lacks VK_EXT_acquire_drm_display");
        let api = ext::acquire_drm_display::Instance::new(&instance.entry, &instance.raw);
        let resources = self.resource_handles().context("cannot list the connectors")?;
        let known = |&handle: &connector::Handle| {
            // SAFETY: the extension is enabled. A driver that does not know the card or connector says so.
            let display = unsafe { api.get_drm_display(adapter.raw, self.fd.as_raw_fd(), handle.into()) };
            let display = display.ok().filter(|&display| display != vk::DisplayKHR::null())?;
            Some((self.get_connector(handle, false).ok()?, display))
        };
        let mut displays: Vec<_> = resources.connectors().iter().filter_map(known).collect();
        displays.sort_by_key(|(connector, _)| connector.state() != connector::State::Connected);
        Ok(displays)
    }

    pub fn suits(&self, instance: &Instance, adapter: &Adapter) -> anyhow::Result<()> {
        ensure!(
            !self.displays(instance, adapter)?.is_empty(),
            "its driver cannot drive this card's connectors"
        );
        Ok(())
    }

    pub fn hand_to(&mut self, device: &Device) -> anyhow::Result<()> {
        let instance = &device.instance;
        let adapter = &device.adapter;
        let mut known = self.displays(instance, adapter)?.into_iter().map(|(_, display)| display);
        let api = ext::acquire_drm_display::Instance::new(&instance.entry, &instance.raw);
        let first = known.next().context("the card has gone")?;
        let theirs = self.fd.try_clone()?;
        // SAFETY: the display is this adapter's, and the descriptor stays open until it is released.
        let acquire = |display| unsafe { api.acquire_drm_display(adapter.raw, theirs.as_raw_fd(), display) };
        acquire(first).called("vkAcquireDrmDisplayEXT")?;
        // Vulkan has each display acquired by itself. Mesa refuses the rest, having got them with the first.
        let displays = [first].into_iter().chain(known.filter(|&display| acquire(display).is_ok())).collect();
        // Mesa closes it on release. A driver that does not leaks it, which is better than closing it twice.
        let _ = theirs.into_raw_fd();
        self.acquired = Some(Acquired { instance: instance.clone(), gpu: adapter.raw, displays });
        Ok(())
    }
}

impl Drop for Acquired {
    fn drop(&mut self) {
        let api = ext::direct_mode_display::Instance::new(&self.instance.entry, &self.instance.raw);
        for &display in &self.displays {
            // SAFETY: the display was acquired, and each surface on it holds the card, so none is left.
            let _ = unsafe { (api.fp().release_display_ext)(self.gpu, display) };
        }
    }
}
