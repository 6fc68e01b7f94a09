// One instance is one rectangle of one layer. `render/pipelines.rs` has the matching layout.

struct Quad {
    // Left, top, right and bottom, in clip space.
    @location(0) edges: vec4<f32>,
    // The texture coordinate of the target's top left corner.
    @location(1) corner: vec2<f32>,
    // How it changes with each pixel across (xy) and down (zw).
    @location(2) steps: vec4<f32>,
    // The centres of the crop's first and last texels, so that no filter reads beyond it.
    @location(3) limits: vec4<f32>,
}

// Nothing is interpolated, so a pixel comes out the same whichever rectangle it is drawn in.
struct Point {
    @builtin(position) position: vec4<f32>,
    @location(0) @interpolate(flat) corner: vec2<f32>,
    @location(1) @interpolate(flat) steps: vec4<f32>,
    @location(2) @interpolate(flat) limits: vec4<f32>,
}

@group(0) @binding(0) var pixels: texture_2d<f32>;
@group(0) @binding(1) var filtering: sampler;
@group(0) @binding(2) var chroma: texture_2d<f32>;

@vertex
fn place(@builtin(vertex_index) index: u32, quad: Quad) -> Point {
    let far = vec2<bool>((index & 1u) != 0u, (index & 2u) != 0u);
    let position = vec4<f32>(select(quad.edges.xy, quad.edges.zw, far), 0.0, 1.0);
    return Point(position, quad.corner, quad.steps, quad.limits);
}

fn inside_crop(point: Point) -> vec2<f32> {
    let coordinate = point.corner + point.position.x * point.steps.xy + point.position.y * point.steps.zw;
    return clamp(coordinate, point.limits.xy, point.limits.zw);
}

@fragment
fn shade(point: Point) -> @location(0) vec4<f32> {
    return textureSampleLevel(pixels, filtering, inside_crop(point), 0.0);
}

// Limited-range video, given the shares of red and blue in its luma.
fn decode(point: Point, red_share: f32, blue_share: f32) -> vec4<f32> {
    let at = inside_crop(point);
    let luma = (textureSampleLevel(pixels, filtering, at, 0.0).r * 255.0 - 16.0) / 219.0;
    let difference = (textureSampleLevel(chroma, filtering, at, 0.0).rg * 255.0 - 128.0) / 112.0;
    let red = luma + (1.0 - red_share) * difference.y;
    let blue = luma + (1.0 - blue_share) * difference.x;
    let green = (luma - red_share * red - blue_share * blue) / (1.0 - red_share - blue_share);
    return vec4<f32>(red, green, blue, 1.0);
}

@fragment
fn shade_bt601(point: Point) -> @location(0) vec4<f32> {
    return decode(point, 0.299, 0.114);
}

@fragment
fn shade_bt709(point: Point) -> @location(0) vec4<f32> {
    return decode(point, 0.2126, 0.0722);
}
