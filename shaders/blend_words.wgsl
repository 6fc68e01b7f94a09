// Completes `blend.wgsl` with storage buffers. lavapipe pays for each component of an access, so they are wide.

@group(0) @binding(0) var<storage, read_write> destination: array<vec2<u64>>;
@group(0) @binding(1) var<storage, read> source: array<vec2<u64>>;

fn split(pairs: vec2<u64>) -> vec4<u32> {
    return vec4(u32(pairs.x), u32(pairs.x >> 32u), u32(pairs.y), u32(pairs.y >> 32u));
}

fn read_source(at: i32) -> vec4<u32> {
    return split(source[at]);
}

fn read_destination(at: i32) -> vec4<u32> {
    return split(destination[at]);
}

fn write_destination(at: i32, pixels: vec4<u32>) {
    destination[at] = vec2(u64(pixels.x) | (u64(pixels.y) << 32u), u64(pixels.z) | (u64(pixels.w) << 32u));
}
