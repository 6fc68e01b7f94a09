//! The images of a plan's pictures, such as blurred backgrounds, cached from frame to frame.

use std::{
    collections::VecDeque,
    rc::{Rc, Weak},
    sync::Arc,
};

use rustc_hash::FxHashMap;

use crate::{
    compose::vulkan::{Device, Image, Result},
    plan::Picture,
};

/// How many cached images a frame checks for being outdated, besides two for each picture of its own.
const CHECKS_PER_FRAME: usize = 16;

/// The images of a plan's pictures, each kept for as long as some view holds its identity.
#[derive(Default)]
pub struct Pictures {
    /// By the address of the identity, which its `Weak` in `check_order` keeps from being reused.
    kept: FxHashMap<*const (), Rc<Image>>,
    /// The identities, in the order in which they will be checked.
    check_order: VecDeque<Weak<()>>,
    /// The last frame's working images. An animated blur needs the same sizes again.
    working: Vec<Rc<Image>>,
    /// What the frame that is being prepared may reuse.
    spare: Vec<Rc<Image>>,
    /// A picture found no memory, so no more are tried until this is cleared.
    pub refused: bool,
}

pub struct PictureImages {
    pub result: Rc<Image>,
    /// One for each pass, ending in `result`. Empty if that is drawn already.
    pub passes: Vec<Rc<Image>>,
}

impl Pictures {
    /// Finds images for the frame's `picture_count` pictures to reuse.
    pub fn begin_frame(&mut self, picture_count: usize) {
        self.collect_outdated(CHECKS_PER_FRAME + 2 * picture_count);
    }

    fn collect_outdated(&mut self, checks: usize) {
        self.spare.append(&mut self.working);
        for _ in 0..checks.min(self.check_order.len()) {
            let Some(identity) = self.check_order.pop_front() else { break };
            if identity.strong_count() > 0 {
                self.check_order.push_back(identity);
            } else if let Some(image) = self.kept.remove(&identity.as_ptr()) {
                self.spare.push(image);
            }
        }
    }

    /// The picture's image, if an earlier frame has drawn it.
    pub fn drawn(&self, picture: &Picture) -> Option<PictureImages> {
        let image = self.kept.get(&Rc::as_ptr(&picture.identity))?;
        Some(PictureImages { result: image.clone(), passes: Vec::new() })
    }

    /// Counts it as drawn from here on: draw it, or else call `clear`.
    pub fn prepare(&mut self, device: &Arc<Device>, picture: &Picture) -> Result<PictureImages> {
        let mut image_of = |size| match self.spare.iter().position(|image| image.size == size) {
            Some(index) => Ok(self.spare.swap_remove(index)),
            None => Image::intermediate(device, size),
        };
        let passes: Vec<_> =
            picture.passes.iter().map(|pass| image_of(pass.area.size())).collect::<Result<_>>()?;
        let (result, working) = passes.split_last().expect("a picture has passes");
        self.working.extend_from_slice(working);
        self.kept.insert(Rc::as_ptr(&picture.identity), result.clone());
        // First, because the newest is the likeliest to be outdated by the next frame.
        self.check_order.push_front(Rc::downgrade(&picture.identity));
        Ok(PictureImages { result: result.clone(), passes })
    }

    pub fn end_frame(&mut self) {
        self.spare.clear();
    }

    /// Keeps only the pictures that some view shows.
    pub fn evict(&mut self) {
        self.collect_outdated(usize::MAX);
        self.spare.clear();
    }

    pub fn clear(&mut self) {
        *self = Self::default();
    }
}
