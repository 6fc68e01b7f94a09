//! Compiles each WGSL file in `shaders/` to SPIR-V, so that building needs no shader compiler.

use std::{env, error::Error, fs, path::PathBuf};

use naga::{back::spv, front::wgsl, valid};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=shaders");
    println!("cargo::rustc-check-cfg=cfg(fuzzing)");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    // The shaders work in Vulkan's own clip space, so naga must not flip it. Their loops all end.
    let options =
        spv::Options { flags: spv::WriterFlags::empty(), force_loop_bounding: false, ..Default::default() };
    for entry in fs::read_dir("shaders")? {
        let path = entry?.path();
        let Some(name) = path.file_stem().filter(|_| path.extension().is_some_and(|end| end == "wgsl"))
        else {
            continue;
        };
        let source = fs::read_to_string(&path)?;
        let module = wgsl::parse_str(&source).map_err(|error| error.emit_to_string(&source))?;
        let info = valid::Validator::new(valid::ValidationFlags::all(), valid::Capabilities::SHADER_INT64)
            .validate(&module)
            .map_err(|error| format!("{}: {error:?}", path.display()))?;
        let words = spv::write_vec(&module, &info, &options, None)?;
        let bytes: Vec<u8> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
        fs::write(out.join(name).with_extension("spv"), bytes)?;
    }
    Ok(())
}
