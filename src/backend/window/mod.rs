//! The `window` back end: one display, in a window of a Wayland or X11 desktop.

mod backend;
mod host;
mod input;
mod presentation;
mod xlib;

use std::sync::Arc;

use ash::khr;
use backend::WindowBackend;
use host::Host;
use presentation::HostPresentation;
use raw_window_handle::{HasDisplayHandle, HasWindowHandle, RawDisplayHandle};
use winit::window::Window;

use super::{
    DisplayId, DisplayInfo, Mode, Opened, Options,
    swapchain::{Output, PresentWait, Surface, SurfaceFactory, Threads, TimingSource},
    without_seat,
};
use crate::{
    compose::vulkan::{Adapter, Called, DeviceRequirements, Instance},
    geometry::Size,
};

const DEFAULT_SIZE: Size = Size { width: 1280, height: 720 };
const DEFAULT_MILLIHERTZ: u32 = 60_000;

struct WindowSurfaceFactory(Arc<Window>);

impl WindowSurfaceFactory {
    /// # Safety
    /// The surface must be destroyed before the window and the instance.
    unsafe fn raw_surface(&self, instance: &Instance) -> anyhow::Result<ash::vk::SurfaceKHR> {
        let mut display = self.0.display_handle()?.as_raw();
        let window = self.0.window_handle()?.as_raw();
        if let RawDisplayHandle::Xlib(handle) = &mut display {
            handle.display = xlib::second_connection().or(handle.display);
        }
        let needed = platform_extension(display);
        anyhow::ensure!(instance.has(needed), "no Vulkan driver has {}", needed.to_string_lossy());
        // SAFETY: the handles are of a live window, and the platform's extension is enabled.
        let surface =
            unsafe { ash_window::create_surface(&instance.entry, &instance.raw, display, window, None) };
        Ok(surface.called("making the window's surface")?)
    }

    fn suits(&self, instance: &Instance, adapter: &Adapter) -> anyhow::Result<()> {
        anyhow::ensure!(adapter.offers(khr::swapchain::NAME), "its driver lacks VK_KHR_swapchain");
        let Some(family) = adapter.family else { return Ok(()) };
        let api = khr::surface::Instance::new(&instance.entry, &instance.raw);
        // SAFETY: the adapter has this family, and the surface is gone by the end of the block.
        let supported = unsafe {
            let surface = self.raw_surface(instance)?;
            let supported = api.get_physical_device_surface_support(adapter.raw, family, surface);
            api.destroy_surface(surface, None);
            supported
        };
        anyhow::ensure!(
            supported.called("vkGetPhysicalDeviceSurfaceSupportKHR")?,
            "it cannot present to the window"
        );
        Ok(())
    }
}

impl SurfaceFactory for WindowSurfaceFactory {
    fn surface(&self, instance: &Arc<Instance>) -> anyhow::Result<Surface> {
        // SAFETY: the `Surface` keeps the instance and the window.
        Ok(unsafe { Surface::adopt(instance, self.raw_surface(instance)?, self.0.clone()) })
    }
}

fn platform_extension(display: RawDisplayHandle) -> &'static std::ffi::CStr {
    match display {
        RawDisplayHandle::Wayland(_) => khr::wayland_surface::NAME,
        _ => khr::xlib_surface::NAME,
    }
}

pub fn open(options: &Options) -> anyhow::Result<Opened> {
    let threads = Threads::new()?;
    let (host, first) = Host::start(&threads, options.mode.map_or(DEFAULT_SIZE, |mode| mode.size))?;
    let factory = WindowSurfaceFactory(first.window.clone());
    let presentation = HostPresentation::new(&first.window, &threads)?;
    let adapter_filter = |instance: &Instance, adapter: &Adapter| {
        factory.suits(instance, adapter).map(|()| false).map_err(|error| format!("{error:#}"))
    };
    let mut device_extensions = vec![khr::swapchain::NAME, khr::incremental_present::NAME];
    if presentation.is_none() {
        device_extensions.extend([khr::present_id::NAME, khr::present_wait::NAME]);
    }
    let device = options.open_device(&DeviceRequirements {
        instance_extensions: &[
            khr::surface::NAME,
            platform_extension(first.window.display_handle()?.as_raw()),
        ],
        device_extensions: &device_extensions,
        adapter_filter: Some(&adapter_filter),
    })?;
    let (timing_source, reports) = match presentation {
        Some((timing_source, reports)) => {
            (Some(Box::new(timing_source) as Box<dyn TimingSource>), Some(reports))
        }
        None => (PresentWait::new(&device).map(|wait| Box::new(wait) as Box<dyn TimingSource>), None),
    };
    let millihertz = options.mode.and_then(|mode| mode.millihertz).or(first.millihertz);
    let info = DisplayInfo {
        id: DisplayId(0),
        name: "WINDOW-1".into(),
        mode: Mode { size: first.size, millihertz: millihertz.unwrap_or(DEFAULT_MILLIHERTZ) },
        modes: Vec::new(),
        millimetres: Size::default(),
        vsync_source: "",
        grid: None,
    };
    let output =
        Output::new(&threads, &device, info, Box::new(factory), timing_source.into_iter().collect())?;
    let mut backend = WindowBackend::new(output, reports, host, threads);
    backend.wait_until_built()?;
    Ok(without_seat((device, Box::new(backend))))
}
