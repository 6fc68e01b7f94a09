//! A client's shared memory, mapped so that its truncation cannot kill us.
//!
//! Reading past the end of a truncated file raises SIGBUS. The handler maps zeros over the pool that the
//! thread is reading, and the read goes on.

use std::{
    ffi::{c_int, c_void},
    io,
    os::fd::BorrowedFd,
    ptr,
    sync::{
        Once,
        atomic::{AtomicBool, AtomicPtr, Ordering, compiler_fence},
    },
};

use rustix::mm::{self, MapFlags, MremapFlags, ProtFlags};

thread_local! {
    static READING: AtomicPtr<Mapping> = const { AtomicPtr::new(ptr::null_mut()) };
}

pub(super) struct Mapping {
    start: *mut c_void,
    len: usize,
    truncated: AtomicBool,
}

// SAFETY: the memory is only ever copied from, and is unmapped only on drop.
unsafe impl Send for Mapping {}
// SAFETY: as for `Send`.
unsafe impl Sync for Mapping {}

impl Mapping {
    pub fn new(fd: BorrowedFd, len: usize) -> io::Result<Self> {
        static HANDLER: Once = Once::new();
        HANDLER.call_once(install_handler);
        // SAFETY: the kernel picks the address, so no existing memory is affected.
        let start = unsafe { mm::mmap(ptr::null_mut(), len, ProtFlags::READ, MapFlags::SHARED, fd, 0) }?;
        Ok(Self { start, len, truncated: AtomicBool::new(false) })
    }

    /// A second, longer view of the same file. This one stays valid, and no descriptor need be kept.
    pub fn grown(&self, len: usize) -> io::Result<Self> {
        // SAFETY: an old size of zero duplicates a shared mapping, and leaves the original alone.
        let start = unsafe { mm::mremap(self.start, 0, len, MremapFlags::MAYMOVE) }?;
        Ok(Self { start, len, truncated: AtomicBool::new(false) })
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Returns false if the range is not all there; what is missing reads as zeros.
    pub fn read(&self, offset: usize, into: &mut [u8]) -> bool {
        if offset.checked_add(into.len()).is_none_or(|end| end > self.len) {
            into.fill(0);
            return false;
        }
        READING.with(|reading| {
            reading.store(ptr::from_ref(self).cast_mut(), Ordering::Relaxed);
            compiler_fence(Ordering::SeqCst);
            // SAFETY: the range is inside the mapping, and the handler keeps it readable. The client may
            // be writing to it, so no reference is formed, and any bytes are valid pixels.
            unsafe {
                ptr::copy_nonoverlapping(self.start.cast::<u8>().add(offset), into.as_mut_ptr(), into.len())
            };
            compiler_fence(Ordering::SeqCst);
            reading.store(ptr::null_mut(), Ordering::Relaxed);
        });
        !self.truncated.load(Ordering::Relaxed)
    }

    fn replace_with_zeros(&self) -> bool {
        self.truncated.store(true, Ordering::Relaxed);
        // SAFETY: only this mapping's own range is replaced.
        unsafe {
            mm::mmap_anonymous(self.start, self.len, ProtFlags::READ, MapFlags::PRIVATE | MapFlags::FIXED)
        }
        .is_ok()
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the range is this mapping's, and nothing points into it.
        let _ = unsafe { mm::munmap(self.start, self.len) };
    }
}

fn install_handler() {
    // SAFETY: all zeros is a valid `sigaction`, and the handler makes only async-signal-safe calls.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = on_bus_error as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        libc::sigaction(libc::SIGBUS, &action, ptr::null_mut());
    }
}

extern "C" fn on_bus_error(_: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    let reading = READING.with(|reading| reading.load(Ordering::Relaxed));
    // SAFETY: the kernel passes a valid `info`, and `READING` is set only while its mapping is borrowed.
    let (address, mapping) = unsafe { ((*info).si_addr().addr(), reading.as_ref()) };
    let ours = mapping.filter(|mapping| address.wrapping_sub(mapping.start.addr()) < mapping.len);
    if !ours.is_some_and(Mapping::replace_with_zeros) {
        // SAFETY: both calls are async-signal-safe; the process then dies of the signal as usual.
        unsafe {
            libc::signal(libc::SIGBUS, libc::SIG_DFL);
            libc::raise(libc::SIGBUS);
        }
    }
}
