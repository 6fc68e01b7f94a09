//! Device memory: counted, marked, refused on request, and on a discrete GPU of several kinds.

use std::ffi::c_void;

use ash::prelude::VkResult;
use ash::vk::{self, MemoryPropertyFlags as Memory};
use serde_json::json;

use super::device::DEVICES;
use crate::abi::{self, Allocator, Out};
use crate::gpu::{Allocation, MARKER};
use crate::{discrete, log, settings, state};

pub extern "system" fn allocate(
    handle: vk::Device,
    info: &vk::MemoryAllocateInfo,
    allocator: Allocator,
    out: Out<vk::DeviceMemory>,
) -> vk::Result {
    abi::deliver(try_allocate(handle, info, allocator), out)
}

fn try_allocate(
    handle: vk::Device,
    info: &vk::MemoryAllocateInfo,
    allocator: Allocator,
) -> VkResult<vk::DeviceMemory> {
    let (device, size, mut info) = (DEVICES.get(handle), info.allocation_size, *info);
    let offered = if settings::get().discrete { discrete::memory() } else { device.memory };
    let kind = offered.memory_types[info.memory_type_index as usize];
    let mut state = state::lock();
    state.gpu.admit(size, kind.heap_index, offered.memory_heaps[kind.heap_index as usize])?;
    log::event("allocated", json!({ "bytes": size, "type": info.memory_type_index }));
    info.memory_type_index = device.mappable_memory_type(u32::MAX)?;
    // SAFETY: the caller's arguments, but for a type that the driver has.
    let memory = unsafe { device.driver.allocate_memory(&info, allocator.as_ref()) }?;
    // SAFETY: the chain is the caller's.
    let imported = unsafe { abi::chained::<vk::ImportMemoryFdInfoKHR>(info.p_next) }.next().is_some();
    // SAFETY: the memory is new, and of a type that can be mapped.
    let start = unsafe { device.driver.map_memory(memory, 0, vk::WHOLE_SIZE, vk::MemoryMapFlags::empty()) };
    let len = if imported { 0 } else { size as usize };
    let bytes = std::ptr::slice_from_raw_parts_mut(start.expect("lavapipe maps all memory").cast(), len);
    let is_cached =
        kind.property_flags & (Memory::HOST_VISIBLE | Memory::HOST_COHERENT) == Memory::HOST_VISIBLE;
    let cache = is_cached.then(|| vec![MARKER; len].into());
    let mut allocation = Allocation { device: handle, kind, size, bytes, cache };
    allocation.mark();
    state.gpu.allocations.insert(memory, allocation);
    Ok(memory)
}

pub extern "system" fn free(handle: vk::Device, memory: vk::DeviceMemory, allocator: Allocator) {
    state::lock().gpu.allocations.remove(&memory);
    // SAFETY: the caller's arguments, unchanged. Freeing also unmaps.
    unsafe { DEVICES.get(handle).driver.free_memory(memory, allocator.as_ref()) };
}

pub extern "system" fn map(
    _device: vk::Device,
    memory: vk::DeviceMemory,
    offset: u64,
    _size: u64,
    _flags: vk::MemoryMapFlags,
    out: Out<*mut c_void>,
) -> vk::Result {
    let mut state = state::lock();
    let allocation = state.gpu.allocations.get_mut(&memory).expect("the memory is alive");
    if !allocation.kind.property_flags.contains(Memory::HOST_VISIBLE) {
        log::violation("memory that the host cannot see is mapped");
        return vk::Result::ERROR_MEMORY_MAP_FAILED;
    }
    let start = allocation.cache.as_mut().map_or(allocation.bytes.cast(), |cache| cache.as_mut_ptr());
    abi::deliver(Ok(start.wrapping_add(offset as usize).cast()), out)
}

/// The layer keeps its own mapping.
pub extern "system" fn unmap(_device: vk::Device, _memory: vk::DeviceMemory) {}

pub extern "system" fn flush(_: vk::Device, count: u32, ranges: *const vk::MappedMemoryRange) -> vk::Result {
    // SAFETY: Vulkan requires this many ranges.
    exchange(unsafe { abi::array(ranges, count) }, |cache, memory| (cache, memory))
}

pub extern "system" fn invalidate(
    _: vk::Device,
    count: u32,
    ranges: *const vk::MappedMemoryRange,
) -> vk::Result {
    // SAFETY: Vulkan requires this many ranges.
    exchange(unsafe { abi::array(ranges, count) }, |cache, memory| (memory, cache))
}

/// `direction` says which of the host's cache and the memory is copied to the other.
fn exchange(
    ranges: &[vk::MappedMemoryRange],
    direction: fn(*mut u8, *mut u8) -> (*mut u8, *mut u8),
) -> vk::Result {
    let mut state = state::lock();
    for range in ranges {
        let allocation = state.gpu.allocations.get_mut(&range.memory).expect("the memory is alive");
        let Some(cache) = &mut allocation.cache else { continue };
        let start = (range.offset as usize).min(cache.len());
        let len = (range.size as usize).min(cache.len() - start);
        let (from, to) = direction(cache.as_mut_ptr(), allocation.bytes.cast());
        // SAFETY: the two are apart and of one length, to which the range has been cut.
        unsafe { to.add(start).copy_from_nonoverlapping(from.add(start), len) };
    }
    vk::Result::SUCCESS
}
