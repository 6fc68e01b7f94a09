//! The seat: a login session's input devices and virtual terminal, apart from its displays.

use std::os::fd::BorrowedFd;

use super::Event;

/// What [`Backends`](super::Backends) needs of a seat. Only the back ends on a tty have one.
///
/// It is driven as a [`Backend`](super::Backend) is: `dispatch` when `fd` is readable, and `poll` after
/// that, after any other call, or at once if `needs_poll`. No method may block.
pub trait Seat {
    /// Readable when `dispatch` has work to do.
    fn fd(&self) -> Option<BorrowedFd<'_>> {
        None
    }

    /// Reads from the seat service and the input devices.
    fn dispatch(&mut self) {}

    /// Whether `poll` has something to do although `fd` is not readable.
    fn needs_poll(&self) -> bool {
        false
    }

    /// Follows terminal switches. `set_drm_master` is called with false before the seat is given up to
    /// another terminal, and with true when it is back.
    fn poll(&mut self, _set_drm_master: &mut dyn FnMut(bool)) {}

    /// Appends each [`Event::Input`] since the last call, and [`Event::Ended`] if the seat service has gone.
    fn take_events(&mut self, _events: &mut Vec<Event>) {}

    /// Asks for another virtual terminal. `poll` sees the switch, if there is one.
    fn switch_terminal(&mut self, number: i32);
}
