//! The sources of a display's present times, from the best to the worst.

use std::{ffi::CStr, sync::Arc, thread, time::Duration};

use ash::{ext, google, khr, vk};

use super::control::Control;
use crate::{
    backend::{
        PresentationFlags, monotonic_now,
        swapchain::{Chain, PresentWait, Sighting, Source, Witness},
    },
    compose::vulkan::{Called, Device, Result},
    timing::{MILLISECOND, Nanos, SECOND},
};

/// The source that a device with the extensions that `has` admits starts with.
pub fn best_source(has: impl Fn(&CStr) -> bool) -> Source {
    if has(google::display_timing::NAME) {
        Source::DisplayTiming
    } else if has(khr::present_wait::NAME) && has(khr::present_id::NAME) {
        Source::PresentWait
    } else if has(ext::display_control::NAME) {
        Source::VblankFences
    } else {
        Source::Software
    }
}

pub fn witnesses(device: &Arc<Device>, display: vk::DisplayKHR) -> Vec<Box<dyn Witness>> {
    fn boxed(witness: Option<impl Witness + 'static>) -> Option<Box<dyn Witness>> {
        Some(Box::new(witness?))
    }
    let fences = Control::new(device).map(|control| VblankFences { control, display });
    [boxed(DisplayTiming::new(device)), boxed(PresentWait::new(device)), boxed(fences)]
        .into_iter()
        .flatten()
        .collect()
}

/// The driver's own timestamps. It cannot be waited for, so it is asked after a present wait, or polled.
struct DisplayTiming {
    api: google::display_timing::Device,
    wait: Option<PresentWait>,
    began: Nanos,
}

impl DisplayTiming {
    const POLL: Nanos = MILLISECOND / 2;
    const PATIENCE: Nanos = SECOND / 2;
    /// The kernel stamps a flip with the start of scanout, which can be a little after its event.
    const SLACK: Nanos = 20 * MILLISECOND;
    const EVIDENCE: PresentationFlags =
        PresentationFlags { vsync: true, hardware_clock: true, hardware_completion: true };

    fn new(device: &Device) -> Option<Self> {
        device.has(google::display_timing::NAME).then(|| Self {
            api: google::display_timing::Device::new(&device.instance.raw, &device.raw),
            wait: PresentWait::new(device),
            began: 0,
        })
    }

    fn time_of_last_present(&self, chain: &Chain) -> Result<Option<Nanos>> {
        // SAFETY: the extension is enabled, and only this thread uses the swapchain.
        let past = unsafe { self.api.get_past_presentation_timing(chain.raw) }
            .called("vkGetPastPresentationTimingGOOGLE")?;
        let last = past.iter().find(|timing| timing.present_id == chain.presents as u32);
        Ok(last.map(|timing| timing.actual_present_time as Nanos))
    }
}

impl Witness for DisplayTiming {
    fn source(&self) -> Source {
        Source::DisplayTiming
    }

    fn use_device(&mut self, device: &Arc<Device>) {
        Self::new(device).into_iter().for_each(|new| *self = new);
    }

    fn before_present(&mut self, _: u64) {
        self.began = monotonic_now();
    }

    fn watch(&mut self, chain: &Chain, due: Nanos) -> Result<Sighting> {
        let sleep = |time: Nanos| thread::sleep(Duration::from_nanos(time.max(0) as u64));
        match &mut self.wait {
            Some(wait) => drop(wait.watch(chain, due)?),
            None => sleep(due - monotonic_now()),
        }
        let until = monotonic_now() + Self::PATIENCE;
        loop {
            let (time, now) = (self.time_of_last_present(chain)?, monotonic_now());
            match time {
                Some(time) if (self.began - Self::SLACK..=now + Self::SLACK).contains(&time) => {
                    return Ok(Sighting::Shown { time, flags: Self::EVIDENCE, period: None });
                }
                None if now < until => sleep(Self::POLL),
                // No time, or one from another clock.
                _ => return Ok(Sighting::Failed),
            }
        }
    }
}

/// Takes the first vblank after the present for the one that showed it.
struct VblankFences {
    control: Control,
    display: vk::DisplayKHR,
}

impl Witness for VblankFences {
    fn source(&self) -> Source {
        Source::VblankFences
    }

    fn use_device(&mut self, device: &Arc<Device>) {
        Control::new(device).into_iter().for_each(|control| self.control = control);
    }

    fn watch(&mut self, _: &Chain, _: Nanos) -> Result<Sighting> {
        Ok(self.control.wait_for_vblank(self.display).map_or(Sighting::Failed, |()| Sighting::woken(false)))
    }

    /// The image before is released by the flip. If that is later than the vblank, the flip missed it.
    fn after_acquire(&mut self, sighting: Sighting) -> Sighting {
        match sighting {
            Sighting::Shown { .. } => Sighting::woken(false),
            other => other,
        }
    }
}
