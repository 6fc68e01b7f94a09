//! A DRM descriptor, and the calls on it that the drm crate lacks.

use std::{
    io,
    os::fd::{AsFd, AsRawFd, BorrowedFd},
    path::Path,
};

use drm::{
    ClientCapability, Device as _,
    control::{self, AtomicCommitFlags, Device as _, crtc},
};
use drm_ffi::{drm_crtc_get_sequence, drm_crtc_queue_sequence, drm_event_crtc_sequence, drm_mode_atomic};
use rustix::fs::{Mode, OFlags};

use crate::timing::{Nanos, Vsync};

/// A card or a lease. Whatever it was made from closes it.
pub struct Node(Box<dyn AsFd>);

pub(super) enum KernelEvent {
    /// The sequence is the low half of the vblank's count, and the time has only microseconds.
    Flip {
        sequence: u32,
        time: Nanos,
    },
    Vblank(Vsync),
}

/// Properties to set, as the kernel takes them: in runs, each of one object.
#[derive(Default)]
pub(super) struct Changes {
    objects: Vec<u32>,
    counts: Vec<u32>,
    properties: Vec<u32>,
    values: Vec<u64>,
}

impl Changes {
    pub fn push(&mut self, object: u32, property: u32, value: u64) {
        match self.counts.last_mut().filter(|_| self.objects.last() == Some(&object)) {
            Some(count) => *count += 1,
            None => {
                self.objects.push(object);
                self.counts.push(1);
            }
        }
        self.properties.push(property);
        self.values.push(value);
    }

    pub fn is_empty(&self) -> bool {
        self.objects.is_empty()
    }
}

impl AsFd for Node {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl drm::Device for Node {}
impl control::Device for Node {}

impl Node {
    pub fn new(fd: impl AsFd + 'static) -> Self {
        Self(Box::new(fd))
    }

    /// Opens a card for questions only.
    pub fn without_master(path: &Path) -> io::Result<Self> {
        let node = Self::new(rustix::fs::open(path, OFlags::RDWR | OFlags::CLOEXEC, Mode::empty())?);
        // The kernel makes a master of whoever opens a card that has none.
        if node.is_master() {
            node.release_master_lock()?;
        }
        Ok(node)
    }

    pub fn enable_atomic(&self) -> io::Result<()> {
        self.set_client_capability(ClientCapability::Atomic, true)
    }

    /// A lease counts as master while its lessor is.
    pub fn is_master(&self) -> bool {
        self.list_lessees().is_ok()
    }

    pub fn driver(&self) -> String {
        self.get_driver().map_or("unknown".into(), |driver| driver.name().to_string_lossy().into_owned())
    }

    pub fn device_number(&self) -> Option<u64> {
        rustix::fs::fstat(self).ok().map(|status| status.st_rdev)
    }

    pub fn has_vblank(&self) -> bool {
        // No CRTC has the id zero, but only a driver with a vblank gets as far as looking for it.
        self.sequence_of(0).is_err_and(|error| error.kind() == io::ErrorKind::NotFound)
    }

    pub(super) fn latest_vblank(&self, crtc: crtc::Handle) -> io::Result<Vsync> {
        self.sequence_of(crtc.into())
    }

    fn sequence_of(&self, crtc_id: u32) -> io::Result<Vsync> {
        let mut query = drm_crtc_get_sequence { crtc_id, ..Default::default() };
        // SAFETY: this is the structure of DRM_IOCTL_CRTC_GET_SEQUENCE.
        unsafe { ioctl(self.as_fd(), b'd', 0x3b, &mut query) }?;
        Ok(Vsync { time: query.sequence_ns, count: query.sequence as i64 })
    }

    /// Asks for one [`KernelEvent::Vblank`], at the next vblank.
    pub(super) fn request_vblank(&self, crtc: crtc::Handle) -> io::Result<()> {
        let crtc_id = u32::from(crtc);
        let flags = drm_ffi::DRM_CRTC_SEQUENCE_RELATIVE;
        let mut request = drm_crtc_queue_sequence { crtc_id, flags, sequence: 1, user_data: crtc_id.into() };
        // SAFETY: this is the structure of DRM_IOCTL_CRTC_QUEUE_SEQUENCE.
        unsafe { ioctl(self.as_fd(), b'd', 0x3c, &mut request) }
    }

