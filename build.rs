//! Compiles the WGSL in `shaders/` to SPIR-V, so that building needs no shader compiler.

use std::{env, error::Error, fs, path::PathBuf};

use naga::{back::spv, front::wgsl, valid};

/// The files of each module, which is named after the first.
const MODULES: [&[&str]; 4] =
    [&["layer"], &["stretch"], &["blend_words", "blend"], &["blend_texels", "blend"]];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=shaders");
    println!("cargo::rustc-check-cfg=cfg(fuzzing)");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    // The shaders work in Vulkan's own clip space, so naga must not flip it. Their loops all end.
    let options =
        spv::Options { flags: spv::WriterFlags::empty(), force_loop_bounding: false, ..Default::default() };
    for files in MODULES {
        let read = |name| fs::read_to_string(format!("shaders/{name}.wgsl"));
        let source = files.iter().map(read).collect::<Result<String, _>>()?;
        let module = wgsl::parse_str(&source).map_err(|error| error.emit_to_string(&source))?;
        let info = valid::Validator::new(valid::ValidationFlags::all(), valid::Capabilities::SHADER_INT64)
            .validate(&module)
            .map_err(|error| format!("{}: {error:?}", files[0]))?;
        let mut words = spv::write_vec(&module, &info, &options, None)?;
        make_texel_buffers(&mut words);
        let bytes: Vec<u8> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
        fs::write(out.join(files[0]).with_extension("spv"), bytes)?;
    }
    Ok(())
}

/// Turns 1D storage textures into texel buffers, which WGSL lacks. The same instructions read and write both.
fn make_texel_buffers(module: &mut [u32]) {
    const HEADER_WORDS: usize = 5;
    const OP_CAPABILITY: u32 = 17;
    const OP_TYPE_IMAGE: u32 = 25;
    const CAPABILITY_IMAGE_1D: u32 = 44;
    const CAPABILITY_IMAGE_BUFFER: u32 = 47;
    const DIM_1D: u32 = 0;
    const DIM_BUFFER: u32 = 5;

    let mut rest = &mut module[HEADER_WORDS..];
    while let Some(&first) = rest.first() {
        let instruction;
        (instruction, rest) = rest.split_at_mut((first >> 16) as usize);
        match (first & 0xffff, instruction) {
            (OP_CAPABILITY, [_, capability @ CAPABILITY_IMAGE_1D]) => *capability = CAPABILITY_IMAGE_BUFFER,
            (OP_TYPE_IMAGE, [_, _, _, dimension @ DIM_1D, ..]) => *dimension = DIM_BUFFER,
            _ => {}
        }
    }
}
