//! Instances, and starting the displays with the first that wants them.

use std::ffi::CStr;
use std::sync::OnceLock;

use ash::prelude::VkResult;
use ash::{khr, vk};
use serde_json::json;

use crate::abi::{self, Allocator, Out};
use crate::card::{self, Origin};
use crate::display::Display;
use crate::loader::{self, Dispatchable, InstanceInfo, Registry};
use crate::settings::{self, Settings};
use crate::{control, log, os, state};

pub static INSTANCES: Registry<Instance> = Registry::new();

/// The commands beneath the layer.
pub struct Instance {
    pub get_proc_addr: vk::PFN_vkGetInstanceProcAddr,
    pub driver: ash::Instance,
}

pub extern "system" fn create(
    info: &vk::InstanceCreateInfo,
    allocator: Allocator,
    out: Out<vk::Instance>,
) -> vk::Result {
    abi::code(try_create(info, allocator, out))
}

fn try_create(info: &vk::InstanceCreateInfo, allocator: Allocator, out: Out<vk::Instance>) -> VkResult<()> {
    // SAFETY: a valid create info has this many names.
    let extensions = unsafe { abi::names(info.pp_enabled_extension_names, info.enabled_extension_count) };
    let wants_displays = extensions.contains(&khr::display::NAME);
    let settings = prepare(wants_displays).map_err(|error| {
        eprintln!("display layer: {error}");
        vk::Result::ERROR_INITIALIZATION_FAILED
    })?;
    // SAFETY: the create info came from the loader.
    let link =
        unsafe { InstanceInfo::take_link(info.p_next) }.ok_or(vk::Result::ERROR_INITIALIZATION_FAILED)?;
    let get_proc_addr = link.get_instance_proc_addr;
    // SAFETY: it is called only with a null instance, or with the one made below.
    let look_up = |instance, name: &CStr| loader::address(unsafe { get_proc_addr(instance, name.as_ptr()) });
    let entry = ash::EntryFnV1_0::load(|name| match name == c"vkCreateInstance" {
        true => look_up(vk::Instance::null(), name),
        false => std::ptr::null(),
    });
    // SAFETY: the caller's arguments, unchanged; the loader keeps from a driver the extensions it lacks.
    let handle = unsafe {
        (entry.create_instance)(info, allocator, out.as_mut_ptr()).result()?;
        out.assume_init()
    };
    let load = |name: &CStr| look_up(handle, name);
    let instance = Instance {
        get_proc_addr,
        // SAFETY: `load` gives this instance's commands.
        driver: unsafe { ash::Instance::load_with(load, handle) },
    };
    INSTANCES.insert(handle, instance);
    if let Some(path) = settings.primary_node.as_ref().filter(|_| wants_displays)
        && let Err(error) = card::open_primary_node(&mut state::lock(), path, handle.key())
    {
        eprintln!("display layer: {}: {error}", path.display());
    }
    Ok(())
}

fn prepare(wants_displays: bool) -> Result<&'static Settings, String> {
    static STARTED: OnceLock<Result<(), String>> = OnceLock::new();
    let settings = settings::load()?;
    if wants_displays || settings.drivers_wsi {
        STARTED.get_or_init(|| start(settings)).clone()?;
    }
    Ok(settings)
}

fn start(settings: &Settings) -> Result<(), String> {
    os::stay_loaded()?;
    let in_folder = |error| format!("VKFLINGER_LAYER_DIR: {error}");
    // The compositor's clients inherit its settings. Not being master, they see nothing.
    if let Some(folder) = &settings.folder
        && !log::claim(folder).map_err(in_folder)?
    {
        return Ok(());
    }
    log::event("started", json!({ "pid": std::process::id() }));
    let displays = settings.displays.iter().map(|(name, modes)| Display::new(name, modes.clone(), None));
    state::lock().displays.extend(displays);
    for command in &settings.first_commands {
        control::run(command)?;
    }
    settings.folder.as_deref().map_or(Ok(()), control::listen).map_err(in_folder)
}

pub extern "system" fn destroy(handle: vk::Instance, allocator: Allocator) {
    let Some(instance) = INSTANCES.remove(handle) else { return };
    let state = state::lock();
    match state.card.as_ref().filter(|card| card.instance == handle.key()).map(|card| card.origin) {
        // Mesa closes the node it opened, but leaks an acquired one that was never released.
        Some(origin) => card::release(state, origin == Origin::PrimaryNode),
        None => drop(state),
    }
    // SAFETY: the caller's arguments, unchanged.
    unsafe { (instance.driver.fp_v1_0().destroy_instance)(handle, allocator) };
}