    /// An atomic commit. Unlike the drm crate's, it goes through libc, where tests can make it fail.
    pub(super) fn commit(&self, changes: &Changes, flags: AtomicCommitFlags) -> io::Result<()> {
        let mut request = drm_mode_atomic {
            flags: flags.bits(),
            count_objs: changes.objects.len() as u32,
            objs_ptr: changes.objects.as_ptr() as u64,
            count_props_ptr: changes.counts.as_ptr() as u64,
            props_ptr: changes.properties.as_ptr() as u64,
            prop_values_ptr: changes.values.as_ptr() as u64,
            ..Default::default()
        };
        // SAFETY: this is the structure of DRM_IOCTL_MODE_ATOMIC, and the arrays are as long as the counts say.
        unsafe { ioctl(self.as_fd(), b'd', 0xbc, &mut request) }
    }

    /// The events that are waiting, each with its CRTC. The descriptor must not block.
    pub(super) fn events(&self) -> io::Result<Vec<(crtc::Handle, KernelEvent)>> {
        let translate = |event| match event {
            control::Event::PageFlip(flip) => {
                let time = flip.duration.as_nanos() as Nanos;
                Some((flip.crtc, KernelEvent::Flip { sequence: flip.frame, time }))
            }
            control::Event::Unknown(bytes) => sequence_event(&bytes),
            control::Event::Vblank(_) => None,
        };
        match self.receive_events() {
            Ok(events) => Ok(events.filter_map(translate).collect()),
            Err(error) if is_transient(&error) => Ok(Vec::new()),
            Err(error) => Err(error),
        }
    }
}

/// Whether the kernel only asks for the same call again.
pub(super) fn is_transient(error: &io::Error) -> bool {
    use io::ErrorKind::{Interrupted, ResourceBusy, WouldBlock};
    matches!(error.kind(), ResourceBusy | Interrupted | WouldBlock)
}

fn sequence_event(bytes: &[u8]) -> Option<(crtc::Handle, KernelEvent)> {
    let bytes = bytes.get(..size_of::<drm_event_crtc_sequence>())?;
    // SAFETY: there are enough bytes, and any will do for a structure of integers.
    let event = unsafe { bytes.as_ptr().cast::<drm_event_crtc_sequence>().read_unaligned() };
    let vblank = KernelEvent::Vblank(Vsync { time: event.time_ns, count: event.sequence as i64 });
    let crtc = control::from_u32(event.user_data as u32)?;
    (event.base.type_ == drm_ffi::DRM_EVENT_CRTC_SEQUENCE).then_some((crtc, vblank))
}

/// When a sync file of one fence signalled, if it has.
pub(super) fn signal_time(sync_file: BorrowedFd) -> io::Result<Option<Nanos>> {
    #[derive(Default)]
    #[repr(C)]
    struct FileInfo {
        name: [u8; 32],
        status: i32,
        flags: u32,
        fence_count: u32,
        padding: u32,
        fences: u64,
    }
    #[derive(Default)]
    #[repr(C)]
    struct FenceInfo {
        names: [[u8; 32]; 2],
        status: i32,
        flags: u32,
        time: u64,
    }
    let mut fence = FenceInfo::default();
    let mut file = FileInfo { fence_count: 1, fences: &raw mut fence as u64, ..Default::default() };
    // SAFETY: this is the structure of SYNC_IOC_FILE_INFO, and it points to room for the one fence.
    unsafe { ioctl(sync_file, b'>', 4, &mut file) }?;
    Ok((fence.status != 0).then_some(fence.time as Nanos))
}

/// # Safety
/// `T` is the structure that the kernel reads and writes for this request, and its pointers are valid.
unsafe fn ioctl<T>(fd: BorrowedFd, group: u8, number: u32, data: &mut T) -> io::Result<()> {
    // SAFETY: the caller vouches for the structure.
    match unsafe { libc::ioctl(fd.as_raw_fd(), libc::_IOWR::<T>(group.into(), number), &raw mut *data) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}
