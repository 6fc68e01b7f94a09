use std::ffi::CStr;

use ash::vk;

use super::instance::offers;
use crate::compose::vulkan::{Called, Error, Instance, Result};

/// A physical device.
#[derive(Clone)]
pub struct Adapter {
    pub raw: vk::PhysicalDevice,
    pub index: usize,
    pub name: String,
    pub driver: String,
    pub properties: vk::PhysicalDeviceProperties,
    pub(in crate::compose::vulkan) memory: vk::PhysicalDeviceMemoryProperties,
    /// The first queue family that can draw and compute. Vulkan promises one if any can draw.
    pub family: Option<u32>,
    /// The device numbers of its DRM primary and render nodes.
    pub primary_node: Option<u64>,
    pub render_node: Option<u64>,
    extensions: Vec<vk::ExtensionProperties>,
}

impl Adapter {
    pub fn all(instance: &Instance) -> Result<Vec<Self>> {
        // SAFETY: the instance is alive.
        let devices = match unsafe { instance.raw.enumerate_physical_devices() } {
            // The loader's answer when none of its drivers found a device.
            Err(vk::Result::ERROR_INITIALIZATION_FAILED) => Vec::new(),
            other => other.called("vkEnumeratePhysicalDevices")?,
        };
        if devices.is_empty() {
            return Err(Error::NoDriver);
        }
        devices.into_iter().enumerate().map(|(index, raw)| Self::describe(instance, index, raw)).collect()
    }

    fn describe(instance: &Instance, index: usize, raw: vk::PhysicalDevice) -> Result<Self> {
        // SAFETY: `raw` came from this instance.
        let (properties, memory, families, extensions) = unsafe {
            (
                instance.raw.get_physical_device_properties(raw),
                instance.raw.get_physical_device_memory_properties(raw),
                instance.raw.get_physical_device_queue_family_properties(raw),
                instance.raw.enumerate_device_extension_properties(raw),
            )
        };
        let extensions = extensions.called("vkEnumerateDeviceExtensionProperties")?;
        let mut driver = vk::PhysicalDeviceDriverProperties::default();
        let mut nodes = vk::PhysicalDeviceDrmPropertiesEXT::default();
        if properties.api_version >= vk::API_VERSION_1_2 {
            let mut chain = vk::PhysicalDeviceProperties2::default().push_next(&mut driver);
            if offers(&extensions, ash::ext::physical_device_drm::NAME) {
                chain = chain.push_next(&mut nodes);
            }
            // SAFETY: the device knows each structure in the chain.
            unsafe { instance.raw.get_physical_device_properties2(raw, &mut chain) };
        }
        let node =
            |has, major, minor| (has == vk::TRUE).then(|| rustix::fs::makedev(major as u32, minor as u32));
        let text =
            |text: std::result::Result<&CStr, _>| text.unwrap_or_default().to_string_lossy().into_owned();
        let family = families.iter().position(|family| {
            family.queue_flags.contains(vk::QueueFlags::GRAPHICS | vk::QueueFlags::COMPUTE)
        });
        Ok(Self {
            raw,
            index,
            name: text(properties.device_name_as_c_str()),
            driver: format!(
                "{} {}",
                text(driver.driver_name_as_c_str()),
                text(driver.driver_info_as_c_str())
            ),
            properties,
            memory,
            family: family.map(|index| index as u32),
            primary_node: node(nodes.has_primary, nodes.primary_major, nodes.primary_minor),
            render_node: node(nodes.has_render, nodes.render_major, nodes.render_minor),
            extensions,
        })
    }

    pub fn offers(&self, extension: &CStr) -> bool {
        offers(&self.extensions, extension)
    }

    pub fn is_software(&self) -> bool {
        self.properties.device_type == vk::PhysicalDeviceType::CPU
    }

    /// The longest side of a texture or a target.
    pub fn max_image_side(&self) -> i32 {
        let limits = &self.properties.limits;
        let side = limits
            .max_image_dimension2_d
            .min(limits.max_framebuffer_width)
            .min(limits.max_framebuffer_height);
        side.min(1 << 15) as i32
    }

    /// What the renderer needs and this device lacks.
    pub fn missing_requirement(&self) -> Option<&'static str> {
        if self.properties.api_version < vk::API_VERSION_1_3 {
            Some("Vulkan 1.3")
        } else if !self.offers(ash::khr::push_descriptor::NAME) {
            Some("VK_KHR_push_descriptor")
        } else {
            self.family.is_none().then_some("a graphics queue")
        }
    }

    /// The devices to try, best first: those that `wanted` names by index or part of a name, or else all.
    pub fn candidates(all: &[Self], wanted: Option<&str>) -> Result<Vec<Self>> {
        let mut chosen: Vec<_> = all
            .iter()
            .filter(|adapter| wanted.is_none_or(|wanted| adapter.matches_name(wanted)))
            .cloned()
            .collect();
        if let (Some(wanted), true) = (wanted, chosen.is_empty()) {
            let list: Vec<_> =
                all.iter().map(|adapter| format!("{} ({})", adapter.index, adapter.name)).collect();
            return Err(Error::NoSuchDevice(format!(
                "no Vulkan device matches {wanted:?}; there are: {}",
                list.join(", ")
            )));
        }
        chosen.sort_by_key(|adapter| match adapter.properties.device_type {
            vk::PhysicalDeviceType::DISCRETE_GPU => 0,
            vk::PhysicalDeviceType::INTEGRATED_GPU => 1,
            vk::PhysicalDeviceType::CPU => 3,
            _ => 2,
        });
        Ok(chosen)
    }

    fn matches_name(&self, wanted: &str) -> bool {
        if let Ok(index) = wanted.parse::<usize>() {
            return index == self.index;
        }
        // lavapipe and ANV do not call themselves by the names that everyone knows them by.
        let wanted = match wanted.to_lowercase().as_str() {
            "lavapipe" => "llvmpipe".to_owned(),
            "anv" => "intel".to_owned(),
            other => other.to_owned(),
        };
        [&self.name, &self.driver].iter().any(|text| text.to_lowercase().contains(&wanted))
    }
}
