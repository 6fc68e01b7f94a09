use std::sync::{Arc, OnceLock};

use ash::vk;

use super::Access;
use crate::compose::vulkan::{Called, Device, Result, pipelines::program::Program};

const BLEND_WORDS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/blend_words.spv"));
const BLEND_TEXELS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/blend_texels.spv"));
const STRETCH: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/stretch.spv"));

/// The compute shaders that a device uses.
pub struct Kernels {
    pub(super) blend: Kernel,
    pub(super) stretch: Option<Kernel>,
}

/// A compute shader, and its pipeline.
pub struct Kernel {
    device: Arc<Device>,
    pub(super) access: Access,
    pub(super) program: Program,
    pipeline: OnceLock<vk::Pipeline>,
}

impl Kernels {
    /// [`Access::Words`] needs a device with 64-bit integers.
    pub fn new(device: &Arc<Device>, access: Access) -> Result<Self> {
        let kernel = |shader| Kernel::new(device, shader, access);
        Ok(match access {
            Access::Words => Self { blend: kernel(BLEND_WORDS)?, stretch: Some(kernel(STRETCH)?) },
            Access::Texels => Self { blend: kernel(BLEND_TEXELS)?, stretch: None },
        })
    }

    pub fn compile(&self, cache: vk::PipelineCache) -> Result<()> {
        self.blend.pipeline(cache)?;
        if let Some(stretch) = &self.stretch {
            stretch.pipeline(cache)?;
        }
        Ok(())
    }
}

impl Kernel {
    fn new(device: &Arc<Device>, shader: &[u8], access: Access) -> Result<Self> {
        let program = Program::new(device, shader, &access.bindings(), vk::ShaderStageFlags::COMPUTE)?;
        Ok(Self { device: device.clone(), access, program, pipeline: OnceLock::new() })
    }

    pub(super) fn pipeline(&self, cache: vk::PipelineCache) -> Result<vk::Pipeline> {
        if let Some(&pipeline) = self.pipeline.get() {
            return Ok(pipeline);
        }
        let stage = vk::PipelineShaderStageCreateInfo::default()
            .stage(vk::ShaderStageFlags::COMPUTE)
            .module(self.program.shader)
            .name(c"main");
        let info = vk::ComputePipelineCreateInfo::default().stage(stage).layout(self.program.layout);
        // SAFETY: the layout matches the shader.
        let made = unsafe { self.device.raw.create_compute_pipelines(cache, &[info], None) };
        let ours = made.map_err(|(_, result)| result).called("vkCreateComputePipelines")?[0];
        let first = *self.pipeline.get_or_init(|| ours);
        if first != ours {
            // SAFETY: nothing else has seen it.
            unsafe { self.device.raw.destroy_pipeline(ours, None) };
        }
        Ok(first)
    }
}

impl Drop for Kernel {
    fn drop(&mut self) {
        // SAFETY: the renderer waits for the GPU before it drops its pipelines, and a null handle is ignored.
        unsafe { self.device.raw.destroy_pipeline(self.pipeline.take().unwrap_or_default(), None) };
    }
}
