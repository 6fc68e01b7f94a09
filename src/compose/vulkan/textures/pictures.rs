use std::{
    rc::{Rc, Weak},
    sync::Arc,
};

use crate::{
    compose::vulkan::{Device, Image, Result},
    plan::Picture,
};

/// The images of a plan's pictures, each kept for as long as some view holds its identity.
#[derive(Default)]
pub struct Pictures {
    kept: Vec<(Weak<()>, Rc<Image>)>,
    /// The last frame's working images. An animated blur needs the same sizes again.
    working: Vec<Rc<Image>>,
    /// What the frame that is being prepared may reuse.
    spare: Vec<Rc<Image>>,
    /// One found no memory, so no more are tried until this is cleared.
    pub refused: bool,
}

pub struct PictureImages {
    pub result: Rc<Image>,
    /// One for each pass, ending in `result`. Empty if that is drawn already.
    pub passes: Vec<Rc<Image>>,
}

impl Pictures {
    pub fn begin_frame(&mut self) {
        let outdated = self.kept.extract_if(.., |(identity, _)| identity.strong_count() == 0);
        self.spare.extend(self.working.drain(..).chain(outdated.map(|(_, image)| image)));
    }

    pub fn drawn(&self, picture: &Picture) -> Option<PictureImages> {
        let (_, image) =
            self.kept.iter().find(|(known, _)| known.as_ptr() == Rc::as_ptr(&picture.identity))?;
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
        self.kept.push((Rc::downgrade(&picture.identity), result.clone()));
        Ok(PictureImages { result: result.clone(), passes })
    }

    pub fn end_frame(&mut self) {
        self.spare.clear();
    }

    /// Keeps only the pictures that some view shows.
    pub fn evict(&mut self) {
        self.begin_frame();
        self.end_frame();
    }

    pub fn clear(&mut self) {
        *self = Self::default();
    }
}
