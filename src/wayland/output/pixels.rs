//! Copies a display's picture into a client's buffer.

use pixman::{Filter, FormatCode, Image, Operation, Repeat};

use crate::{
    geometry::{Point, Rect, Region, Size},
    wayland::core::shm::WritableBuffer,
};

#[derive(Clone, Copy)]
pub(super) struct Pixels<'a> {
    width: usize,
    all: &'a [u32],
}

impl<'a> Pixels<'a> {
    /// `None` unless the bytes are a picture of that size.
    pub fn new(size: Size, bgra: &'a [u8]) -> Option<Self> {
        let all = bytemuck::try_cast_slice(bgra).ok()?.get(..size.area())?;
        Some(Self { width: size.width as usize, all })
    }

    fn row(self, start: Point, width: i32) -> &'a [u32] {
        &self.all[start.y as usize * self.width + start.x as usize..][..width as usize]
    }

    /// Writes `region` of `target`, whose corner lies at `origin` here. Returns false if its pool was
    /// truncated.
    pub fn copy(self, origin: Point, region: &Region, target: &WritableBuffer) -> bool {
        region.rects().all(|rect| {
            (rect.top..rect.bottom).all(|y| {
                let row = self.row(origin + Point::new(rect.left, y), rect.size().width);
                target.write(rect.left, y, bytemuck::cast_slice(row))
            })
        })
    }

    /// Scales `area` to fit `target`, with black bars if their aspect ratios differ.
    pub fn fit(self, area: Rect, target: &WritableBuffer) -> bool {
        self.scaled(area, target.size).is_some_and(|all| {
            let scaled = Pixels { width: target.size.width as usize, all: &all };
            scaled.copy(Point::default(), &target.size.rect().into(), target)
        })
    }

    fn scaled(self, area: Rect, to: Size) -> Option<Vec<u32>> {
        let from = area.size();
        let step =
            (f64::from(from.width) / f64::from(to.width)).max(f64::from(from.height) / f64::from(to.height));
        let [width, height] = [from.width, from.height].map(|side| (f64::from(side) / step).round() as i32);
        let rows = (area.top..area.bottom).map(|y| self.row(Point::new(area.left, y), from.width));
        let mut source = rows.collect::<Vec<_>>().concat();
        let mut scaled = vec![0; to.area()];
        let mut source = image(from, &mut source)?;
        source.set_transform(pixman::Transform::from_scale(step, step)).ok()?;
        source.set_filter(Filter::Bilinear, &[]).ok()?;
        source.set_repeat(Repeat::Pad);
        let corner = ((to.width - width) / 2, (to.height - height) / 2);
        image(to, &mut scaled)?.composite32(
            Operation::Src,
            &source,
            None,
            (0, 0),
            (0, 0),
            corner,
            (width, height),
        );
        Some(scaled)
    }
}

fn image(size: Size, pixels: &mut [u32]) -> Option<Image<'_, 'static>> {
    let (width, height) = (size.width as usize, size.height as usize);
    Image::from_slice_mut(FormatCode::X8R8G8B8, width, height, pixels, width * size_of::<u32>(), false).ok()
}
