use std::{
    convert::Infallible,
    rc::Rc,
    sync::{Arc, mpsc},
};

use ash::{google, khr, vk};

use super::Surface;
use crate::{
    compose::vulkan::{Called, Delivery, Device, Image, Result},
    geometry::{Rect, Size},
};

/// A swapchain, and the semaphores that go with its images. It lives on its presenter's thread.
pub struct Swapchain {
    pub device: Arc<Device>,
    api: khr::swapchain::Device,
    pub raw: vk::SwapchainKHR,
    size: Size,
    slots: Vec<Slot>,
    /// For the next acquire, whose image is not known beforehand.
    spare: vk::Semaphore,
    released: vk::Fence,
    /// How many presents there have been, which is also the id of the last.
    pub presents: u64,
    /// Hangs up when the main loop has let go of the images.
    images_in_use: Option<mpsc::Receiver<Infallible>>,
    _surface: Arc<Surface>,
}

/// An image and its semaphores. Only acquiring the image again proves that both have been waited for.
struct Slot {
    image: vk::Image,
    acquired: vk::Semaphore,
    rendered: vk::Semaphore,
}

/// A swapchain's images on their way to the main loop. The swapchain outlives this and all made from it.
pub(super) struct Images {
    pub size: Size,
    raw: Vec<vk::Image>,
    images_in_use: mpsc::Sender<Infallible>,
}

#[derive(Clone, Copy)]
pub(super) struct Acquired {
    pub index: usize,
    acquired: vk::Semaphore,
    rendered: vk::Semaphore,
}

impl Swapchain {
    /// `old`, if any, is the swapchain that `surface` has now.
    pub(super) fn new(
        device: &Arc<Device>,
        surface: &Arc<Surface>,
        size: Size,
        images: u32,
        old: Option<&Self>,
    ) -> anyhow::Result<Self> {
        let api = khr::swapchain::Device::new(&device.instance.raw, &device.raw);
        let old = old.map_or(vk::SwapchainKHR::null(), |old| old.raw);
        let info = surface.swapchain_info(device, size, images)?.old_swapchain(old);
        // SAFETY: the surface offers all that is asked for, and only this thread uses it and `old`.
        let raw = unsafe { api.create_swapchain(&info, None) }.called("vkCreateSwapchainKHR")?;
        let mut swapchain = Self {
            device: device.clone(),
            api,
            raw,
            size: Size::new(info.image_extent.width as i32, info.image_extent.height as i32),
            slots: Vec::new(),
            spare: vk::Semaphore::null(),
            released: vk::Fence::null(),
            presents: 0,
            images_in_use: None,
            _surface: surface.clone(),
        };
        // SAFETY: the swapchain was just made.
        let images = unsafe { swapchain.api.get_swapchain_images(raw) }.called("vkGetSwapchainImagesKHR")?;
        let none = vk::Semaphore::null();
        swapchain.slots.extend(images.into_iter().map(|image| Slot {
            image,
            acquired: none,
            rendered: none,
        }));
        for semaphore in swapchain.semaphores() {
            // SAFETY: the call has no preconditions.
            *semaphore = unsafe { device.raw.create_semaphore(&Default::default(), None) }
                .called("vkCreateSemaphore")?;
        }
        // SAFETY: as above.
        swapchain.released =
            unsafe { device.raw.create_fence(&Default::default(), None) }.called("vkCreateFence")?;
        Ok(swapchain)
    }

    fn semaphores(&mut self) -> impl Iterator<Item = &mut vk::Semaphore> {
        self.slots
            .iter_mut()
            .flat_map(|slot| [&mut slot.acquired, &mut slot.rendered])
            .chain([&mut self.spare])
    }

    /// Hands the images to the main loop. Call it once.
    pub(super) fn share_images(&mut self) -> Images {
        let (images_in_use, returned) = mpsc::channel();
        self.images_in_use = Some(returned);
        Images { size: self.size, raw: self.slots.iter().map(|slot| slot.image).collect(), images_in_use }
    }

