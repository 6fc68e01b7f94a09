use std::{ffi::CStr, io::Cursor, mem::offset_of, sync::Arc};

use ash::vk;

use super::{
    Device, FORMAT,
    error::{Called, Result},
};
use crate::{
    geometry::{Affine, Rect, Size},
    plan::{Blend, Draw},
    scene::{Buffer, PixelFormat},
};

const LAYER_SHADER: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/layer.spv"));

/// The colour or luma image, the sampler, and the chroma image.
pub(super) const BINDINGS: [(u32, vk::DescriptorType); 3] = [
    (0, vk::DescriptorType::SAMPLED_IMAGE),
    (1, vk::DescriptorType::SAMPLER),
    (2, vk::DescriptorType::SAMPLED_IMAGE),
];

/// A buffer does not say how its video is encoded. Like players, we take this many lines or fewer for SD.
pub const STANDARD_DEFINITION_LINES: i32 = 576;

/// One instance of `shaders/layer.wgsl`, which explains the fields.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(super) struct Quad {
    edges: [f32; 4],
    corner: [f32; 2],
    steps: [f32; 4],
    limits: [f32; 4],
}

impl Quad {
    pub fn new(draw: &Draw, rect: Rect, target: Size, texture: Size) -> Self {
        let per_pixel = |size: Size, span: f64| {
            Affine::scale(span / f64::from(size.width), span / f64::from(size.height))
        };
        let edges = per_pixel(target, 2.0).then(Affine::translate(-1.0, -1.0)).map(rect);
        let texel = per_pixel(texture, 1.0);
        let (to, limits) = (draw.to_buffer.then(texel), texel.map(draw.texels));
        let (half_x, half_y) = texel.apply(0.5, 0.5);
        Self {
            edges: [edges.left, edges.top, edges.right, edges.bottom].map(|value| value as f32),
            corner: [to.tx as f32, to.ty as f32],
            steps: [to.xx, to.yx, to.xy, to.yy].map(|value| value as f32),
            limits: [
                limits.left + half_x,
                limits.top + half_y,
                limits.right - half_x,
                limits.bottom - half_y,
            ]
            .map(|value| value as f32),
        }
    }
}

/// What draws need besides their textures. Half built, it still drops cleanly: null handles are ignored.
pub(super) struct Pipelines {
    device: Arc<Device>,
    shader: vk::ShaderModule,
    set_layout: vk::DescriptorSetLayout,
    pub layout: vk::PipelineLayout,
    nearest: vk::Sampler,
    linear: vk::Sampler,
    replace: vk::Pipeline,
    over: vk::Pipeline,
    bt601: vk::Pipeline,
    bt709: vk::Pipeline,
}

