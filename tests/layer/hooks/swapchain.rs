//! Making and destroying swapchains.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;

use ash::prelude::VkResult;
use ash::vk;
use serde_json::json;

use super::device::{DEVICES, Device};
use super::display::plane_of;
use crate::abi::{self, Allocator, Out, OutArray};
use crate::flipper::{self, Flipper};
use crate::image::{self, Image, Scanout};
use crate::kms::Node;
use crate::state::{self, State, Surface, Swapchain};
use crate::{gpu, log, os};

pub extern "system" fn create(
    handle: vk::Device,
    info: &vk::SwapchainCreateInfoKHR,
    _allocator: Allocator,
    out: Out<vk::SwapchainKHR>,
) -> vk::Result {
    let device = DEVICES.get(handle);
    let mut state = state::lock();
    // The old swapchain is retired even if the new one fails.
    if let Some(old) = state.swapchains.get_mut(&info.old_swapchain) {
        old.retired = true;
        state::notify();
    }
    let surface = state.surfaces[&info.surface];
    let allowed = state.gpu.status(handle).and_then(|()| check(&mut state, &surface, info));
    let made = allowed.and_then(|()| build(&mut state, &device, &surface, info));
    let display = state.displays[surface.display].name();
    match made {
        Ok(swapchain) => {
            let fields = json!({
                "display": display, "swapchain": abi::serial(swapchain), "plane": surface.plane,
                "width": surface.mode.extent.width, "height": surface.mode.extent.height,
                "millihertz": surface.mode.millihertz(), "images": info.min_image_count,
                "replaces": abi::is_ours(info.old_swapchain).then(|| abi::serial(info.old_swapchain)),
            });
            log::event("swapchain_created", fields);
        }
        Err(error) => {
            log::event("swapchain_refused", json!({ "display": display, "error": format!("{error:?}") }))
        }
    }
    abi::deliver(made, out)
}

fn check(state: &mut State, surface: &Surface, info: &vk::SwapchainCreateInfoKHR) -> VkResult<()> {
    if surface.lost || !state.is_usable(surface.display) {
        return Err(vk::Result::ERROR_SURFACE_LOST_KHR);
    }
    if state.swapchains.values().any(|other| other.surface == info.surface && !other.retired) {
        log::violation("a second swapchain on a surface does not name the first as oldSwapchain");
        return Err(vk::Result::ERROR_NATIVE_WINDOW_IN_USE_KHR);
    }
    let is_offered = surface.plane == plane_of(surface.display)
        && info.image_format == image::FORMAT
        && info.image_extent == surface.mode.extent
        && info.present_mode == vk::PresentModeKHR::FIFO
        && info.flags.is_empty();
    if !is_offered {
        log::violation(
            "a swapchain asks for a plane, format, extent, present mode or flag that is not offered",
        );
        return Err(vk::Result::ERROR_INITIALIZATION_FAILED);
    }
    if gpu::take_one(&mut state.swapchains_to_fail) {
        return Err(vk::Result::ERROR_INITIALIZATION_FAILED);
    }
    Ok(())
}

fn build(
    state: &mut State,
    device: &Arc<Device>,
    &Surface { display, mode, .. }: &Surface,
    info: &vk::SwapchainCreateInfoKHR,
) -> VkResult<vk::SwapchainKHR> {
    let node = state.node_of(display);
    let make_image = |_| Image::new(device, mode.extent, info.image_usage);
    let mut images = (0..info.min_image_count).map(make_image).collect::<VkResult<Vec<_>>>()?;
    if let Some(node) = node {
        let add_scanout =
            |image: &mut Image| Scanout::new(node, mode.extent).map(|new| image.scanout = Some(new));
        if images.iter_mut().try_for_each(add_scanout).is_err() {
            remove_scanouts(&images, node);
            return Err(vk::Result::ERROR_OUT_OF_HOST_MEMORY);
        }
    }
    let images = Arc::<[Image]>::from(images);
    let handle = abi::fresh_handle();
    let flipper = Flipper { swapchain: handle, display, mode };
    let swapchain = Swapchain {
        surface: info.surface,
        display,
        node,
        images: images.clone(),
        free: (0..info.min_image_count).collect(),
        acquired: HashSet::new(),
        error: None,
        suboptimal: false,
        retired: false,
        closing: false,
        shown_present_id: 0,
        past_presents: VecDeque::new(),
        flipper: Some(os::spawn("layer-flipper", move || flipper.run(&images))),
    };
    state.swapchains.insert(handle, swapchain);
    Ok(handle)
}

fn remove_scanouts(images: &[Image], node: Node) {
    images.iter().flat_map(|image| &image.scanout).for_each(|scanout| scanout.remove_from(node));
}

pub extern "system" fn destroy(_device: vk::Device, handle: vk::SwapchainKHR, _allocator: Allocator) {
    let mut state = state::lock();
    state.swapchain(handle).closing = true;
    let flipper = state.swapchain(handle).flipper.take().expect("a swapchain is destroyed once");
    drop(state);
    state::notify();
    flipper.join().expect("the flipper panicked");

    let mut state = state::lock();
    let display = state.swapchain(handle).display;
    let is_on_screen = |state: &State| state.displays[display].shown.is_some_and(|f| f.swapchain == handle);
    if is_on_screen(&state) {
        state = flipper::finish_flip_in_flight(state, display);
    }
    // The kernel turns a CRTC off when the framebuffer on it is removed.
    if is_on_screen(&state) {
        state.displays[display].blank("swapchain destroyed");
        state::notify();
    }
    let swapchain = state.swapchains.remove(&handle).expect("a swapchain is destroyed once");
    let name = state.displays[display].name();
    log::event("swapchain_destroyed", json!({ "display": name, "swapchain": abi::serial(handle) }));
    if let Some(node) = swapchain.node {
        remove_scanouts(&swapchain.images, node);
    }
}

pub extern "system" fn images(
    _device: vk::Device,
    handle: vk::SwapchainKHR,
    count: &mut u32,
    out: OutArray<vk::Image>,
) -> vk::Result {
    out.fill(
        count,
        &state::lock().swapchains[&handle].images.iter().map(|image| image.handle).collect::<Vec<_>>(),
    )
}
