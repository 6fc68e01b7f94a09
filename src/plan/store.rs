//! A snapshot's items, hidden ones too, indexed by where they lie.

use std::{cell::OnceCell, rc::Rc};

use rustc_hash::FxHashMap;

use super::{Item, RenderArea, TargetItem};
use crate::{
    geometry::{Grid, Rect},
    limits::BLURS,
    scene::{Order, Placed, WalkObserver},
};

/// The slots of the walk come after this one.
const BACKGROUND_SLOT: usize = 0;

#[derive(Clone, PartialEq)]
pub(super) struct Entry {
    pub item: TargetItem,
    pub order: Order,
}

/// A slot whose entry an update has replaced.
pub(super) struct Replaced {
    pub slot: usize,
    pub old: Option<Entry>,
}

#[derive(Default)]
struct Slot {
    entry: Option<Entry>,
    /// The update in progress has replaced the entry.
    is_replaced: bool,
}

#[derive(Default)]
pub(super) struct ItemStore {
    slots: Vec<Slot>,
    len: usize,
    grid: Grid,
    /// The slots that are in use, back to front. It is sorted on demand, for a pass over all items.
    sorted: OnceCell<Vec<usize>>,
    /// Every blur, with those beyond the limit, which have no entry in their slot.
    all_blurs: FxHashMap<usize, Entry>,
    blurs_are_stale: bool,
    /// The slots of the blurs that are within the limit, back to front.
    blurs: Vec<usize>,
    replaced: Vec<Replaced>,
}

/// Turns the parts that a walk reports into items.
pub(super) struct ItemWriter<'a> {
    pub store: &'a mut ItemStore,
    pub area: &'a RenderArea,
}

impl WalkObserver for ItemWriter<'_> {
    fn set(&mut self, slot: usize, placed: &Placed, order: Order) {
        let entry = TargetItem::new(placed, self.area).map(|item| Entry { item, order });
        self.store.set(BACKGROUND_SLOT + 1 + slot, entry);
    }

    fn clear(&mut self, slot: usize) {
        self.store.set(BACKGROUND_SLOT + 1 + slot, None);
    }

    fn clear_all(&mut self) {
        for slot in 0..self.store.slots.len() {
            self.store.set(slot, None);
        }
        let background = TargetItem::background(self.area);
        self.store.set(BACKGROUND_SLOT, background.map(|item| Entry { item, order: Order::BACKGROUND }));
    }
}

impl ItemStore {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn get(&self, slot: usize) -> Option<&Entry> {
        self.slots.get(slot)?.entry.as_ref()
    }

    /// Back to front.
    pub fn blurs(&self) -> impl Iterator<Item = (usize, &Entry)> {
        self.entries(&self.blurs)
    }

    /// Every entry, back to front.
    pub fn all(&self) -> Vec<(usize, &Entry)> {
        let sorted = self.sorted.get_or_init(|| {
            let slots: Vec<_> = (0..self.slots.len()).collect();
            self.back_to_front(&slots).into_iter().map(|(slot, _)| slot).collect()
        });
        self.entries(sorted).collect()
    }

    /// The entries that overlap any of `rects`, back to front.
    pub fn overlapping(&self, rects: impl IntoIterator<Item = Rect>) -> Vec<(usize, &Entry)> {
        let mut slots = Vec::new();
        for rect in rects {
            self.grid.find(rect, &mut slots);
            // Each of many rectangles may find the same crowd of items.
            if slots.len() > 2 * self.len {
                return self.all();
            }
        }
        slots.sort_unstable();
        slots.dedup();
        self.back_to_front(&slots)
    }

    /// The list of entries as it was before the update that gave `replaced`. It must have been found by
    /// rectangles that cover what the update changed.
    pub fn before<'a>(entries: &[(usize, &'a Entry)], replaced: &[&'a Replaced]) -> Vec<(usize, &'a Entry)> {
        let was_replaced = |slot: usize| replaced.binary_search_by_key(&slot, |it| it.slot).is_ok();
        let mut before: Vec<_> = entries.iter().copied().filter(|&(slot, _)| !was_replaced(slot)).collect();
        before.extend(replaced.iter().filter_map(|it| Some((it.slot, it.old.as_ref()?))));
        before.sort_by_key(|(_, entry)| &entry.order);
        before
    }

    /// Ends an update. Returns the slots whose entries now differ, in the order of their numbers.
    pub fn take_replaced(&mut self) -> Vec<Replaced> {
        if std::mem::take(&mut self.blurs_are_stale) {
            self.limit_blurs();
        }
        let mut replaced = std::mem::take(&mut self.replaced);
        replaced.retain(|Replaced { slot, old }| {
            self.slots[*slot].is_replaced = false;
            *old != self.slots[*slot].entry
        });
        replaced.sort_unstable_by_key(|it| it.slot);
        replaced
    }

    fn entries<'a>(&'a self, slots: &[usize]) -> impl Iterator<Item = (usize, &'a Entry)> {
        slots.iter().filter_map(|&slot| Some((slot, self.get(slot)?)))
    }

    fn back_to_front(&self, slots: &[usize]) -> Vec<(usize, &Entry)> {
        let mut entries: Vec<_> = self.entries(slots).collect();
        // Slots are mostly numbered from back to front, and this sort is quick on runs that are in order.
        entries.sort_by_key(|(_, entry)| &entry.order);
        entries
    }

    fn set(&mut self, slot: usize, entry: Option<Entry>) {
        if self.slots.len() <= slot {
            self.slots.resize_with(slot + 1, Slot::default);
        }
        self.blurs_are_stale |= self.all_blurs.remove(&slot).is_some();
        match entry {
            Some(entry) if entry.item.shown.blur().is_some() => {
                self.all_blurs.insert(slot, entry);
                self.blurs_are_stale = true;
            }
            entry => self.replace(slot, entry),
        }
    }

    /// Gives the frontmost blurs their slots, and leaves the others out.
    fn limit_blurs(&mut self) {
        let mut blurs: Vec<_> = self.all_blurs.iter().map(|(&slot, entry)| (slot, entry.clone())).collect();
        blurs.sort_unstable_by(|(_, one), (_, other)| one.order.cmp(&other.order));
        let surplus = blurs.len().saturating_sub(BLURS.count());
        self.blurs = blurs[surplus..].iter().map(|&(slot, _)| slot).collect();
        for (index, (slot, entry)) in blurs.into_iter().enumerate() {
            self.replace(slot, (index >= surplus).then_some(entry));
        }
    }

    fn replace(&mut self, slot: usize, new: Option<Entry>) {
        let Slot { entry, is_replaced } = &mut self.slots[slot];
        match (&*entry, &new) {
            (None, None) => return,
            (Some(_), None) => self.grid.remove(slot),
            (_, Some(new)) => self.grid.insert(slot, new.item.shown.bounds),
        }
        if entry.as_ref().map(|entry| &entry.order) != new.as_ref().map(|entry| &entry.order) {
            self.sorted.take();
        }
        self.len = self.len + usize::from(new.is_some()) - usize::from(entry.is_some());
        let old = std::mem::replace(entry, new);
        if !std::mem::replace(is_replaced, true) {
            self.replaced.push(Replaced { slot, old });
        }
    }
}

/// The items of `entries` as the target shows them.
pub(super) fn shown<'a>(
    entries: &[(usize, &'a Entry)],
) -> impl DoubleEndedIterator<Item = (usize, &'a Rc<Item>)> {
    entries.iter().map(|&(slot, entry)| (slot, &entry.item.shown))
}
