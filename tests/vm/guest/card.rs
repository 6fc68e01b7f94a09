//! The guest's two cards, seen through sysfs and debugfs and so independently of the compositor.

use std::{
    fs::{self, File},
    io::Read,
    os::fd::{AsFd, AsRawFd, BorrowedFd},
    path::{Path, PathBuf},
};

use drm::control::Device;

use crate::support::{
    compositor::{Sandbox, eventually},
    picture::Picture,
};

pub struct Card {
    /// Such as /dev/dri/card1.
    pub path: PathBuf,
    /// The name of its one display, such as Virtual-1.
    pub connector: String,
    number: u32,
}

impl Card {
    /// It has a vblank, planes and CRCs.
    pub fn vkms() -> Self {
        Self::driven_by("vkms")
    }

    /// It has no vblank, and the emulator can dump its screen.
    pub fn bochs() -> Self {
        Self::driven_by("bochs")
    }

    fn driven_by(driver: &str) -> Self {
        super::guest_path("OUT_ON_HOST");
        let name = |number: &u32| fs::read_to_string(format!("/sys/kernel/debug/dri/{number}/name"));
        let number = (0..8).find(|number| name(number).is_ok_and(|name| name.starts_with(driver)));
        let number = number.unwrap_or_else(|| panic!("the guest has no {driver} card"));
        let connector = fs::read_dir("/sys/class/drm").unwrap().find_map(|entry| {
            let name = entry.unwrap().file_name().into_string().unwrap();
            name.strip_prefix(&format!("card{number}-"))
                .filter(|name| name.starts_with("Virtual"))
                .map(Into::into)
        });
        Self { path: format!("/dev/dri/card{number}").into(), connector: connector.unwrap(), number }
    }

    /// The compositor under validation, on this card alone at 640x480.
    pub fn compositor(&self, sandbox: &Sandbox) -> std::process::Command {
        let mut command = sandbox.compositor();
        command.args(["--backend", "kms", "--mode", "640x480@60", "--drm-device"]).arg(&self.path);
        command
    }

    /// The display is back once the guard is dropped.
    pub fn unplug(&self) -> Unplugged<'_> {
        self.set_status("off");
        Unplugged(self)
    }

    fn set_status(&self, status: &str) {
        let card = format!("/sys/class/drm/card{}", self.number);
        fs::write(format!("{card}-{}/status", self.connector), status).unwrap();
        // A real connector's interrupt would raise this.
        fs::write(format!("{card}/uevent"), "change").unwrap();
    }

    fn debugfs(&self, file: &str) -> PathBuf {
        Path::new("/sys/kernel/debug/dri").join(self.number.to_string()).join(file)
    }

    /// The kernel's own account of its planes, CRTC and connectors.
    pub fn state(&self) -> String {
        fs::read_to_string(self.debugfs("state")).unwrap()
    }

    pub fn is_lit(&self) -> bool {
        self.state().contains("\tactive=1")
    }

    pub fn planes_in_use(&self) -> usize {
        self.state().lines().filter(|line| line.starts_with("\tfb=") && *line != "\tfb=0").count()
    }

    pub fn framebuffers(&self) -> usize {
        fs::read_to_string(self.debugfs("framebuffer")).unwrap().matches("framebuffer[").count()
    }

    /// The number and the time of vkms's latest vblank, asked of the kernel.
    pub fn latest_vblank(&self) -> (i64, i64) {
        let card = Node(File::open(&self.path).unwrap());
        let crtc_id = card.resource_handles().unwrap().crtcs()[0].into();
        let mut query = drm_ffi::drm_crtc_get_sequence { crtc_id, ..Default::default() };
        let request = libc::_IOWR::<drm_ffi::drm_crtc_get_sequence>(b'd'.into(), 0x3b);
        // SAFETY: this is the structure of DRM_IOCTL_CRTC_GET_SEQUENCE.
        assert_eq!(unsafe { libc::ioctl(card.0.as_raw_fd(), request, &mut query) }, 0);
        (query.sequence as i64, query.sequence_ns)
    }

    /// vkms's checksum of the next frame that it scans out, with all planes blended. `None` while it is off.
    pub fn crc(&self) -> Option<u32> {
        let mut line = [0; 128];
        let len = File::open(self.debugfs("crtc-0/crc/data")).ok()?.read(&mut line).ok()?;
        let value = str::from_utf8(&line[..len]).ok()?.split_whitespace().nth(1)?;
        u32::from_str_radix(value.trim_start_matches("0x"), 16).ok()
    }

    /// Waits until vkms scans out exactly `picture`.
    pub fn wait_for(&self, picture: &Picture) {
        let wanted = crc_of(picture);
        eventually(&format!("vkms scanned out {picture:?}"), || self.crc().filter(|&crc| crc == wanted));
    }
}

/// A card or a lease, for the drm crate.
pub struct Node(pub File);

impl AsFd for Node {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl drm::Device for Node {}
impl drm::control::Device for Node {}

pub struct Unplugged<'a>(&'a Card);

impl Drop for Unplugged<'_> {
    fn drop(&mut self) {
        self.0.set_status("detect");
    }
}

/// vkms sums pixels of four 16-bit channels, alpha first, with a CRC-32 that inverts nothing.
fn crc_of(picture: &Picture) -> u32 {
    let step = |crc: u32, _| crc >> 1 ^ if crc & 1 == 1 { 0xedb8_8320 } else { 0 };
    let table: Vec<u32> = (0..256).map(|byte| (0..8).fold(byte, step)).collect();
    let bytes =
        picture.pixels.iter().flat_map(|colour| colour.to_be_bytes()).flat_map(|channel| [channel; 2]);
    bytes.fold(0, |crc, byte| crc >> 8 ^ table[usize::from(crc as u8 ^ byte)])
}
