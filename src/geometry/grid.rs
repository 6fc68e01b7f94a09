//! A spatial index of rectangles.

use rustc_hash::FxHashMap;

use super::Rect;

/// The smallest cell has a side of 32, as a power of two.
const SMALLEST_CELL: u32 = 5;

/// Finds the rectangles that overlap an area, without looking at those that are far from it.
///
/// This is a hierarchical loose grid. A rectangle is listed once, in the cell of its top left corner, on
/// the level whose cells are just large enough for it. So a move costs the same whatever its size.
/// Ids index a vector, and should be small.
#[derive(Default)]
pub struct Grid {
    entries: Vec<Option<Entry>>,
    levels: FxHashMap<Level, FxHashMap<Cell, Vec<usize>>>,
}

/// The width and height of a level's cells, as powers of two.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Level(u32, u32);

/// A column and a row.
type Cell = (i32, i32);

#[derive(Clone, Copy)]
struct Entry {
    rect: Rect,
    level: Level,
    cell: Cell,
    /// The position in the cell's list.
    index: usize,
}

impl Level {
    /// Sides grow fourfold from level to level, because a search looks at every level that is in use.
    fn of(rect: Rect) -> Self {
        let shift = |side: u32| side.next_power_of_two().ilog2().max(SMALLEST_CELL) | 1;
        Self(shift(rect.right.abs_diff(rect.left)), shift(rect.bottom.abs_diff(rect.top)))
    }

    fn cell_at(self, x: i32, y: i32) -> Cell {
        (x >> self.0, y >> self.1)
    }
}

impl Grid {
    /// Adds the rectangle, or moves it if the id is in use.
    pub fn insert(&mut self, id: usize, rect: Rect) {
        let level = Level::of(rect);
        let cell = level.cell_at(rect.left, rect.top);
        if self.entries.len() <= id {
            self.entries.resize(id + 1, None);
        }
        if let Some(entry) = &mut self.entries[id]
            && (entry.level, entry.cell) == (level, cell)
        {
            entry.rect = rect;
            return;
        }
        self.remove(id);
        let ids = self.levels.entry(level).or_default().entry(cell).or_default();
        self.entries[id] = Some(Entry { rect, level, cell, index: ids.len() });
        ids.push(id);
    }

    pub fn remove(&mut self, id: usize) {
        let Some(entry) = self.entries.get_mut(id).and_then(Option::take) else { return };
        let Some(cells) = self.levels.get_mut(&entry.level) else { return };
        let Some(ids) = cells.get_mut(&entry.cell) else { return };
        ids.swap_remove(entry.index);
        if let Some(moved) = ids.get(entry.index).and_then(|&moved| self.entries[moved].as_mut()) {
            moved.index = entry.index;
        }
        if ids.is_empty() {
            cells.remove(&entry.cell);
        }
        if cells.is_empty() {
            self.levels.remove(&entry.level);
        }
    }

    /// Appends the ids of the rectangles that overlap `area`, in no order.
    pub fn find(&self, area: Rect, found: &mut Vec<usize>) {
        let overlaps = |id: &&usize| self.entries[**id].is_some_and(|entry| entry.rect.overlaps(area));
        for (level, cells) in &self.levels {
            let (left, top) = level.cell_at(area.left, area.top);
            let (right, bottom) = level.cell_at(area.right - 1, area.bottom - 1);
            // A rectangle may reach into the next cell to the right, and into the next below.
            let near = Rect { left: left - 1, top: top - 1, right: right + 1, bottom: bottom + 1 };
            if near.size().area() > cells.len() {
                found.extend(cells.values().flatten().filter(overlaps));
                continue;
            }
            for row in near.top..near.bottom {
                for column in near.left..near.right {
                    found.extend(cells.get(&(column, row)).into_iter().flatten().filter(overlaps));
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scattered(index: i32) -> Rect {
        let side = |seed: i32| if seed % 17 == 0 { seed * 7 % 3000 + 1 } else { seed % 70 + 1 };
        Rect::new(index * 157 % 2000 - 500, index * 83 % 1500 - 500, side(index * 3), side(index * 5 + 1))
    }

    #[test]
    fn a_search_finds_what_a_scan_finds_after_moves_and_removals() {
        let mut grid = Grid::default();
        let mut rects = [None; 700];
        for step in 0..3000 {
            let id = step as usize * 31 % rects.len();
            rects[id] = match step % 101 {
                0 => Some(Rect::EVERYWHERE),
                1..20 => None,
                _ => Some(scattered(step)),
            };
            match rects[id] {
                Some(rect) => grid.insert(id, rect),
                None => grid.remove(id),
            }
            let area = scattered(step * 11);
            let mut found = Vec::new();
            grid.find(area, &mut found);
            found.sort();
            let scanned = (0..rects.len()).filter(|&id| rects[id].is_some_and(|rect| rect.overlaps(area)));
            assert_eq!(found, scanned.collect::<Vec<_>>());
        }
    }

    #[test]
    fn cells_are_freed_when_they_empty() {
        let mut grid = Grid::default();
        for step in 0..100 {
            grid.insert(0, scattered(step));
        }
        grid.remove(0);
        assert!(grid.levels.is_empty());
    }
}
