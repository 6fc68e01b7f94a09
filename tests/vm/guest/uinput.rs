//! Input devices that a test plugs in, and unplugs by dropping them.

use std::{
    fs::{self, File},
    io::Write,
    os::fd::AsRawFd,
    path::{Path, PathBuf},
};

use crate::support::compositor::{Compositor, eventually};

/// An event's type and code.
pub type Control = (u16, u16);

const KEY: u16 = 1;
const RELATIVE: u16 = 2;
const ABSOLUTE: u16 = 3;
pub const LEFT_BUTTON: Control = (KEY, 0x110);
pub const TOUCH: Control = (KEY, 0x14a);
pub const RIGHTWARDS: Control = (RELATIVE, 0);
pub const DOWNWARDS: Control = (RELATIVE, 1);
pub const WHEEL: Control = (RELATIVE, 8);
/// Both count the pixels of a display of [`super::SIZE`].
pub const X: Control = (ABSOLUTE, 0);
pub const Y: Control = (ABSOLUTE, 1);

pub struct Device(File);

impl Device {
    pub fn mouse(compositor: &Compositor) -> Self {
        Self::plug_in(compositor, &[LEFT_BUTTON, RIGHTWARDS, DOWNWARDS, WHEEL])
    }

    pub fn tablet(compositor: &Compositor) -> Self {
        Self::plug_in(compositor, &[LEFT_BUTTON, X, Y])
    }

    pub fn touch_screen(compositor: &Compositor) -> Self {
        Self::plug_in(compositor, &[TOUCH, X, Y])
    }

    /// Returns once the compositor has opened it.
    fn plug_in(compositor: &Compositor, controls: &[Control]) -> Self {
        let before = open_devices(compositor);
        let mut file = File::options().write(true).open("/dev/uinput").unwrap();
        let call = |file: &File, request, value: u16| {
            // SAFETY: each of these requests takes an integer, or nothing.
            assert_eq!(unsafe { libc::ioctl(file.as_raw_fd(), request, libc::c_ulong::from(value)) }, 0);
        };
        let set_bit = |kind: u16| libc::_IOW::<i32>(b'U'.into(), 100 + u32::from(kind));
        for &(kind, code) in controls {
            call(&file, set_bit(0), kind);
            call(&file, set_bit(kind), code);
        }
        // A `uinput_user_dev`: a name, an id and a count in 23 words, then 64 maxima and three more arrays.
        let mut description = [0; 23 + 4 * 64];
        description[0] = i32::from_ne_bytes(*b"test");
        (description[23], description[24]) = (super::SIZE.0 - 1, super::SIZE.1 - 1);
        file.write_all(bytemuck::cast_slice(&description)).unwrap();
        call(&file, libc::_IO(b'U'.into(), 1), 0);
        eventually("the compositor opened the new device", || {
            open_devices(compositor).into_iter().find(|device| !before.contains(device))
        });
        // It answers only once it has finished setting the device up.
        compositor.client();
        Self(file)
    }

    pub fn send(&mut self, changes: &[(Control, i32)]) {
        for ((kind, code), value) in changes.iter().chain(&[((0, 0), 0)]) {
            let time = [0; size_of::<libc::timeval>()];
            let event = [&time[..], &kind.to_ne_bytes(), &code.to_ne_bytes(), &value.to_ne_bytes()].concat();
            self.0.write_all(&event).unwrap();
        }
    }
}

/// The input devices that the compositor has open, and that still exist.
pub fn open_devices(compositor: &Compositor) -> Vec<PathBuf> {
    let fds = fs::read_dir(format!("/proc/{}/fd", compositor.pid())).unwrap().flatten();
    let files = fds.filter_map(|fd| fd.path().read_link().ok());
    files.filter(|path| path.parent() == Some(Path::new("/dev/input")) && path.exists()).collect()
}
