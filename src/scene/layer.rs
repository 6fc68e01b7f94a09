use std::sync::atomic::{AtomicU64, Ordering};

use super::{Buffer, DamageHistory, LayerChange, Mapping};
use crate::geometry::{Point, Region, Size};

/// Never reused, and larger for newer layers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LayerId(pub u64);

impl LayerId {
    pub fn unique() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

/// A root layer with this `z` is the pointer's cursor: it is in front of all, and takes no input.
pub const CURSOR_Z: i32 = i32::MAX;

/// A layer stack: what a display shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StackId(pub u32);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Parent {
    /// Shown nowhere.
    #[default]
    None,
    Stack(StackId),
    Layer(LayerId),
}

/// A layer with no buffer is hidden, and so are its children.
#[derive(Default)]
pub struct Layer {
    pub name: String,
    pub parent: Parent,
    /// Where `anchor` lies in the parent.
    pub position: Point,
    /// For a window, its corner inside whatever shadow it draws around itself.
    pub anchor: Point,
    /// Higher is nearer the viewer; below zero is behind the parent.
    pub z: i32,
    /// Decides between siblings of equal `z`.
    pub rank: u64,
    pub buffer: Option<Buffer>,
    pub mapping: Mapping,
    /// What the owner promises is opaque, although the format has alpha.
    pub opaque: Region,
    /// Where it takes input; `None` is everywhere.
    pub input: Option<Region>,
    /// In the buffer's pixels.
    pub damage: DamageHistory,
}

impl Layer {
    pub fn size(&self) -> Size {
        self.buffer.as_ref().map_or_else(Size::default, |buffer| self.mapping.layer_size(buffer.size))
    }

    pub fn is_cursor(&self) -> bool {
        self.z == CURSOR_Z && matches!(self.parent, Parent::Stack(_))
    }

    /// The top left corner in the parent.
    pub fn offset(&self) -> Point {
        self.position - self.anchor
    }

    pub(super) fn apply(&mut self, change: LayerChange) {
        fn set<T>(property: &mut T, value: Option<T>) {
            if let Some(value) = value {
                *property = value;
            }
        }
        set(&mut self.name, change.name);
        set(&mut self.parent, change.parent);
        set(&mut self.position, change.position);
        set(&mut self.anchor, change.anchor);
        set(&mut self.z, change.z);
        set(&mut self.rank, change.rank);
        set(&mut self.mapping, change.mapping);
        set(&mut self.opaque, change.opaque);
        set(&mut self.input, change.input);
        if let Some(buffer) = change.buffer {
            match (&self.buffer, &buffer) {
                (Some(old), Some(new)) if (old.size, old.format) == (new.size, new.format) => {
                    self.damage.push(change.damage.clip(new.size.rect()));
                }
                _ => self.damage.push_everything(),
            }
            self.buffer = buffer;
        }
    }
}
