// Blends unscaled pixels in integers, between linear images seen as buffers.
// `src/compose/vulkan/compute/work.rs` makes the list of work.
//
// A workgroup owns a band of the target, and each invocation one row of that. So the rectangles in a band land in
// their order with no barrier. `blend_words.wgsl` or `blend_texels.wgsl` reads and writes the pixels, in fours.

@group(0) @binding(2) var<uniform> work: array<vec4<i32>, 4096>;

const EVEN = vec4(0x00ff00ffu);
const BYTE = vec4(8u);

// Two channels of each pixel at once: `below` times `share` / 255, rounded, plus `above`, at most 255.
fn mix_pair(above: vec4<u32>, below: vec4<u32>, share: vec4<u32>) -> vec4<u32> {
    let product = below * share + 0x00800080u;
    let sum = above + (((product + ((product >> BYTE) & EVEN)) >> BYTE) & EVEN);
    return (sum | (0x01000100u - ((sum >> BYTE) & vec4(0x00010001u)))) & EVEN;
}

fn over(above: vec4<u32>, below: vec4<u32>) -> vec4<u32> {
    let share = 255u - (above >> vec4(24u));
    let odd = mix_pair((above >> BYTE) & EVEN, (below >> BYTE) & EVEN, share);
    return mix_pair(above & EVEN, below & EVEN, share) | (odd << BYTE);
}

// The four pixels that begin `skipped` into `first`, and go on in `second`.
fn unaligned_pixels(first: vec4<u32>, second: vec4<u32>, skipped: i32) -> vec4<u32> {
    let by_two = (skipped & 2) != 0;
    let even = select(first, vec4(first.zw, second.xy), by_two);
    return select(even, vec4(even.yzw, select(second.x, second.z, by_two)), (skipped & 1) != 0);
}

@compute @workgroup_size(8)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let pitches = work[0];
    let band = work[2u + group.x];
    let y = band.z + i32(lane);
    for (var index = band.x; index < band.y; index++) {
        let span = work[index];
        let row = span.w + y * pitches.y;
        let end = select(0, span.y, ((span.z >> lane) & 1) != 0);
        let start = span.x & ~3;
        // The first and the last four of the source that the rectangle's row touches.
        let ends = vec2(row + span.x, row + span.y - 1) >> vec2(2u);
        var first = vec4(0u);
        if start < end {
            first = read_source(ends.x);
        }
        for (var x = start; x < end; x += 4) {
            let second = read_source(min(((row + x) >> 2u) + 1, ends.y));
            let columns = x + vec4(0, 1, 2, 3);
            // Clear beyond the rectangle's sides, so that the target stays as it is there.
            let inside = (columns >= span.xxxx) & (columns < span.yyyy);
            let above = select(vec4(0u), unaligned_pixels(first, second, row & 3), inside);
            first = second;
            let at = (y * pitches.x + x) >> 2u;
            write_destination(at, over(above, read_destination(at)));
        }
    }
}
