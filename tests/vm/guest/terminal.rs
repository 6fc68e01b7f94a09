//! The virtual terminals. The tests run on the first.

use std::{fs, os::fd::AsRawFd};

use crate::support::compositor::eventually;

const KDGETMODE: u32 = 0x4b3b;
const KDGKBMODE: u32 = 0x4b44;
const VT_ACTIVATE: u32 = 0x5606;
const KD_TEXT: i32 = 0;
const K_OFF: i32 = 4;

fn open_first() -> fs::File {
    super::guest_path("OUT_ON_HOST");
    fs::File::open("/dev/tty1").unwrap()
}

fn ask(request: u32) -> i32 {
    let (terminal, mut answer) = (open_first(), 0);
    // SAFETY: both requests write one integer.
    assert_eq!(unsafe { libc::ioctl(terminal.as_raw_fd(), request as _, &mut answer) }, 0);
    answer
}

/// Whether the first terminal shows text and hears the keyboard.
pub fn is_usable() -> bool {
    ask(KDGETMODE) == KD_TEXT && ask(KDGKBMODE) != K_OFF
}

pub fn wait_until_active(number: i32) {
    let active = || fs::read_to_string("/sys/class/tty/tty0/active").unwrap();
    eventually(&format!("terminal {number} became active"), || {
        (active().trim() == format!("tty{number}")).then_some(())
    });
}

/// As `chvt` does.
pub fn switch_to(number: i32) {
    let terminal = open_first();
    // SAFETY: the request takes an integer.
    assert_eq!(unsafe { libc::ioctl(terminal.as_raw_fd(), VT_ACTIVATE as _, number) }, 0);
    wait_until_active(number);
}
