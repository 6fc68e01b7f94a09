//! The interface between the Vulkan loader and a layer, version 2, which ash does not declare.

use std::collections::BTreeMap;
use std::ffi::c_void;
use std::sync::{Arc, Mutex};

use ash::vk::{self, Handle, TaggedStructure};

use crate::{abi, dispatch};

const INTERFACE_VERSION: u32 = 2;
const LINK_INFO: u32 = 0;
const DATA_CALLBACK: u32 = 1;

#[repr(C)]
struct Negotiation {
    s_type: u32,
    p_next: *mut c_void,
    version: u32,
    get_instance_proc_addr: Option<vk::PFN_vkGetInstanceProcAddr>,
    get_device_proc_addr: Option<vk::PFN_vkGetDeviceProcAddr>,
    get_physical_device_proc_addr: *const c_void,
}

#[unsafe(export_name = "vkNegotiateLoaderLayerInterfaceVersion")]
extern "system" fn negotiate(negotiation: &mut Negotiation) -> vk::Result {
    if negotiation.version < INTERFACE_VERSION {
        return vk::Result::ERROR_INITIALIZATION_FAILED;
    }
    negotiation.version = INTERFACE_VERSION;
    negotiation.get_instance_proc_addr = Some(dispatch::get_instance_proc_addr);
    negotiation.get_device_proc_addr = Some(dispatch::get_device_proc_addr);
    negotiation.get_physical_device_proc_addr = std::ptr::null();
    vk::Result::SUCCESS
}

/// How to reach the layer, or the driver, beneath this one.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Link {
    next: *const Link,
    pub get_instance_proc_addr: vk::PFN_vkGetInstanceProcAddr,
    /// In an instance's link this slot holds another function, which the layer does not use.
    pub get_device_proc_addr: Option<vk::PFN_vkGetDeviceProcAddr>,
}

/// What the loader chains to a create info. `function` says what `payload` is.
#[repr(C)]
pub struct LoaderInfo<const TYPE: i32> {
    s_type: vk::StructureType,
    p_next: *const c_void,
    function: u32,
    payload: *const c_void,
}

// SAFETY: it starts with the common header, and the loader's two structures share this layout.
unsafe impl<const TYPE: i32> TaggedStructure for LoaderInfo<TYPE> {
    const STRUCTURE_TYPE: vk::StructureType = vk::StructureType::from_raw(TYPE);
}

pub type InstanceInfo = LoaderInfo<{ vk::StructureType::LOADER_INSTANCE_CREATE_INFO.as_raw() }>;
pub type DeviceInfo = LoaderInfo<{ vk::StructureType::LOADER_DEVICE_CREATE_INFO.as_raw() }>;
pub type AdoptQueue = unsafe extern "system" fn(vk::Device, vk::Queue) -> vk::Result;

impl<const TYPE: i32> LoaderInfo<TYPE> {
    /// # Safety
    /// `chain` is the `pNext` of a create info that came from the loader, and outlives `'a`.
    unsafe fn find<'a>(chain: *const c_void, function: u32) -> Option<&'a mut Self> {
        // SAFETY: the chain is valid, and the loader lets layers write to its own members of it.
        unsafe { abi::chained::<Self>(chain).map(|mut info| info.as_mut()).find(|i| i.function == function) }
    }

    /// Takes this layer's link, leaving the next for the layer beneath.
    ///
    /// # Safety
    /// `chain` is the `pNext` of a create info that came from the loader.
    pub unsafe fn take_link(chain: *const c_void) -> Option<Link> {
        // SAFETY: the caller's promise.
        let info = unsafe { Self::find(chain, LINK_INFO) }?;
        // SAFETY: the payload of LINK_INFO is a link.
        let link = *unsafe { info.payload.cast::<Link>().as_ref() }?;
        info.payload = link.next.cast();
        Some(link)
    }
}

impl DeviceInfo {
    /// The function that makes a queue which the layer fetched for itself usable by layers beneath.
    ///
    /// # Safety
    /// `chain` is the `pNext` of a create info that came from the loader.
    pub unsafe fn adopt_queue(chain: *const c_void) -> Option<AdoptQueue> {
        // SAFETY: the caller's promise.
        let info = unsafe { Self::find(chain, DATA_CALLBACK) }?;
        // SAFETY: the payload of DATA_CALLBACK is this function.
        unsafe { std::mem::transmute::<*const c_void, Option<AdoptQueue>>(info.payload) }
    }
}

/// A handle that points to the loader's dispatch table. An instance shares its table with its physical
/// devices, and a device with its queues, so the table's address names the parent.
pub trait Dispatchable: Handle + Copy {
    fn key(self) -> usize {
        // SAFETY: hooks are only given live handles, whose first word the loader has set.
        unsafe { *(self.as_raw() as *const usize) }
    }
}

impl Dispatchable for vk::Instance {}
impl Dispatchable for vk::PhysicalDevice {}
impl Dispatchable for vk::Device {}
impl Dispatchable for vk::Queue {}

/// The layer's data for each instance, or for each device.
pub struct Registry<T>(Mutex<BTreeMap<usize, Arc<T>>>);

impl<T> Registry<T> {
    pub const fn new() -> Self {
        Self(Mutex::new(BTreeMap::new()))
    }

    pub fn insert(&self, handle: impl Dispatchable, data: T) {
        self.0.lock().unwrap().insert(handle.key(), Arc::new(data));
    }

    pub fn get(&self, handle: impl Dispatchable) -> Arc<T> {
        self.0.lock().unwrap()[&handle.key()].clone()
    }

    pub fn remove(&self, handle: impl Dispatchable) -> Option<Arc<T>> {
        if handle.is_null() { None } else { self.0.lock().unwrap().remove(&handle.key()) }
    }
}

/// A looked-up command in the form that ash's `load` functions take.
pub fn address(command: vk::PFN_vkVoidFunction) -> *const c_void {
    command.map_or(std::ptr::null(), |command| command as *const c_void)
}
