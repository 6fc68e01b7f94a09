//! `VK_EXT_acquire_drm_display` and `VK_EXT_direct_mode_display`.

use std::os::fd::RawFd;

use ash::vk;
use drm::control::Device as _;
use serde_json::json;

use crate::abi::{self, Out};
use crate::card::{self, Origin};
use crate::kms::Node;
use crate::loader::Dispatchable;
use crate::log;
use crate::state::{self, State};

pub extern "system" fn get(
    _gpu: vk::PhysicalDevice,
    fd: RawFd,
    connector: u32,
    out: Out<vk::DisplayKHR>,
) -> vk::Result {
    let connector = drm::control::from_u32(connector).filter(|_| fd >= 0);
    let display = connector.and_then(|connector| card::probe(&mut state::lock(), Node(fd), connector).ok());
    out.write(display.unwrap_or_default());
    abi::code(display.ok_or(vk::Result::ERROR_UNKNOWN))
}

pub extern "system" fn acquire(gpu: vk::PhysicalDevice, fd: RawFd, display: vk::DisplayKHR) -> vk::Result {
    abi::code(try_acquire(&mut state::lock(), gpu, Node(fd), display).map_err(|cause| {
        log::event("acquire_refused", json!({ "fd": fd, "cause": cause }));
        vk::Result::ERROR_INITIALIZATION_FAILED
    }))
}

fn try_acquire(
    state: &mut State,
    gpu: vk::PhysicalDevice,
    node: Node,
    display: vk::DisplayKHR,
) -> Result<(), String> {
    if state.card.is_some() {
        return Err("the driver already holds a DRM fd".into());
    }
    if node.0 < 0 || !node.is_master() {
        return Err("the fd is not master".into());
    }
    let connector = state.displays[state.display_index(display)].connector.ok_or("not a DRM display")?;
    node.get_connector(connector, false).map_err(|error| format!("the fd lacks the connector: {error}"))?;
    card::hold(state, node, gpu.key(), Origin::Acquired).map_err(|error| error.to_string())
}

/// As in Mesa, releasing any display closes the one fd, and so ends every display on it.
pub extern "system" fn release(_gpu: vk::PhysicalDevice, _display: vk::DisplayKHR) -> vk::Result {
    card::release(state::lock(), true);
    vk::Result::SUCCESS
}
