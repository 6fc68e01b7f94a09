//! What a discrete GPU says of itself: its type, its limits and its memory. Each is as awkward as on some
//! real device, or more so.

use ash::vk::{self, MemoryPropertyFlags as Memory};

/// Of every image and buffer, and of their sizes.
const ALIGNMENT: u64 = 64 << 10;
const MAX_SIDE: u32 = 4096;

const VIDEO_HEAP: u32 = 0;
const SYSTEM_HEAP: u32 = 1;
/// The part of video memory that the CPU can reach.
const WINDOW_HEAP: u32 = 2;
const HEAP_SIZES: [u64; 3] = [256 << 20, 512 << 20, 32 << 20];
const NON_COHERENT_TYPE: u32 = 1;

pub fn describe(properties: &mut vk::PhysicalDeviceProperties) {
    properties.device_type = vk::PhysicalDeviceType::DISCRETE_GPU;
    properties.limits = vk::PhysicalDeviceLimits {
        max_image_dimension2_d: MAX_SIDE,
        max_framebuffer_width: MAX_SIDE,
        max_framebuffer_height: MAX_SIDE,
        max_viewport_dimensions: [MAX_SIDE; 2],
        // Vulkan promises 4096, which no test has the time to reach.
        max_memory_allocation_count: 64,
        max_bound_descriptor_sets: 4,
        max_per_stage_descriptor_samplers: 16,
        max_per_stage_descriptor_sampled_images: 16,
        max_per_stage_descriptor_uniform_buffers: 12,
        max_push_constants_size: 128,
        max_uniform_buffer_range: 16384,
        min_uniform_buffer_offset_alignment: 256,
        non_coherent_atom_size: 256,
        buffer_image_granularity: 2 * ALIGNMENT,
        ..properties.limits
    };
}

/// As on Intel's GPUs that share no cache with the CPU, cached memory is not coherent.
pub fn memory() -> vk::PhysicalDeviceMemoryProperties {
    let types = [
        (Memory::DEVICE_LOCAL, VIDEO_HEAP),
        (Memory::HOST_VISIBLE | Memory::HOST_CACHED, SYSTEM_HEAP),
        (Memory::HOST_VISIBLE | Memory::HOST_COHERENT, SYSTEM_HEAP),
        (Memory::DEVICE_LOCAL | Memory::HOST_VISIBLE | Memory::HOST_COHERENT, WINDOW_HEAP),
    ];
    let types = types.map(|(property_flags, heap_index)| vk::MemoryType { property_flags, heap_index });
    let heaps = [VIDEO_HEAP, SYSTEM_HEAP, WINDOW_HEAP].map(|heap| vk::MemoryHeap {
        size: HEAP_SIZES[heap as usize],
        flags: match heap {
            SYSTEM_HEAP => vk::MemoryHeapFlags::empty(),
            _ => vk::MemoryHeapFlags::DEVICE_LOCAL,
        },
    });
    vk::PhysicalDeviceMemoryProperties::default().memory_types(&types).memory_heaps(&heaps)
}

pub fn buffer_needs(needs: &mut vk::MemoryRequirements) {
    needs.size = needs.size.next_multiple_of(ALIGNMENT);
    needs.alignment = ALIGNMENT;
    needs.memory_type_bits = (1 << memory().memory_type_count) - 1;
}

pub fn image_needs(needs: &mut vk::MemoryRequirements) {
    buffer_needs(needs);
    needs.memory_type_bits &= !(1 << NON_COHERENT_TYPE);
}
