//! Small textures share images, so that many layers are one draw. On lavapipe, changing the texture
//! costs more than blending a few thousand pixels.

use std::{
    cell::RefCell,
    rc::{Rc, Weak},
    sync::Arc,
};

use crate::{
    compose::vulkan::{Device, Image, Result},
    geometry::{Point, Size},
};

/// Most scenes have only a cursor and an icon or two. For a crowd, each page is another pass over the target.
const FIRST_PAGE: Size = Size { width: 512, height: 512 };
const LATER_PAGES: Size = Size { width: 1024, height: 1024 };
const SMALLEST_CELL: u32 = 32;

/// Square cells of one size. It is freed with its last slot.
struct Page {
    image: Rc<Image>,
    cell: i32,
    free: RefCell<Vec<Point>>,
}

pub struct Slot {
    page: Rc<Page>,
    pub origin: Point,
}

#[derive(Default)]
pub struct Atlas {
    pages: Vec<Weak<Page>>,
}

impl Atlas {
    /// `size` is at most a page's.
    pub fn allocate(&mut self, device: &Arc<Device>, size: Size) -> Result<Slot> {
        let cell = size.width.max(size.height).unsigned_abs().next_power_of_two().max(SMALLEST_CELL) as i32;
        self.pages.retain(|page| page.strong_count() > 0);
        let in_page = |page: Rc<Page>| {
            let origin = page.free.borrow_mut().pop()?;
            Some(Slot { page, origin })
        };
        if let Some(slot) =
            self.pages.iter().filter_map(Weak::upgrade).filter(|page| page.cell == cell).find_map(in_page)
        {
            return Ok(slot);
        }
        let is_first = self.pages.iter().filter_map(Weak::upgrade).all(|page| page.cell != cell);
        let size = if is_first { FIRST_PAGE } else { LATER_PAGES };
        let columns = size.width / cell;
        let free = (1..columns * columns)
            .rev()
            .map(|index| Point::new(index % columns * cell, index / columns * cell));
        let page =
            Rc::new(Page { image: Image::texture(device, size)?, cell, free: RefCell::new(free.collect()) });
        self.pages.push(Rc::downgrade(&page));
        Ok(Slot { page, origin: Point::default() })
    }
}

impl Slot {
    pub fn image(&self) -> &Rc<Image> {
        &self.page.image
    }
}

impl Drop for Slot {
    /// A frame in flight may still read it, but no upload overtakes that frame.
    fn drop(&mut self) {
        self.page.free.borrow_mut().push(self.origin);
    }
}