    /// Blocks until an image is free. Also says whether the swapchain is suboptimal.
    pub(super) fn acquire(&mut self) -> Result<(Acquired, bool)> {
        // Never with a timeout: some versions of Mesa lose the surface when one expires.
        // SAFETY: no other image is acquired, and the semaphore and the fence are unsignalled and idle.
        let (index, suboptimal) =
            unsafe { self.api.acquire_next_image(self.raw, u64::MAX, self.spare, self.released) }
                .called("vkAcquireNextImageKHR")?;
        // Waiting here keeps an image that is still on screen from holding up the one queue.
        // SAFETY: the acquire signals the fence, and nothing else uses it.
        unsafe {
            self.device.raw.wait_for_fences(&[self.released], true, u64::MAX).called("vkWaitForFences")?;
            self.device.raw.reset_fences(&[self.released]).called("vkResetFences")?;
        }
        let index = index as usize;
        let slot = self.slots.get_mut(index);
        let slot = slot.ok_or(vk::Result::ERROR_UNKNOWN).called("vkAcquireNextImageKHR")?;
        std::mem::swap(&mut slot.acquired, &mut self.spare);
        Ok((Acquired { index, acquired: slot.acquired, rendered: slot.rendered }, suboptimal))
    }

    /// Presents the acquired image, which has been drawn. Returns whether the swapchain is suboptimal.
    pub(super) fn present(&mut self, image: Acquired, damage: &[Rect]) -> Result<bool> {
        self.presents += 1;
        let chains = [self.raw];
        let indices = [image.index as u32];
        let waits = [image.rendered];
        let mut info =
            vk::PresentInfoKHR::default().swapchains(&chains).image_indices(&indices).wait_semaphores(&waits);

        let ids = [self.presents];
        let mut id = vk::PresentIdKHR::default().present_ids(&ids);
        if self.device.has(khr::present_id::NAME) {
            info = info.push_next(&mut id);
        }
        let times = [vk::PresentTimeGOOGLE::default().present_id(self.presents as u32)];
        let mut time = vk::PresentTimesInfoGOOGLE::default().times(&times);
        if self.device.has(google::display_timing::NAME) {
            info = info.push_next(&mut time);
        }
        let rects: Vec<_> = damage.iter().map(|rect| rect_layer(rect.intersect(self.size.rect()))).collect();
        let regions = [vk::PresentRegionKHR::default().rectangles(&rects)];
        let mut region = vk::PresentRegionsKHR::default().regions(&regions);
        if self.device.has(khr::incremental_present::NAME) && self.presents > 1 {
            info = info.push_next(&mut region);
        }
        // SAFETY: the queue is ours alone, and the submission that signals the semaphore has been made.
        self.device
            .with_queue(|queue| unsafe { self.api.queue_present(queue, &info) })
            .called("vkQueuePresentKHR")
    }
}

fn rect_layer(rect: Rect) -> vk::RectLayerKHR {
    let Size { width, height } = rect.size();
    vk::RectLayerKHR::default()
        .offset(vk::Offset2D { x: rect.left, y: rect.top })
        .extent(vk::Extent2D { width: width as u32, height: height as u32 })
}

impl Drop for Swapchain {
    fn drop(&mut self) {
        if let Some(images_in_use) = self.images_in_use.take() {
            let Err(mpsc::RecvError) = images_in_use.recv();
        }
        let device = self.device.clone();
        // SAFETY: once the queue is idle, or lost, nothing uses the images or the semaphores.
        unsafe {
            let _ = device.with_queue(|queue| device.raw.queue_wait_idle(queue));
            self.api.destroy_swapchain(self.raw, None);
            device.raw.destroy_fence(self.released, None);
            for semaphore in self.semaphores() {
                device.raw.destroy_semaphore(*semaphore, None);
            }
        }
    }
}

impl Images {
    pub fn adopt(self, device: &Arc<Device>) -> Result<Vec<Rc<Image>>> {
        let images_in_use = Rc::new(self.images_in_use);
        // SAFETY: the swapchain was made in the renderer's format and usage, and outlives the sender.
        self.raw
            .iter()
            .map(|&raw| unsafe { Image::adopt(device, raw, self.size, images_in_use.clone()) })
            .collect()
    }
}

impl Acquired {
    pub fn delivery(self) -> Delivery {
        Delivery::Present { acquired: self.acquired, rendered: self.rendered }
    }
}
