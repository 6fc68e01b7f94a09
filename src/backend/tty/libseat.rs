//! libseat: devices without root, and the virtual terminal.
//!
//! The seat service puts the terminal back in text mode when our connection closes, however we end.
//! libseat is called directly because Smithay's wrapper panics when that service goes away.

use std::{
    cell::RefCell,
    collections::VecDeque,
    ffi::{CStr, CString, c_char, c_int, c_void},
    io,
    os::{
        fd::{AsFd, BorrowedFd, FromRawFd, OwnedFd},
        unix::ffi::OsStrExt,
    },
    path::Path,
    ptr::NonNull,
    rc::Rc,
    time::{Duration, Instant},
};

use anyhow::{anyhow, ensure};

const ADVICE: &str = "log in on a virtual terminal of a system with logind, or else install and start seatd \
                      and join the group that owns /run/seatd.sock (video on Debian, seat on Arch)";
const ACTIVATION_TIMEOUT: Duration = Duration::from_secs(3);

/// Whether the seat became ours or stopped being, oldest first.
type Changes = RefCell<VecDeque<bool>>;

#[repr(C)]
struct Listener {
    enable: unsafe extern "C" fn(*mut c_void, *const Changes),
    disable: unsafe extern "C" fn(*mut c_void, *const Changes),
}

static LISTENER: Listener = Listener { enable: on_seat_change::<true>, disable: on_seat_change::<false> };

unsafe extern "C" fn on_seat_change<const ACTIVE: bool>(_: *mut c_void, changes: *const Changes) {
    // SAFETY: this is the pointer given to `libseat_open_seat`, which outlives the seat.
    unsafe { &*changes }.borrow_mut().push_back(ACTIVE);
}

#[link(name = "seat")]
unsafe extern "C" {
    fn libseat_open_seat(listener: *const Listener, data: *const c_void) -> *mut c_void;
    fn libseat_close_seat(seat: *mut c_void) -> c_int;
    fn libseat_disable_seat(seat: *mut c_void) -> c_int;
    fn libseat_open_device(seat: *mut c_void, path: *const c_char, fd: *mut c_int) -> c_int;
    fn libseat_close_device(seat: *mut c_void, id: c_int) -> c_int;
    fn libseat_seat_name(seat: *mut c_void) -> *const c_char;
    fn libseat_switch_session(seat: *mut c_void, number: c_int) -> c_int;
    fn libseat_get_fd(seat: *mut c_void) -> c_int;
    fn libseat_dispatch(seat: *mut c_void, timeout_ms: c_int) -> c_int;
}

fn checked(result: c_int) -> io::Result<c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// The connection to logind or seatd.
pub(super) struct Session {
    raw: NonNull<c_void>,
    changes: Rc<Changes>,
}

impl Session {
    /// Returns once the seat is ours.
    pub fn open() -> anyhow::Result<Rc<Self>> {
        let changes = Rc::new(Changes::default());
        // SAFETY: the listener is static, and `changes` is kept until the seat is closed.
        let raw = NonNull::new(unsafe { libseat_open_seat(&LISTENER, Rc::as_ptr(&changes).cast()) });
        let raw =
            raw.ok_or_else(|| anyhow!("cannot get a seat: {}; {ADVICE}", io::Error::last_os_error()))?;
        let seat = Self { raw, changes };
        let start = Instant::now();
        seat.dispatch(0)?;
        while seat.take_change() != Some(true) {
            ensure!(
                start.elapsed() < ACTIVATION_TIMEOUT,
                "the seat is active for another session; switch to a free terminal"
            );
            seat.dispatch(100)?;
        }
        Ok(Rc::new(seat))
    }

    pub fn seat_name(&self) -> String {
        // SAFETY: the seat is open, and has a name for as long as it is.
        unsafe { CStr::from_ptr(libseat_seat_name(self.raw.as_ptr())) }.to_string_lossy().into_owned()
    }

    pub fn fd(&self) -> io::Result<BorrowedFd<'_>> {
        // SAFETY: the seat is open, and keeps this descriptor until it is closed.
        unsafe { Ok(BorrowedFd::borrow_raw(checked(libseat_get_fd(self.raw.as_ptr()))?)) }
    }

    pub fn dispatch(&self, timeout_ms: i32) -> io::Result<()> {
        // SAFETY: the seat is open, and `changes` is not borrowed.
        checked(unsafe { libseat_dispatch(self.raw.as_ptr(), timeout_ms) }).map(drop)
    }

    /// After `Some(false)`, stop using the devices and call [`Self::acknowledge_disable`].
    pub fn take_change(&self) -> Option<bool> {
        self.changes.borrow_mut().pop_front()
    }

    pub fn has_changes(&self) -> bool {
        !self.changes.borrow().is_empty()
    }

    pub fn acknowledge_disable(&self) -> io::Result<()> {
        // SAFETY: the seat is open.
        let result = checked(unsafe { libseat_disable_seat(self.raw.as_ptr()) });
        self.dispatch_queued();
        result.map(drop)
    }

    pub fn switch_terminal(&self, number: i32) -> io::Result<()> {
        // SAFETY: the seat is open.
        let result = checked(unsafe { libseat_switch_session(self.raw.as_ptr(), number) });
        self.dispatch_queued();
        result.map(drop)
    }

    pub fn open_device(self: &Rc<Self>, path: &Path) -> io::Result<SeatDevice> {
        let path = CString::new(path.as_os_str().as_bytes())?;
        let mut fd = -1;
        // SAFETY: the seat is open, and both pointers are to locals.
        let id = checked(unsafe { libseat_open_device(self.raw.as_ptr(), path.as_ptr(), &mut fd) });
        self.dispatch_queued();
        // SAFETY: on success the descriptor is new, and ours to close.
        id.map(|id| SeatDevice { session: self.clone(), id, fd: unsafe { OwnedFd::from_raw_fd(fd) } })
    }

    /// While it waits for an answer, libseat puts events aside where the descriptor does not show them.
    fn dispatch_queued(&self) {
        // A broken connection stays readable, and is reported then.
        let _ = self.dispatch(0);
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        // SAFETY: every device holds the seat, so none is left, and it is not used again.
        unsafe { libseat_close_seat(self.raw.as_ptr()) };
    }
}

pub(super) struct SeatDevice {
    session: Rc<Session>,
    id: c_int,
    fd: OwnedFd,
}

impl AsFd for SeatDevice {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}

impl Drop for SeatDevice {
    fn drop(&mut self) {
        // SAFETY: the seat is open, and gave out this id.
        unsafe { libseat_close_device(self.session.raw.as_ptr(), self.id) };
        self.session.dispatch_queued();
    }
}
