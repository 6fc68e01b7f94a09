use std::{rc::Rc, sync::Arc};

use rustc_hash::FxHashMap;

use super::{BYTES_PER_PIXEL, Device, Image, Result, import::Imports};
use crate::{
    geometry::Region,
    plan::Source,
    scene::{LayerId, Storage},
};

/// Each layer's pixels on the device.
#[derive(Default)]
pub(super) struct Textures {
    by_layer: FxHashMap<LayerId, Texture>,
}

struct Texture {
    image: Rc<Image>,
    /// Of the layer's damage history.
    version: u64,
}

/// A source's texture, and what must be uploaded to bring it up to date.
pub(super) struct Prepared {
    pub image: Rc<Image>,
    /// The second plane of NV12.
    pub chroma: Option<Rc<Image>>,
    pub stale: Region,
    /// Set if the image is a client's own memory, which stays claimed until the GPU is done.
    pub borrowed: Option<Storage>,
}

/// One for each source of a plan. `None` is for one that stays in its client's memory.
pub(super) type Inputs = Vec<Option<Prepared>>;

impl Prepared {
    fn uploaded(image: Rc<Image>, stale: Region) -> Self {
        Self { image, chroma: None, stale, borrowed: None }
    }

    pub fn images(&self) -> impl Iterator<Item = &Image> + Clone {
        [&self.image].into_iter().chain(&self.chroma).map(|image| &**image)
    }

    pub fn upload_len(&self) -> usize {
        self.stale.area() * BYTES_PER_PIXEL
    }
}

impl Textures {
    /// Counts the texture as up to date from here on: upload what is stale, or else call `clear`.
    pub fn prepare(&mut self, device: &Arc<Device>, imports: &Imports, source: &Source) -> Result<Prepared> {
        if let storage @ Storage::Dmabuf { dmabuf, .. } = &source.buffer.storage {
            self.forget(source.layer);
            let images = imports.images(dmabuf)?;
            let (image, chroma) = (images[0].clone(), images.get(1).cloned());
            return Ok(Prepared { image, chroma, stale: Region::default(), borrowed: Some(storage.clone()) });
        }
        let (size, version) = (source.buffer.size, source.damage.version());
        if let Some(texture) =
            self.by_layer.get_mut(&source.layer).filter(|texture| texture.image.size == size)
        {
            let stale = source.damage.since(texture.version).unwrap_or_else(|| size.rect().into());
            texture.version = version;
            return Ok(Prepared::uploaded(texture.image.clone(), stale));
        }
        let image = Image::texture(device, size)?;
        self.by_layer.insert(source.layer, Texture { image: image.clone(), version });
        Ok(Prepared::uploaded(image, size.rect().into()))
    }

    pub fn forget(&mut self, layer: LayerId) {
        self.by_layer.remove(&layer);
    }

    pub fn clear(&mut self) {
        self.by_layer.clear();
    }

    pub fn len(&self) -> usize {
        self.by_layer.len()
    }
}
