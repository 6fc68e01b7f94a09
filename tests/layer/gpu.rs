//! The devices' memory, and the faults that a test has asked of them.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use ash::prelude::VkResult;
use ash::vk::{self, MemoryPropertyFlags as Memory};
use serde_json::json;

use crate::log;

/// Fills new memory, and video memory when its device is lost. Black would pass for a cleared image.
pub const MARKER: u8 = 0x5a;

#[derive(Default)]
pub struct Gpu {
    pub devices: HashSet<vk::Device>,
    pub lost: HashSet<vk::Device>,
    pub devices_to_fail: u64,
    pub submissions_to_fail: u64,
    pub holds_submissions: bool,
    pub allocations: HashMap<vk::DeviceMemory, Allocation>,
    /// How many have been asked for, and the numbers of those to refuse.
    pub allocations_asked: u64,
    pub allocations_to_fail: Range<u64>,
    /// For all heaps together.
    pub memory_limit: Option<u64>,
}

pub struct Allocation {
    pub device: vk::Device,
    pub kind: vk::MemoryType,
    pub size: u64,
    /// What the device reads and writes. It stays mapped until it is freed.
    pub bytes: *mut [u8],
    /// What the host reads and writes instead, if the memory is not coherent.
    pub cache: Option<Box<[u8]>>,
}

// SAFETY: the mapping is the process's, not a thread's.
unsafe impl Send for Allocation {}

impl Allocation {
    pub fn mark(&mut self) {
        // SAFETY: the whole mapping, which lives as long as this.
        unsafe { self.bytes.cast::<u8>().write_bytes(MARKER, self.bytes.len()) };
    }
}

impl Gpu {
    pub fn status(&self, device: vk::Device) -> VkResult<()> {
        if self.lost.contains(&device) { Err(vk::Result::ERROR_DEVICE_LOST) } else { Ok(()) }
    }

    /// As in a real reset, system memory survives. Work that was held back goes on to read the marker.
    pub fn lose_devices(&mut self, video_memory_too: bool) {
        self.lost.clone_from(&self.devices);
        self.holds_submissions = false;
        let wiped = |allocation: &&mut Allocation| {
            video_memory_too && allocation.kind.property_flags.contains(Memory::DEVICE_LOCAL)
        };
        self.allocations.values_mut().filter(wiped).for_each(Allocation::mark);
    }

    pub fn bytes_held(&self) -> u64 {
        self.allocations.values().map(|allocation| allocation.size).sum()
    }

    /// Whether `size` more bytes may be had of a heap.
    pub fn admit(&mut self, size: u64, heap_index: u32, heap: vk::MemoryHeap) -> VkResult<()> {
        let in_heap = self.allocations.values().filter(|allocation| allocation.kind.heap_index == heap_index);
        let refused = self.allocations_to_fail.contains(&self.allocations_asked)
            || self.memory_limit.is_some_and(|limit| self.bytes_held() + size > limit)
            || in_heap.map(|allocation| allocation.size).sum::<u64>() + size > heap.size;
        self.allocations_asked += 1;
        if refused {
            log::event("allocation_refused", json!({ "bytes": size, "heap": heap_index }));
            return Err(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY);
        }
        Ok(())
    }
}

/// Counts down a number of failures that a test has asked for.
pub fn take_one(remaining: &mut u64) -> bool {
    let any = *remaining > 0;
    *remaining -= u64::from(any);
    any
}
