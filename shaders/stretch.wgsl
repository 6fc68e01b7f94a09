// Stretches an upright image with a bilinear filter, in integers. It follows the same list as `blend.wgsl`.
//
// An invocation goes along one row of the target, and keeps the two columns of the source that it lies between.
// A pixel's value depends on its place alone, and not on where its rectangle begins.

@group(0) @binding(0) var<storage, read_write> destination: array<vec2<u64>>;
@group(0) @binding(1) var<storage, read> source: array<u32>;
@group(0) @binding(2) var<uniform> work: array<vec4<i32>, 4096>;

const EVEN = vec2(0x00ff00ffu);
const BYTE = vec2(8u);

// The source's two rows that this one lies between.
struct Rows {
    starts: vec2<i32>,
    lower_weight: u32,
    last_column: i32,
}

// The source's two columns that the last pixel lay between, already mixed from the rows.
struct Columns {
    index: i32,
    left: vec2<u32>,
    right: vec2<u32>,
}

// Two channels in each word, with room for a product.
fn unpack_channels(pixel: u32) -> vec2<u32> {
    return vec2(pixel, pixel >> 8u) & EVEN;
}

// `weight` is the second's, in 256ths.
fn interpolate(first: vec2<u32>, second: vec2<u32>, weight: u32) -> vec2<u32> {
    return (((first << BYTE) + (second - first) * weight + 0x00800080u) >> BYTE) & EVEN;
}

// Where a pixel's centre lies in the source, in 256ths from the centre of the first.
fn source_position(pixel: i32, scale: f32, shift: f32) -> i32 {
    return i32(floor(((f32(pixel) + 0.5) * scale + shift) * 256.0 - 127.5));
}

fn column(rows: Rows, index: i32) -> vec2<u32> {
    let at = rows.starts + clamp(index, 0, rows.last_column);
    return interpolate(unpack_channels(source[at.x]), unpack_channels(source[at.y]), rows.lower_weight);
}

fn filtered(rows: Rows, columns: ptr<function, Columns>, across: i32) -> u64 {
    let index = across >> 8u;
    let moved = u32(index - (*columns).index);
    (*columns).left = select((*columns).right, (*columns).left, moved == 0u);
    if moved > 1u {
        (*columns).left = column(rows, index);
    }
    if moved != 0u {
        (*columns).right = column(rows, index + 1);
    }
    (*columns).index = index;
    let channels = interpolate((*columns).left, (*columns).right, u32(across & 255));
    return u64(channels.x | (channels.y << 8u));
}

// All ones for each of the two pixels from `x` on that lies between the sides.
fn inside(x: i32, sides: vec2<i32>) -> u64 {
    let both = x + vec2(0, 1);
    let ones = select(vec2(0u), vec2(0xffffffffu), (both >= sides.xx) & (both < sides.yy));
    return u64(ones.x) | (u64(ones.y) << 32u);
}

@compute @workgroup_size(8)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let pitches = work[0].xy;
    let last = work[0].zw;
    let scale = bitcast<vec2<f32>>(work[1].xy);
    let shift = bitcast<vec2<f32>>(work[1].zw);
    let band = work[2u + group.x];
    let y = band.z + i32(lane);
    let down = source_position(y, scale.y, shift.y);
    let rows = Rows(clamp((down >> 8u) + vec2(0, 1), vec2(0), last.yy) * pitches.y, u32(down & 255), last.x);
    // No pixel lies that far out.
    var columns = Columns(1 << 30u, vec2(0u), vec2(0u));
    for (var index = band.x; index < band.y; index++) {
        let span = work[index];
        let end = select(0, span.y, ((span.z >> lane) & 1) != 0);
        for (var x = span.x & ~3; x < end; x += 4) {
            let first = filtered(rows, &columns, source_position(x, scale.x, shift.x));
            let second = filtered(rows, &columns, source_position(x + 1, scale.x, shift.x));
            let third = filtered(rows, &columns, source_position(x + 2, scale.x, shift.x));
            let fourth = filtered(rows, &columns, source_position(x + 3, scale.x, shift.x));
            var pairs = vec2(first | (second << 32u), third | (fourth << 32u));
            let at = (y * pitches.x + x) >> 2u;
            if (x < span.x) | (x + 4 > span.y) {
                let taken = vec2(inside(x, span.xy), inside(x + 2, span.xy));
                pairs = (pairs & taken) | (destination[at] & ~taken);
            }
            destination[at] = pairs;
        }
    }
}
