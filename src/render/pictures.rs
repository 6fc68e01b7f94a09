use std::{
    rc::{Rc, Weak},
    sync::Arc,
};

use super::{Device, Image, Result};
use crate::plan::Picture;

/// The images of a plan's pictures, each kept for as long as some view holds its identity.
#[derive(Default)]
pub(super) struct Pictures {
    kept: Vec<(Weak<()>, Rc<Image>)>,
    /// The last frame's working images. An animated blur needs the same sizes again.
    spare: Vec<Rc<Image>>,
}

pub(super) struct Canvases {
    pub result: Rc<Image>,
    /// One for each pass, ending in `result`. Empty if that is drawn already.
    pub passes: Vec<Rc<Image>>,
}

impl Pictures {
    /// Counts them as drawn from here on: draw them, or else call `clear`.
    pub fn prepare(&mut self, device: &Arc<Device>, pictures: &[Picture]) -> Result<Vec<Canvases>> {
        let outdated = self.kept.extract_if(.., |(identity, _)| identity.strong_count() == 0);
        let mut spare: Vec<_> = self.spare.drain(..).chain(outdated.map(|(_, image)| image)).collect();
        let mut canvases = Vec::new();
        for picture in pictures {
            let identity = Rc::downgrade(&picture.identity);
            if let Some((_, image)) = self.kept.iter().find(|(known, _)| known.ptr_eq(&identity)) {
                canvases.push(Canvases { result: image.clone(), passes: Vec::new() });
                continue;
            }
            let mut image_of = |size| match spare.iter().position(|image| image.size == size) {
                Some(index) => Ok(spare.swap_remove(index)),
                None => Image::canvas(device, size),
            };
            let passes: Vec<_> =
                picture.passes.iter().map(|pass| image_of(pass.area.size())).collect::<Result<_>>()?;
            let Some((result, working)) = passes.split_last() else { continue };
            self.spare.extend_from_slice(working);
            self.kept.push((identity, result.clone()));
            canvases.push(Canvases { result: result.clone(), passes });
        }
        Ok(canvases)
    }

    pub fn clear(&mut self) {
        *self = Self::default();
    }
}
