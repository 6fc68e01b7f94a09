use crate::geometry::{Rect, Region};

/// Up to here, going through all the rectangles of a region for each layer is the quickest way.
const FEW_RECTS: usize = 256;

/// The pixels that no opaque layer has hidden so far. Thousands of scattered layers leave tens of thousands
/// of rectangles. Then the layers are subtracted in batches, and each query searches only its own rows.
pub(super) struct Uncovered {
    settled: Region,
    /// The rectangles of `settled`, from the top down. Empty while they are few.
    index: Vec<Rect>,
    /// The opaque pixels that are still to be subtracted from `settled`.
    batch: Region,
}

impl Uncovered {
    pub fn new(window: Rect) -> Self {
        Self { settled: window.into(), index: Vec::new(), batch: Region::default() }
    }

    /// True only if nothing is left. It may be false while a batch is still to be taken away.
    pub fn is_empty(&self) -> bool {
        self.settled.is_empty()
    }

    pub fn within(&self, bounds: Rect) -> Region {
        if self.index.is_empty() {
            return self.settled.clip(bounds);
        }
        let first = self.index.partition_point(|rect| rect.bottom <= bounds.top);
        let rows = self.index[first..].iter().take_while(|rect| rect.top < bounds.bottom);
        let near = rows.filter(|rect| rect.left < bounds.right && bounds.left < rect.right);
        near.map(|rect| rect.intersect(bounds)).collect::<Region>().subtract(&self.batch)
    }

    pub fn cover(&mut self, opaque: &Region) {
        if self.index.is_empty() {
            return self.settle(opaque);
        }
        self.batch = self.batch.union(opaque);
        if self.batch.rect_count() > FEW_RECTS {
            let batch = std::mem::take(&mut self.batch);
            self.settle(&batch);
        }
    }

    fn settle(&mut self, opaque: &Region) {
        self.settled = self.settled.subtract(opaque);
        self.index.clear();
        if self.settled.rect_count() > FEW_RECTS {
            self.index.extend(self.settled.rects());
        }
    }

    pub fn finish(self) -> Region {
        if self.batch.is_empty() { self.settled } else { self.settled.subtract(&self.batch) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scattered_layers_each_see_what_subtracting_them_one_by_one_would_leave() {
        let window = Rect::new(0, 0, 400, 300);
        let (mut uncovered, mut plain) = (Uncovered::new(window), Region::from(window));
        let mut batched = false;
        for index in 0..1500 {
            let side = if index % 400 == 399 { 350 } else { 1 + index % 13 };
            let bounds = Rect::new(index * 157 % 420 - 10, index * 83 % 317 - 10, side, side);
            assert_eq!(uncovered.within(bounds), plain.clip(bounds), "{index}");
            uncovered.cover(&bounds.into());
            plain = plain.subtract(&bounds.into());
            batched |= !uncovered.batch.is_empty();
        }
        assert!(batched);
        assert_eq!(uncovered.finish(), plain);
    }
}
