use std::sync::{Arc, OnceLock};

use ash::vk;

use crate::render::{
    Called, Device, Result,
    pipelines::{create_layouts, create_shader},
};

const SHADER: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/blend.spv"));

/// The target, the source, and the list of work.
pub(super) const BINDINGS: [vk::DescriptorType; 3] = [vk::DescriptorType::STORAGE_BUFFER; 3];

/// The compute pipeline. Half built, it still drops cleanly: null handles are ignored.
pub(in crate::render) struct Blender {
    device: Arc<Device>,
    shader: vk::ShaderModule,
    set_layout: vk::DescriptorSetLayout,
    pub(super) layout: vk::PipelineLayout,
    pipeline: OnceLock<vk::Pipeline>,
}

impl Blender {
    /// The device has 64-bit integers.
    pub fn new(device: &Arc<Device>) -> Result<Self> {
        let mut this = Self {
            device: device.clone(),
            shader: create_shader(device, SHADER)?,
            set_layout: Default::default(),
            layout: Default::default(),
            pipeline: OnceLock::new(),
        };
        create_layouts(
            device,
            &BINDINGS,
            vk::ShaderStageFlags::COMPUTE,
            &mut this.set_layout,
            &mut this.layout,
        )?;
        Ok(this)
    }

    pub fn pipeline(&self, cache: vk::PipelineCache) -> Result<vk::Pipeline> {
        if let Some(&pipeline) = self.pipeline.get() {
            return Ok(pipeline);
        }
        let stage = vk::PipelineShaderStageCreateInfo::default()
            .stage(vk::ShaderStageFlags::COMPUTE)
            .module(self.shader)
            .name(c"blend");
        let info = vk::ComputePipelineCreateInfo::default().stage(stage).layout(self.layout);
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
        let device = &self.device.raw;
        // SAFETY: the renderer waits for the GPU before it drops its pipelines.
        unsafe {
            device.destroy_pipeline(self.pipeline.take().unwrap_or_default(), None);
            device.destroy_pipeline_layout(self.layout, None);
            device.destroy_descriptor_set_layout(self.set_layout, None);
            device.destroy_shader_module(self.shader, None);
        }
    }
}
