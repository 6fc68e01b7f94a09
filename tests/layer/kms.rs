//! The kernel's side of a real card: legacy modesets and flips, as Mesa makes them.
//!
//! The drm crate neither sets a flip's user data nor has the CRTC sequence calls, so those are raw ioctls.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, RawFd};

use drm::control::{Device as _, PageFlipFlags, connector, crtc, framebuffer};

use crate::display::Vblank;

/// A DRM file descriptor, which is neither owned nor duplicated.
#[derive(Clone, Copy)]
pub struct Node(pub RawFd);

impl AsFd for Node {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: a node is used only within the call that passed it, or while its `Card` is held.
        unsafe { BorrowedFd::borrow_raw(self.0) }
    }
}

impl drm::Device for Node {}
impl drm::control::Device for Node {}

#[repr(C)]
struct PageFlip {
    crtc: u32,
    framebuffer: u32,
    flags: u32,
    reserved: u32,
    user_data: u64,
}

#[repr(C)]
struct GetSequence {
    crtc: u32,
    active: u32,
    sequence: u64,
    time_ns: u64,
}

#[repr(C)]
struct QueueSequence {
    crtc: u32,
    flags: u32,
    sequence: u64,
    user_data: u64,
}

const DRM: u32 = b'd' as u32;
const AUTH_MAGIC: libc::Ioctl = libc::_IOW::<u32>(DRM, 0x11);
const GET_SEQUENCE: libc::Ioctl = libc::_IOWR::<GetSequence>(DRM, 0x3b);
const QUEUE_SEQUENCE: libc::Ioctl = libc::_IOWR::<QueueSequence>(DRM, 0x3c);
const PAGE_FLIP: libc::Ioctl = libc::_IOWR::<PageFlip>(DRM, 0xb0);
const SEQUENCE_RELATIVE: u32 = 1;
const EVENT_SEQUENCE: u32 = 3;
const DPMS_ON: u64 = 0;
const DPMS_OFF: u64 = 3;

impl Node {
    /// # Safety
    /// `T` is the structure that `request` reads and writes.
    unsafe fn ioctl<T>(self, request: libc::Ioctl, mut argument: T) -> io::Result<T> {
        // SAFETY: the caller's promise.
        while unsafe { libc::ioctl(self.0, request, &raw mut argument) } != 0 {
            let error = io::Error::last_os_error();
            if error.kind() != io::ErrorKind::Interrupted {
                return Err(error);
            }
        }
        Ok(argument)
    }

    /// Only a master may authenticate others, and the kernel checks that before it rejects the token.
    pub fn is_master(self) -> bool {
        // SAFETY: AUTH_MAGIC takes one u32.
        let answer = unsafe { self.ioctl(AUTH_MAGIC, 0u32) };
        !answer.is_err_and(|error| is_denied(&error))
    }

    pub fn flip(
        self,
        crtc: crtc::Handle,
        framebuffer: framebuffer::Handle,
        user_data: u64,
    ) -> io::Result<()> {
        let flags = PageFlipFlags::EVENT.bits();
        let flip =
            PageFlip { crtc: crtc.into(), framebuffer: framebuffer.into(), flags, reserved: 0, user_data };
        // SAFETY: PAGE_FLIP takes this structure.
        unsafe { self.ioctl(PAGE_FLIP, flip) }.map(drop)
    }

    pub fn last_vblank(self, crtc: crtc::Handle) -> io::Result<Vblank> {
        let query = GetSequence { crtc: crtc.into(), active: 0, sequence: 0, time_ns: 0 };
        // SAFETY: GET_SEQUENCE takes this structure.
        let answer = unsafe { self.ioctl(GET_SEQUENCE, query) }?;
        Ok(Vblank { counter: answer.sequence, time_ns: answer.time_ns })
    }

    pub fn request_vblank_event(self, crtc: crtc::Handle, user_data: u64) -> io::Result<()> {
        let request = QueueSequence { crtc: crtc.into(), flags: SEQUENCE_RELATIVE, sequence: 1, user_data };
        // SAFETY: QUEUE_SEQUENCE takes this structure.
        unsafe { self.ioctl(QUEUE_SEQUENCE, request) }.map(drop)
    }

    /// The CRTC that drives the connector now, or else an idle one.
    pub fn choose_crtc(self, connector: connector::Handle) -> io::Result<crtc::Handle> {
        let resources = self.resource_handles()?;
        let encoder = self.get_connector(connector, false)?.current_encoder();
        let current = encoder.and_then(|encoder| self.get_encoder(encoder).ok()?.crtc());
        let is_idle = |crtc: &crtc::Handle| self.get_crtc(*crtc).is_ok_and(|info| info.mode().is_none());
        let idle = || resources.crtcs().iter().copied().find(is_idle);
        current.or_else(idle).ok_or_else(|| io::Error::other("no free CRTC"))
    }

    pub fn set_power(self, connector: connector::Handle, on: bool) -> io::Result<()> {
        let properties = self.get_properties(connector)?.as_hashmap(&self)?;
        let dpms = properties.get("DPMS").ok_or_else(|| io::Error::other("no DPMS property"))?;
        self.set_property(connector, dpms.handle(), if on { DPMS_ON } else { DPMS_OFF })
    }

    /// Reads the waiting events, each as its user data and its vblank.
    pub fn read_events(self) -> io::Result<Vec<(u64, Vblank)>> {
        let mut buffer = [0; 1024];
        let length = rustix::io::read(self, &mut buffer)?;
        // Vblank, flip and sequence events all have 32 bytes, with the user data after the header.
        let parse = |event: &[u8]| {
            let word = |at: usize| u32::from_ne_bytes(event[at..at + 4].try_into().unwrap());
            let long = |at: usize| u64::from_ne_bytes(event[at..at + 8].try_into().unwrap());
            let vblank = if word(0) == EVENT_SEQUENCE {
                Vblank { time_ns: long(16), counter: long(24) }
            } else {
                let microseconds = u64::from(word(16)) * 1_000_000 + u64::from(word(20));
                Vblank { time_ns: microseconds * 1000, counter: word(24).into() }
            };
            (long(8), vblank)
        };
        Ok(buffer[..length].chunks_exact(32).map(parse).collect())
    }
}

/// Another master, as on another VT, has the card.
pub fn is_denied(error: &io::Error) -> bool {
    error.raw_os_error() == Some(libc::EACCES)
}
