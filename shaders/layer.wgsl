// One instance is one rectangle of one layer. `src/compose/vulkan/pipelines/uniforms.rs` has the matching layouts.

struct Quad {
    // Left, top, right and bottom, in clip space.
    @location(0) edges: vec4<f32>,
    // For `interpolated`: the texture coordinate at its top left, and how that changes to its right (xy) and bottom (zw).
    @location(1) corner: vec2<f32>,
    @location(2) spans: vec4<f32>,
}

struct TexturedVertexOutput {
    @builtin(position) position: vec4<f32>,
    @location(0) coordinate: vec4<f32>,
}

// All other shaders interpolate nothing, so a pixel comes out the same whichever rectangle it is drawn in.
struct VertexOutput {
    @builtin(position) position: vec4<f32>,
}

// A rounded rectangle.
struct Shape {
    // From a pixel of the target to the shape's own x and y, counted from its centre.
    x: vec4<f32>,
    y: vec4<f32>,
    // Half its width, half its height, and its radius.
    size: vec4<f32>,
}

struct Effect {
    // The texture coordinate of the target's top left corner (xy).
    corner: vec4<f32>,
    // How it changes with each pixel across (xy) and down (zw).
    steps: vec4<f32>,
    // The centres of the crop's first and last texels, so that no filter reads beyond it.
    limits: vec4<f32>,
    red: vec4<f32>,
    green: vec4<f32>,
    blue: vec4<f32>,
    // A fill's or a shadow's colour; a blur's step (xy); video's shares of red and blue in its luma (xy).
    parameters: vec4<f32>,
    alpha: f32,
    least_alpha: f32,
    // A shadow's radius, or a blur's standard deviation.
    spread: f32,
    taps: i32,
    // The number of shapes that clip. A shadow's caster and its outline are the last two of the array.
    shape_count: i32,
    shapes: array<Shape, 10>,
}

@group(0) @binding(0) var pixels: texture_2d<f32>;
@group(0) @binding(1) var filtering: sampler;
@group(0) @binding(2) var chroma: texture_2d<f32>;
@group(0) @binding(3) var<uniform> effect: Effect;

fn is_far_corner(index: u32) -> vec2<bool> {
    return vec2<bool>((index & 1u) != 0u, (index & 2u) != 0u);
}

@vertex
fn vertex_plain(@builtin(vertex_index) index: u32, quad: Quad) -> VertexOutput {
    return VertexOutput(vec4<f32>(select(quad.edges.xy, quad.edges.zw, is_far_corner(index)), 0.0, 1.0));
}

@vertex
fn vertex_interpolated(@builtin(vertex_index) index: u32, quad: Quad) -> TexturedVertexOutput {
    let far = is_far_corner(index);
    let coordinate = quad.corner + f32(far.x) * quad.spans.xy + f32(far.y) * quad.spans.zw;
    let position = vec4<f32>(select(quad.edges.xy, quad.edges.zw, far), 0.0, 1.0);
    return TexturedVertexOutput(position, vec4<f32>(coordinate, 0.0, 1.0));
}

// The llvmpipe of Mesa 22 has a fixed-point path, several times faster, for a shader that does nothing
// but sample at two components of an interpolated input.
@fragment
fn interpolated(@location(0) coordinate: vec4<f32>) -> @location(0) vec4<f32> {
    return textureSample(pixels, filtering, vec2<f32>(coordinate.x, coordinate.y));
}

// A loop's bound, made to seem to differ from pixel to pixel. Where one rests on uniforms alone, lavapipe
// compiles the shader anew for their values, and that of Mesa 22 does so at every draw and never frees it.
fn loop_bound(count: i32, input: VertexOutput) -> i32 {
    return select(count, 0, input.position.x < 0.0);
}

fn clamped_coordinate(input: VertexOutput, offset: vec2<f32>) -> vec2<f32> {
    let at = input.position.xy + offset;
    return clamp(effect.corner.xy + at.x * effect.steps.xy + at.y * effect.steps.zw, effect.limits.xy, effect.limits.zw);
}

fn read(input: VertexOutput, offset: vec2<f32>) -> vec4<f32> {
    return textureSampleLevel(pixels, filtering, clamped_coordinate(input, offset), 0.0);
}

// Limited-range NV12.
fn decode_nv12(input: VertexOutput) -> vec4<f32> {
    let at = clamped_coordinate(input, vec2<f32>());
    let luma = (textureSampleLevel(pixels, filtering, at, 0.0).r * 255.0 - 16.0) / 219.0;
    let difference = (textureSampleLevel(chroma, filtering, at, 0.0).rg * 255.0 - 128.0) / 112.0;
    let share = effect.parameters.xy;
    let red = luma + (1.0 - share.x) * difference.y;
    let blue = luma + (1.0 - share.y) * difference.x;
    let green = (luma - share.x * red - share.y * blue) / (1.0 - share.x - share.y);
    return saturate(vec4<f32>(red, green, blue, 1.0));
}

