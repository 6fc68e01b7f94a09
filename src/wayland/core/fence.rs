use std::{
    io,
    os::fd::{AsFd, BorrowedFd, FromRawFd, OwnedFd},
    rc::Rc,
    sync::Arc,
};

use rustix::{
    event::epoll,
    ioctl::{Opcode, Updater, ioctl, opcode},
};

use crate::{
    buffer::Dmabuf,
    readiness::{self, is_readable},
    scene::Fence,
    wayland::connection::quota::{ClientQuota, QuotaKind, Reservation},
};

/// Every acquire fence that has yet to signal, behind one descriptor.
pub(in crate::wayland) struct Fences(Rc<OwnedFd>);

/// Descriptors that become readable as the work on a buffer ends.
struct PendingFence {
    fds: Vec<OwnedFd>,
    epoll: Rc<OwnedFd>,
    _reservation: Reservation,
}

impl Fences {
    pub fn new() -> io::Result<Self> {
        Ok(Self(Rc::new(epoll::create(epoll::CreateFlags::CLOEXEC)?)))
    }

    /// Readable from when a fence signals until [`Self::acknowledge`].
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }

    pub fn acknowledge(&self) {
        drop(readiness::in_epoll(&self.0));
    }

    /// Makes a fence of the descriptors. Returns `None` if all have signalled already.
    pub fn watch(
        &self,
        mut fds: Vec<OwnedFd>,
        quota: &Arc<ClientQuota>,
    ) -> io::Result<Option<Rc<dyn Fence>>> {
        fds.retain(|fd| !is_readable(fd));
        let pending = PendingFence {
            _reservation: quota.reserve(QuotaKind::Descriptors, fds.len()),
            fds,
            epoll: self.0.clone(),
        };
        for fd in &pending.fds {
            epoll::add(
                &self.0,
                fd,
                epoll::EventData::new_u64(0),
                epoll::EventFlags::IN | epoll::EventFlags::ONESHOT,
            )?;
        }
        Ok((!pending.fds.is_empty()).then(|| Rc::new(pending) as _))
    }
}

impl Fence for PendingFence {
    fn is_signalled(&self) -> bool {
        self.fds.iter().all(is_readable)
    }
}

impl Drop for PendingFence {
    fn drop(&mut self) {
        // Closing is not enough while someone else holds the same file open.
        for fd in &self.fds {
            let _ = epoll::delete(&self.epoll, fd);
        }
    }
}

/// The implicit fences of a dma-buf: the writes that are under way now.
pub(in crate::wayland) fn implicit(dmabuf: &Dmabuf) -> io::Result<Vec<OwnedFd>> {
    // Before Linux 6.0 the buffer itself is polled, which may also wait for writes that start later.
    dmabuf
        .planes
        .iter()
        .map(|plane| export_sync_file(&plane.fd).map_or_else(|| plane.fd.try_clone(), Ok))
        .collect()
}

fn export_sync_file(dmabuf: &OwnedFd) -> Option<OwnedFd> {
    /// `struct dma_buf_export_sync_file`.
    #[repr(C)]
    struct Export {
        flags: u32,
        fd: i32,
    }
    const DMA_BUF_SYNC_READ: u32 = 1;
    const REQUEST: Opcode = opcode::read_write::<Export>(b'b', 2);
    let mut export = Export { flags: DMA_BUF_SYNC_READ, fd: -1 };
    // SAFETY: the request reads and writes one `Export`.
    unsafe { ioctl(dmabuf, Updater::<REQUEST, Export>::new(&mut export)) }.ok()?;
    // SAFETY: the kernel has just made this descriptor for us.
    (export.fd >= 0).then(|| unsafe { OwnedFd::from_raw_fd(export.fd) })
}
