// One instance is one rectangle of one layer. `render/pipelines.rs` has the matching layout.

struct Quad {
    // Left, top, right and bottom, in clip space.
    @location(0) edges: vec4<f32>,
    // The texture coordinate of the top left corner.
    @location(1) corner: vec2<f32>,
    // How it changes across the quad (xy) and down it (zw).
    @location(2) steps: vec4<f32>,
    // The centres of the crop's first and last texels, so that no filter reads beyond it.
    @location(3) limits: vec4<f32>,
}

struct Point {
    @builtin(position) position: vec4<f32>,
    @location(0) coordinate: vec2<f32>,
    @location(1) @interpolate(flat) limits: vec4<f32>,
}

@group(0) @binding(0) var pixels: texture_2d<f32>;
@group(0) @binding(1) var filtering: sampler;

@vertex
fn place(@builtin(vertex_index) index: u32, quad: Quad) -> Point {
    let far = vec2<bool>((index & 1u) != 0u, (index & 2u) != 0u);
    let along = vec2<f32>(far);
    return Point(
        vec4<f32>(select(quad.edges.xy, quad.edges.zw, far), 0.0, 1.0),
        quad.corner + along.x * quad.steps.xy + along.y * quad.steps.zw,
        quad.limits,
    );
}

@fragment
fn shade(point: Point) -> @location(0) vec4<f32> {
    return textureSampleLevel(pixels, filtering, clamp(point.coordinate, point.limits.xy, point.limits.zw), 0.0);
}
