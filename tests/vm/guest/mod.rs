//! What the tests have to hand inside the virtual machine.

mod card;
pub mod emulator;
mod modesets;
pub mod terminal;
pub mod udmabuf;
pub mod uinput;

use std::{
    env,
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::Command,
};

pub use card::{Card, Node};
pub use modesets::Modesets;

use wayland_client::protocol::wl_surface::WlSurface;

use crate::support::{
    client::{Client, Presented, Window, acknowledge, attach, outcome, presented},
    compositor::{Compositor, Sandbox},
    picture::{BLACK, Colour, Picture},
};

/// The size that [`Card::compositor`] asks for.
pub const SIZE: (i32, i32) = (640, 480);

/// A variable that only the virtual machine sets. Asking for it first keeps a test off a real machine's screen.
fn guest_path(variable: &str) -> PathBuf {
    env::var_os(variable).expect("this test runs only in the virtual machine: use tests/vm/test").into()
}

/// Mesa 25.0's lavapipe gives a modifier's features only in the older of two structures. The validation
/// layer asks for the newer, and so finds every use of a dma-buf image unsupported.
pub const MODIFIER_FEATURE_CHECKS: [&str; 4] = [
    "VUID-VkImageViewCreateInfo-None-02273",
    "VUID-vkCmdCopyImage-srcImage-01995",
    "VUID-vkCmdCopyImage-dstImage-01996",
    "VUID-vkCmdDraw-magFilter-04553",
];

/// Makes `command` run inside Debian 13, and so on Mesa 25. It still sees the project, /dev and the sandbox.
pub fn on_mesa_25(command: &mut Command) -> &mut Command {
    command.env("VK_LAYER_MESSAGE_ID_FILTER", MODIFIER_FEATURE_CHECKS.join(","));
    let c_path = |path: &Path| std::ffi::CString::new(path.as_os_str().as_encoded_bytes()).unwrap();
    let root = c_path(&guest_path("DEBIAN_13"));
    let folder = c_path(command.get_current_dir().unwrap_or(Path::new("/")));
    let enter = move || Ok(rustix::process::chroot(&*root).and_then(|()| rustix::process::chdir(&*folder))?);
    // SAFETY: `enter` makes two system calls and allocates nothing.
    unsafe { command.pre_exec(enter) }
}

/// Starts the compositor on one card, with these further arguments.
pub fn start(card: &Card, arguments: &[&str]) -> Compositor {
    let sandbox = Sandbox::new();
    Compositor::spawn(&sandbox, card.compositor(&sandbox).args(arguments))
}

/// No two neighbours are alike, so a wrong stride, offset or channel order shows.
pub fn pattern(x: i32, y: i32) -> Colour {
    BLACK | (x as u32 & 0xff) << 16 | (y as u32 & 0xff) << 8 | ((x + 3 * y) as u32 / 8) & 0xff
}

pub fn picture((width, height): (i32, i32), colour: impl Fn(i32, i32) -> Colour) -> Picture {
    Picture {
        width,
        height,
        pixels: (0..width * height).map(|index| colour(index % width, index / width)).collect(),
    }
}

/// Commits, and waits until that is on the screen.
pub fn present(client: &mut Client, surface: &WlSurface) -> Presented {
    let feedback = client.commit(surface);
    client.until(|| outcome(&feedback).is_some());
    presented(&feedback)
}

/// Fills a window at the size that it was last given, and waits until that is on the screen.
pub fn show(client: &mut Client, window: &Window, colour: impl Fn(i32, i32) -> Colour) -> Presented {
    client.roundtrip();
    acknowledge(&window.xdg);
    attach(&window.surface, &client.buffer(window.size(), colour));
    present(client, &window.surface)
}

/// The role of each plane that has a layer on it, from front to back.
pub fn planes(compositor: &Compositor) -> Vec<String> {
    let dump = compositor.json("dump");
    dump["layers"]
        .as_array()
        .unwrap()
        .iter()
        .filter_map(|layer| Some(layer["plane"].as_str()?.into()))
        .collect()
}
