use std::{rc::Rc, sync::Arc};

use rustc_hash::FxHashMap;

use super::{
    BYTES_PER_PIXEL, Device, Image, Result,
    atlas::{Atlas, Slot},
    import::Imports,
};
use crate::{
    geometry::{Point, Region, Size},
    plan::Source,
    scene::{LayerId, Storage},
};

/// Each layer's pixels on the device.
#[derive(Default)]
pub(super) struct Textures {
    by_layer: FxHashMap<LayerId, Texture>,
    atlas: Atlas,
}

struct Texture {
    image: Rc<Image>,
    /// Set if it is only a part of the image.
    slot: Option<Slot>,
    size: Size,
    /// Of the layer's damage history.
    version: u64,
}

/// A source's texture, and what must be uploaded to bring it up to date.
pub(super) struct Prepared {
    pub image: Rc<Image>,
    /// Of the buffer, in the image.
    pub origin: Point,
    /// The second plane of NV12.
    pub chroma: Option<Rc<Image>>,
    pub stale: Region,
    /// Set if the image is a client's own memory, which stays claimed until the GPU is done.
    pub borrowed: Option<Storage>,
}

/// One for each source of a plan. `None` is for one that stays in its client's memory.
pub(super) type Inputs = Vec<Option<Prepared>>;

impl Texture {
    fn needing(&self, stale: Region) -> Prepared {
        let origin = self.slot.as_ref().map(|slot| slot.origin).unwrap_or_default();
        Prepared { image: self.image.clone(), origin, chroma: None, stale, borrowed: None }
    }
}

impl Prepared {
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
            return Ok(Prepared {
                image,
                origin: Point::default(),
                chroma,
                stale: Region::default(),
                borrowed: Some(storage.clone()),
            });
        }
        let (size, version) = (source.buffer.size, source.damage.version());
        if let Some(texture) = self.by_layer.get_mut(&source.layer).filter(|texture| texture.size == size) {
            let stale = source.damage.since(texture.version).unwrap_or_else(|| size.rect().into());
            texture.version = version;
            return Ok(texture.needing(stale));
        }
        let slot = source.is_small().then(|| self.atlas.allocate(device, size)).transpose()?;
        let image =
            slot.as_ref().map_or_else(|| Image::texture(device, size), |slot| Ok(slot.image().clone()))?;
        let texture = self.by_layer.entry(source.layer).insert_entry(Texture { image, slot, size, version });
        Ok(texture.get().needing(size.rect().into()))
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
