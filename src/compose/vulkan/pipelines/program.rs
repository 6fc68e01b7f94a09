use std::{io::Cursor, sync::Arc};

use ash::vk;

use crate::compose::vulkan::{Called, Device, Result};

/// A shader module, and the layout of its one set of push descriptors. Half built, it still drops cleanly:
/// null handles are ignored.
pub struct Program {
    device: Arc<Device>,
    pub shader: vk::ShaderModule,
    set_layout: vk::DescriptorSetLayout,
    pub layout: vk::PipelineLayout,
}

impl Program {
    /// `spirv` is one that the build has made.
    pub fn new(
        device: &Arc<Device>,
        spirv: &[u8],
        kinds: &[vk::DescriptorType],
        stage: vk::ShaderStageFlags,
    ) -> Result<Self> {
        let code = ash::util::read_spv(&mut Cursor::new(spirv))?;
        let info = vk::ShaderModuleCreateInfo::default().code(&code);
        // SAFETY: the build validated this SPIR-V.
        let shader =
            unsafe { device.raw.create_shader_module(&info, None) }.called("vkCreateShaderModule")?;
        let mut this = Self {
            device: device.clone(),
            shader,
            set_layout: Default::default(),
            layout: Default::default(),
        };

        let binding = |(index, &kind)| {
            let binding = vk::DescriptorSetLayoutBinding::default().binding(index);
            binding.descriptor_type(kind).descriptor_count(1).stage_flags(stage)
        };
        let bindings: Vec<_> = (0..).zip(kinds).map(binding).collect();
        let info = vk::DescriptorSetLayoutCreateInfo::default()
            .flags(vk::DescriptorSetLayoutCreateFlags::PUSH_DESCRIPTOR_KHR)
            .bindings(&bindings);
        // SAFETY: push descriptors are enabled, and our few are within every device's limit.
        this.set_layout = unsafe { device.raw.create_descriptor_set_layout(&info, None) }
            .called("vkCreateDescriptorSetLayout")?;
        let sets = [this.set_layout];
        let info = vk::PipelineLayoutCreateInfo::default().set_layouts(&sets);
        // SAFETY: the set layout was just made on this device.
        this.layout =
            unsafe { device.raw.create_pipeline_layout(&info, None) }.called("vkCreatePipelineLayout")?;
        Ok(this)
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let device = &self.device.raw;
        // SAFETY: the renderer waits for the GPU before it drops its pipelines.
        unsafe {
            device.destroy_pipeline_layout(self.layout, None);
            device.destroy_descriptor_set_layout(self.set_layout, None);
            device.destroy_shader_module(self.shader, None);
        }
    }
}
