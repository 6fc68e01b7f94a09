//! What the tests have to hand inside the virtual machine.

mod card;
pub mod emulator;
pub mod udmabuf;

use std::{
    env,
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::Command,
};

pub use card::Card;

use crate::support::compositor::BINARY;

/// A variable that only the virtual machine sets. Asking for it first keeps a test off a real machine's screen.
fn guest_path(variable: &str) -> PathBuf {
    env::var_os(variable).expect("this test runs only in the virtual machine: use tests/vm/test").into()
}

/// Makes `command` run inside Debian 13, and so on Mesa 25. It still sees the project, /dev and the sandbox.
pub fn on_mesa_25(command: &mut Command) -> &mut Command {
    let c_path = |path: &Path| std::ffi::CString::new(path.as_os_str().as_encoded_bytes()).unwrap();
    let root = c_path(&guest_path("DEBIAN_13"));
    let folder = c_path(command.get_current_dir().unwrap_or(Path::new("/")));
    let enter = move || Ok(rustix::process::chroot(&*root).and_then(|()| rustix::process::chdir(&*folder))?);
    // SAFETY: `enter` makes two system calls and allocates nothing.
    unsafe { command.pre_exec(enter) }
}

/// The library of the Vulkan layer that gives lavapipe displays.
pub fn display_layer() -> PathBuf {
    Path::new(BINARY).with_file_name("examples/libdisplay_layer.so")
}