impl Pipelines {
    pub fn new(device: &Arc<Device>) -> Result<Self> {
        let mut this = Self {
            device: device.clone(),
            shader: Default::default(),
            set_layout: Default::default(),
            layout: Default::default(),
            nearest: Default::default(),
            linear: Default::default(),
            replace: Default::default(),
            over: Default::default(),
            bt601: Default::default(),
            bt709: Default::default(),
        };
        let code = ash::util::read_spv(&mut Cursor::new(LAYER_SHADER))?;
        // SAFETY: the build validated this SPIR-V.
        this.shader = unsafe {
            device.raw.create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&code), None)
        }
        .called("vkCreateShaderModule")?;
        this.create_layouts()?;
        this.nearest = this.create_sampler(vk::Filter::NEAREST)?;
        this.linear = this.create_sampler(vk::Filter::LINEAR)?;
        this.replace = this.create_pipeline(c"shade", Blend::Replace)?;
        this.over = this.create_pipeline(c"shade", Blend::Over)?;
        this.bt601 = this.create_pipeline(c"shade_bt601", Blend::Replace)?;
        this.bt709 = this.create_pipeline(c"shade_bt709", Blend::Replace)?;
        Ok(this)
    }

    pub fn pipeline(&self, blend: Blend, buffer: &Buffer) -> vk::Pipeline {
        match (buffer.format, blend) {
            (PixelFormat::Nv12, _) if buffer.size.height <= STANDARD_DEFINITION_LINES => self.bt601,
            (PixelFormat::Nv12, _) => self.bt709,
            (_, Blend::Replace) => self.replace,
            (_, Blend::Over) => self.over,
        }
    }

    pub fn sampler(&self, draw: &Draw) -> vk::Sampler {
        if draw.to_buffer.is_pixel_exact() { self.nearest } else { self.linear }
    }

    fn create_layouts(&mut self) -> Result<()> {
        let bindings = BINDINGS.map(|(index, kind)| {
            vk::DescriptorSetLayoutBinding::default()
                .binding(index)
                .descriptor_type(kind)
                .descriptor_count(1)
                .stage_flags(vk::ShaderStageFlags::FRAGMENT)
        });
        let info = vk::DescriptorSetLayoutCreateInfo::default()
            .flags(vk::DescriptorSetLayoutCreateFlags::PUSH_DESCRIPTOR_KHR)
            .bindings(&bindings);
        // SAFETY: push descriptors are enabled, and three is within every device's limit.
        self.set_layout = unsafe { self.device.raw.create_descriptor_set_layout(&info, None) }
            .called("vkCreateDescriptorSetLayout")?;
        let sets = [self.set_layout];
        let info = vk::PipelineLayoutCreateInfo::default().set_layouts(&sets);
        // SAFETY: the set layout was just made on this device.
        self.layout = unsafe { self.device.raw.create_pipeline_layout(&info, None) }
            .called("vkCreatePipelineLayout")?;
        Ok(())
    }

    fn create_sampler(&self, filter: vk::Filter) -> Result<vk::Sampler> {
        let info = vk::SamplerCreateInfo::default()
            .mag_filter(filter)
            .min_filter(filter)
            .address_mode_u(vk::SamplerAddressMode::CLAMP_TO_EDGE)
            .address_mode_v(vk::SamplerAddressMode::CLAMP_TO_EDGE);
        // SAFETY: nothing here needs a feature.
        unsafe { self.device.raw.create_sampler(&info, None) }.called("vkCreateSampler")
    }

    fn create_pipeline(&self, fragment: &CStr, blend: Blend) -> Result<vk::Pipeline> {
        let stages = [(vk::ShaderStageFlags::VERTEX, c"place"), (vk::ShaderStageFlags::FRAGMENT, fragment)]
            .map(|(stage, name)| {
                vk::PipelineShaderStageCreateInfo::default().stage(stage).module(self.shader).name(name)
            });
        let quads = [vk::VertexInputBindingDescription::default()
            .stride(size_of::<Quad>() as u32)
            .input_rate(vk::VertexInputRate::INSTANCE)];
        let attributes = [
            (0, vk::Format::R32G32B32A32_SFLOAT, offset_of!(Quad, edges)),
            (1, vk::Format::R32G32_SFLOAT, offset_of!(Quad, corner)),
            (2, vk::Format::R32G32B32A32_SFLOAT, offset_of!(Quad, steps)),
            (3, vk::Format::R32G32B32A32_SFLOAT, offset_of!(Quad, limits)),
        ]
        .map(|(location, format, at)| vk::VertexInputAttributeDescription {
            location,
            binding: 0,
            format,
            offset: at as u32,
        });
        let input = vk::PipelineVertexInputStateCreateInfo::default()
            .vertex_binding_descriptions(&quads)
            .vertex_attribute_descriptions(&attributes);
        let assembly = vk::PipelineInputAssemblyStateCreateInfo::default()
            .topology(vk::PrimitiveTopology::TRIANGLE_STRIP);
        let viewport = vk::PipelineViewportStateCreateInfo::default().viewport_count(1).scissor_count(1);
        let raster = vk::PipelineRasterizationStateCreateInfo::default().line_width(1.0);
        let samples = vk::PipelineMultisampleStateCreateInfo::default()
            .rasterization_samples(vk::SampleCountFlags::TYPE_1);
        let attachments = [vk::PipelineColorBlendAttachmentState::default()
            .blend_enable(blend == Blend::Over)
            .src_color_blend_factor(vk::BlendFactor::ONE)
            .dst_color_blend_factor(vk::BlendFactor::ONE_MINUS_SRC_ALPHA)
            .src_alpha_blend_factor(vk::BlendFactor::ONE)
            .dst_alpha_blend_factor(vk::BlendFactor::ONE_MINUS_SRC_ALPHA)
            .color_write_mask(vk::ColorComponentFlags::RGBA)];
        let blending = vk::PipelineColorBlendStateCreateInfo::default().attachments(&attachments);
        let dynamic = vk::PipelineDynamicStateCreateInfo::default()
            .dynamic_states(&[vk::DynamicState::VIEWPORT, vk::DynamicState::SCISSOR]);
        let mut rendering = vk::PipelineRenderingCreateInfo::default().color_attachment_formats(&[FORMAT]);
        let info = vk::GraphicsPipelineCreateInfo::default()
            .stages(&stages)
            .vertex_input_state(&input)
            .input_assembly_state(&assembly)
            .viewport_state(&viewport)
            .rasterization_state(&raster)
            .multisample_state(&samples)
            .color_blend_state(&blending)
            .dynamic_state(&dynamic)
            .layout(self.layout)
            .push_next(&mut rendering);
        // SAFETY: the layout and the vertex input match the shader, and all state outlives the call.
        let made =
            unsafe { self.device.raw.create_graphics_pipelines(vk::PipelineCache::null(), &[info], None) };
        made.map(|pipelines| pipelines[0]).map_err(|(_, result)| result).called("vkCreateGraphicsPipelines")
    }
}

impl Drop for Pipelines {
    fn drop(&mut self) {
        let device = &self.device.raw;
        // SAFETY: the renderer waits for the GPU before it drops its pipelines.
        unsafe {
            for pipeline in [self.replace, self.over, self.bt601, self.bt709] {
                device.destroy_pipeline(pipeline, None);
            }
            device.destroy_sampler(self.nearest, None);
            device.destroy_sampler(self.linear, None);
            device.destroy_pipeline_layout(self.layout, None);
            device.destroy_descriptor_set_layout(self.set_layout, None);
            device.destroy_shader_module(self.shader, None);
        }
    }
}
