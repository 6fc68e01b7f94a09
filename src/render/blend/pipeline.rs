use std::sync::{Arc, OnceLock};

use ash::vk;

use crate::render::{Called, Device, Result, program::Program};

const SHADER: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/blend.spv"));

/// The target, the source, and the list of work.
pub(super) const BINDINGS: [vk::DescriptorType; 3] = [vk::DescriptorType::STORAGE_BUFFER; 3];

/// The compute pipeline.
pub(in crate::render) struct Blender {
    device: Arc<Device>,
    pub(super) program: Program,
    pipeline: OnceLock<vk::Pipeline>,
}

impl Blender {
    /// The device has 64-bit integers.
    pub fn new(device: &Arc<Device>) -> Result<Self> {
        let program = Program::new(device, SHADER, &BINDINGS, vk::ShaderStageFlags::COMPUTE)?;
        Ok(Self { device: device.clone(), program, pipeline: OnceLock::new() })
    }

    pub fn pipeline(&self, cache: vk::PipelineCache) -> Result<vk::Pipeline> {
        if let Some(&pipeline) = self.pipeline.get() {
            return Ok(pipeline);
        }
        let stage = vk::PipelineShaderStageCreateInfo::default()
            .stage(vk::ShaderStageFlags::COMPUTE)
            .module(self.program.shader)
            .name(c"blend");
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

impl Drop for Blender {
    fn drop(&mut self) {
        // SAFETY: the renderer waits for the GPU before it drops its pipelines, and a null handle is ignored.
        unsafe { self.device.raw.destroy_pipeline(self.pipeline.take().unwrap_or_default(), None) };
    }
}
