// Blends unscaled pixels in integers, between linear images seen as buffers. `render/blend/work.rs` makes the work.
//
// A workgroup owns a band of the target, and each invocation one row of that. So the rectangles in a band land in
// their order with no barrier. lavapipe makes every access one lane at a time, which is why they are wide.

@group(0) @binding(0) var<storage, read_write> canvas: array<vec2<u64>>;
@group(0) @binding(1) var<storage, read> pairs: array<u64>;
@group(0) @binding(2) var<storage, read> work: array<vec4<i32>>;

const EVEN: u32 = 0x00ff00ffu;

// Two channels at once: `below` times `share` / 255, rounded, plus `above`, at most 255.
fn mix_pair(above: u32, below: u32, share: u32) -> u32 {
    let product = below * share + 0x00800080u;
    let sum = above + (((product + ((product >> 8u) & EVEN)) >> 8u) & EVEN);
    return (sum | (0x01000100u - ((sum >> 8u) & 0x00010001u))) & EVEN;
}

fn over(above: u32, below: u32) -> u32 {
    let share = 255u - (above >> 24u);
    return mix_pair(above & EVEN, below & EVEN, share) | (mix_pair((above >> 8u) & EVEN, (below >> 8u) & EVEN, share) << 8u);
}

// `above` lies at `x` and the next. It is clear beyond the rectangle's sides, so that the target stays as it is there.
fn over_two(above: vec2<u32>, x: i32, sides: vec2<i32>, below: u64) -> u64 {
    let first = select(0u, above.x, (x >= sides.x) & (x < sides.y));
    let second = select(0u, above.y, (x + 1 >= sides.x) & (x + 1 < sides.y));
    return u64(over(first, u32(below))) | (u64(over(second, u32(below >> 32u))) << 32u);
}

// The source's pair of pixels at `index`, or the nearest that the rectangle's row touches.
fn fetch(index: i32, ends: vec2<i32>) -> vec2<u32> {
    let pair = pairs[clamp(index, ends.x, ends.y)];
    return vec2(u32(pair), u32(pair >> 32u));
}

@compute @workgroup_size(8)
fn blend(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let pitches = work[0];
    let band = work[1u + group.x];
    let y = band.z + i32(lane);
    for (var index = band.x; index < band.y; index++) {
        let span = work[index];
        let row = span.w + y * pitches.y;
        let end = select(0, span.y, ((span.z >> lane) & 1) != 0);
        let start = span.x & ~3;
        let ends = vec2(row + span.x, row + span.y - 1) >> vec2(1u);
        // Then the source's pairs straddle the target's, and each turn leaves a pixel for the next.
        let straddles = (row & 1) != 0;
        var left_over = 0u;
        if straddles & (start < end) {
            left_over = fetch((row + start) >> 1u, ends).y;
        }
        for (var x = start; x < end; x += 4) {
            let next = (row + x + 1) >> 1u;
            let read = vec4(fetch(next, ends), fetch(next + 1, ends));
            let above = select(read, vec4(left_over, read.xyz), straddles);
            left_over = read.w;
            let at = (y * pitches.x + x) >> 2u;
            let below = canvas[at];
            canvas[at] = vec2(over_two(above.xy, x, span.xy, below.x), over_two(above.zw, x + 2, span.xy, below.y));
        }
    }
}