fn tint(texel: vec4<f32>) -> vec4<f32> {
    let color = vec4<f32>(texel.rgb, max(texel.a, effect.least_alpha));
    let mixed = vec3<f32>(dot(effect.red, color), dot(effect.green, color), dot(effect.blue, color));
    return vec4<f32>(clamp(mixed, vec3<f32>(), color.aaa), color.a) * effect.alpha;
}

// The position in the shape's own units, counted from its centre.
fn to_shape_space(shape: Shape, at: vec2<f32>) -> vec2<f32> {
    return vec2<f32>(dot(shape.x.xyz, vec3<f32>(at, 1.0)), dot(shape.y.xyz, vec3<f32>(at, 1.0)));
}

// How much of the pixel the shape covers.
fn shape_coverage(shape: Shape, at: vec2<f32>) -> f32 {
    let local = to_shape_space(shape, at);
    let beyond = abs(local) - shape.size.xy;
    let sides = saturate(0.5 - beyond / vec2<f32>(length(shape.x.xy), length(shape.y.xy)));
    let corner = beyond + shape.size.z;
    let outwards = sign(local) * corner / max(length(corner), 1e-6);
    let per_pixel = max(length(outwards.x * shape.x.xy + outwards.y * shape.y.xy), 1e-6);
    let arc = saturate(0.5 - (length(corner) - shape.size.z) / per_pixel);
    return select(sides.x * sides.y, arc, all(corner > vec2<f32>()));
}

// Takes the least coverage and not the product, so that two shapes with one edge do not thin it twice.
fn coverage(input: VertexOutput) -> f32 {
    var least = 1.0;
    let count = loop_bound(effect.shape_count, input);
    for (var index = 0; index < count; index++) {
        least = min(least, shape_coverage(effect.shapes[index], input.position.xy));
    }
    return least;
}

@fragment
fn plain(input: VertexOutput) -> @location(0) vec4<f32> {
    return read(input, vec2<f32>());
}

@fragment
fn tinted(input: VertexOutput) -> @location(0) vec4<f32> {
    return tint(read(input, vec2<f32>()));
}

@fragment
fn shaped(input: VertexOutput) -> @location(0) vec4<f32> {
    var sum = vec4<f32>();
    let taps = f32(loop_bound(effect.taps, input));
    for (var down = 0.5; down < taps; down += 1.0) {
        for (var across = 0.5; across < taps; across += 1.0) {
            sum += read(input, vec2<f32>(across, down) / taps - 0.5);
        }
    }
    return tint(sum / (taps * taps)) * coverage(input);
}

@fragment
fn video(input: VertexOutput) -> @location(0) vec4<f32> {
    return tint(decode_nv12(input));
}

@fragment
fn shaped_video(input: VertexOutput) -> @location(0) vec4<f32> {
    return tint(decode_nv12(input)) * coverage(input);
}

@fragment
fn fill() -> @location(0) vec4<f32> {
    return effect.parameters;
}

@fragment
fn shaped_fill(input: VertexOutput) -> @location(0) vec4<f32> {
    return effect.parameters * coverage(input);
}

@fragment
fn shadow(input: VertexOutput) -> @location(0) vec4<f32> {
    let outline = effect.shapes[9];
    // Rounder than the outline where the blur is the larger, as a blurred corner is.
    let radius = min(length(vec2<f32>(outline.size.z, 0.6 * effect.spread)), min(outline.size.x, outline.size.y));
    let corner = abs(to_shape_space(outline, input.position.xy)) - outline.size.xy + radius;
    let outside = length(max(corner, vec2<f32>())) + min(max(corner.x, corner.y), 0.0) - radius;
    let spread = max(effect.spread, 0.5 * length(outline.x.xy));
    let density = 1.0 - smoothstep(-spread, spread, outside);
    return effect.parameters * density * (1.0 - shape_coverage(effect.shapes[8], input.position.xy)) * coverage(input);
}

@fragment
fn blur(input: VertexOutput) -> @location(0) vec4<f32> {
    var sum = vec4<f32>();
    let taps = loop_bound(effect.taps, input);
    for (var tap = -taps; tap <= taps; tap++) {
        let deviations = f32(tap) / effect.spread;
        sum += exp(-0.5 * deviations * deviations) * vec4<f32>(read(input, f32(tap) * effect.parameters.xy).rgb, 1.0);
    }
    return sum / sum.a;
}
