//! VK_EXT_display_control: vblank fences, hotplug fences and power.

use std::sync::Arc;

use ash::{ext, vk};

use crate::{
    compose::vulkan::{Called, Device, Result},
    timing::{Nanos, SECOND},
};

/// Longer than any refresh.
const VBLANK_TIMEOUT: Nanos = SECOND + SECOND / 10;

#[derive(Clone)]
pub struct Control {
    device: Arc<Device>,
    api: ext::display_control::Device,
}

/// A vblank or hotplug fence. It is signalled once, and carries no time.
pub struct EventFence {
    device: Arc<Device>,
    raw: vk::Fence,
}

impl Control {
    pub fn new(device: &Arc<Device>) -> Option<Self> {
        let api = || ext::display_control::Device::new(&device.instance.raw, &device.raw);
        device.has(ext::display_control::NAME).then(|| Self { device: device.clone(), api: api() })
    }

    /// Blocks until the next vblank. It fails while the display is off, or has shown nothing yet.
    /// Mesa 25.0 reports an expired wait as a lost device, so the error says nothing about the device.
    pub fn wait_for_vblank(&self, display: vk::DisplayKHR) -> Result<()> {
        let info = vk::DisplayEventInfoEXT::default().display_event(vk::DisplayEventTypeEXT::FIRST_PIXEL_OUT);
        let register = self.api.fp().register_display_event_ext;
        let mut raw = vk::Fence::null();
        // SAFETY: the extension is enabled, and the display is this device's.
        unsafe { register(self.api.device(), display, &info, std::ptr::null(), &mut raw) }
            .result()
            .called("vkRegisterDisplayEventEXT")?;
        EventFence { device: self.device.clone(), raw }.wait(VBLANK_TIMEOUT as u64)
    }

    pub fn hotplug_fence(&self) -> Result<EventFence> {
        let info = vk::DeviceEventInfoEXT::default().device_event(vk::DeviceEventTypeEXT::DISPLAY_HOTPLUG);
        let register = self.api.fp().register_device_event_ext;
        let mut raw = vk::Fence::null();
        // SAFETY: the extension is enabled.
        unsafe { register(self.api.device(), &info, std::ptr::null(), &mut raw) }
            .result()
            .called("vkRegisterDeviceEventEXT")?;
        Ok(EventFence { device: self.device.clone(), raw })
    }

    pub fn set_power(&self, display: vk::DisplayKHR, on: bool) -> Result<()> {
        let state = if on { vk::DisplayPowerStateEXT::ON } else { vk::DisplayPowerStateEXT::OFF };
        let info = vk::DisplayPowerInfoEXT::default().power_state(state);
        // SAFETY: the extension is enabled, and the display is this device's.
        unsafe { (self.api.fp().display_power_control_ext)(self.api.device(), display, &info) }
            .result()
            .called("vkDisplayPowerControlEXT")
    }
}

impl EventFence {
    pub fn wait(self, timeout: u64) -> Result<()> {
        // SAFETY: the fence is this device's.
        unsafe { self.device.raw.wait_for_fences(&[self.raw], true, timeout) }.called("vkWaitForFences")
    }
}

impl Drop for EventFence {
    fn drop(&mut self) {
        // SAFETY: no queue uses the fence, and nobody waits for it any more.
        unsafe { self.device.raw.destroy_fence(self.raw, None) };
    }
}
