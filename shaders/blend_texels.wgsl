// Completes `blend.wgsl` with texel buffers. WGSL has none, so `build.rs` makes them of these 1D textures.

@group(0) @binding(0) var destination: texture_storage_1d<rgba32uint, read_write>;
@group(0) @binding(1) var source: texture_storage_1d<rgba32uint, read>;

fn read_source(at: i32) -> vec4<u32> {
    return textureLoad(source, at);
}

fn read_destination(at: i32) -> vec4<u32> {
    return textureLoad(destination, at);
}

fn write_destination(at: i32, pixels: vec4<u32>) {
    textureStore(destination, at, pixels);
}
